"""Testing each node's transmit frequency in each entry against its table."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..protocols import Protocol
from .frequencies import distinct, surprise, surprise_limit
from .results import Entry

_ENTRIES_NAMED = 2  # per node, in the reasons
_ENTRIES_KEPT = 400  # in all, for the report


@dataclass(frozen=True)
class Decisions:
    """For each entry that a node was ever in: how often, and how often it transmitted there."""

    entries: NDArray[np.intp]
    visits: NDArray[np.int64]
    sends: NDArray[np.int64]

    @staticmethod
    def from_counts(counts: NDArray[np.uint64]) -> "Decisions":
        """From one node's `[entry, sent]` counts."""
        entries = np.flatnonzero(counts[:, 0] | counts[:, 1])
        waits, sends = counts[entries].astype(np.int64).T
        return Decisions(entries, waits + sends, sends)


@dataclass(frozen=True)
class TableAudit:
    """The most visited and the deviating entries, and for each node at fault why."""

    entries: tuple[Entry, ...] = ()
    faults: tuple[tuple[str, str], ...] = ()  # (node, sentence)


def audit_tables(
    ids: Sequence[str],
    protocols: Sequence[Protocol],
    decisions: Sequence[Decisions],
    tolerance: float,
    false_alarms: float,
) -> TableAudit:
    """Test every visited entry, and each node's entries together.

    The tolerance is relative to the rarer action: 0.999 for 0.99 keeps the channel ten times as long.
    """
    limit = surprise_limit(sum(len(made.entries) + 1 for made in decisions), false_alarms)
    tables = {protocol: np.array(protocol.probabilities) for protocol in set(protocols)}
    entries: list[Entry] = []
    faults: list[tuple[str, str]] = []
    for node, protocol, made in zip(ids, protocols, decisions, strict=True):
        table = tables[protocol][made.entries]
        slack = tolerance * np.minimum(table, 1 - table)
        surprises = surprise(made.sends, made.visits, table, slack)
        deviates = surprises > limit
        order = np.lexsort((-made.visits, -np.where(deviates, surprises, 0)))
        kept = [
            Entry(
                node,
                protocol.entry_name(int(made.entries[at])),
                int(made.visits[at]),
                float(made.sends[at] / made.visits[at]),
                float(table[at]),
                bool(deviates[at]),
            )
            for at in order[: max(_ENTRIES_KEPT // len(ids), _ENTRIES_NAMED)]
        ]
        entries += kept
        faults += [(node, _sentence(entry, protocol)) for entry in kept[:_ENTRIES_NAMED] if entry.deviates]

        # A fault spread thinly over many entries shows only in their sum.
        visits = made.visits * (slack > 0 if tolerance else (table > 0) & (table < 1))
        if (total := visits.sum()) and not deviates.any():
            sends, expected = made.sends[visits > 0].sum(), visits @ table
            if surprise(sends, total, expected / total, visits @ slack / total) > limit:
                faults.append((node, f"node {node} transmits {sends:,} times where its table gives {expected:,.0f}"))
    return TableAudit(tuple(entries), tuple(faults))


def _sentence(entry: Entry, protocol: Protocol) -> str:
    where = {"history": f" after {entry.key}", "tally": f" at {entry.key}", "automaton": f" in state {entry.key}"}
    place = "" if entry.key == "default" and not protocol.memory else where[protocol.kind]
    observed, table = distinct(entry.observed, entry.table)
    return f"node {entry.node} transmits{place} with probability {observed}; its table says {table}"
