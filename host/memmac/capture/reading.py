"""From a capture's records to a trace."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmware_model import Timing

from ..errors import InputError
from ..experiment import parse_duration
from ..network import Network
from ..protocols import ProtocolSpec, load_protocol
from ..protocols.dcf import dcf_windows
from ..trace import SUCCESS, Trace, TraceInfo
from . import inference, saturation
from .clock import Clock
from .columns import commonest
from .contention import Contention, contend, find_stations
from .exchanges import Exchanges, group_exchanges
from .frames import Frames, address_text, addresses_text, checked_address, read_frames
from .records import Ints, Records
from .slots import lay_out
from .survey import Survey

MAX_EXCHANGES = 10_000_000

_LEAST_SUCCESSES = 100
_NO_STATION = ("none",)


@dataclass(frozen=True)
class Selection:
    """Which traffic to judge. `start` and `stop` are seconds after the first record, by the host's clock."""

    bssid: int | None = None
    stations: tuple[int, ...] = ()
    start: float = -np.inf
    stop: float = np.inf

    @staticmethod
    def parsed(
        bssid: str | None = None,
        stations: Sequence[str] = (),
        start: str | float | None = None,
        stop: str | float | None = None,
    ) -> "Selection":
        """A selection from what a user gives."""
        addresses = [
            part for text in ([stations] if isinstance(stations, str) else stations) for part in text.split(",")
        ]
        selection = Selection(
            None if bssid is None else checked_address(bssid, "the BSSID"),
            tuple(checked_address(address, "a station") for address in addresses),
            -np.inf if start in (None, 0, "0", "0s") else parse_duration(start),
            np.inf if stop is None else parse_duration(stop),
        )
        if selection.start >= selection.stop:
            raise InputError(f"the start, {start}, is not before the stop, {stop}; swap them")
        return selection


def capture_trace(name: str, records: Iterable[Records], selection: Selection, protocol: ProtocolSpec = "dcf") -> Trace:
    """The trace of the capture called `name`, whose stations are expected to run `protocol`."""
    survey, clock, notes = Survey(), Clock(), list[str]()
    batches = map(survey.add, _in_time(records, selection, survey))
    seen, colliders = _collected(name, group_exchanges(_of_one_interface(batches, notes), clock))

    def described(timing: Timing, node_ids: tuple[str, ...], doubts: list[str]) -> TraceInfo:
        network = Network((load_protocol(protocol, len(node_ids), timing=timing),) * len(node_ids), timing)
        return TraceInfo(network, None, "capture", node_ids, True, survey.details(), tuple(notes), tuple(doubts))

    if seen is None:
        if selection != Selection():
            raise InputError(f"{name} has no 802.11 frame to select from; widen --start and --stop, or drop the filter")
        doubts = ["the capture holds no 802.11 frame; capture on an interface in monitor mode"]
        return Trace(described(Timing("80211a"), _NO_STATION, doubts), tuple)

    doubts = [f"the capture has no usable clock: {clock.fault}"] if clock.fault else []
    doubts += filter(None, [survey.phy_fault, survey.snap_fault])
    stations = find_stations(seen, selection.bssid, list(selection.stations))
    is_exported = bool(seen.is_exported.all())
    if is_exported and not selection.stations:
        stations = np.union1d(seen.owner[seen.payload_octets > 0], colliders[:, 1])
    if not len(stations):
        doubts += [] if survey.snap_fault else ["the network is not saturated: no station sends unicast data"]
        return Trace(described(Timing("80211a"), _NO_STATION, doubts), tuple)

    contention = contend(seen, stations)
    del seen
    if (successes := int((contention.outcome == SUCCESS).sum())) < _LEAST_SUCCESSES and not is_exported:
        doubts.append(f"the capture is too short: a verdict needs thousands of successes, and it has {successes}")
    if len(contention.bursting):
        notes.append(
            f"{addresses_text(contention.bursting)} sent several frames in one turn, which count as one success; "
            "compare the stations' throughput too"
        )
    # A shy protocol leaves the air quiet too, so this is said only beside another doubt.
    quiet = list(filter(None, [survey.load_fault]))
    info = described(contention.timing, tuple(map(address_text, stations.tolist())), doubts + quiet)
    if clock.fault:
        return Trace(info, tuple)

    found = inference.exported(contention) if is_exported else None
    if found is None:
        colliders, windows = colliders[:0], dcf_windows(info.network.protocols[0])
        found = (
            inference.unread(contention, *doubts) if doubts else inference.infer(contention, clock.lateness_us, windows)
        )
        doubts = list(found.doubts)
    else:
        doubts += saturation.lost_time(contention, found.reading)
    colliders = colliders[np.isin(colliders[:, 1], stations)]
    colliders[:, 1] = np.searchsorted(stations, colliders[:, 1])
    details = {**info.details, **_findings(contention, found, clock)}
    info = replace(info, details=details, notes=info.notes + found.notes, doubts=tuple(doubts and doubts + quiet))
    return Trace(info, lambda: lay_out(contention, found.reading, colliders, keeps_all_time=bool(doubts)))


