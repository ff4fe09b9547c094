"""Built-ins that change their table as they run: node-local logic, and the tables that it picks from."""

import math
import typing
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

from firmware_model import RING_SLOTS, Feedback, Timing
from firmware_model.estimating import SCALE, WINDOW_SLOTS, Bounds, NodeEstimator
from firmware_model.resizing import FrameResizer, Phase

from ..errors import InputError
from .builtins import BUILTINS, Request
from .document import parse_document
from .protocol import Protocol

_LEAST_ESTIMATE, _MOST_ESTIMATE = 3, 64
# About e^9 sums run out for each that passes its limit while the estimate is right.
_CUSUM_EXPONENT = 9
# Wasted slots come in runs, which makes their variance about this many times that of independent ones.
_BURSTINESS = 6


class Supervisor(typing.Protocol):
    """Logic on a node that picks its table. `choice` stays as it is for at least `steady_slots` slots."""

    @property
    def choice(self) -> Any: ...

    @property
    def steady_slots(self) -> int: ...

    def observe(self, sent: bool, heard: int) -> None: ...


@dataclass(frozen=True)
class Adaptation:
    """`start(joining)` gives a node its supervisor, and `protocol` turns a choice into a table."""

    start: Callable[[bool], Supervisor]
    protocol: Callable[[Any], Protocol]


@dataclass(frozen=True)
class Adaptive:
    """Like a `Builtin`, but it builds an `Adaptation`."""

    summary: str
    build: Callable[[Request], Adaptation]
    options: dict[str, str]


def _resizing(request: Request) -> Adaptation:
    largest = request.integer("max", 1, RING_SLOTS)
    if largest < request.required_nodes():
        raise InputError(f"a frame of {largest} slots cannot hold {request.nodes} nodes; raise max, up to {RING_SLOTS}")

    @cache
    def protocol(choice: tuple[Phase, int]) -> Protocol:
        phase, number = choice
        ternary = Feedback.named("ternary")
        if phase is Phase.HANDING_OVER:
            return _one_turn(ternary, number)
        if phase in (Phase.FLUSHING, Phase.KNOCKING):
            return Protocol(f"tdma-resizing ({phase.name.lower()})", ternary, (float(phase is Phase.KNOCKING),))
        reserving = BUILTINS["tdma-reserved"].build(request)
        assert isinstance(reserving, dict)
        return parse_document(reserving | {"feedback": ternary.name}, number, f"tdma-resizing (frame {number})")

    return Adaptation(partial(FrameResizer, largest), protocol)


def _one_turn(feedback: Feedback, turn: int) -> Protocol:
    """Wait `turn` slots, transmit once, and wait from then on."""
    states = range(turn + 2)
    transitions = tuple(min(state + 1, turn + 1) for state in states for _ in feedback.symbols)
    probabilities = tuple(float(state == turn) for state in states)
    names = tuple(f"slot{state}" for state in states)
    return Protocol("tdma-resizing (hand-over)", feedback, probabilities, "automaton", 0, transitions, 0, names)


def _estimating(request: Request) -> Adaptation:
    first = request.integer("believe", _LEAST_ESTIMATE, _MOST_ESTIMATE)
    share = request.number("successes", 0.8, 0.99)

    @cache
    def protocol(estimate: int) -> Protocol:
        from ..designer import structured_design

        # Only designs with the paper's structure give more successes for a higher estimate.
        return replace(
            structured_design(estimate, share, Timing("slotted")).protocol, name=f"estimating (N = {estimate})"
        )

    @cache
    def bounds(estimate: int) -> Bounds:
        from ..analytic import predict

        # The bounds lie halfway to what one node more, and one fewer, would give.
        crowded, sparse = (predict(protocol(estimate), estimate + step).shares[1] for step in (1, -1))
        margins = (share - crowded) / 2, (sparse - share) / 2
        variance = _BURSTINESS * share * (1 - share)
        shortfall, excess = (math.ceil(SCALE * _CUSUM_EXPONENT * variance / (2 * abs(m))) for m in margins)
        window = WINDOW_SLOTS * SCALE
        fewest = round(window * (share - margins[0])) if estimate < _MOST_ESTIMATE else 0
        most = round(window * (share + margins[1])) if estimate > _LEAST_ESTIMATE else window
        return Bounds(fewest, most, shortfall, excess)

    return Adaptation(lambda joining: NodeEstimator(first, bounds), protocol)


ADAPTIVE = {
    "tdma-resizing": Adaptive("TDMA that fits its frame to the nodes that are present", _resizing, {"max": "N"}),
    "estimating": Adaptive(
        "The efficient table for an estimate of N that follows the throughput",
        _estimating,
        {"believe": "N", "successes": "0.9"},
    ),
}
