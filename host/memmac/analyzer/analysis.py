"""`analyze`: from a trace to a verdict."""

from collections import Counter
from dataclasses import replace
from math import nan
from typing import Any

from ..fields import as_number
from ..files import StrPath
from ..network import Confusion, checked_feedback_error
from ..protocols import ProtocolSpec, load_protocol
from ..trace import Trace
from ..trace.stretched import settled
from .collecting import Collector
from .judging import judge
from .results import DEVIATES, Analysis, Figure, NodeFigures, SlotCounts, Stretch

FALSE_ALARMS = 0.01  # over all the tests of one trace
DEFAULT_TOLERANCE = 0.02
INFERRED_TOLERANCE = 0.05
_LEAST_STRETCH_SLOTS = 1000


def analyze(
    trace: Trace | StrPath,
    *,
    protocol: ProtocolSpec | None = None,
    tolerance: float | None = None,
    feedback_error: float | Confusion | None = None,
    loss: float | None = None,
) -> Analysis:
    """Measure a trace, or the trace, CSV log or capture in a file, and judge it against the model.

    It is compared with the network that it declares. `protocol` expects that protocol on every node
    instead, and `feedback_error` and `loss` expect that channel. `tolerance` is the relative error to
    allow: 0.02, or 0.05 for a capture.
    """
    if not isinstance(trace, Trace):
        from ..sources import open_trace

        trace = open_trace(trace, protocol=protocol)
    trace = settled(trace)
    info, network = trace.info, trace.info.network
    if tolerance is None:
        tolerance = INFERRED_TOLERANCE if info.inferred else DEFAULT_TOLERANCE
    tolerance = as_number(tolerance, "tolerance", 0, 1)
    expected = None if protocol is None else load_protocol(protocol, network.nodes, timing=network.timing)
    network = replace(
        network,
        protocols=network.protocols if expected is None else (expected,) * network.nodes,
        feedback_error=network.feedback_error if feedback_error is None else checked_feedback_error(feedback_error),
        loss=network.loss if loss is None else loss,
    )

    collector = Collector(info, network, expected)
    for chunk in trace.chunks():
        collector.add(chunk)
    collected = collector.finish()

    longest = max(collected, key=lambda stretch: stretch.slots.total)
    stretches: list[Stretch] = []
    successes: Counter[str] = Counter()
    for stretch in collected:
        is_steady = stretch is longest or stretch.slots.total >= _LEAST_STRETCH_SLOTS
        judged = judge(stretch, info, tolerance, FALSE_ALARMS / len(collected), with_model=is_steady)
        successes.update({node.id: node.successes for node in judged.nodes})
        if is_steady or judged.verdict == DEVIATES:
            stretches.append(judged)
        if stretch is longest:
            main = judged

    whole: dict[str, Any] = {
        "slots": SlotCounts(*collector.slots.tolist()),
        "nodes": _all_nodes(main, info.node_ids, successes),
        "notes": (*info.notes, *main.notes),
    }
    if len(collected) > 1:
        whole |= _over_stretches(main, stretches, len(collected), info.notes)
    return Analysis(
        **(vars(main) | whole),
        info=info,
        digest=collector.digest.hexdigest(),
        tolerance=tolerance,
        counters=dict(collector.counters),
        wall_seconds=collector.wall_ns and (collector.wall_ns[1] - collector.wall_ns[0]) / 1e9,
        stretches=tuple(stretches),
        opening=collector.opening,
        closing=collector.closing,
    )


def _all_nodes(main: Stretch, ids: tuple[str, ...], successes: Counter[str]) -> tuple[NodeFigures, ...]:
    """Every node with its successes in the whole trace. One that was away in `main` has no other figures."""
    nothing = dict.fromkeys(("share", "throughput", "delay"), Figure(nan, nan, nan, nan))
    away = NodeFigures("", "", 0, nan, nan, nan, nan, False, nothing)
    present = {node.id: node for node in main.nodes}
    return tuple(replace(present.get(name, away), id=name, successes=successes[name]) for name in ids if present)


def _over_stretches(main: Stretch, stretches: list[Stretch], count: int, notes: tuple[str, ...]) -> dict[str, object]:
    """A changing network deviates if any stretch does; otherwise the longest one speaks for it."""
    deciding = [stretch for stretch in stretches if stretch.verdict == DEVIATES] or [main]
    overview = (
        f"the network changed {count - 1:,} times; the figures are those of its longest steady stretch, "
        f"{main.slots.total:,} slots from slot {main.first_slot:,}"
    )
    return {
        "verdict": deciding[0].verdict,
        "reasons": tuple(f"from slot {s.first_slot:,}: {reason}" for s in deciding for reason in s.reasons),
        "suspects": tuple(dict.fromkeys(node for stretch in deciding for node in stretch.suspects)),
        "notes": (*notes, overview, *main.notes),
    }
