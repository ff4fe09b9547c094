"""A network: the protocol on each node, the timing, and the channel's impairments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from firmware_model import PROFILES, TICKS_PER_US, Feedback, Timing
from firmware_model.timing import MAX_PAYLOAD_OCTETS

from .errors import InputError, located
from .fields import as_choice, as_flag, as_integer, as_number
from .protocols import MAX_NODES, Protocol, ProtocolSpec, load_protocol

Confusion = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Network:
    """Saturated nodes on one channel.

    `feedback_error` is the chance that a waiting node hears each wrong symbol, or a whole matrix
    `[true][heard]` over the waiting symbols. `loss` is the chance that a lone frame is lost.
    """

    protocols: tuple[Protocol, ...]
    timing: Timing = field(default_factory=Timing)
    feedback_error: float | tuple[tuple[float, ...], ...] = 0.0
    loss: float = 0.0

    def __post_init__(self) -> None:
        as_integer(len(self.protocols), "the number of nodes", 1, MAX_NODES)
        as_number(self.loss, "loss", 0, 1)
        for protocol in dict.fromkeys(self.protocols):
            feedback = protocol.feedback
            if feedback.name == "count" and feedback.waiting_symbols < self.nodes:
                raise InputError(f"{protocol.name} counts fewer than {self.nodes} nodes; load it for that many")
            if protocol.needs_clean_channel and not self.is_clean:
                raise InputError(f"{protocol.name} lacks the higher counts, which this channel can give; add a default")
            if self.feedback_error:
                self.confusion(feedback)

    @property
    def nodes(self) -> int:
        """How many nodes there are."""
        return len(self.protocols)

    @property
    def is_clean(self) -> bool:
        """Whether the channel has neither feedback errors nor loss."""
        return not self.feedback_error and not self.loss

    @property
    def slot_times(self) -> tuple[float, float, float]:
        """The length of an idle, a success and a collision slot, in `timing.unit`."""
        idle, success, collision = self.timing.slot_ticks
        return idle / TICKS_PER_US, success / TICKS_PER_US, collision / TICKS_PER_US

    @property
    def payload_time(self) -> float:
        """The useful part of a success slot, in `timing.unit`."""
        return self.timing.payload_ticks / TICKS_PER_US

    @cached_property
    def description(self) -> str:
        """The protocols in a few words, such as `4 × aloha, 1 × dcf`."""
        names = [protocol.name for protocol in self.protocols]
        return ", ".join(f"{names.count(name)} × {name}" for name in dict.fromkeys(names))

    def confusion(self, feedback: Feedback) -> NDArray[np.float64]:
        """The chance `[true][heard]` that a waiting node with `feedback` hears each waiting symbol."""
        size = feedback.waiting_symbols
        if isinstance(self.feedback_error, tuple):
            rows = self.feedback_error
            if len(rows) != size or any(len(row) != size or abs(sum(row) - 1) > 1e-9 for row in rows):
                raise InputError(
                    f"the confusion matrix does not fit {feedback.name} feedback; give {size} rows of {size} "
                    f"that each sum to 1, in the order {' '.join(feedback.symbols[: min(size, 4)])}"
                )
            return np.array(rows)
        most = 1 / max(size - 1, 1)
        error = as_number(self.feedback_error, f"the feedback error under {feedback.name} feedback", 0, most)
        matrix = np.full((size, size), error)
        np.fill_diagonal(matrix, max(0.0, 1 - (size - 1) * error))
        return matrix


def make_timing(timing: str = "mode8", payload: int = 2304, rate: int = 54, rts_cts: bool = False) -> Timing:
    """A `Timing` from the options that users give."""
    profile = as_choice(timing, "timing", PROFILES)
    octets = as_integer(payload, "payload", 1, MAX_PAYLOAD_OCTETS)
    mbps, handshake = as_integer(rate, "rate", 6, 54), as_flag(rts_cts, "rts_cts")
    with located("rate"):
        return Timing(profile, octets, mbps, handshake)


def make_network(
    protocol: ProtocolSpec,
    nodes: int,
    *,
    node: Mapping[int, ProtocolSpec] | None = None,
    timing: str = "mode8",
    payload: int = 2304,
    rate: int = 54,
    rts_cts: bool = False,
    feedback_error: float | Confusion = 0.0,
    loss: float = 0.0,
) -> Network:
    """A `Network` of `nodes` nodes that run `protocol`, but for those given another in `node`."""
    nodes = as_integer(nodes, "the number of nodes (-n)", 1, MAX_NODES)
    slot_timing = make_timing(timing, payload, rate, rts_cts)
    specs = [protocol] * nodes
    for index, spec in (node or {}).items():
        specs[as_integer(index, "the node number in --node", 0, nodes - 1)] = spec
    loaded = {spec: load_protocol(spec, nodes, timing=slot_timing) for spec in dict.fromkeys(specs)}
    return Network(tuple(loaded[spec] for spec in specs), slot_timing, checked_feedback_error(feedback_error), loss)


def checked_feedback_error(value: float | Confusion) -> float | tuple[tuple[float, ...], ...]:
    """A feedback error rate or a confusion matrix, in the form that `Network` holds."""
    if not isinstance(value, list | tuple | np.ndarray):
        return as_number(value, "the feedback error", 0, 1)
    if not all(isinstance(row, list | tuple | np.ndarray) for row in value):
        raise InputError("the feedback error is a flat list; give one number, or a matrix as a list of rows")
    return tuple(tuple(as_number(p, "a confusion probability", 0, 1) for p in row) for row in value)
