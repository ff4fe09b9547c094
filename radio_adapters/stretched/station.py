"""A station: one core, driven by the receiver's openings."""

from collections import deque
from typing import NamedTuple

from firmware_model import Node
from firmware_model.feedback import HEARD_COLLISION, HEARD_SUCCESS

from ..contract import Reception
from .messages import ACKED, UNSURE, Kind, Message, decode, padded
from .role import DELAYS_KEPT, Role

SILENCE_NS = 10 * 10**9  # a receiver that has not been heard for this long is gone


class View(NamedTuple):
    """One slot as a station knew it.

    `sent` is None if it had no chance to act: the opening was lost or, if `late`, was overtaken by
    the next. `heard` is the number of senders (a sender: 1 for an ACK), or None if it was never told.
    """

    sent: bool | None
    heard: int | None
    late: bool = False


class Station(Role):
    """Node `index`. It sends nothing but answers, so it falls silent when the receiver does.

    Its owner takes finished slots from the front of `log`. It waits for the first opening for `wait_ns`
    after `reassure`, and after each call that it hears.
    """

    def __init__(self, core: Node, index: int, experiment: int, ticket: int, octets: int, wait_ns: int) -> None:
        self.index, self.ticket, self.octets = index, ticket, octets
        self.run: int | None = None  # known once the receiver has called it by its ticket
        self.log: list[View] = []
        self.slots = 0  # how many are finished, which is also the number of the present one
        self.delays_ns: deque[int] = deque(maxlen=DELAYS_KEPT)
        self.other_experiment_frames = 0
        self.has_ended = self.has_lost_receiver = False
        self._core, self._experiment, self._patience_ns = core, experiment, wait_ns
        self._answer: Message | None = None
        self._is_open = self._has_acted = False
        self._owes_since_ns: int | None = None

    def reassure(self, now_ns: int) -> None:
        """Begin the wait for the receiver anew."""
        self.deadline_ns = now_ns + self._patience_ns

    def hear(self, reception: Reception) -> None:
        """Take in a frame. Other stations' frames tell it nothing: all feedback comes from the receiver."""
        if self.has_ended or (message := decode(reception.payload)) is None:
            return
        if message.experiment != self._experiment or self.run not in (None, message.run):
            self.other_experiment_frames += 1
        elif message.kind == Kind.CALL:
            self._hear_call(message, reception.rate_mbps)
            self.reassure(reception.arrived_ns)
        elif message.kind in (Kind.OPENING, Kind.END) and self.run is not None and message.number >= self.slots:
            while self.slots < message.number:
                age = message.number - 1 - self.slots
                self._finish(message.fields[age] if age < len(message.fields) else UNSURE)
            self.has_ended = message.kind == Kind.END
            self._is_open = not self.has_ended
            if self._owes_since_ns is None and not self._has_acted:
                self._owes_since_ns = reception.arrived_ns
            self._patience_ns = SILENCE_NS
            self.reassure(reception.arrived_ns)

    def tick(self, now_ns: int) -> None:
        """Notice a receiver that has been silent for too long."""
        self.has_lost_receiver = not self.has_ended and now_ns >= self.deadline_ns

    def speak(self, now_ns: int, wall_ns: int) -> bytes | None:
        """The answer to a call, or the data frame if the core chooses to send in the newest slot."""
        message, self._answer = self._answer, None
        if self._is_open and not self._has_acted:
            assert self.run is not None and self._owes_since_ns is not None
            self.delays_ns.append(now_ns - self._owes_since_ns)
            self._has_acted, self._owes_since_ns = True, None
            data = Message(Kind.DATA, self._experiment, self.run, self.slots, (self.index, self.ticket))
            message = data if self._core.decide() else None
        return message and padded(message.encode(), self.octets, self.index)

    def _hear_call(self, call: Message, rate_mbps: float | None) -> None:
        node, ticket = call.fields
        if node == self.index and ticket in (0, self.ticket):
            if ticket:
                self.run = call.run
            self._answer = call._replace(kind=Kind.ANSWER, fields=(node, self.ticket, round(2 * (rate_mbps or 0))))

    def _finish(self, outcome: int) -> None:
        core = self._core
        if not self._has_acted:
            core.decide()  # slot t uses draw t, whatever happens
            core.sent = False
        if outcome == UNSURE:
            heard = None
            core.miss()
        else:
            heard = HEARD_SUCCESS if outcome & ACKED else outcome
            if core.sent and outcome != ACKED | self.index:
                heard = max(heard, HEARD_COLLISION)
            core.observe(heard)
        self.log.append(View(core.sent if self._has_acted else None, heard, self._is_open and not self._has_acted))
        self.slots += 1
        self._is_open = self._has_acted = False
