"""`memmac frames` against `tshark -T fields`, and how it and `memmac analyze` grow with the capture."""

import gzip
import shutil
import struct
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import MEMMAC, cost

SAMPLE = Path(__file__).resolve().parents[1] / "traces" / "ns3-honest.pcap.gz"
FRAMES = 300_000
TSHARK_FIELDS = (
    "frame.number",
    "radiotap.mactime",
    "wlan.fc.type_subtype",
    "wlan.fc.retry",
    "wlan.ta",
    "wlan.ra",
    "wlan.seq",
    "wlan_radio.data_rate",
    "wlan_radio.duration",
)


def write_capture(path: Path, least_frames: int) -> int:
    """Write the sample again and again, each copy after a reset of the sniffer's clock. Returns the frames."""
    data, frames, at = gzip.decompress(SAMPLE.read_bytes()), 0, 24
    while at < len(data):
        frames, at = frames + 1, at + 16 + struct.unpack_from("<I", data, at + 8)[0]
    copies = -(-least_frames // frames)
    with path.open("wb") as file:
        file.writelines([data[:24], *[data[24:]] * copies])
    return frames * copies


def write_whole_frames(path: Path) -> None:
    """Write more than FRAMES frames as pcapng, the data frames with all of their 1,500 octets."""
    run = path.with_suffix(".mmt")
    options = ["-n", "5", "--timing", "80211a", "--payload", "1500", "--slots", str(2 * FRAMES)]
    cost([*MEMMAC, "run", "dcf", *options, "-o", run])
    cost([*MEMMAC, "convert", run, path])


def print_against_tshark(what: str, path: Path) -> None:
    """Print how much faster than tshark the frames of `path` are listed."""
    fields = [word for field in TSHARK_FIELDS for word in ("-e", field)]
    ours = cost([*MEMMAC, "frames", path], repeats=3)
    tshark = cost(["tshark", "-n", "-r", path, "-T", "fields", *fields])
    if (frames := tshark.output.count("\n")) != ours.output.count("\n") - 1 or frames < FRAMES:
        sys.exit("tshark and memmac did not both list every frame")
    by_wall, by_cpu = tshark.wall_seconds / ours.wall_seconds, tshark.cpu_seconds / ours.cpu_seconds
    print(
        f"{what}, {frames:,} frames: tshark {tshark.wall_seconds:.2f} s; "
        f"memmac is {by_wall:.1f} times as fast ({by_cpu:.1f} by CPU)"
    )


def main() -> None:
    """Print each figure beside its baseline."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.pcap"), Path(folder, "large.pcap")
        frames = write_capture(small, FRAMES)
        write_capture(large, 10 * frames)
        # A child's peak memory is at least its parent's, so the largest output is read last.
        judged = [cost([*MEMMAC, "analyze", path, "--json"]) for path in (small, large)]
        listed = [cost([*MEMMAC, "frames", small], repeats=3), cost([*MEMMAC, "frames", large])]
        for name, (one, ten) in (("frames", listed), ("analyze", judged)):
            print(
                f"memmac {name}: {frames:,} frames in {one.wall_seconds:.2f} s and {one.peak_mb:.0f} MB; ten times "
                f"as many take {ten.wall_seconds / one.wall_seconds:.1f} times as long and {ten.peak_mb:.0f} MB"
            )
        if shutil.which("tshark") is None:
            sys.exit("no baseline: tshark is not installed")
        whole, zipped = Path(folder, "whole.pcapng"), Path(folder, "whole.pcapng.gz")
        write_whole_frames(whole)
        with whole.open("rb") as source, gzip.open(zipped, "wb", compresslevel=6) as target:
            shutil.copyfileobj(source, target)
        for what, path in (("headers in pcap", small), ("whole frames in pcapng", whole), ("those gzipped", zipped)):
            print_against_tshark(what, path)


if __name__ == "__main__":
    main()
