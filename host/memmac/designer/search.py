"""The global search.

Delay has many local minima, roughly one for each way of resolving a collision. So each goal keeps its best few
*branches*, and starts come from four sources: the branches of simpler spaces, random tables, mutations of its own
branches, and the branches of the neighbouring goals on a boundary. Where longer memory leaves room for few random
tables, the paper's own protocol for that memory is a start too.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from ..analytic.automaton import whole_automaton
from ..analytic.elimination import Floats
from ..protocols import load_protocol
from .descent import ARCSINE, LOG_ODDS, Descent, Found, Goal
from .space import Space
from .surface import surface_of

Progress = Callable[[float, float | None], None]  # is told the work done and the work in all

_BRANCHES = 4
_CARRIED = 2  # branches that a goal hands to its neighbours
_SEAM_STARTS = 8
_WORK = 18_000  # starts times the cost of an evaluation, for one space
_CHEAP = 200  # the cost up to which every coarser feedback is searched too, and every promising descent finished
# A stiff penalty finds optima behind a ridge, but among many variables only a soft one gets far in a few steps.
_STIFF_PENALTIES, _SOFT_PENALTIES = (30.0, 400.0, 400.0), (3.0, 3.0, 10.0)
_HOPELESS = 100.0  # the score of a rough descent that ended far from the constraints
_PROMISING = 0.1  # how far behind the best a rough descent may end and still be finished


class Branches:
    """The best distinct local optima found so far for one goal, the best first."""

    def __init__(self, space: Space, goal: Goal) -> None:
        self.found: list[Found] = []
        self._descent = Descent(surface_of(space), goal)
        self._penalties = _SOFT_PENALTIES if space.memory > 1 else _STIFF_PENALTIES
        self._origins: dict[Found, Branches] = {}
        self._most_finished = None if surface_of(space).cost <= _CHEAP else 2

    def finish(self, start: Floats) -> bool:
        """Descend from a good start. Returns whether that gave a new best."""
        new = self._descent.exact(start) or self._descent.exact(
            self._descent.rough(start, LOG_ODDS, max(_STIFF_PENALTIES))[1]
        )
        return self._add(new)

    def explore(self, starts: Iterable[Floats], rng: np.random.Generator, tick: Callable[[], None]) -> None:
        """Descend roughly from each start, and finish those that end well."""
        ends = []
        for start in starts:
            ends.append(self._descent.rough(start, (ARCSINE, LOG_ODDS)[rng.integers(2)], rng.choice(self._penalties)))
            tick()
        finished = -math.inf
        for score, point in sorted(ends, key=lambda end: end[0])[: self._most_finished]:
            # Only a point that meets the constraints sets the bar: a low score may come from missing them.
            if score > (self.found[0].score + _PROMISING if self.found else _HOPELESS):
                break
            if score - finished > 1e-5:
                finished = score
                self._add(self._descent.exact(point))

    def polished(self) -> list[Found]:
        """The branches, headed by the best with its last digits settled: delay is flat around an optimum."""
        ends = [self._descent.exact(found.point, 1e-14) for found in self.found[:1]]
        return [end for end in ends if end and end.score < self.found[0].score + 1e-7] + self.found

    def take_from(self, neighbour: "Branches") -> bool:
        """Follow the neighbour's best branches here, unless they came from here. Returns whether one is a new best."""
        improved = False
        for found in neighbour.found[:_CARRIED]:
            if found.score < neighbour.found[0].score + _PROMISING and neighbour._origins.get(found) is not self:
                known = set(self.found)
                improved |= self.finish(found.point)
                self._origins |= {new: neighbour for new in self.found if new not in known}
        return improved

    def _add(self, new: Found | None) -> bool:
        if new is None:
            return False
        is_best = not self.found or new.score < self.found[0].score - 1e-6
        if any(abs(new.score - found.score) < 1e-8 for found in self.found):
            return False
        ranked = sorted([*self.found, new], key=lambda found: found.score)
        self.found = [b for at, b in enumerate(ranked) if not at or b.score - ranked[at - 1].score > 1e-4][:_BRANCHES]
        return is_best


def search(
    spaces: Sequence[Space], goals: Sequence[Goal], seed: int, progress: Progress | None = None
) -> dict[Space, list[Branches]]:
    """The branches of each goal in each of `spaces`. Neighbours in `goals` should be alike."""
    plan = list(dict.fromkeys(each for space in spaces for each in _with_simpler(space)))
    starts = {space: _starts(space, len(goals)) for space in plan}
    total = sum(starts[space] * surface_of(space).cost for space in plan) * len(goals)
    done = 0.0
    results: dict[Space, list[Branches]] = {}

    def tick(work: float) -> None:
        nonlocal done
        done += work
        if progress:
            progress(min(done, total), total)

    # The matrices are small, and on them a pool of BLAS threads costs several times the work itself.
    with threadpool_limits(1):
        for space in plan:
            # Each space has its own stream, so that its result is the same whichever space asked for it.
            rng = np.random.default_rng(seed)
            row = results[space] = [Branches(space, goal) for goal in goals]
            for at, branches in enumerate(row):
                for simpler in _simpler(space):
                    for found in results[simpler][at].found[: _BRANCHES if len(goals) == 1 else 1]:
                        branches.finish(space.lift(found.point, simpler))
                        tick(0)
                for table in _papers_tables(space):
                    branches.finish(table)
                if at:
                    branches.take_from(row[at - 1])
                _explore(space, branches, starts[space], rng, partial(tick, surface_of(space).cost))
            _carry(row, [(at + 1, at) for at in range(len(row) - 1)], partial(tick, 0))
            for at in _seams(row):
                _explore(space, row[at], _SEAM_STARTS, rng, partial(tick, 0))
                _carry(row, _neighbours(row, at), partial(tick, 0))
    return results


