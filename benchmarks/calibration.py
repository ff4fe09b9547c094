"""How often the analyzer raises a false alarm, how often its intervals hold, and whether it finds a faulty node.

python -m benchmarks.calibration [SEEDS [SLOTS]]
"""

import sys
from collections import Counter
from dataclasses import replace

import numpy as np

import memmac

NODES = 5
FAULTY_NODE = 2


def honest_runs(name: str, protocol: memmac.Protocol, timing: str, seeds: range, slots: int) -> None:
    verdicts: Counter[str] = Counter()
    covered = []
    for seed in seeds:
        analysis = memmac.analyze(memmac.emulate(protocol, NODES, slots=slots, seed=seed, timing=timing))
        verdicts[analysis.verdict] += 1
        figures = [*analysis.figures.values(), *(analysis.nodes[0].figures[key] for key in ("throughput", "delay"))]
        covered.append([f.low - 1e-9 * f.predicted <= f.predicted <= f.high + 1e-9 * f.predicted for f in figures])
    is_exact = "emulation" not in analysis.model.method
    coverage = " ".join(f"{share:6.1%}" for share in np.mean(covered, axis=0)) if is_exact else "no exact value"
    print(
        f"{name:14} {timing:8} {verdicts['agrees']:6} {verdicts['inconclusive']:7} {verdicts['deviates']:8}  {coverage}"
    )


def faulty_runs(seeds: range, slots: int) -> None:
    honest = memmac.load_protocol("paper-optimal")
    w0, w1, *others = honest.probabilities
    faulty = {FAULTY_NODE: replace(honest, probabilities=(w0, 1.2 * w1, *others))}
    named = sum(
        memmac.analyze(memmac.emulate(honest, NODES, slots=slots, seed=seed, node=faulty), protocol=honest).suspects
        == (str(FAULTY_NODE),)
        for seed in seeds
    )
    print(f"one node's W1 raised by a fifth: that node alone is named in {named} of {len(seeds)} runs")


def main(seed_count: int = 500, slots: int = 100_000) -> None:
    seeds = range(1, seed_count + 1)
    protocols = {name: memmac.load_protocol(name, NODES) for name in ("aloha", "paper-optimal", "dcf", "tdma-reserved")}
    # The paper's structure (11), with W1 set for a slotted throughput of 0.95.
    protocols["bursty"] = replace(protocols["paper-optimal"], probabilities=(0.2, 0.00573, 1 / 3, 0.9999, 0.0001))
    print(f"{len(seeds)} seeds, {slots:,} slots, {NODES} nodes; the last columns are how often the 95% interval holds")
    bursty = memmac.predict(protocols["bursty"], NODES, timing="slotted")
    print(f"bursty has a slotted throughput of {bursty.throughput:.4f}")
    print(f"{'':23} agrees inconcl. deviates  thr.  delay   idle  succ.  coll. node 0: thr., delay")
    for name, protocol in protocols.items():
        for timing in ("mode8", "slotted"):
            honest_runs(name, protocol, timing, seeds, slots)
    faulty_runs(seeds, slots)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
