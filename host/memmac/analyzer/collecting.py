"""One pass over a trace, which boils each stretch down to what the verdict needs."""

from collections import Counter
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from ..emulator import make_engine
from ..errors import InputError
from ..network import Network
from ..protocols import Protocol
from ..trace import UNKNOWN, Chunk, Digest, Roster, TraceInfo
from .batches import Batches
from .channel import ChannelTally
from .measurement import Measurement, measure
from .results import SlotCounts
from .tables import Decisions

_MOST_AUDITED_ENTRIES = 1 << 23  # over all nodes; 16 bytes each
_TIMELINE_SLOTS = 120


@dataclass(frozen=True)
class Collected:
    """One stretch. `network` and `ids` hold the nodes that were present; `channel` counts all nodes."""

    first_slot: int
    network: Network
    ids: tuple[str, ...]
    slots: SlotCounts
    measured: Measurement
    channel: ChannelTally
    decisions: tuple[Decisions, ...]  # empty if the tables could not be tested
    untested_because: str


class Collector:
    """Feed it every chunk, then `finish()`. `network` is the one to expect.

    If `protocol` is given, it is expected on every node that is present, whatever the trace says.
    """

    def __init__(self, info: TraceInfo, network: Network, protocol: Protocol | None) -> None:
        self.digest = Digest(info.feedback)
        self.counters: Counter[str] = Counter()
        self.slots = np.zeros(4, dtype=np.int64)
        self.wall_ns: tuple[int, int] | None = None
        self.opening: Chunk | None = None
        self.closing: Chunk | None = None
        self._info, self._network, self._protocol = info, network, protocol
        self._follower = make_engine(replace(network, feedback_error=0.0), 0)
        self._hears_enough = all(
            recorded.refines(expected.feedback)
            for recorded, expected in set(zip(info.feedback, network.protocols, strict=True))
        )
        self._stretches: list[Collected] = []
        self._open: _OpenStretch | None = None
        self._next_slot = 0

    def add(self, chunk: Chunk) -> None:
        """Take in the next chunk."""
        self.counters.update(chunk.counters)
        if not len(chunk):
            return
        self.digest.add(chunk)
        self.slots[UNKNOWN] += chunk.first_slot - self._next_slot
        self._next_slot = chunk.end_slot
        self.opening = self.opening or chunk.part(0, _TIMELINE_SLOTS)
        if self.closing is None or len(chunk) >= len(self.closing):
            self.closing = chunk.part(max(len(chunk) - _TIMELINE_SLOTS, 0), len(chunk))
        if chunk.wall_ns is not None:
            self.wall_ns = self.wall_ns[0] if self.wall_ns else int(chunk.wall_ns[0]), int(chunk.wall_ns[-1])

        roster = chunk.roster or self._network.protocols
        if self._protocol is not None and chunk.roster:
            roster = tuple(protocol and self._protocol for protocol in roster)
        if self._open is None or roster != self._open.roster:
            self._close()
            self._follower.set_roster(roster)
            self._open = _OpenStretch(
                self._info, self._network, roster, chunk.first_slot, chunk.duration_ns is not None
            )
        stretch = self._open
        if stretch.batches.measured != (chunk.duration_ns is not None):
            raise InputError(f"slot {chunk.first_slot:,}: the trace mixes measured and accounted times; split it there")
        stretch.batches.add(chunk)
        stretch.channel.add(chunk)
        if not self._hears_enough and chunk.heard is not None and chunk.heard.shape[1] > 1:
            stretch.untested_because = "the nodes logged coarser feedback than the expected protocol uses"
        if not self._info.inferred:
            self._follower.follow(chunk, stretch.counts)

    def finish(self) -> list[Collected]:
        """The stretches in which some node was present; at least one."""
        self._close()
        if not self._stretches:
            self._open = _OpenStretch(self._info, self._network, self._network.protocols, 0, False)
            self._close()
        return self._stretches

    def _close(self) -> None:
        if self._open is not None:
            self.slots += self._open.batches.totals[:, :4].sum(axis=0).astype(np.int64)
            if any(self._open.roster):
                self._stretches.append(self._open.collected())
        self._open = None


class _OpenStretch:
    def __init__(self, info: TraceInfo, network: Network, roster: Roster, first_slot: int, measured: bool) -> None:
        self.roster = roster
        self.batches = Batches(network, measured)
        self.channel = ChannelTally(network, info.feedback)
        self._info, self._network, self._first_slot = info, network, first_slot
        self._offsets = [0, *accumulate(len(protocol.probabilities) if protocol else 1 for protocol in roster)]
        fits = self._offsets[-1] <= _MOST_AUDITED_ENTRIES
        self.counts = np.zeros((self._offsets[-1], 2), dtype=np.uint64) if fits else None
        self.untested_because = "" if fits else f"together they have more than {_MOST_AUDITED_ENTRIES:,} entries"

    def collected(self) -> Collected:
        present = np.flatnonzero([protocol is not None for protocol in self.roster])
        # Knowing the senders of successes only would make every node look too cautious.
        is_sniffed = self._info.inferred or self.channel.has_unknown_colliders
        untested_because = "the trace does not say who collided" if is_sniffed else self.untested_because
        decisions: tuple[Decisions, ...] = ()
        if self.counts is not None and not untested_because:
            spans = list(pairwise(self._offsets))
            decisions = tuple(Decisions.from_counts(self.counts[slice(*spans[node])]) for node in present)
        return Collected(
            self._first_slot,
            replace(self._network, protocols=tuple(protocol for protocol in self.roster if protocol)),
            tuple(self._info.node_ids[node] for node in present),
            SlotCounts(*map(int, self.batches.totals[:, :4].sum(axis=0))),
            measure(self.batches, present, from_start=not self._info.inferred),
            self.channel,
            decisions,
            untested_because,
        )
