"""Estimating the number of nodes from the throughput (the paper's section V.B).

A node runs the table made for its estimate. Too few successes mean that there are more nodes than
that, and too many that there are fewer. Neighbouring estimates differ by about one percent, which a
single window cannot resolve, so the shortfall and the excess are each summed over windows (CUSUM),
and the estimate moves by one when a sum passes its threshold.
"""

from collections.abc import Callable
from dataclasses import dataclass

from .feedback import HEARD_SUCCESS

WINDOW_SLOTS = 1000
SCALE = 1 << 10  # bounds and thresholds are in 1/SCALE of a success


@dataclass(frozen=True)
class Bounds:
    """For one estimate: the successes a window should lie between, and how far the sums may run."""

    fewest: int
    most: int
    shortfall_limit: int
    excess_limit: int


class NodeEstimator:
    """One node's part. `choice` is its estimate, and `bounds` gives the `Bounds` of any estimate."""

    def __init__(self, estimate: int, bounds: Callable[[int], Bounds]) -> None:
        self.choice = estimate
        self.steady_slots = WINDOW_SLOTS  # until the choice can next change
        self._bounds = bounds
        self._successes = self._shortfall = self._excess = 0

    def observe(self, sent: bool, heard: int) -> None:
        """End a slot in which the node heard `heard` senders."""
        self._successes += heard == HEARD_SUCCESS
        self.steady_slots -= 1
        if self.steady_slots:
            return
        bounds, successes = self._bounds(self.choice), self._successes * SCALE
        self._shortfall = max(0, self._shortfall + bounds.fewest - successes)
        self._excess = max(0, self._excess + successes - bounds.most)
        self._successes, self.steady_slots = 0, WINDOW_SLOTS
        if step := (self._shortfall > bounds.shortfall_limit) - (self._excess > bounds.excess_limit):
            self.choice += step
            self._shortfall = self._excess = 0
