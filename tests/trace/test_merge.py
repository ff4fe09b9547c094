"""Merging the views of several hosts."""

from dataclasses import replace
from itertools import count, islice, pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from memmac import InputError, Trace, emulate
from memmac.trace import UNKNOWN, UNLOGGED, Chunk
from memmac.trace.merge import merge_chunks, merge_traces

SLOTS = 300
RUN = emulate("paper-optimal", 3, slots=SLOTS, feedback_error=0.1)  # so that the nodes disagree


def view(nodes, spans=((0, SLOTS),), receiver=False, run=RUN, **info):
    (whole,) = run.chunks()
    heard = np.where(np.isin(range(3), nodes), whole.views(), UNLOGGED)
    outcome = whole.outcome if receiver else np.full(SLOTS, UNKNOWN)
    wall_ns = np.arange(SLOTS) + (0 if receiver else 10**9)
    chunk = Chunk.from_views(0, outcome, whole.sent(), heard, wall_ns=wall_ns, counters={"late": 1})
    return Trace(replace(run.info, **info), lambda: [chunk.part(*span) for span in spans])


cuts = st.sets(st.integers(1, SLOTS - 1), max_size=6).map(lambda inner: list(pairwise([0, *sorted(inner), SLOTS])))


@given(cuts, cuts, cuts)
def test_views_cut_anywhere_merge_into_the_whole_run(first, second, third):
    merged = merge_traces([view([0, 2], first), view([], second, receiver=True), view([1, 2], third)])
    assert merged.digest == RUN.digest and np.array_equal(merged.outcomes, RUN.outcomes)
    assert sum(chunk.counters.get("late", 0) for chunk in merged.chunks()) == 3
    assert np.array_equal(np.concatenate([chunk.wall_ns for chunk in merged.chunks()]), np.arange(SLOTS))


def test_what_no_trace_holds_stays_unknown():
    merged = merge_traces([view([0], [(0, 100), (250, 300)], receiver=True), view([1], [(50, 200)])])
    expected = np.full((SLOTS, 3), UNLOGGED)
    for node, rows in (0, slice(0, 100)), (0, slice(250, 300)), (1, slice(50, 200)):
        expected[rows, node] = RUN.symbols[rows, node]
    assert np.array_equal(merged.symbols, expected)
    assert (merged.outcomes[100:250] == UNKNOWN).all()


def test_merging_streams():
    (chunk,) = view([0]).chunks()
    endless = [(replace(chunk, first_slot=SLOTS * at) for at in count()) for _ in range(2)]
    assert [part.first_slot for part in islice(merge_chunks(endless), 3)] == [0, SLOTS, 2 * SLOTS]


def test_notes_and_details_are_joined():
    one = view([0], details={"experiment": 7, "radios": [{"node": 0}]}, notes=("both",))
    other = view([1], details={"experiment": 7, "radios": [{"node": 1}]}, notes=("both", "mine"), doubts=("hmm",))
    info = merge_traces([one, other]).info
    assert info.details == {"experiment": 7, "radios": [{"node": 0}, {"node": 1}]}
    assert (info.notes, info.doubts) == (("both", "mine"), ("hmm",))


def test_a_host_that_is_given_twice_is_refused():
    one, other = (view([node], details={"radios": [{"node": node}]}) for node in range(2))
    with pytest.raises(InputError, match="traces 1 and 3 are logs of the same radio"):
        merge_traces([one, other, one])


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (view([1], seed=2), "seeds are 1 and 2"),
        (view([1], details={"experiment": 9}), "experiment ids are None and 9"),
        (view([1], run=emulate("aloha", 3, slots=SLOTS)), "tables differ"),
        (view([1], run=emulate("paper-optimal", 3, slots=SLOTS, payload=100)), "timing"),
        (view([1], inferred=True), "capture"),
    ],
)
def test_other_experiments_are_refused_at_once(other, message):
    with pytest.raises(InputError, match=message):
        merge_traces([view([0]), other])


@pytest.mark.parametrize(("nodes", "who"), [([0], "one node"), ([1], "the receiver")])
def test_two_accounts_of_one_thing_are_refused(nodes, who):
    again = view(nodes, receiver=True, run=emulate("paper-optimal", 3, slots=SLOTS, feedback_error=0.1, seed=2), seed=1)
    with pytest.raises(InputError, match=f"two accounts of {who} in slot"):
        list(merge_traces([view([0], receiver=True), again]).chunks())
