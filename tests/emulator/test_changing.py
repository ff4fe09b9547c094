import numpy as np
import pytest

from firmware_model import Feedback
from memmac import Protocol, analyze, emulate, read_trace, replay, write_trace
from memmac.trace import SUCCESS

SCHEDULE = {"leave": ["1-2@2000", "0@8000"], "join": ["7@4000", "1-2@6000"]}
PRESENT = [7, 5, 6, 8, 7]  # in each 2,000 slots


def stored(trace, folder):
    write_trace(trace, folder / "changing.mmt")
    return read_trace(folder / "changing.mmt")


def test_a_node_that_is_away_is_silent():
    sent = emulate("aloha", 3, slots=900, leave={0: 300}, join={0: 600, 2: 300}).sent
    assert sent.reshape(3, 300, 3).any(axis=1).tolist() == [[True, True, False], [False, True, True], [True] * 3]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("largest", [8, 20])
def test_tdma_returns_to_throughput_1_after_each_change(seed, largest, tmp_path):
    trace = stored(emulate(f"tdma-resizing:max={largest}", 8, slots=10_000, seed=seed, **SCHEDULE), tmp_path)
    for part, nodes in enumerate(PRESENT):
        settled = slice(2000 * part + 1160, 2000 * part + 2000)  # 840 slots: whole frames of 5 to 8
        assert (trace.outcomes[settled] == SUCCESS).all()
        assert sorted(trace.sent[settled].sum(axis=0)) == [0] * (8 - nodes) + [840 // nodes] * nodes


def test_tdma_survives_everyone_leaving_and_joins_in_quick_succession():
    joins = ["0@900", "1@905", "2@906", "3@931", "4@990"]
    for seed in range(10):
        trace = emulate("tdma-resizing:max=6", 5, slots=2500, seed=seed, leave="0-4@500", join=joins)
        assert trace.sent[-500:].sum(axis=0).tolist() == [100] * 5
        assert (trace.outcomes[-500:] == SUCCESS).all()


def test_such_a_trace_replays_and_each_stretch_is_judged(tmp_path):
    trace = stored(emulate("tdma-resizing:max=12", 8, slots=10_000, timing="slotted", **SCHEDULE), tmp_path)
    assert replay(trace).digest == replay(trace, "python").digest == trace.digest
    analysis = analyze(trace)
    judged = [(stretch.verdict, stretch.throughput, stretch.delay) for stretch in analysis.stretches]
    assert judged == [("agrees", 1, nodes / 2) for nodes in PRESENT]
    assert [node.successes for node in analysis.nodes] == trace.sent[trace.outcomes == SUCCESS].sum(axis=0).tolist()


def test_each_stretch_has_its_own_model():
    analysis = analyze(emulate("aloha:p=0.2", 5, slots=200_000, timing="slotted", leave="3-4@80000"))
    assert [stretch.model.throughput for stretch in analysis.stretches] == pytest.approx([0.8**4, 3 * 0.2 * 0.8**2])
    assert [stretch.verdict for stretch in analysis.stretches] == ["agrees", "agrees"]


@pytest.mark.parametrize("belief", [7, 13])
def test_ten_nodes_settle_on_ten(belief, tmp_path):
    trace = stored(emulate(f"estimating:believe={belief}", 10, slots=1_200_000, timing="slotted"), tmp_path)
    rosters = [{p.name for p in chunk.roster or trace.info.network.protocols} for chunk in trace.chunks()]
    assert rosters[0] == {f"estimating (N = {belief})"}
    assert all(roster == {"estimating (N = 10)"} for roster in rosters[-5:])
    assert np.mean(trace.outcomes[-300_000:] == SUCCESS) == pytest.approx(0.9, abs=0.005)
    assert replay(trace).matches


def test_a_network_that_never_settles_is_not_judged_by_its_best_stretch():
    trace = emulate("tdma-resizing", 5, slots=4000, timing="slotted", loss=0.05)
    analysis = analyze(trace)
    assert (analysis.verdict, analysis.throughput) == ("inconclusive", np.mean(trace.outcomes == SUCCESS))


def test_a_later_stretch_need_not_be_like_an_idle_start():
    taking_turns = Protocol("ping-pong", Feedback.named("ternary"), (1.0, 1.0, 0.0, 0.0, 0.0), memory=1)
    last = analyze(emulate(taking_turns, 2, slots=6000, timing="slotted", join="1@3001")).stretches[-1]
    assert (last.throughput, last.model.throughput, last.verdict) == (1, 0, "inconclusive")
