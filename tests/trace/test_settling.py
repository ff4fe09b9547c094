"""Joining the receiver's and the stations' accounts of stretched slots."""

import pytest

from memmac.network import make_network
from memmac.trace import COLLISION, IDLE, SUCCESS, UNKNOWN, UNLOGGED, Chunk, Trace, TraceInfo
from memmac.trace.stretched import settled

SENT = [[0, 0], [1, 1], [1, 0], [1, 0]]
HEARD = [[0, 0], [2, 2], [1, 1], [1, UNLOGGED]]


def trace(**details):
    chunk = Chunk.from_views(0, [IDLE, IDLE, SUCCESS, SUCCESS], SENT, HEARD)
    return Trace(TraceInfo(make_network("aloha", 2), details=details), lambda: [chunk])


@pytest.mark.parametrize(("feedback", "frameless"), [("sf", COLLISION), ("ternary", IDLE)])
def test_logs_decide_only_what_the_receiver_cannot_tell(feedback, frameless):
    once = settled(trace(placement="host", radio_feedback=feedback))
    assert once.outcomes.tolist() == settled(once).outcomes.tolist() == [IDLE, frameless, SUCCESS, UNKNOWN]


def test_a_missing_host_is_a_doubt():
    assert not settled(trace(placement="host", radios=[{}] * 3)).info.doubts
    (doubt,) = settled(settled(trace(placement="host", radios=[{}] * 2))).info.doubts
    assert "2 of the 3" in doubt


def test_other_traces_are_left_alone():
    other = trace(placement="node")
    assert settled(other) is other
