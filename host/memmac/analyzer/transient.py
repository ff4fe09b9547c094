"""Finding the start-up transient, by the marginal standard error rule (MSER)."""

import numpy as np
from numpy.typing import NDArray

from ..trace import COLLISION, IDLE, SUCCESS, UNKNOWN
from .batches import Batches
from .spacing import SUCCESSES

_LEAST_STEADY_BATCHES = 8
_SIGNIFICANT = 6.0  # standard errors; high, because batches of bursty traffic are far from normal


def transient_batches(batches: Batches, present: NDArray[np.intp]) -> int:
    """How many batches at the start differ clearly from the rest."""
    counts = batches.totals[: batches.count, :UNKNOWN]
    known = counts.sum(axis=1)
    if len(known) < 2 * _LEAST_STEADY_BATCHES or not known.any():
        return 0
    cut = _settles_into_turns(batches, present) or max(
        _mser(np.where(known > 0, counts[:, kind] / np.maximum(known, 1), counts[:, kind].sum() / known.sum()))
        for kind in (SUCCESS, COLLISION)
    )
    # Each node's next gap still began in the transient, so leave a round of slots out as well.
    margin = -(-len(present) // batches.size)
    return min(cut + margin, len(known) - _LEAST_STEADY_BATCHES) if cut else 0


def _settles_into_turns(batches: Batches, present: NDArray[np.intp]) -> int:
    """Where TDMA sets in, however late: from there on only successes, shared evenly by all nodes."""
    wasteful = np.flatnonzero(batches.totals[: batches.count, [IDLE, COLLISION]].any(axis=1))
    cut = int(wasteful[-1]) + 1 if wasteful.size else 0
    successes = batches.nodes[cut:, present, SUCCESSES].sum(axis=0)
    settled = batches.count - cut >= _LEAST_STEADY_BATCHES and successes.min() > 1 and np.ptp(successes) <= 1
    # Until then nearly every batch wastes slots. Otherwise this is only a lull between losses.
    return cut if settled and len(wasteful) >= 0.9 * cut else 0


def _mser(shares: NDArray[np.float64]) -> int:
    errors = [shares[cut:].var() / (len(shares) - cut) for cut in range(len(shares) // 2)]
    cut = int(np.argmin(np.round(errors, 24)))
    if not cut:
        return 0
    steady = shares[cut:]
    # Neighbouring batches may be alike, so the scatter is also taken over stretches as long as the cut.
    windows = np.convolve(steady, np.ones(cut) / cut, mode="valid")
    scatter = max(steady.std() / np.sqrt(cut), windows.std())
    # The median, because one rare event among steady batches is no start-up.
    return cut if abs(np.median(shares[:cut]) - steady.mean()) > _SIGNIFICANT * scatter + 1e-12 else 0
