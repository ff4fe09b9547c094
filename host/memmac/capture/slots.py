"""Exchanges and the readings of their gaps, laid out as a trace's chunks."""

from collections.abc import Iterator

import numpy as np

from firmware_model.timing import DIFS_US, SLOT_US

from ..trace import COLLISION, IDLE, SUCCESS, UNKNOWN, UNLOGGED, Chunk, chunk_slots
from .contention import Contention
from .gaps import Reading
from .records import Floats, Ints


def lay_out(contention: Contention, reading: Reading, colliders: Ints, keeps_all_time: bool) -> Iterator[Chunk]:
    """The slots from the first exchange to the last. `colliders` has rows (exchange, node), where they are known.

    A gap that is not explained is one unknown slot. The analyzer leaves such time out, which would flatter a
    network that is mostly silent; so if `keeps_all_time`, that time goes to the next success.
    """
    nodes, hidden = len(contention.stations), reading.collisions
    in_gap = np.where(reading.is_explained, reading.idle + hidden, 1)
    in_gap[0] = 0
    ends = np.cumsum(in_gap + 1)
    busy_ns, hidden_ns = _durations(contention, reading, keeps_all_time)
    payload_ns = np.rint(np.nan_to_num(8000.0 * contention.payload_octets / contention.mbps)).astype(np.int64)
    collider_slots = ends[colliders[:, 0]] - 1

    for first in range(0, int(ends[-1]), chunk_slots(nodes)):
        slot = np.arange(first, min(first + chunk_slots(nodes), ends[-1]))
        row = np.searchsorted(ends, slot, side="right")
        is_exchange, place = slot == ends[row] - 1, slot - (ends[row] - 1 - in_gap[row])
        # A gap does not say where its collisions lie, so they are spread evenly.
        runs, length = hidden[row] + 1, in_gap[row] + 1
        in_gaps = np.where((place + 1) * runs // length > place * runs // length, COLLISION, IDLE)
        outcome = np.select([is_exchange, reading.is_explained[row]], [contention.outcome[row], in_gaps], UNKNOWN)
        is_success = outcome == SUCCESS

        sent = np.zeros((len(slot), nodes), dtype=bool)
        sent[is_success, contention.node[row[is_success]]] = True
        here = slice(*np.searchsorted(collider_slots, (first, slot[-1] + 1)))
        sent[collider_slots[here] - first, colliders[here, 1]] = True
        senders = sent.sum(axis=1)
        heard = np.select([outcome <= SUCCESS, senders > 0], [outcome, np.maximum(senders, 2)], UNLOGGED)[:, None]
        if (is_captured := is_success & (senders > 1)).any():
            is_loser = sent & is_captured[:, None] & (np.arange(nodes) != contention.node[row][:, None])
            heard = np.where(is_loser, senders[:, None], heard)
        yield Chunk.from_views(
            first,
            outcome,
            sent,
            heard,
            duration_ns=np.select([is_exchange, outcome == IDLE], [busy_ns[row], 1000 * SLOT_US], hidden_ns[row]),
            payload_ns=payload_ns[row] * is_success,
            payload_octets=contention.payload_octets[row].astype(np.int64) * is_success,
        )


def _durations(contention: Contention, reading: Reading, keeps_all_time: bool) -> tuple[Ints, Ints]:
    """The length of each exchange's slot, and of each collision or unknown slot in the gap before it."""
    gaps = np.nan_to_num(contention.gap_us)
    rest = np.where(reading.is_explained, gaps - SLOT_US * reading.idle, gaps.clip(0))
    rest[0] = 0
    is_all_idle = reading.is_explained & (reading.collisions == 0)
    busy: Floats = contention.busy_us + DIFS_US + np.append((rest * is_all_idle)[1:], 0)
    wins = np.flatnonzero(contention.outcome == SUCCESS)
    if keeps_all_time and len(wins):
        is_foreign = contention.outcome == UNKNOWN
        lost = np.cumsum(rest * ~reading.is_explained + busy * is_foreign)
        busy[wins] += np.diff(np.append(lost[wins[:-1]], lost[-1]), prepend=0)
        busy, rest = busy * ~is_foreign, rest * reading.is_explained
    hidden = rest / np.maximum(reading.collisions, 1)
    return _nanoseconds(busy), _nanoseconds(hidden)


def _nanoseconds(micros: Floats) -> Ints:
    return np.asarray(np.rint(1000 * micros.clip(0, 1e12)), dtype=np.int64)
