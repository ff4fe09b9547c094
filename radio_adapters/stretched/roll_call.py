"""The roll call. A dropped injection reports success, so only an answer shows that frames arrive."""

from dataclasses import dataclass, field

from ..contract import Reception
from .messages import Kind, Message, decode
from .role import Role, advised_slot_ns, quantile

ANSWER_WAIT_NS = 100_000_000
MEASURED_ANSWERS = 20

# The first gives the ticket, the second shows that the station has the run's id, the third that it is ready.
_FIRST_ANSWERS = 3


@dataclass
class Link:
    """What the roll call has learnt of one station. The rates are those at which frames arrived."""

    ticket: int = 0
    answers: int = 0
    measured_calls: int = 0
    round_trips_ns: list[int] = field(default_factory=list)
    rates_up_mbps: set[float] = field(default_factory=set)
    rates_down_mbps: set[float] = field(default_factory=set)

    @property
    def is_measured(self) -> bool:
        """Whether it has answered often enough."""
        return len(self.round_trips_ns) >= MEASURED_ANSWERS

    @property
    def answered_share(self) -> float:
        """The share of the calls that it answered once it was ready."""
        return min(len(self.round_trips_ns) / max(self.measured_calls, 1), 1.0)


class RollCall(Role):
    """The receiver calls the stations in turn, until all are measured or none has answered for `wait_ns`."""

    def __init__(self, nodes: int, experiment: int, run: int, wait_ns: int) -> None:
        self.links = [Link() for _ in range(nodes)]
        self.other_experiment_frames = 0
        self.has_ended = False
        self.deadline_ns = 0
        self._experiment, self._run, self._wait_ns = experiment, run, wait_ns
        self._calls = 0
        self._unanswered: dict[int, tuple[int, int]] = {}  # call: its node and time
        self._turn = -1
        self._progress_ns: int | None = None

    @property
    def advised_slot_ns(self) -> int:
        """A slot in which all stations have time to answer, even one after another."""
        return advised_slot_ns(sum(quantile(link.round_trips_ns, 0.9) for link in self.links))

    def hear(self, reception: Reception) -> None:
        """Take in a frame."""
        if (message := decode(reception.payload)) is None:
            return
        if (message.experiment, message.run) != (self._experiment, self._run):
            self.other_experiment_frames += 1
        elif message.kind == Kind.ANSWER and message.number in self._unanswered:
            (node, ticket, half_mbps), (called, called_ns) = message.fields, self._unanswered[message.number]
            link = self.links[called]
            if node != called or (link.ticket not in (0, ticket)):
                return
            del self._unanswered[message.number]
            link.ticket, link.answers = ticket, link.answers + 1
            if link.answers > _FIRST_ANSWERS:
                link.round_trips_ns.append(reception.arrived_ns - called_ns)
            link.rates_up_mbps.update(filter(None, [reception.rate_mbps]))
            link.rates_down_mbps.update(filter(None, [half_mbps / 2]))
            self._progress_ns = reception.arrived_ns
            if message.number == self._calls:
                self.deadline_ns = 0

    def tick(self, now_ns: int) -> None:
        """End when all are measured, or when the rest stay silent."""
        has_given_up = self._progress_ns is not None and now_ns - self._progress_ns >= self._wait_ns
        self.has_ended = has_given_up or all(link.is_measured for link in self.links)

    def speak(self, now_ns: int, wall_ns: int) -> bytes | None:
        """The next call, once the last is answered or has had its time."""
        waiting = [node for node, link in enumerate(self.links) if not link.is_measured]
        if now_ns < self.deadline_ns or not waiting:
            return None
        self._turn = next((node for node in waiting if node > self._turn), waiting[0])
        link = self.links[self._turn]
        link.measured_calls += link.answers >= _FIRST_ANSWERS
        self._calls += 1
        self._unanswered[self._calls] = self._turn, now_ns
        self.deadline_ns = now_ns + ANSWER_WAIT_NS
        if self._progress_ns is None:
            self._progress_ns = now_ns
        return Message(Kind.CALL, self._experiment, self._run, self._calls, (self._turn, link.ticket)).encode()
