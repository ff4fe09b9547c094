"""Simulated time per CPU second: `memmac run dcf` beside ns-3, which models much more."""

import json
import tempfile
from pathlib import Path

from .measure import MEMMAC, build_peer, cost

OUR_SECONDS, THEIR_SECONDS, THEIR_WARM_UP = 10_000, 8, 2
LIBRARIES = [f"-lns3-{name}" for name in ("wifi", "mobility", "propagation", "network", "core")]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        ns3 = build_peer("dcf_saturation.cc", ["g++", "-std=c++17", "-O2"], LIBRARIES, Path(scratch))
        for nodes in (5, 50):
            options = ["--timing", "80211a", "--duration", OUR_SECONDS, "-o", Path(scratch, f"{nodes}.mmt"), "--json"]
            ours = cost([*MEMMAC, "run", "dcf", "-n", nodes, *options], repeats=3)
            speed = OUR_SECONDS / ours.cpu_seconds
            throughput = json.loads(ours.output)["throughput"]
            line = f"{nodes:2} nodes: {speed:,.0f} s per CPU second, throughput {throughput:.4f}"
            if ns3:
                theirs = cost(
                    [ns3, f"--n={nodes}", f"--seconds={THEIR_SECONDS}", f"--warmup={THEIR_WARM_UP}"], repeats=3
                )
                baseline = (THEIR_SECONDS + THEIR_WARM_UP) / theirs.cpu_seconds
                line += f"; ns-3 {baseline:.2f}, throughput {json.loads(theirs.output)['throughput']:.4f}"
                line += f"; {speed / baseline:,.0f} times"
            print(line)


if __name__ == "__main__":
    main()
