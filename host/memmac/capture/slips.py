"""Finding the gaps that rounding to whole microseconds made one longer.

The sniffer's clock drifts against the stations' slots, so every so often a stamp slips by a
microsecond. That matters with RTS/CTS, where a collision is a microsecond short of seven idle slots.
But slips come at regular intervals, so those that are plain to see say where the others are.
"""

import numpy as np

from .records import Flags, Floats

_PLAIN_ODDS = 20
_LEAST_SLIPS = 6
_LEAST_PERIOD = 20  # exchanges
_REGULAR_SHARE = 0.9
_SCATTER = 0.06  # of a period
_LEAST_RATIO = 1e-4


def find_slips(ratios: Floats, chance: float, is_long: Flags) -> Flags | None:
    """Which gaps hold a slip; None if slips are not regular.

    `ratios` say how much likelier each gap is with a slip than without, `chance` is that of a slip
    in any gap, and `is_long` marks the exchanges that hold one.
    """
    slips = ratios * chance > _PLAIN_ODDS
    plain = np.flatnonzero(slips | is_long)
    if len(plain) < _LEAST_SLIPS:
        return None
    spacing = np.diff(plain)
    period = float(np.median(spacing))
    periods = np.maximum(np.rint(spacing / period), 1)
    if period < _LEAST_PERIOD or (np.abs(spacing / period - periods) < 4 * _SCATTER).mean() < _REGULAR_SHARE:
        return None

    numbers = np.append(0, np.cumsum(periods))
    due = np.interp(np.setdiff1d(np.arange(numbers[-1]), numbers), numbers, plain).tolist()
    margin = 2 * _SCATTER * period
    due += [place for place in (plain[0] - period, plain[-1] + period) if margin < place < len(ratios) - margin]
    for place in due:
        near = np.arange(max(round(place - 2 * margin), 0), min(round(place + 2 * margin), len(ratios)))
        weighted = ratios[near] * np.exp(-0.5 * ((near - place) / (_SCATTER * period)) ** 2)
        slips[near[weighted.argmax()]] |= weighted.max() > _LEAST_RATIO
    return slips
