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
        fields = [word for field in TSHARK_FIELDS for word in ("-e", field)]
        tshark, ours = cost(["tshark", "-n", "-r", small, "-T", "fields", *fields]), listed[0]
        if (tshark.output.count("\n"), ours.output.count("\n") - 1) != (frames, frames):
            sys.exit("tshark and memmac did not both list every frame")
        by_wall, by_cpu = tshark.wall_seconds / ours.wall_seconds, tshark.cpu_seconds / ours.cpu_seconds
        print(f"tshark: {tshark.wall_seconds:.2f} s; memmac is {by_wall:.1f} times as fast ({by_cpu:.1f} by CPU)")


if __name__ == "__main__":
    main()
