"""The receiver: opens each slot, and judges it by what it heard there and by nothing else."""

from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

from firmware_model import Timing
from firmware_model.feedback import HEARD_COLLISION, HEARD_IDLE, HEARD_SUCCESS

from ..air import Energy, Foreign, Sensing
from ..contract import Reception
from .messages import ACKED, HISTORY_SLOTS, MAX_SLOTS, UNSURE, Kind, Message, decode
from .role import DELAYS_KEPT, Role

HOLD_NS = 500_000_000  # how long a slot is kept after its end, so that a late frame can still mark it
_END_FRAMES = 5
_END_SPACING_NS = 50_000_000


@dataclass
class Slot:
    """One slot as the receiver knew it.

    `heard` is 0, 1 or 2 for idle, success and collision, or None if it could not tell. If the slot is
    `late`, a frame missed its end, so what was announced is not what the stations did.
    """

    opened_ns: int
    wall_ns: int
    heard: int | None = None
    late: bool = False
    senders: set[int] = field(default_factory=set)
    level_db: float | None = None
    has_stray_frame: bool = False
    counters: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Plan:
    """How a receiver runs: for `slots`, or until `ticks` of time are accounted under `timing`.

    Outcomes tell the number of senders only if `tells_count`, since only `count` feedback has it.
    """

    sensing: Sensing
    slot_ns: int
    slots: int = MAX_SLOTS
    timing: Timing = field(default_factory=Timing)
    ticks: float = float("inf")
    tells_count: bool = False


class Receiver(Role):
    """The receiver of stations that hold `tickets`."""

    def __init__(self, plan: Plan, experiment: int, run: int, tickets: Sequence[int]) -> None:
        self.plan = plan
        self.slots = 0  # how many are judged, which is also the number of the present one
        self.is_in_slot = self.has_ended = False
        self.deadline_ns = 0
        self.delays_ns: deque[int] = deque(maxlen=DELAYS_KEPT)
        self._ids, self._senders = (experiment, run), set(enumerate(tickets))
        self._kept: list[Slot] = []
        self._taken = self._ticks = self._ends_sent = 0
        self._slot_ticks = plan.timing.slot_ticks
        self._history = deque([HEARD_IDLE] * HISTORY_SLOTS, maxlen=HISTORY_SLOTS)

    def hear(self, reception: Reception) -> None:
        """Take in a frame or a report of the energy."""
        if not self._kept:
            return
        newest = self._kept[-1]
        is_within = self.is_in_slot and newest.opened_ns <= reception.arrived_ns <= self.deadline_ns
        if isinstance(reception, Energy):
            if is_within and (newest.level_db is None or reception.level_db > newest.level_db):
                newest.level_db = reception.level_db
            return
        message = None if isinstance(reception, Foreign) else decode(reception.payload)
        if message is None:
            newest.counters["foreign_frames"] += 1
        elif message[1:3] != self._ids or (message.kind == Kind.DATA and message.fields not in self._senders):
            newest.counters["other_experiment_frames"] += 1
        elif message.kind == Kind.DATA and self._hear_data(message, reception.arrived_ns, newest):
            return
        newest.has_stray_frame |= is_within

    def tick(self, now_ns: int) -> None:
        """Judge the present slot if its time is up."""
        if now_ns < self.deadline_ns:
            return
        self.has_ended = self._ends_sent >= _END_FRAMES
        if self.is_in_slot:
            slot = self._kept[-1]
            slot.heard, outcome = self._judge(slot)
            self._history.appendleft(outcome)
            self._ticks += self._slot_ticks[slot.heard or HEARD_IDLE]
            self.slots += 1
            self.is_in_slot = False

    def speak(self, now_ns: int, wall_ns: int) -> bytes | None:
        """The next slot's opening; after the last slot, the end of the run, a few times."""
        if self.is_in_slot or self.has_ended or now_ns < self.deadline_ns:
            return None
        if self.slots >= self.plan.slots or self._ticks >= self.plan.ticks:
            self._ends_sent += 1
            self.deadline_ns = now_ns + _END_SPACING_NS
            return self.farewell()
        self._kept.append(Slot(now_ns, wall_ns))
        self.is_in_slot, self.deadline_ns = True, now_ns + self.plan.slot_ns
        return Message(Kind.OPENING, *self._ids, self.slots, tuple(self._history)).encode()

    def farewell(self) -> bytes:
        """The frame that ends the run after the slots judged so far."""
        return Message(Kind.END, *self._ids, self.slots, tuple(self._history)).encode()

    def settled(self, now_ns: int) -> int:
        """How many slots ended too long ago for a late frame to be likely. The newest is never one."""
        ripe = sum(slot.opened_ns + self.plan.slot_ns + HOLD_NS <= now_ns for slot in self._kept[:-1])
        return self._taken + ripe

    def take(self, count: int) -> list[Slot]:
        """Hand over the oldest `count` slots."""
        taken, self._kept = self._kept[:count], self._kept[count:]
        self._taken += len(taken)
        return taken

    def _hear_data(self, message: Message, arrived_ns: int, newest: Slot) -> bool:
        """Whether the frame is in its own slot."""
        at, node = message.number - self._taken, message.fields[0]
        if not 0 <= at < len(self._kept):
            newest.counters["late_frames"] += 1
            return False
        slot = self._kept[at]
        is_open = self.is_in_slot and slot is newest
        if node in slot.senders:
            slot.counters["repeated_frames"] += 1
            return is_open
        self.delays_ns.append(arrived_ns - slot.opened_ns)
        if is_open and arrived_ns <= self.deadline_ns:
            slot.senders.add(node)
            return True
        slot.counters["late_frames"] += 1
        slot.late = True
        return False

    def _judge(self, slot: Slot) -> tuple[int | None, int]:
        count, sensing = len(slot.senders), self.plan.sensing
        if count == 1:
            return HEARD_SUCCESS, ACKED | min(slot.senders)
        if count:
            return HEARD_COLLISION, count if self.plan.tells_count else HEARD_COLLISION
        if sensing.threshold_db is None:
            return HEARD_IDLE, HEARD_IDLE
        # A stray frame has energy too, which would pass for a collision or hide one.
        if slot.level_db is None or slot.has_stray_frame:
            slot.counters["slots_without_usable_energy"] += 1
            return None, UNSURE
        heard = HEARD_COLLISION if slot.level_db >= sensing.threshold_db else HEARD_IDLE
        return heard, heard
