"""The designer's problem of the paper's section III.B: the point of a boundary with the most utility."""

import math
from collections.abc import Callable, Sequence

from scipy.optimize import minimize_scalar

from ..fields import as_number
from .descent import Descent, Found, Goal
from .search import Branches
from .space import Space
from .surface import THROUGHPUT, surface_of

Utility = Callable[[float, float], float]  # of the throughput and the delay
Cost = Callable[[int, str], float]  # of the slots of memory and the name of the feedback

_STEPS = 20


def paper_utility(throughput: float, delay: float) -> float:
    """The paper's example, −max{200(1 − τ), D}, for a delay in slots."""
    return -max(200 * (1 - throughput), delay)


def survey(space: Space) -> list[Goal]:
    """A coarse boundary, from the least delay of all to the most throughput of all."""
    between = (Goal(throughput=space.ceiling * step / _STEPS) for step in range(1, _STEPS))
    return [Goal(), *between, Goal(THROUGHPUT, largest=True)]


def most_useful(space: Space, surveyed: Sequence[Branches], utility: Utility) -> list[Found]:
    """Points near the best of the survey, the most useful first.

    A utility need not be smooth, so it is never differentiated: the search runs along the boundary instead.
    """

    def value(found: Found) -> float:
        result = utility(found.throughput, found.delay)
        place = f"the utility at throughput {found.throughput:.4g} and delay {found.delay:.6g}"
        return result if result == -math.inf else as_number(result, place, -math.inf)

    points = [found for branches in surveyed for found in branches.found]
    if not points:
        return []
    best, step = max(points, key=value), space.ceiling / _STEPS
    near = sorted((found for found in points if abs(found.throughput - best.throughput) < 1.01 * step), key=value)

    def loss(throughput: float) -> float:
        descent = Descent(surface_of(space), Goal(throughput=throughput))
        ends = [end for start in (*near[-3:], points[-1]) if (end := descent.exact(start.point))]
        points.extend(sorted(ends, key=value))
        # Whatever is out of reach, or ruled out by the utility, is the worse the further it is from the best.
        worst = value(best) - (1 + abs(value(best))) * (1 + abs(throughput - best.throughput))
        return -max([worst, *map(value, ends)])

    if math.isfinite(value(best)):
        span = max(best.throughput - step, step / 100), min(best.throughput + step, space.ceiling * (1 - 1e-6))
        minimize_scalar(loss, bounds=span, method="bounded", options={"xatol": 1e-8})
    return sorted((found for found in points if math.isfinite(value(found))), key=value, reverse=True)
