"""`memmac frames`, against tshark, scapy and the standard."""

import csv
import gzip
import io
import struct
import subprocess
import sys
import zlib
from collections import Counter

import pytest

from memmac import InputError, MemmacWarning
from memmac.capture import records as containers
from memmac.capture.frames import read_frames
from memmac.capture.listing import HEADER, csv_rows
from tests.capture.sniffing import PUBLIC, block, blocks, load, pcap, records, section
from tests.support import ROOT, memmac, require, shared

TSHARK = {
    "tsft": "radiotap.mactime",
    "type_subtype": "wlan.fc.type_subtype",
    "retry": "wlan.fc.retry",
    "ta": "wlan.ta",
    "ra": "wlan.ra",
    "seq": "wlan.seq",
}
SAMPLE = ROOT / "traces" / "ns3-honest.pcap.gz"
ROWS = records(load(SAMPLE)[0][:200])
DATA = bytes.fromhex("0800 2c00 020000000001 020000000002 020000000001 5000") + bytes(range(100))


def listed(path):
    text = HEADER + b"".join(map(csv_rows, read_frames(containers.read_records(path), Counter())))
    return list(csv.DictReader(io.StringIO(text.decode())))


def tshark(path, *more):
    require("tshark")
    fields = [word for field in ("frame.number", *TSHARK.values(), *more) for word in ("-e", field)]
    command = ["tshark", "-n", "-r", path, "-T", "fields", "-E", "header=y", "-E", "occurrence=f", *fields]
    return list(
        csv.DictReader(io.StringIO(subprocess.run(command, capture_output=True, text=True).stdout), delimiter="\t")
    )


def assert_same(ours, theirs, fields):
    by_number = {row["number"]: row for row in ours}
    decoded = [row for row in theirs if row["wlan.fc.type_subtype"]]
    assert decoded
    for row in decoded:
        row["wlan.fc.type_subtype"] = str(int(row["wlan.fc.type_subtype"], 16))
        mine = by_number[row["frame.number"]]
        assert {name: mine[name] for name in fields} == {name: row[field] for name, field in fields.items()}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_captures_read_as_tshark_reads_them(name):
    with shared(f"captures/public/{name.partition('.')[0]}.frames.csv").open() as file:
        theirs = list(csv.DictReader(file))
    fields = dict(TSHARK)
    if name in ("avs.cap", "ppi-http.cap", "prism.pcap"):
        del fields["tsft"]  # the next test has those
    assert_same(listed(shared(f"captures/public/{name}")), theirs, fields)


@pytest.mark.rig
@pytest.mark.parametrize("name", ["avs.cap", "ppi-http.cap", "prism.pcap", "ofdm-rtscts.pcap"])
def test_clocks_and_rates_of_every_header_are_tsharks(name):
    path = shared(f"captures/public/{name}")
    fields = {"tsft": "wlan_radio.timestamp", "rate_mbps": "wlan_radio.data_rate"}
    assert_same(listed(path), tshark(path, *fields.values()), fields)


@pytest.mark.rig
def test_every_kind_of_frame_whole_or_cut_reads_as_tshark_reads_it(saved):
    body = bytes(range(2, 60))
    frames = [bytes([kind << 2, 8]) + body for kind in range(64)] + [bytes([0x64, kind]) + body for kind in range(16)]
    frames += [b"\x74\0" + body[:8] + bytes([carried, 0]) + body for carried in (0xB4, 0xC4)]
    frames += [(bytes([kind, 8]) + body)[:cut] for kind in (0x08, 0x80, 0xB4) for cut in (2, 9, 10, 15, 16, 23, 24)]
    path = saved(pcap([(1, frame, 70) for frame in frames], link=105))
    assert_same(listed(path), tshark(path), TSHARK)


def test_scapy_reads_the_same(saved):
    from scapy.layers.dot11 import RadioTap

    for row, (_, data, _) in zip(listed(saved(pcap(ROWS))), ROWS, strict=True):
        theirs = RadioTap(data)
        expected = theirs.mac_timestamp, theirs.Rate, theirs.addr1, theirs.addr2 or ""
        assert (int(row["tsft"]), float(row["rate_mbps"]), row["ra"], row["ta"]) == expected


@pytest.mark.parametrize(
    "octets",
    [
        pcap(ROWS, order=">"),
        pcap(ROWS, ticks=1000),
        pcap(ROWS, order=">", ticks=1000),
        gzip.compress(pcap(ROWS)),
        section(127) + blocks(ROWS),
        gzip.compress(section(127) + blocks(ROWS[:50])) + gzip.compress(blocks(ROWS[50:])),
        section(127) + blocks(ROWS[:50]) + section(1, 127, order=">") + blocks(ROWS[50:], 1, ">"),
        section(127, options=struct.pack("<HHB3x", 9, 1, 9)) + block(4, bytes(4)) + blocks(ROWS, ticks=1000),
    ],
    ids=["big", "nano", "big nano", "gzip", "pcapng", "gzip members", "sections", "resolution"],
)
@pytest.mark.parametrize("batch", [257, 1 << 20])
def test_every_container_gives_the_same_frames(saved, monkeypatch, octets, batch):
    plain = listed(saved(pcap(ROWS)))
    monkeypatch.setattr(containers, "BATCH_OCTETS", batch)
    assert listed(saved(octets)) == plain
    seconds = [second for part in containers.read_records(saved(octets)) for second in part.seconds]
    assert seconds == pytest.approx([us / 1e6 for us, _, _ in ROWS], abs=1e-9)


