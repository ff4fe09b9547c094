"""Emulated runs as traces."""

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from firmware_model import TICKS_PER_US, Timing

from ..experiment import DEFAULT_SLOTS, MAX_SLOTS, Experiment
from ..network import Network
from ..protocols import ProtocolSpec
from ..trace import Chunk, Trace, TraceInfo, chunk_slots
from .engines import engine_name, make_engine


def emulate(protocol: ProtocolSpec, nodes: int, **options: Any) -> Trace:
    """Emulate `nodes` saturated nodes that run `protocol`.

    The options are those of `memmac run`: `slots` or `duration`, `seed`, `node`, `timing`, `payload`,
    `rate`, `rts_cts`, `feedback_error` (a rate or a confusion matrix), `loss` and `engine`.
    The slots are computed as the trace is gone through, so a run of any length fits in memory.
    """
    return emulate_experiment(Experiment(protocol, nodes, **options))


def emulate_experiment(experiment: Experiment) -> Trace:
    """The emulated trace of `experiment`."""
    network, seconds = experiment.network(), experiment.duration
    slots = experiment.slots or (DEFAULT_SLOTS if seconds is None else MAX_SLOTS)
    trace = emulate_network(network, slots, experiment.seed, experiment.engine)
    return trace if seconds is None else Trace(trace.info, lambda: until(trace.chunks(), network.timing, seconds))


def emulate_network(network: Network, slots: int, seed: int, engine: str = "auto") -> Trace:
    """The trace of `slots` emulated slots of `network`."""

    def chunks() -> Iterator[Chunk]:
        core = make_engine(network, seed, engine)
        step = min(chunk_slots(network.nodes), core.chunk_cells // network.nodes)
        while core.next_slot < slots:
            yield core.run(min(step, slots - core.next_slot))

    return Trace(TraceInfo(network, seed, "emulator", details={"engine": engine_name(engine)}), chunks)


def until(chunks: Iterable[Chunk], timing: Timing, seconds: float) -> Iterator[Chunk]:
    """The chunks up to the slot in which `seconds` of accounted time are reached.

    An unknown slot counts as an idle one, the shortest, so that a run always ends.
    """
    ticks = np.array([*timing.slot_ticks, timing.slot_ticks[0]])
    left = math.ceil(round(seconds * 1e6 * TICKS_PER_US, 3))
    for chunk in chunks:
        length = sum(int(ticks[kind] * np.count_nonzero(chunk.outcome == kind)) for kind in range(len(ticks)))
        if length >= left:
            yield chunk.part(0, int(np.searchsorted(np.cumsum(ticks[chunk.outcome]), left)) + 1)
            return
        left -= length
        yield chunk
