"""Who contends, and how each exchange ended, allowing for the frames that a sniffer misses."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_model import Timing
from firmware_model.timing import (
    ACK_OCTETS,
    DIFS_US,
    MAX_PAYLOAD_OCTETS,
    RATES_MBPS,
    RTS_OCTETS,
    SIFS_US,
    SLOT_US,
    airtime_us,
    control_rate_mbps,
)

from ..errors import InputError
from ..protocols import MAX_NODES
from ..trace import COLLISION, SUCCESS, UNKNOWN
from .columns import commonest
from .exchanges import Exchanges
from .frames import ABSENT, ACK, BLOCK_ACK, CTS, MANAGEMENT, RTS, address_text, addresses_text
from .records import Flags, Floats, Ints

_BYSTANDER_SHARE = 0.02  # of the busiest station's octets
_UNIFORM_SHARE = 0.95
_SEQUENCE_NUMBERS = 4096
_MOST_SKIPPED = 8  # a longer jump is another queue's counter


@dataclass(frozen=True, eq=False)
class Contention:
    """The stations and their timing, and a row for each exchange. Others' traffic has the outcome UNKNOWN."""

    stations: Ints
    timing: Timing
    openings_us: Floats  # the frames that collide, as a sample
    missed: int  # whole exchanges that the sequence numbers say the sniffer missed
    repaired: int  # exchanges of which it missed a part
    bursting: Ints  # the stations that often send several frames in one exchange
    outcome: NDArray[np.uint8]
    node: NDArray[np.int16]  # an index into `stations`, or ABSENT
    is_retry: Flags
    gap_us: Floats  # the silence before, less DIFS
    busy_us: Floats
    payload_octets: NDArray[np.int32]
    mbps: NDArray[np.float32]


def find_stations(seen: Exchanges, bssid: int | None, chosen: list[int]) -> Ints:
    """The addresses of the stations that send unicast data: the `chosen` ones, or all but bystanders."""
    has_data = seen.payload_octets > 0
    if bssid is not None:
        known, has_data = np.unique(seen.bssid[has_data]), has_data & (seen.bssid == bssid)
        if not has_data.any():
            raise _absent(f"in the BSS {address_text(bssid)}", known[known != ABSENT])
    addresses = np.unique(seen.owner[has_data])
    for address in set(chosen).difference(addresses.tolist()):
        raise _absent(f"from {address_text(address)}", addresses)
    if chosen or not len(addresses):
        return np.unique(np.array(chosen, dtype=np.int64))
    # A starved station sends few frames too, but they are as large as the others'.
    payload, which = seen.payload_octets[has_data], np.searchsorted(addresses, seen.owner[has_data])
    octets, is_large = np.bincount(which, payload), payload > np.median(payload) / 2
    contends = (octets >= _BYSTANDER_SHARE * octets.max()) | (np.bincount(which, is_large) >= 2)
    return np.compress(contends, addresses)


def _absent(what: str, known: Ints) -> InputError:
    cure = f"use one of {addresses_text(known)}" if len(known) else "drop the filter"
    return InputError(f"no unicast data frame is {what}; {cure}")


