"""Frames grouped into exchanges: all that is sent after one station wins the channel."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_model.timing import SIFS_US

from .clock import SIFS_SLACK_US, Clock, answers
from .columns import Columns
from .frames import ABSENT, ACK, BLOCK_ACK, CTS, DATA, EXPORT_RECEIVER, GROUP_BIT, MANAGEMENT, RTS, Frames
from .phy import HT
from .records import Flags, Floats, Ints

_MOST_FRAMES_HELD = 4096  # no real exchange has more


@dataclass(frozen=True, eq=False)
class Exchanges(Columns):
    """Busy periods as the sniffer saw them, in narrow types because a whole capture's are held at once."""

    gap_us: NDArray[np.float32]  # the silence before; NaN if it is not known
    busy_us: NDArray[np.float32]
    owner: Ints  # the station that won the channel, or ABSENT if every frame is damaged
    bssid: Ints
    opening: NDArray[np.int16]  # the kind of the first intact frame
    closing: NDArray[np.int16]  # and of the last
    opening_us: NDArray[np.float32]  # how long a collision would have lasted
    nav_us: NDArray[np.int16]  # what the last frame announced would follow
    seq: NDArray[np.int16]
    is_retry: Flags
    payload_octets: NDArray[np.int32]  # of unicast data frames
    is_burst: Flags  # there are several of those
    mbps: NDArray[np.float32]
    is_garbled: Flags  # no frame is intact, and one failed its FCS
    is_exported: Flags


def group_exchanges(batches: Iterable[Frames], clock: Clock) -> Iterator[tuple[Exchanges, Ints]]:
    """The exchanges of each batch, with rows (exchange, address) for the colliders in an exported trace."""
    held: list[Frames] = []
    gap_before, count = np.nan, 0
    for batch in batches:
        clock.learn(batch)
        frames = _without_impossible_beacons(Frames.joined([*held, batch]), clock)
        gaps = np.concatenate(([gap_before], clock.gaps_us(frames)))
        opens = _opens_exchange(frames, gaps)
        # The last exchange may go on in the next batch.
        last = max(int(np.flatnonzero(opens)[-1]), len(frames) - _MOST_FRAMES_HELD)
        if last:
            yield _reduce(frames[:last], gaps[:last], opens[:last], count)
        held, gap_before, count = [frames[last:]], gaps[last], count + int(opens[:last].sum())
    for frames in held:
        gaps = np.concatenate(([gap_before], clock.gaps_us(frames)))
        yield _reduce(frames, gaps, _opens_exchange(frames, gaps), count)


def _owners(frames: Frames) -> Ints:
    is_response = np.isin(frames.kind, (ACK, CTS, BLOCK_ACK))
    # A sender may set the group bit of its own address to signal its bandwidth.
    owner = np.where(is_response, frames.ra, frames.ta)
    return np.where(frames.is_damaged | (owner == ABSENT), ABSENT, owner & ~GROUP_BIT)


def _without_impossible_beacons(frames: Frames, clock: Clock) -> Frames:
    """Drop broadcasts that crowd an intact neighbour: those were on another channel, or are stamped wrongly."""
    is_crowded = clock.gaps_us(frames) < SIFS_US
    is_crowded &= ~frames.is_damaged[1:] & ~frames.is_damaged[:-1]
    is_beacon = (frames.kind >> 4 == MANAGEMENT) & (frames.ra & GROUP_BIT != 0)
    keep = ~(is_beacon & (np.append(is_crowded, False) | np.append(False, is_crowded)))
    keep[0] = True  # the gap before it is already known
    return frames if keep.all() else frames[keep]


