"""Quantiles of Student's t. SciPy has them, but importing it takes as long as a run of 10⁷ slots."""

import math
from functools import cache

_MOST_FREEDOM = 300  # beyond this the quantile hardly falls, and the series grows long


@cache
def student_quantile(freedom: int, chance: float) -> float:
    """The t value that is exceeded, in either direction, with `chance`."""
    freedom = min(max(freedom, 1), _MOST_FREEDOM)
    low, high = 0.0, math.pi / 2
    for _ in range(50):
        angle = (low + high) / 2
        low, high = (angle, high) if 1 - _chance_within(angle, freedom) > chance else (low, angle)
    return math.sqrt(freedom) * math.tan(high)


def _chance_within(angle: float, freedom: int) -> float:
    """P(|t| < √freedom · tan(angle)), by the finite series in cos(angle) that a whole `freedom` allows."""
    is_odd = freedom % 2
    term, series = math.cos(angle) ** is_odd, 0.0
    for power in range(is_odd, freedom - 1, 2):
        series += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    return (angle + math.sin(angle) * series) * 2 / math.pi if is_odd else math.sin(angle) * series
