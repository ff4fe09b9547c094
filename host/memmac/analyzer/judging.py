"""Running every test on one stretch, and putting its figures together."""

from dataclasses import replace
from itertools import compress

import numpy as np

from ..analytic import bianchi_prediction
from ..trace import TraceInfo
from .channel import audit_channel
from .collecting import Collected, named
from .comparison import Comparison, compare
from .measurement import DELAY, DELAY_OF_NODE, SLOT_SHARES, THROUGHPUT_OF_NODE, TOTALS, Measurement, of_nodes
from .percentiles import delay_percentiles, delay_survival, gap_percentiles
from .reference import reference, retimed
from .results import DEVIATES, INCONCLUSIVE, Figure, NodeFigures, Stretch
from .student import student_quantile
from .tables import TableAudit, audit_tables
from .verdict import Backoffs, Verdict, decide, decide_by_shares

# How the chance of a false alarm is shared out.
_FOR_FIGURES, _FOR_TABLES, _FOR_CHANNEL = 0.4, 0.5, 0.1


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def judge(stretch: Collected, info: TraceInfo, tolerance: float, false_alarms: float, with_model: bool) -> Stretch:
    """Judge one stretch. Without the model, only its tables and its channel are tested."""
    measured, network = _with_inference_errors(stretch, info), stretch.network
    tables = TableAudit()
    if stretch.decisions:
        tables = audit_tables(stretch.ids, network.protocols, stretch.decisions, tolerance, _FOR_TABLES * false_alarms)
    channel = []
    if stretch.channel:
        channel = audit_channel(stretch.channel, network, info.node_ids, tolerance, _FOR_CHANNEL * false_alarms)

    model = reference(network) if with_model and measured.steady_slots and not info.doubts else None
    comparison = None
    if model:
        model = retimed(model, measured, network) if info.inferred else model
        is_unexplained = bool(stretch.decisions) and not tables.faults and not channel
        chance = _FOR_FIGURES * false_alarms
        comparison = compare(
            measured, model, network, tolerance, chance, from_start=not info.inferred, is_unexplained=is_unexplained
        )
    figures = _figures(measured, comparison)
    if info.doubts and stretch.slots.unknown:
        # The slots that could not be told may be all those of one kind, so the shares would mislead.
        figures[SLOT_SHARES] = [Figure(np.nan, np.nan, np.nan, np.nan)] * 3
    totals = dict(zip(TOTALS, figures, strict=False))
    backoffs = Backoffs.of(info, network)
    if not info.doubts:
        verdict = decide(stretch, totals, comparison, tables, channel, tolerance, _disturbance(stretch, info), backoffs)
    elif backoffs.nodes and with_model and len(stretch.ids) > 1:
        # A capture states backoffs only if it has no doubt but the count of collisions, which hides no success.
        known, chance = replace(measured, unknown_time_share=0.0), _FOR_FIGURES * false_alarms
        shares = compare(known, reference(network), network, tolerance, chance, from_start=False, is_unexplained=False)
        verdict = decide_by_shares(stretch, shares, backoffs, info.doubts)
    else:
        verdict = Verdict(INCONCLUSIVE, info.doubts)
    notes = _notes(stretch) + [fault.sentence for fault in channel if verdict.word != DEVIATES]
    if model and model.prediction.by_chance:
        names = ", ".join(model.prediction.by_chance)
        notes.append(f"chance at the start settles this network for good, so these were not tested: {names}")

    throughputs = of_nodes(measured.values)[THROUGHPUT_OF_NODE]
    survival = delay_survival(measured.gap_lengths, measured.gap_counts)
    bianchi = bianchi_prediction(network) if model else None
    return Stretch(
        first_slot=stretch.first_slot,
        protocols=network.description if stretch.slots.total else "no slots",
        slots=stretch.slots,
        transient_slots=measured.transient_slots,
        verdict=verdict.word,
        reasons=verdict.reasons,
        suspects=verdict.suspects,
        notes=tuple(notes) if measured.steady_slots else (),
        throughput=totals["throughput"].measured,
        delay=totals["delay"].measured,
        delay_unit=network.timing.unit,
        inter_packet_time=float(measured.inter_packet_times.mean()),
        mbps=measured.mbps,
        fairness=float(throughputs.sum() ** 2 / (len(throughputs) * (throughputs**2).sum())),
        delay_percentiles=delay_percentiles(survival),
        inter_packet_percentiles=gap_percentiles(measured.gap_lengths, measured.gap_counts),
        figures=totals,
        nodes=_nodes(stretch, figures[len(TOTALS) :]) if measured.steady_slots else (),
        model=model.prediction if model else None,
        bianchi_throughput=bianchi.throughput if bianchi else None,
        entries=tables.entries,
        delay_survival=survival,
    )


