from dataclasses import replace

import pytest

from memmac import InputError, Trace, emulate, replay, write_trace
from memmac.trace import UNLOGGED
from tests.support import memmac, memmac_json, require_native


@pytest.fixture(params=["python", "native"])
def engine(request):
    if request.param == "native":
        require_native()
    return request.param


def flipped(trace, slot, node):
    (chunk,) = trace.chunks()
    bits = chunk.sent_bits.copy()
    bits[slot, 0] ^= 1 << node
    return Trace(trace.info, lambda: [replace(chunk, sent_bits=bits, heard=chunk.views().copy())])


def test_the_first_difference_is_shown_with_its_history(engine):
    trace = emulate("paper-optimal", 5, slots=3000)
    difference = replay(flipped(trace, 1234, 3), engine).difference
    history = tuple(trace.info.feedback[3].symbols[symbol] for symbol in trace.symbols[1226:1234, 3])
    assert (difference.slot, difference.node, difference.history) == (1234, "3", history)
    assert difference.entry == history[-1]
    assert difference.replayed == ("transmit" if trace.sent[1234, 3] else "wait")


def test_another_seed_does_not_replay(engine):
    trace = emulate("dcf", 5, slots=3000)
    assert not replay(Trace(replace(trace.info, seed=2), trace.produce), engine).matches


@pytest.mark.parametrize(("protocol", "blind"), [("aloha", 0), ("paper-optimal", 1), ("tdma-reserved", 5)])
def test_replay_resumes_once_a_hole_has_left_the_memory(engine, protocol, blind):
    trace = emulate(protocol, 5, slots=3000)
    (chunk,) = trace.chunks()
    result = replay(Trace(trace.info, lambda: [chunk.part(0, 1000), chunk.part(1100, 3000)]), engine)
    assert (result.matches, result.unchecked) == (True, 5 * (100 + blind))


def test_dcf_is_checked_again_from_its_next_success(engine):
    trace = emulate("dcf", 5, slots=3000)
    (chunk,) = trace.chunks()
    heard = chunk.views().copy()
    heard[1000, 2] = UNLOGGED
    success = 1001 + (trace.sent[1001:, 2] & (trace.outcomes[1001:] == 1)).argmax()
    result = replay(Trace(trace.info, lambda: [replace(chunk, heard=heard)]), engine)
    assert (result.matches, result.unchecked) == (True, success - 999)


def test_a_trace_without_a_seed_is_refused():
    trace = emulate("aloha", 2, slots=10)
    with pytest.raises(InputError, match="no seed"):
        replay(Trace(replace(trace.info, seed=None), trace.produce))


def test_the_command_exits_with_1_on_a_difference(tmp_path):
    trace = emulate("paper-optimal", 5, slots=500)
    write_trace(trace, tmp_path / "good.mmt")
    write_trace(flipped(trace, 77, 1), tmp_path / "bad.mmt")
    assert memmac_json("replay", tmp_path / "good.mmt")["digest"] == trace.digest
    assert "slot 77: node 1" in memmac("replay", tmp_path / "bad.mmt", status=1).stdout
