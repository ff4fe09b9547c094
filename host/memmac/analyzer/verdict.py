"""From the tests' results to a verdict, its reasons in sentences, and the nodes at fault."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..network import Network
from ..trace import TraceInfo
from .channel import ChannelFault
from .collecting import Collected
from .comparison import Comparison
from .frequencies import distinct
from .measurement import SHARE_OF_NODE, THROUGHPUT, TOTALS, of_nodes
from .results import AGREES, DEVIATES, INCONCLUSIVE, Figure
from .tables import TableAudit

_LEAST_SLOTS = 64
_MOST_LISTED = 8
_FULL_BACKOFF = 0.85


@dataclass(frozen=True)
class Verdict:
    """`agrees`, `deviates` or `inconclusive`; why; and who is at fault."""

    word: str
    reasons: tuple[str, ...]
    suspects: tuple[str, ...] = ()


@dataclass(frozen=True)
class Backoffs:
    """The nodes whose backoff a capture measured, those that wait in full, and those that start too short."""

    nodes: tuple[str, ...]
    full: tuple[str, ...]
    short: tuple[str, ...]

    @classmethod
    def of(cls, info: TraceInfo, expected: Network) -> Self:
        """What `info` states, if it was measured against the `expected` protocols."""
        table = info.details.get("backoff")
        applies = info.inferred and isinstance(table, list) and expected.protocols == info.network.protocols
        rows = [row for row in table or () if isinstance(row, dict)] if applies else []
        by_node = {row["address"]: row for row in rows if row.get("address") in info.node_ids}
        short = tuple(node for node, row in by_node.items() if row.get("starts_short") is True)
        ratios = {node: row.get("backoff_ratio") for node, row in by_node.items() if node not in short}
        full = (node for node, ratio in ratios.items() if isinstance(ratio, int | float) and ratio >= _FULL_BACKOFF)
        return cls(tuple(by_node), tuple(full), short)


def listed(sentences: Sequence[str], what: str) -> list[str]:
    """The first few sentences, and how many more there are."""
    more = len(sentences) - _MOST_LISTED
    return [*sentences[:_MOST_LISTED], *([f"and {more:,} more {what}"] if more > 0 else [])]


def decide(
    stretch: Collected,
    totals: Mapping[str, Figure],
    comparison: Comparison | None,
    tables: TableAudit,
    channel: Sequence[ChannelFault],
    tolerance: float,
    disturbance: str,
    backoffs: Backoffs,
) -> Verdict:
    """The verdict on one stretch. Without a `comparison`, only its tables and channel are judged.

    Where a `disturbance` could account for figures that are off, those alone prove nothing.
    """
    symptoms = _symptoms(stretch, totals, comparison) if comparison else []
    short = [(node, f"node {node} starts with too short a backoff, as with a smaller CWmin") for node in backoffs.short]
    if not (symptoms or short or tables.faults or any(fault.decisive for fault in channel)):
        if comparison is None:
            return Verdict(INCONCLUSIVE, ("there are no known slots to judge",))
        return _by_precision(stretch, totals["throughput"], comparison, tolerance)

    faults = list(tables.faults)
    if disturbance and not faults and not any(fault.decisive for fault in channel):
        return Verdict(INCONCLUSIVE, (disturbance, *symptoms))
    if comparison and stretch.untested and not faults and not channel:
        gaining = _greedy(stretch, comparison)
        faults = [finding for finding in gaining if finding[0] not in backoffs.full]
        if gaining and not faults and not short:
            excuse = "but backs off in full: the others run out of frames, lose more of them, or wait longer"
            excused = listed([f"{sentence}, {excuse}" for _, sentence in gaining], "such findings")
            return Verdict(INCONCLUSIVE, (*excused, *symptoms))
    faults += short
    causes = listed([sentence for _, sentence in faults], "such findings") + [fault.sentence for fault in channel]
    if not stretch.untested and not faults:
        causes.append(
            "every node follows its table, so the fault is in the channel"
            if channel
            else "every node's frequencies fit its table and the channel is as expected, so look at the timing, "
            "at whether nodes share random draws, and at whether they use more memory than the table"
        )
    return Verdict(DEVIATES, (*causes, *symptoms), tuple(dict.fromkeys(node for node, _ in faults)))


def decide_by_shares(stretch: Collected, comparison: Comparison, backoffs: Backoffs, doubts: Sequence[str]) -> Verdict:
    """The verdict on a capture whose successes are known, although `doubts` hang over its other slots."""
    greedy = {node: sentence for node, sentence in _greedy(stretch, comparison) if node not in backoffs.full}
    reasons = (*listed(list(greedy.values()), "such findings"), *doubts)
    return Verdict(DEVIATES if greedy else INCONCLUSIVE, reasons, tuple(greedy))


def _symptoms(stretch: Collected, totals: Mapping[str, Figure], comparison: Comparison) -> list[str]:
    sentences = [
        f"the {name} is {figure.measured:.5g} ({figure.low:.5g} to {figure.high:.5g}); "
        f"the model gives {figure.predicted:.5g}"
        for name, figure in totals.items()
        if figure.deviates
    ]
    measured, predicted = (of_nodes(v)[SHARE_OF_NODE] for v in (stretch.measured.values, comparison.predicted))
    shares = [
        "the share of node {} is {}; the model gives {}".format(stretch.ids[at], *distinct(measured[at], predicted[at]))
        for at in np.flatnonzero(comparison.deviates[len(TOTALS) :])
    ]
    return sentences + listed(shares, "nodes' shares")


def _greedy(stretch: Collected, comparison: Comparison) -> list[tuple[str, str]]:
    """Nodes that take more than their share, and more than the others gain from one that holds back."""
    vectors = stretch.measured.values, comparison.predicted, comparison.allowance
    measured, predicted, allowance = (of_nodes(vector)[SHARE_OF_NODE] for vector in vectors)
    gains = measured / np.maximum(predicted, 1e-12)
    faults = []
    idle = TOTALS.index("idle share")
    if len(gains) == 1 and comparison.deviates[idle] and stretch.measured.values[idle] < comparison.predicted[idle]:
        faults.append(
            (stretch.ids[0], f"node {stretch.ids[0]} has the channel to itself, and waits less than it should")
        )
    for at in np.flatnonzero(comparison.deviates[len(TOTALS) :]):
        others = np.delete(gains, at)
        # Beside a single other node, taking more cannot be told from the other taking less.
        windfall = max(1.0, float(np.quantile(others, 0.75))) if others.size else 1.0
        if measured[at] > windfall * predicted[at] + allowance[at]:
            node = stretch.ids[at]
            faults.append((node, f"node {node} takes {gains[at]:.2f} times its share of the successes"))
    return faults


def _by_precision(stretch: Collected, throughput: Figure, comparison: Comparison, tolerance: float) -> Verdict:
    measured = stretch.measured
    if not comparison.tested[THROUGHPUT]:
        reason = "chance at the start settles this network's throughput for good, so one run cannot show the model's"
        return Verdict(INCONCLUSIVE, (reason,))
    if comparison.excused[THROUGHPUT]:
        reason = (
            "too little data: faultless runs of this length stray as far from the model, because the protocol is "
            f"slow to settle or very bursty; try at least {_rounded(30 * stretch.slots.total):,} slots"
        )
        return Verdict(INCONCLUSIVE, (reason,))

    margin = max(throughput.high - throughput.measured, throughput.measured - throughput.low)
    relative = margin / throughput.measured if throughput.measured else math.inf if margin else 0.0
    if measured.steady_slots >= _LEAST_SLOTS and relative + measured.unknown_time_share <= tolerance + 1e-12:
        reason = f"nothing deviates, and the throughput is known to within {relative:.2%} (tolerance {tolerance:.3g})"
        return Verdict(AGREES, (reason,))

    if not tolerance:
        return Verdict(INCONCLUSIVE, ("nothing deviates, but no amount of data meets a tolerance of 0",))
    if measured.unknown_time_share >= tolerance:
        reason = (
            f"nothing deviates, but {measured.unknown_share:.1%} of the slots and up to "
            f"{measured.unknown_time_share:.1%} of the time are unknown, which is more than the tolerance"
        )
        return Verdict(INCONCLUSIVE, (reason,))
    if measured.steady_slots >= _LEAST_SLOTS and math.isfinite(relative):
        known = f"the throughput is known only to within {relative:.1%}"
        # Twice what the scatter suggests, since the scatter of a short run is itself uncertain.
        needed = 2 * measured.steady_slots * (relative / (tolerance - measured.unknown_time_share)) ** 2
    else:
        known = f"there are only {measured.steady_slots:,} steady slots"
        success = max(comparison.predicted[TOTALS.index("success share")], 1e-12)
        needed = max(4 * (1 - success) / success / tolerance**2, 10 * _LEAST_SLOTS)
    slots = _rounded(needed + measured.transient_slots)
    seconds = slots * measured.steady_time / measured.steady_slots / 1e6
    time = f" ({float(f'{seconds:.2g}'):,.10g} s)" if stretch.network.timing.unit == "us" else ""
    return Verdict(INCONCLUSIVE, (f"too little data: {known}; about {slots:,} slots{time} would do",))


def _rounded(slots: float) -> int:
    step: int = 10 ** max(int(math.log10(slots)) - 1, 0)
    return math.ceil(slots / step) * step
