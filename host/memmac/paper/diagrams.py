"""Automaton diagrams, drawn from a protocol's table."""

import cmath
import math
from collections import defaultdict

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

from ..analytic.automaton import whole_automaton
from ..protocols import Protocol
from ..report.figures import BLUE, INK

_RADIUS = 0.37  # of a state; the states stand on the unit circle
_BEND = 0.45  # radians by which an arrow leaves the straight line, so that the one coming back has room


def edges(protocol: Protocol) -> dict[tuple[int, int], list[str]]:
    """The symbols that can take a node from each state to each other."""
    automaton, found = whole_automaton(protocol), defaultdict(list)
    for (state, symbol), target in np.ndenumerate(automaton.successors):
        sends = symbol >= protocol.feedback.waiting_symbols
        if automaton.probabilities[state] != (not sends):
            found[state, int(target)].append(protocol.feedback.symbols[symbol])
    return dict(found)


def draw_automaton(axes: Axes, protocol: Protocol) -> None:
    """Draw each state with its transmission probability, and each move with its symbols. The start has two rings."""
    automaton = whole_automaton(protocol)
    count = len(automaton.probabilities)
    first = math.pi / 2 if count % 2 else math.pi
    places = [cmath.rect(1, first + 2 * math.pi * state / count) for state in range(count)]
    for state, place in enumerate(places):
        for radius in (_RADIUS, 0.92 * _RADIUS)[: 1 + (state == automaton.start)]:
            axes.add_patch(Circle(_xy(place), radius, facecolor="#eaf3fa", edgecolor=BLUE))
        text = f"{protocol.entry_name(state)}\np = {automaton.probabilities[state]:.3f}"
        axes.text(*_xy(place), text, ha="center", va="center", fontsize=8)
    for (source, target), symbols in edges(protocol).items():
        curve = _loop(places[source]) if source == target else _arc(places[source], places[target])
        path = Path([_xy(point) for point in curve], [Path.MOVETO, *[Path.CURVE4] * 3])
        axes.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=12, color=INK, linewidth=0.9))
        middle = (curve[0] + 3 * curve[1] + 3 * curve[2] + curve[3]) / 8
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
        axes.text(*_xy(middle), ", ".join(symbols), ha="center", va="center", fontsize=9, bbox=backing)
    axes.set(xlim=(-2, 2), ylim=(-1.25, 1.95), aspect="equal")
    axes.set_axis_off()


def _arc(source: complex, target: complex) -> list[complex]:
    along = (target - source) / abs(target - source)
    out, back = along * cmath.rect(1, _BEND), -along * cmath.rect(1, -_BEND)
    reach = _RADIUS + (abs(target - source) - 2 * _RADIUS) / 4
    return [source + _RADIUS * out, source + reach * out, target + reach * back, target + _RADIUS * back]


def _loop(place: complex) -> list[complex]:
    out, back = place * cmath.rect(1, 0.5), place * cmath.rect(1, -0.5)
    return [place + _RADIUS * out, place + 2.9 * _RADIUS * out, place + 2.9 * _RADIUS * back, place + _RADIUS * back]


def _xy(point: complex) -> tuple[float, float]:
    return point.real, point.imag