def _with_inference_errors(stretch: Collected, info: TraceInfo) -> Measurement:
    """Widen the slot shares' errors where a capture's gaps give only a range for the number of collisions."""
    measured, slots = stretch.measured, stretch.slots
    bounds = [info.details.get(key) for key in ("collisions_at_least", "collisions_at_most")]
    if not slots.collision or not all(isinstance(bound, int) for bound in bounds):
        return measured
    idle, _, collision = stretch.network.slot_times
    # Each collision more takes the place of as many idle slots as it is long.
    more = np.array(bounds)[:, None] - slots.collision
    counts = np.maximum([slots.idle, slots.success, slots.collision] + more * np.array([-collision / idle, 0, 1]), 0)
    reach = np.abs(counts / counts.sum(axis=1, keepdims=True) - measured.values[SLOT_SHARES]).max(axis=0)
    errors = measured.errors.copy()
    errors[SLOT_SHARES] = np.hypot(errors[SLOT_SHARES], reach / 2)
    return replace(measured, errors=errors)


def _figures(measured: Measurement, comparison: Comparison | None) -> list[Figure]:
    values = measured.values
    margin = student_quantile(measured.groups - 1, 0.05) * (comparison.errors if comparison else measured.errors)
    is_delay = np.zeros(len(values))
    is_delay[DELAY] = of_nodes(is_delay)[DELAY_OF_NODE] = 1
    # A delay's error is lopsided, so its interval is taken on a logarithmic scale.
    low = np.where(is_delay, values * np.exp(-margin / values), np.maximum(values - margin, 0))
    high = np.where(is_delay, values * np.exp(margin / values), np.minimum(values + margin, 1))
    predicted = comparison.predicted if comparison else np.full(len(values), np.nan)
    deviates = comparison.deviates if comparison else np.zeros(len(values), dtype=bool)
    columns = (column.tolist() for column in (values, low, high, predicted, deviates))
    return [Figure(*row) for row in zip(*columns, strict=True)]


def _nodes(stretch: Collected, figures: list[Figure]) -> tuple[NodeFigures, ...]:
    measured, nodes = stretch.measured, []
    for at, (name, protocol) in enumerate(zip(stretch.ids, stretch.network.protocols, strict=True)):
        share, throughput, delay = figures[at :: len(stretch.ids)]
        nodes.append(
            NodeFigures(
                name,
                protocol.name,
                int(measured.successes[at]),
                throughput.measured,
                delay.measured,
                float(measured.inter_packet_times[at]),
                measured.mbps * (share.measured if throughput.measured else 0),
                bool(measured.starved[at]),
                {"share": share, "throughput": throughput, "delay": delay},
            )
        )
    return tuple(nodes)


def _notes(stretch: Collected) -> list[str]:
    measured, notes = stretch.measured, []
    if measured.transient_slots:
        notes.append(
            f"the first {measured.transient_slots:,} slots hold a start-up transient; the figures leave them out"
        )
    if starved := list(compress(stretch.ids, measured.starved)):
        notes.append(f"{named(starved)} starved in this run, so there is no mean delay")
    if unlogged := list(compress(stretch.ids, measured.unlogged)):
        notes.append(f"the trace lacks slots of {named(unlogged)}, so their own figures are unknown")
    if stretch.slots.unknown:
        notes.append(
            f"{100 * stretch.slots.unknown / stretch.slots.total:.3g}% of the slots are unknown; "
            "the figures leave them out, so the delay is approximate"
        )
    return notes + [stretch.untested] * bool(stretch.untested)


def _disturbance(stretch: Collected, info: TraceInfo) -> str:
    """What could move the figures although neither a node nor the channel is at fault."""
    if info.details.get("placement") == "host" and stretch.measured.unknown_share:
        return (
            f"{100 * stretch.measured.unknown_share:.3g}% of the slots ran late or were missed, which disturbs the "
            "protocol itself; lengthen slot_length or improve the link"
        )
    if stretch.follows_a_change:
        return "the model starts from idle slots, but these nodes began with the histories that they had before"
    return ""