def test_frames_that_carry_pcapng_blocks_are_not_taken_for_them(saved):
    inner = blocks(ROWS[:3])
    rows = [(us, data.ljust(64, b"\0") + inner, 64 + len(inner)) for us, data, _ in ROWS[:20]]
    assert listed(saved(section(127) + blocks(rows))) == listed(saved(pcap(rows)))


@pytest.mark.rig
def test_frames_are_numbered_as_wireshark_numbers_them(saved):
    _, data, original = ROWS[1]
    others = blocks([(1, bytes(60), 60)], 1) + block(0xBAD, bytes(8)) + blocks([(1, DATA, len(DATA))], 2)
    old = block(2, struct.pack("<HH4I", 0, 0, 0, 5, len(data), original) + data)
    simple = block(3, struct.pack("<I", original) + data)
    path = saved(section(127, 1, 105) + blocks(ROWS[:2]) + others + old + simple + blocks(ROWS[2:4]))
    assert [row["number"] for row in listed(path)] == list("1256789")
    assert_same(listed(path), tshark(path), TSHARK)


def radiotap(present, fields):
    return struct.pack("<HHI", 0, 8 + len(fields), present) + fields


@pytest.mark.parametrize(
    ("header", "trailer", "rate", "airtime"),
    [  # 128 octets on the air; each time is worked out from the standard's formula
        (radiotap(0x06, b"\x10\x6c"), bytes(4), "54", "40"),
        (radiotap(0x06, b"\x10\x0c"), bytes(4), "6", "196"),
        (radiotap(0x06, b"\x00\x0c"), b"", "6", "196"),
        (radiotap(0x06, b"\x00\x0c"), struct.pack("<I", zlib.crc32(DATA)), "6", "196"),
        (radiotap(0x06, b"\x00\x02"), b"", "1", "1216"),
        (radiotap(0x06, b"\x02\x0b"), b"", "5.5", "283"),
        (radiotap(1 << 19, b"\x07\x00\x07"), b"", "65", "56"),
        (radiotap(1 << 19, b"\x07\x05\x0f"), b"", "300", "44"),
        (radiotap(1 << 21, b"\x44\x00\x00\x04\x91" + bytes(7)), b"", "390", "44"),
        (radiotap(0, b""), b"", "", ""),
    ],
)
def test_rate_and_airtime(saved, header, trailer, rate, airtime):
    (row,) = listed(saved(pcap([(1, header + DATA + trailer, len(header + DATA + trailer))])))
    assert (row["rate_mbps"], row["airtime_us"], row["tsft"], row["seq"]) == (rate, airtime, "", "5")


@pytest.mark.parametrize("whole", [pcap(ROWS), section(127) + blocks(ROWS)], ids=["pcap", "pcapng"])
def test_a_cut_file_gives_what_came_before(saved, whole):
    expected = listed(saved(whole))
    for octets, frames in ((whole[:-5], 199), (whole + bytes(5000), 200), (gzip.compress(whole)[:-8], 200)):
        with pytest.warns(MemmacWarning, match=f"cut or damaged after frame {frames}"):
            assert listed(saved(octets)) == expected[:frames]


@pytest.mark.parametrize(
    ("octets", "cause"),
    [
        (b"", "not a pcap or pcapng"),
        (gzip.compress(b"text"), "not a pcap or pcapng"),
        (gzip.compress(pcap(ROWS))[:-8] + bytes(8), "fails its gzip checksum"),
        (pcap([])[:10], "inside its file header"),
        (pcap(ROWS[:3]) + struct.pack("<4I", 0, 0, 0xFFFFFFF0, 0), "after frame 3: .* limit is 16 MB"),
        (section(127) + struct.pack("<3I", 6, 1 << 31, 0), "limit is 16 MB"),
        (section(127) + struct.pack("<3I", 6, 0, 0), "claims 0 octets"),
        (section(*[127] * 5000), "limit of 4,096"),
    ],
    ids=range(8),
)
def test_what_is_no_capture_or_absurd_is_refused(saved, octets, cause):
    with pytest.raises(InputError, match=cause):
        listed(saved(octets))


def test_the_command_lists_frames_and_counts_what_it_skips(saved):
    path = saved(section(127, 1) + blocks([(1, bytes(60), 60)], 1) + blocks([*ROWS[:2], (1, b"\0\0\xff\0", 4)]))
    result = memmac("frames", path)
    header, data, ack, damaged = result.stdout.splitlines()
    assert header == "number,tsft,type_subtype,retry,ta,ra,seq,rate_mbps,airtime_us"
    assert data.startswith(f"2,{ROWS[0][0]},32,") and data.endswith(",54,248")
    assert ack == f"3,{ROWS[1][0]},29,0,,{data.split(',')[4]},,24,28"
    assert damaged == "4,,,,,,,,"
    assert "not 802.11 were skipped (1)" in result.stderr and "damaged frames" in result.stderr
    assert memmac("frames", ROOT / "README.md", status=2).stdout == ""


def test_the_command_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "memmac", "frames", SAMPLE]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "numpy" in imports
    assert not any(name in imports for name in ("scipy", "scapy", "matplotlib", "construct"))