def _explore(space: Space, branches: Branches, starts: int, rng: np.random.Generator, tick: Callable[[], None]) -> None:
    """Random tables first, then mutations in rounds, so that one can build on another."""
    left = starts // (3 if space.memory > 1 else 2)
    branches.explore((_random_table(space, rng) for _ in range(starts - left)), rng, tick)
    while left:
        count = min(left, 8)
        branches.explore((_mutation(space, branches.found, rng) for _ in range(count)), rng, tick)
        left -= count


def _carry(row: Sequence[Branches], pending: list[tuple[int, int]], tick: Callable[[], None]) -> None:
    """Carry branches between each pair of goals, the last pair first, and each new best onwards."""
    while pending:
        source, target = pending.pop()
        if row[target].take_from(row[source]):
            pending += [pair for pair in _neighbours(row, target) if pair not in pending]
        tick()


def _neighbours(row: Sequence[Branches], at: int) -> list[tuple[int, int]]:
    return [(at, other) for other in (at - 1, at + 1) if 0 <= other < len(row)]


def _seams(row: Sequence[Branches]) -> list[int]:
    """The goals around which the best table changes most. A branch that is best only briefly hides there."""

    def change(at: int) -> float:
        tables = [branches.found[0].point for branches in row[max(at - 1, 0) : at + 2] if branches.found]
        return float(np.ptp(tables, axis=0).max()) if tables else 0.0

    return sorted(range(len(row)), key=change, reverse=True)[: len(row) // 12]


def _simpler(space: Space) -> list[Space]:
    """The spaces whose optima are good starts here. Those that this one contains make it never worse than they."""
    simpler = [replace(space, memory=space.memory - 1)] if space.memory > 1 else []
    if len(space.sizes) > 1:
        simpler.append(replace(space, sizes=(space.nodes,), shares=(1.0,)))
    if space.technology == "count":
        return simpler + space.coarser()
    if space.memory > 1 and space.feedback_error:
        return [*simpler, replace(space, feedback_error=0.0)]
    if space.memory > 1 and surface_of(space).cost <= _CHEAP:
        simpler += space.coarser()
    few = 5 if space.memory > 1 else 24 // len(space.sizes)
    if space.nodes > few and space.shrunk(few) != space:
        simpler.append(space.shrunk(few))
    return simpler


def _with_simpler(space: Space) -> list[Space]:
    return [*(each for simpler in _simpler(space) for each in _with_simpler(simpler)), space]


def _starts(space: Space, goals: int) -> int:
    """How many starts each goal gets."""
    entries, cost = len(space.bounds[0]), surface_of(space).cost
    if space.memory > 1:  # only a few random tables in a hundred lead to the best branch
        return max(1, round(min(9 * entries, 2 * _WORK / cost) / goals**0.75))
    return max(1, round(min(16 * max(entries, 6), _WORK / cost) / goals**0.92))


def _papers_tables(space: Space) -> list[Floats]:
    """Nodes that take turns, or TDMA if the memory allows it: too much structure for a few random tables to hit."""
    if not 1 < space.memory < space.nodes or len(space.sizes) > 1 or surface_of(space).cost <= _CHEAP:
        return []
    name = "tdma" if space.memory == space.nodes - 1 else f"take-turns:memory={space.memory}"
    table = whole_automaton(load_protocol(name, space.nodes)).probabilities
    return [space.lift(table, replace(space, technology="sf")).clip(0.03 / space.nodes, 0.97)]


def _random_table(space: Space, rng: np.random.Generator) -> Floats:
    """Good tables are made of nearly never, nearly always, about one sender among all, and a coin's toss."""
    size = len(space.bounds[0])
    contend = np.minimum(np.exp(rng.uniform(-1.5, 1, size)) / space.nodes, 0.9)
    toss = rng.uniform(0.05, 0.95, size)
    # In a large network, a crowd that tosses coins collides for ever, and no descent finds a way out.
    toss = np.where(space.only_waited & (rng.random(size) > 5 / space.nodes), contend, toss)
    kinds = rng.choice(4, size, p=(0.25, 0.2, 0.3, 0.25))
    return np.choose(kinds, [np.full(size, 0.03 / space.nodes), np.full(size, 0.97), contend, toss])


def _mutation(space: Space, parents: Sequence[Found], rng: np.random.Generator) -> Floats:
    fresh = _random_table(space, rng)
    if not parents:
        return fresh
    parent = parents[min(rng.geometric(0.5), len(parents)) - 1].point
    changed = rng.permutation(len(fresh)) < max(2, rng.uniform(0.1, 0.5) * len(fresh))
    return np.where(changed, fresh, parent.clip(0.03 / space.nodes, 0.97))