def _in_time(batches: Iterable[Records], selection: Selection, survey: Survey) -> Iterator[Frames]:
    def chosen() -> Iterator[Records]:
        origin = np.nan
        for records in filter(len, batches):
            origin = records.seconds[0] if np.isnan(origin) else origin
            since = records.seconds - origin
            is_outside = (since < selection.start) | (since >= selection.stop)
            yield records.where(~is_outside) if is_outside.any() else records

    return read_frames(chosen(), survey.counts)


def _of_one_interface(batches: Iterable[Frames], notes: list[str]) -> Iterator[Frames]:
    """Each interface has its own clock and channel, so only the one that is busiest at the start gives slots."""
    busiest, others = None, 0
    for frames in batches:
        if busiest is None:
            busiest = commonest(frames.interface[frames.has_tsft] if frames.has_tsft.any() else frames.interface)[0]
        is_kept = frames.interface == busiest
        others += int((~is_kept).sum())
        if is_kept.any():
            yield frames if is_kept.all() else frames[is_kept]
    if others:
        notes.append(
            f"the slots are those of interface {busiest}; frames of other interfaces are left out ({others:,})"
        )


def _collected(name: str, groups: Iterable[tuple[Exchanges, Ints]]) -> tuple[Exchanges | None, Ints]:
    # Each column grows in place. Joining the parts at the end would need twice the memory.
    columns: dict[str, bytearray] = defaultdict(bytearray)
    types, colliders, count = {}, [np.zeros((0, 2), dtype=np.int64)], 0
    for exchanges, rows in groups:
        if (count := count + len(exchanges)) > MAX_EXCHANGES:
            raise InputError(f"{name} is past the limit of {MAX_EXCHANGES:,} exchanges; choose a part with --stop")
        for key, column in vars(exchanges).items():
            columns[key] += column.tobytes()
            types[key] = column.dtype
        colliders.append(rows)
    arrays = {key: np.frombuffer(octets, types[key]) for key, octets in columns.items()}
    return Exchanges(**arrays) if arrays else None, np.concatenate(colliders)


def _findings(contention: Contention, found: inference.Inference, clock: Clock) -> dict[str, Any]:
    findings: dict[str, Any] = {
        "timestamps_mark": "end" if clock.marks_end else "start",
        "clock_wraps": clock.wraps,
        "exchanges_partly_missed": contention.repaired,
        "exchanges_missed": contention.missed,
    }
    if found.interval is not None:
        findings["collisions_at_least"], findings["collisions_at_most"] = found.interval
    if found.reading.collisions.any():
        findings["wait_after_collision"] = found.reading.wait_after_collision
        findings["jitter_us"] = round(found.reading.jitter_us, 1)
    if found.backoffs:
        findings["backoff"] = found.backoffs
    return findings
