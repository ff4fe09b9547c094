"""The paper's sections II to V.B: automata, the boundary, the optimum, and its robustness."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from firmware_model import Feedback, Timing

from ..analyzer import analyze
from ..designer import boundary, design, structured_design
from ..designer.plotting import draw_probabilities, label_plane
from ..emulator import emulate
from ..protocols import Protocol, load_protocol
from ..report.figures import BLUE, GREY, INK, ORANGE, RED
from .diagrams import draw_automaton, edges
from .section import NODES, Section, Study, exact_point, nearest, plane, point_text, rule_text

# What the paper prints: its rounded optimum, and Table I as feedback error: (throughput, delay).
_PRINTED_OPTIMUM = (0.20, 0.03, 0.34, 0.99, 0.0)
_PRINTED_TABLE = {
    0.0: (0.7910, 41.2375),
    0.01: (0.7667, 37.4377),
    0.02: (0.7441, 33.4907),
    0.03: (0.7235, 31.4114),
    0.05: (0.6844, 28.0600),
    0.07: (0.6467, 25.2149),
    0.10: (0.6049, 22.9282),
    0.20: (0.4996, 19.0503),
}


def automata(study: Study) -> Section:
    """Figure 1."""
    protocols = {
        "(a) 1-slot memory, no channel feedback": nearest(study.boundary("none"), 0.5).protocol,
        "(b) Two-state protocol": load_protocol("two-state:p_free=0.9", NODES),
    }
    figure = Figure(figsize=(9.6, 4.1))
    for axes, (title, protocol) in zip(figure.subplots(1, 2), protocols.items(), strict=True):
        draw_automaton(axes, protocol)
        axes.set_title(title)
    rows = [
        (title, protocol.entry_name(state), protocol.probabilities[state], symbol, protocol.entry_name(target))
        for title, protocol in protocols.items()
        for (state, target), symbols in edges(protocol).items()
        for symbol in symbols
    ]
    return Section(
        "fig1-automata",
        "Figure 1: automata",
        "Drawn from the tables that the emulator runs: (a) is the design for a throughput of 0.5, and (b) is "
        "two-state:p_free=0.9. A node transmits with probability p, then follows the arrow of what happened: it "
        "waited (W), succeeded (T1) or collided (Te). The start has two rings.",
        figure,
        data={"fig1-automata": (("protocol", "state", "probability", "symbol", "next_state"), rows)},
    )


def delay_efficiency(study: Study) -> Section:
    """Figure 2."""
    line = study.boundary()
    tables = np.random.default_rng(1).random((500 if study.quick else 5000, 5))
    cloud = np.array([(*exact_point(_ternary(table), NODES), *table) for table in tables.tolist()])
    shown = cloud[cloud[:, 1] < 100]

    figure = Figure(figsize=(9.6, 4.3))
    left, right = figure.subplots(1, 2)
    left.plot(*shown[:, :2].T, ".", color=GREY, markersize=1.5, label="Random protocols")
    left.plot(line.throughputs, line.delays, color=BLUE, label="Delay-efficiency boundary")
    label_plane(left, "slots")
    left.set_ylim(0, 100)
    left.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=4)
    draw_probabilities(right, line)

    header, rows = line.as_table()
    low, high = nearest(line, 0.1), nearest(line, 0.9)
    return Section(
        "fig2-boundary",
        "Figure 2: delay-efficient protocols with 1-slot memory",
        f"Five nodes with ternary feedback. Left: the least delay at each throughput, and {len(cloud):,} protocols "
        "with uniformly random probabilities. Right: the probabilities on the boundary, which jump where another "
        "way of resolving collisions becomes the best. Tables below are in the order W0, W1, We, T1, Te.",
        figure,
        numbers=[
            ("random protocols with a delay below 100", "3,631 of 5,000", f"{len(shown):,} of {len(cloud):,}"),
            ("turning point", "0.41", f"{line.lowest.throughput:.2f}, with delay {line.lowest.delay:.4f}"),
            ("table up to 0.21 (ours at 0.10)", "0 to 0.2, 1, 0, 0, 0.65 to 1", rule_text(low.protocol)),
            ("table from 0.82 (ours at 0.90)", "≈ 1/5, ≈ 0, ≈ 1/3, 1, 0", rule_text(high.protocol)),
        ],
        data={"fig2-boundary": (header, rows), "fig2-random": (header, cloud.tolist())},
    )


def utility_optimum(study: Study) -> Section:
    """Figure 3."""
    line, best = study.boundary(), study.optimum
    figure, axes = plane()
    for at, level in enumerate((20, best.delay, 60, 80)):
        corner, label = 1 - level / 200, None if at else "Equal utility"
        axes.plot((corner, corner, 1), (0, level, level), "--", color=ORANGE, linewidth=1, label=label)
        axes.text(1.008, level, f"U = −{level:.3g}", va="center", fontsize=9)
    axes.plot(line.throughputs, line.delays, color=BLUE, label="Delay-efficiency boundary")
    label = f"Optimum ({best.throughput:.3f}, {best.delay:.1f})"
    axes.plot(best.throughput, best.delay, "*", color=RED, markersize=13, label=label)
    axes.annotate("more utility", (0.77, 47), (0.42, 68), arrowprops={"arrowstyle": "->", "color": INK}, fontsize=9)
    axes.set_ylim(0, 100)
    axes.legend(loc="upper left", bbox_to_anchor=(0.08, 1))
    return Section(
        "fig3-utility",
        "Figure 3: the optimal protocol",
        "The utility is U = −max{200(1 − τ), D}. The paper rounds its optimum too far to give its own figures.",
        figure,
        numbers=[
            ("throughput and delay", "(0.792, 41.6)", point_text(best.throughput, best.delay)),
            ("W0, W1, We, T1, Te", "0.20, 0.03, 0.34, 0.99, 0", rule_text(best.protocol, 5)),
            (
                "what the rounded table gives",
                "(0.792, 41.6)",
                point_text(*exact_point(_ternary(_PRINTED_OPTIMUM), NODES)),
            ),
        ],
        data={
            "fig3-utility": (
                ("throughput", "delay_slots", "utility", *best.classes[0].rule),
                [(best.throughput, best.delay, best.utility, *best.protocol.probabilities)],
            )
        },
    )


def wrong_number_of_nodes(study: Study) -> Section:
    """Figure 4."""
    beliefs = (7, 10, 13) if study.quick else range(7, 14)
    throughputs = np.arange(82, 94, 4 if study.quick else 1) / 100
    line = boundary(10, throughputs=throughputs.tolist(), timing="slotted", progress=study.progress)
    structured = [exact_point(structured_design(n, 0.9, Timing("slotted")).protocol, 10) for n in beliefs]
    best = [exact_point(design(n, throughput=0.9, timing="slotted").protocol, 10) for n in beliefs]

    figure, axes = plane()
    axes.plot(line.throughputs, line.delays, color=BLUE, label="Delay-efficiency boundary, N = 10")
    axes.plot(*np.transpose(structured), "o", color=RED, markersize=5, label="Designs of the paper's structure")
    axes.plot(*np.transpose(best), "s", color=INK, fillstyle="none", markersize=7, label="Designs of least delay")
    for believed, point in zip(beliefs, structured, strict=True):
        axes.annotate(str(believed), point, (-7, 7), textcoords="offset points", ha="right", color=RED)
    # These all but coincide, so they share a label.
    axes.annotate("10 to 13", best[-1], (22, -24), textcoords="offset points", arrowprops={"arrowstyle": "-"})
    axes.set_xlim(0.82, 0.93)
    axes.legend(loc="upper left")

    header = ("believed_nodes", "throughput", "delay_slots", "least_delay_throughput", "least_delay_delay_slots")
    rows = [(n, *one, *other) for n, one, other in zip(beliefs, structured, best, strict=True)]
    return Section(
        "fig4-robustness",
        "Figure 4: a wrong number of nodes",
        "Ten nodes run the design for a throughput of 0.9 that was made for the number beside each mark. Where "
        "colliders wait, as in the paper, throughput rises with that number, and so can correct it. From ten nodes on, "
        "a table in which colliders retry has less delay, but its throughput does not reveal an overestimate.",
        figure,
        table=(
            ("believed N", "throughput, paper's structure", "delay", "throughput, least delay", "delay"),
            [(n, f"{a:.4f}", f"{b:.2f}", f"{c:.4f}", f"{d:.2f}") for n, a, b, c, d in rows],
        ),
        data={"fig4-robustness": (header, rows), "fig4-boundary": line.as_table()},
    )


def feedback_errors(study: Study) -> Section:
    """Table I."""
    analysed = design(NODES, throughput=0.792, timing="slotted")
    rows = []
    for seed, (error, printed) in enumerate(_PRINTED_TABLE.items(), 1):
        exact = exact_point(analysed.protocol, NODES, feedback_error=error)
        trace = emulate(analysed.protocol, NODES, slots=100_000, seed=seed, timing="slotted", feedback_error=error)
        run = analyze(trace)
        rows.append((error, printed[0], exact[0], run.throughput, printed[1], exact[1], run.delay))
    sources = [(figure, source) for figure in ("throughput", "delay") for source in ("paper", "exact", "emulated")]
    return Section(
        "table1-errors",
        "Table I: errors in feedback",
        "The optimal protocol when a waiting node hears each wrong symbol with probability ε. The paper simulates "
        "100,000 slots, as our emulation does, so both differ from the exact figures by sampling error.",
        table=(
            ("ε", *map(", ".join, sources)),
            [(f"{row[0]:.2f}", *(f"{value:.4f}" for value in row[1:])) for row in rows],
        ),
        numbers=[("analysis, no errors", "(0.7920, 41.5935)", point_text(analysed.throughput, analysed.delay))],
        data={"table1-errors": (("feedback_error", *map("_".join, sources)), rows)},
    )


def _ternary(probabilities: Sequence[float]) -> Protocol:
    return Protocol("table", Feedback.named("ternary"), tuple(probabilities), "history", 1)
