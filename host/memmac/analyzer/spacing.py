"""The times between each node's successes. native/spacing.c is the fast twin.

Gaps go into per-node sums, and into a histogram whose bin is the exponent and first six fraction
bits of the gap as a float: 64 bins an octave.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..emulator.engines import HAS_NATIVE
from ..trace import SUCCESS

SUCCESSES, GAPS, GAP_SUM, GAP_SQUARES = range(4)  # columns of the per-node sums
_BIN_BITS = 6
BINS = 48 << _BIN_BITS


@dataclass(frozen=True)
class Slots:
    """Some slots. `lengths` are by slot if `measured`, else by outcome; `clock` is when the first begins."""

    outcome: NDArray[np.uint8]
    winner_bits: NDArray[np.uint8]
    lengths: NDArray[np.int64]
    measured: bool
    clock: int


class Spacing:
    """When each node's first and latest success began, or -1."""

    def __init__(self, nodes: int, native: bool = HAS_NATIVE) -> None:
        self.first = np.full(nodes, -1, dtype=np.int64)
        self.last = np.full(nodes, -1, dtype=np.int64)
        self._native = native

    def add(self, slots: Slots, sums: NDArray[np.float64], bins: NDArray[np.float64]) -> None:
        """Add the gaps that end in `slots` to `sums[node, column]` and `bins[bin, (count, sum)]`."""
        if self._native:
            from ..emulator._native import add_spacing

            outcome, winners = np.ascontiguousarray(slots.outcome), np.ascontiguousarray(slots.winner_bits)
            add_spacing(outcome, winners, slots.lengths, slots.measured, slots.clock, self.first, self.last, sums, bins)
            return
        lengths = slots.lengths if slots.measured else slots.lengths[slots.outcome]
        rows = np.flatnonzero((slots.outcome == SUCCESS) & slots.winner_bits.any(axis=1))
        starts = (slots.clock + np.cumsum(lengths) - lengths)[rows]
        winners = np.unpackbits(slots.winner_bits[rows], axis=1, bitorder="little").argmax(axis=1)
        for node in np.unique(winners):
            times = starts[winners == node]
            gaps = np.diff(times if self.last[node] < 0 else np.append(self.last[node], times)).astype(np.float64)
            sums[node] += np.array([len(times), len(gaps), gaps.sum(), gaps @ gaps])
            index = np.clip((gaps.view(np.int64) >> (52 - _BIN_BITS)) - (1023 << _BIN_BITS), 0, BINS - 1)
            np.add.at(bins, index, np.column_stack([np.ones_like(gaps), gaps]))
            self.first[node] = times[0] if self.first[node] < 0 else self.first[node]
            self.last[node] = times[-1]