def contend(seen: Exchanges, stations: Ints) -> Contention:
    """Judge each exchange of a capture in which `stations`, one or more in rising order, contend."""
    if len(stations) > MAX_NODES:
        raise InputError(f"{len(stations):,} stations send data, and the limit is {MAX_NODES:,}; choose with --bssid")
    node = np.minimum(np.searchsorted(stations, seen.owner), len(stations) - 1)
    node = np.where(stations[node] == seen.owner, node, ABSENT).astype(np.int16)
    has_data = (node != ABSENT) & (seen.payload_octets > 0)
    sample = has_data if has_data.any() else np.ones(len(seen), dtype=bool)
    timing = _timing(seen, sample)
    is_answered = (seen.closing == ACK) | (seen.closing == BLOCK_ACK)
    is_resent, has_next, missed = _follow_sequences(seen, node)

    # Data without an ACK was delivered if its sender went on to another frame. An ACK alone proves its data.
    usual_payload, usual_share = commonest(seen.payload_octets[sample])
    lacks_data = (
        (node != ABSENT) & (seen.closing == ACK) & (seen.seq == ABSENT) & np.isin(seen.opening, (RTS, CTS, ACK))
    )
    lacks_ack = has_data & ~is_answered & has_next & ~is_resent
    is_success = (has_data & is_answered) | lacks_ack | (lacks_data & (usual_share >= _UNIFORM_SHARE))
    is_failure = (has_data & ~is_answered & is_resent) | seen.is_garbled | ((node != ABSENT) & (seen.closing == RTS))

    control = control_rate_mbps(timing.rate_mbps)
    rts, ack = (airtime_us(octets, control) + SIFS_US for octets in (RTS_OCTETS, ACK_OCTETS))
    is_whole = has_data & is_answered
    whole_us = commonest(seen.busy_us[is_whole] // 1)[0] if is_whole.any() else np.nan
    # After a damaged frame, the ACK is the first intact one but nothing is missing.
    starts_late = is_success & (seen.busy_us - seen.opening_us < SIFS_US) & (seen.opening == ACK)
    head = np.where(starts_late, whole_us - seen.busy_us, 0)
    if timing.rts_cts:
        head += is_success * (seen.opening == CTS) * rts
    tail = lacks_ack * np.where(seen.nav_us > SIFS_US, seen.nav_us, ack).astype(float)
    gap = seen.gap_us - DIFS_US - head - np.append(0, tail[:-1])
    gap[lacks_data & ~is_success] = np.nan
    # An access point may send its beacon a slot before DIFS is over.
    is_early = (seen.opening >> 4 == MANAGEMENT) & (np.abs(gap + SLOT_US) < SLOT_US / 2)
    gap += SLOT_US * is_early
    payload = np.where(lacks_data, usual_payload, seen.payload_octets) * is_success
    return Contention(
        stations=stations,
        timing=timing,
        openings_us=_colliding_us(seen, sample, ack),
        missed=missed,
        repaired=int((is_success & ((head != 0) | lacks_ack | lacks_data)).sum()),
        bursting=stations[_often(node[has_data], seen.is_burst[has_data], len(stations))],
        outcome=np.select([is_success, is_failure], [SUCCESS, COLLISION], UNKNOWN).astype(np.uint8),
        node=node,
        is_retry=seen.is_retry,
        gap_us=gap,
        busy_us=seen.busy_us + np.nan_to_num(head) + tail - SLOT_US * is_early,
        payload_octets=payload,
        mbps=np.where(lacks_data, np.float32(timing.rate_mbps), seen.mbps),
    )


def _often(node: NDArray[np.int16], happens: Flags, nodes: int) -> Flags:
    return np.bincount(node, happens, nodes) > (1 - _UNIFORM_SHARE) * np.bincount(node, minlength=nodes)


def _colliding_us(seen: Exchanges, sample: Flags, ack_us: int) -> Floats:
    """How long each exchange of the `sample` would have held the channel in a collision."""
    has_rts, has_cts = seen.opening[sample] == RTS, seen.opening[sample] == CTS
    # A sender goes on after a CTS to itself, whether or not that collided.
    lengths = np.where(has_cts, (seen.busy_us - ack_us * (seen.closing == ACK))[sample], seen.opening_us[sample])
    is_whole = has_rts if has_rts.mean() > 0.9 else ~(has_cts & has_rts.any())  # else the sniffer missed the RTS
    return np.compress(is_whole, lengths.clip(0)).astype(float)


def _timing(seen: Exchanges, sample: Flags) -> Timing:
    """The one timing that best stands for the frames: the usual size and rate, or else their means."""
    octets, mbps = seen.payload_octets[sample], np.nan_to_num(seen.mbps[sample], nan=RATES_MBPS[-1])
    payload, share = commonest(octets)
    payload = payload if share >= _UNIFORM_SHARE else round(octets.mean())
    mean_rate = 1 / np.average(1 / mbps, weights=octets + 1.0)
    rate = min(RATES_MBPS, key=lambda choice: abs(choice - mean_rate))
    uses_rts = bool((seen.opening[sample] == RTS).mean() > 0.5)
    return Timing("80211a", min(max(payload, 1), MAX_PAYLOAD_OCTETS), rate, uses_rts)


def _follow_sequences(seen: Exchanges, node: NDArray[np.int16]) -> tuple[Flags, Flags, int]:
    """Whether each frame was sent again, whether its sender sent anything more, and how many numbers never came."""
    rows = np.flatnonzero(node != ABSENT)
    rows = rows[np.argsort(node[rows], kind="stable")]
    places = np.flatnonzero(seen.seq[rows] != ABSENT)
    this, following = rows[places[:-1]], rows[places[1:]]
    is_same, step = node[this] == node[following], (seen.seq[following] - seen.seq[this]) % _SEQUENCE_NUMBERS
    is_resent, has_next = np.zeros((2, len(seen)), dtype=bool)
    is_resent[this], has_next[this] = is_same & (step == 0) & seen.is_retry[following], is_same
    skipped = step - np.diff(places)  # an ACK alone accounts for a number too
    return is_resent, has_next, int(skipped[is_same & (skipped > 0) & (skipped <= _MOST_SKIPPED)].sum())
