"""Testing counted events against the probabilities that they should have."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


@np.errstate(divide="ignore", invalid="ignore")
def surprise(events: ArrayLike, trials: ArrayLike, probability: ArrayLike, slack: ArrayLike) -> NDArray[np.float64]:
    """Minus the logarithm of Chernoff's bound on the chance of a frequency this far out.

    The probability may be off by `slack` either way. The bound holds for any number of trials, so
    rare entries need no special care.
    """
    count, expected = np.asarray(trials, dtype=np.float64), np.asarray(probability, dtype=np.float64)
    seen = np.asarray(events, dtype=np.float64) / np.maximum(count, 1)
    nearest = np.clip(seen, expected - np.asarray(slack), expected + np.asarray(slack))
    divergence = sum(np.where(a > 0, a * np.log(a / b), 0) for a, b in ((seen, nearest), (1 - seen, 1 - nearest)))
    return np.asarray(np.where(count > 0, count * divergence, 0), dtype=np.float64)


def surprise_limit(tests: int, false_alarms: float) -> float:
    """The surprise that any of `tests` two-sided tests passes with at most the chance `false_alarms`."""
    return float(np.log(2 * max(tests, 1) / false_alarms))


def distinct(one: float, other: float) -> tuple[str, str]:
    """Two probabilities with two significant digits, or as many more as it takes to tell them apart."""
    for digits in range(2, 10):
        first, second = f"{one:.{digits}g}", f"{other:.{digits}g}"
        shown = abs(float(first) - float(second))
        hides_a_remainder = (first == "1" and one < 1) or (second == "1" and other < 1)
        if abs(shown - abs(one - other)) <= 0.25 * abs(one - other) and not hides_a_remainder:
            break
    return first, second
