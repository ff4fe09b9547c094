"""From a capture's records to a trace."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..experiment import parse_duration
from ..network import Network, make_timing
from ..protocols import ProtocolSpec, load_protocol
from ..protocols.dcf import dcf_windows
from ..trace import SUCCESS, Trace, TraceInfo
from . import inference, saturation
from .clock import Clock
from .columns import commonest
from .contention import Contention, contend, find_stations
from .exchanges import Exchanges, group_exchanges
from .frames import Frames, address_text, checked_address, read_frames
from .records import Ints, Records
from .slots import lay_out
from .survey import Survey

MAX_EXCHANGES = 10_000_000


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
    if seen is None and selection != Selection():
        raise InputError(f"{name} has no 802.11 frame to select from in that time; widen or drop --start and --stop")

    stations = np.zeros(0, dtype=np.int64)
    is_exported = seen is not None and bool(seen.is_exported.all())
    if seen is not None:
        stations = find_stations(seen, selection.bssid, list(selection.stations))
        if is_exported and not selection.stations:
            stations = np.union1d(seen.owner[seen.payload_octets > 0], colliders[:, 1])
    details = survey.details()
    doubts = [] if seen is not None else ["the capture holds no 802.11 frame; capture in monitor mode"]
    if seen is not None:
        doubts += [f"the capture has no usable clock: {fault}" for fault in (clock.fault,) if fault]
        doubts += [f"the traffic is not 802.11a/g OFDM: {fault}" for fault in (survey.phy_fault,) if fault]
    if seen is None or not len(stations):
        doubts += ["the network is not saturated: no station sends unicast data"] * (seen is not None)
        timing = make_timing("80211a")
        network = Network((load_protocol(protocol, 1, timing=timing),), timing)
        return Trace(
            TraceInfo(network, None, "capture", ("nobody",), True, details, tuple(notes), tuple(doubts)), tuple
        )

    contention = contend(seen, stations)
    expected = load_protocol(protocol, len(stations), timing=contention.timing)
    network = Network((expected,) * len(stations), contention.timing)
    info = TraceInfo(network, None, "capture", tuple(map(address_text, stations.tolist())), True, details, tuple(notes))
    if (successes := int((contention.outcome == SUCCESS).sum())) < saturation.LEAST_SUCCESSES and not is_exported:
        doubts.append(
            f"the capture is too short: it has {successes} successful exchanges, and a verdict needs thousands"
        )
    if clock.fault or np.isnan(contention.gap_us).all() and len(seen) > 1:
        return Trace(replace(info, doubts=tuple(doubts)), tuple)

    found = inference.exported(contention) if is_exported else None
    if found is None:
        colliders = colliders[:0]
        found = inference.unread(contention) if doubts else inference.infer(contention, clock.lateness_us)
        if not (doubts := doubts + list(found.doubts)):
            doubts = _misfits(contention, found, dcf_windows(expected))
    colliders = colliders[np.isin(colliders[:, 1], stations)]
    colliders[:, 1] = np.searchsorted(stations, colliders[:, 1])
    details = details | _findings(contention, found, clock)
    info = replace(info, details=details, notes=(*notes, *found.notes), doubts=tuple(doubts))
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
        busiest = commonest(frames.interface)[0] if busiest is None else busiest
        is_kept = frames.interface == busiest
        others += int((~is_kept).sum())
        if is_kept.any():
            yield frames if is_kept.all() else frames[is_kept]
    if others:
        notes.append(
            f"the slots are those of interface {busiest}; frames of other interfaces are left out ({others:,})"
        )


def _collected(name: str, groups: Iterable[tuple[Exchanges, Ints]]) -> tuple[Exchanges | None, Ints]:
    parts, colliders, count = [], [np.zeros((0, 2), dtype=np.int64)], 0
    for exchanges, rows in groups:
        if (count := count + len(exchanges)) > MAX_EXCHANGES:
            raise InputError(f"{name} is past the limit of {MAX_EXCHANGES:,} exchanges; choose a part with --stop")
        parts.append(exchanges)
        colliders.append(rows)
    return Exchanges.joined(parts) if parts else None, np.concatenate(colliders)


def _misfits(contention: Contention, found: inference.Inference, windows: tuple[int, ...] | None) -> list[str]:
    doubts = [*saturation.lost_time(contention, found.reading), *saturation.mixed_timing(contention)]
    return doubts + (list(saturation.unsaturated_stations(contention, found.reading, windows)) if windows else [])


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
    return findings