def _opens_exchange(frames: Frames, gaps: Floats) -> Flags:
    gap, owner, before, after = gaps[1:], _owners(frames), frames[:-1], frames[1:]
    has_same_owner = (owner[1:] == owner[:-1]) & (owner[1:] != ABSENT)
    follows_sifs = (np.abs(gap - SIFS_US) <= SIFS_SLACK_US) & (after.kind >> 4 != MANAGEMENT)
    follows_sifs &= has_same_owner | (owner[1:] == ABSENT) | (owner[:-1] == ABSENT) | (after.kind >> 4 != DATA)
    is_mistimed_answer = answers(frames) & ~(gap > SIFS_US)
    # The handshake reserves the channel, which bridges frames that the sniffer missed.
    is_reserved = np.isin(before.kind, (RTS, CTS)) & (after.kind != RTS) & has_same_owner & (gap < before.nav_us)
    overlaps = (gap < 0) & (gap >= -before.airtime_us - after.airtime_us) & (before.is_damaged | after.is_damaged)
    is_subframe = _is_subframe(frames)
    in_ampdu = is_subframe[1:] | (is_subframe[:-1] & (after.kind == BLOCK_ACK) & has_same_owner)
    return np.append(True, ~(follows_sifs | is_mistimed_answer | is_reserved | overlaps | in_ampdu))


def _is_subframe(frames: Frames) -> Flags:
    """Whether each frame goes on with an A-MPDU. Drivers that give no reference repeat the stamp."""
    before, after = frames[:-1], frames[1:]
    is_repeat = (after.phy >= HT) & after.has_tsft & (after.tsft == before.tsft) & (after.ta == before.ta)
    has_same_reference = (after.ampdu == before.ampdu) & (
        (after.ta == before.ta) | after.is_damaged | before.is_damaged
    )
    return np.append(False, np.where(after.ampdu == ABSENT, is_repeat, has_same_reference))


def _reduce(frames: Frames, gaps: Floats, opens: Flags, first_exchange: int) -> tuple[Exchanges, Ints]:
    starts, row, owners = np.flatnonzero(opens), np.arange(len(frames)), _owners(frames)
    is_intact = owners != ABSENT

    def last(where: Flags) -> tuple[Ints, Flags]:
        rows = np.maximum.reduceat(np.where(where, row, -1), starts)
        return np.where(rows >= 0, rows, starts), rows >= 0

    closing, has_intact = last(is_intact)
    opening = np.where(has_intact, np.minimum.reduceat(np.where(is_intact, row, len(row)), starts), starts)
    numbered, has_number = last(is_intact & (frames.seq != ABSENT))
    is_multicast = frames.ra & GROUP_BIT != 0
    payload = frames.payload_octets * (is_intact & ~is_multicast)

    # Each frame adds the time since the one before ended. Where the stamps fail, the standard gives it.
    airtime, is_subframe = np.nan_to_num(frames.airtime_us), _is_subframe(frames)
    is_timed = (gaps > 0) | frames.is_damaged | np.append(False, frames.is_damaged[:-1])
    is_timed &= ~is_subframe & ~np.append(False, is_subframe[:-1])
    added = np.where(is_timed & ~np.isnan(gaps), gaps, SIFS_US) * ~opens + airtime
    added = np.where(is_subframe, np.nan_to_num(airtime - frames.preamble_us), added)
    is_exported = (frames.ra == EXPORT_RECEIVER) | (frames.ta == EXPORT_RECEIVER)
    is_collider = is_exported & frames.is_damaged & (frames.ta > 0)
    colliders = np.column_stack((first_exchange + np.cumsum(opens)[is_collider] - 1, frames.ta[is_collider]))
    exchanges = Exchanges(
        gap_us=gaps[starts].astype(np.float32),
        busy_us=np.maximum(np.add.reduceat(added, starts), 0).astype(np.float32),
        owner=owners[opening],
        bssid=np.where(has_number, frames.bssid[numbered], ABSENT),
        opening=np.where(has_intact, frames.kind[opening], ABSENT).astype(np.int16),
        closing=np.where(has_intact, frames.kind[closing], ABSENT).astype(np.int16),
        opening_us=airtime[opening].astype(np.float32),
        nav_us=frames.nav_us[closing].astype(np.int16),
        seq=np.where(has_number, frames.seq[numbered], ABSENT).astype(np.int16),
        is_retry=has_number & (frames.retry[numbered] == 1),
        payload_octets=np.minimum(np.add.reduceat(payload, starts), 1 << 30).astype(np.int32),
        is_burst=np.add.reduceat(payload > 0, starts) > 1,
        mbps=frames.mbps[numbered].astype(np.float32),
        is_garbled=~has_intact & np.logical_or.reduceat(frames.has_bad_fcs, starts),
        is_exported=np.logical_or.reduceat(is_exported, starts),
    )
    return exchanges, colliders
