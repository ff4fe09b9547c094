"""The slot logic, on a channel that is a few lines of Python."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_model import Node
from memmac.emulator import emulate
from memmac.protocols import load_protocol
from radio_adapters import Reception
from radio_adapters.air import Energy, Foreign, Sensing
from radio_adapters.stretched import Plan, Receiver, RollCall, Station, View
from radio_adapters.stretched.messages import ACKED, UNSURE, Kind, Message, decode
from radio_adapters.stretched.role import advised_slot_ns

EXPERIMENT, RUN, SLOT_NS = 11, 22, 1000
LOGICAL, ENERGY = Sensing("logical"), Sensing("physical", 3.0)


def station(protocol="paper-optimal", index=0, ticket=None, run=RUN):
    made = Station(
        Node(load_protocol(protocol, 3).table, 1, index), index, EXPERIMENT, ticket or 100 + index, 64, 10**9
    )
    made.run = run
    made.reassure(0)
    return made


def receiver(sensing=LOGICAL, **plan):
    made = Receiver(Plan(sensing, SLOT_NS, **plan), EXPERIMENT, RUN, [100, 101, 102])
    made.speak(0, 0)
    return made


def data(node, slot=0, at=10, experiment=EXPERIMENT, run=RUN, ticket=None):
    return Reception(Message(Kind.DATA, experiment, run, slot, (node, ticket or 100 + node)).encode(), at)


def opening(slot, *outcomes):
    return Reception(Message(Kind.OPENING, EXPERIMENT, RUN, slot, (*outcomes, *[0] * 8)[:8]).encode(), 0)


def announced(judge, *receptions):
    """Ends the present slot after `receptions`, opens the next, and gives the outcome that it announces."""
    for reception in receptions:
        judge.hear(reception)
    now = judge.deadline_ns
    judge.tick(now)
    return decode(judge.speak(now, 0)).fields[0]


def play(protocol, slots, is_lost=lambda: False):
    """Three stations' logs and the receiver's, when each opening is lost at each station if `is_lost()`."""
    stations = [station(protocol, index) for index in range(3)]
    judge, now = Receiver(Plan(LOGICAL, SLOT_NS, slots), EXPERIMENT, RUN, [100, 101, 102]), 0
    while frame := judge.speak(now, now):
        for each in stations:
            if decode(frame).kind == Kind.END or not is_lost():
                each.hear(Reception(frame, now))
            if answer := each.speak(now, now):
                judge.hear(Reception(answer, now + 1))
        now = judge.deadline_ns
        judge.tick(now)
    return [each.log for each in stations], judge.take(slots)


@pytest.mark.parametrize("protocol", ["paper-optimal", "tdma-reserved", "dcf", "two-state:eta=10"])
def test_a_clean_channel_gives_the_emulators_slots(protocol):
    logs, slots = play(protocol, 500)
    expected = emulate(protocol, 3, slots=500)
    assert [[view.sent for view in log] for log in logs] == expected.sent.T.tolist()
    assert [slot.heard for slot in slots] == expected.outcomes.tolist()


def test_lost_openings_cost_a_slot_each_but_no_draw_and_no_feedback():
    chance = random.Random(1)
    logs, slots = play("aloha", 1000, lambda: chance.random() < 0.1)
    # Aloha has no memory, so a station that acts must do just what it does in the emulator.
    for log, actions in zip(logs, emulate("aloha", 3, slots=1000).sent.T.tolist(), strict=True):
        assert 60 < sum(view.sent is None for view in log) < 140
        assert all(view.sent in (None, action) for view, action in zip(log, actions, strict=True))
        assert [view.heard for view in log] == [slot.heard for slot in slots]


def test_feedback_older_than_the_history_is_missed_not_guessed():
    one = station("aloha:p=1")
    one.hear(opening(0))
    assert one.speak(0, 0)
    one.hear(opening(10, *[2] * 8))
    assert one.log == [View(True, None), View(None, None), *[View(None, 2)] * 8]


def test_a_station_answers_only_the_newest_opening_and_only_once():
    one = station("aloha:p=1")
    one.hear(opening(0))
    one.hear(opening(1))
    assert decode(one.speak(0, 0)).number == 1
    for again in (opening(1), opening(0)):
        one.hear(again)
        assert one.speak(0, 0) is None
    assert one.log == [View(None, 0, late=True)]


@pytest.mark.parametrize(("outcome", "heard"), [(ACKED | 0, 1), (ACKED | 1, 2), (0, 2), (3, 3), (UNSURE, None)])
def test_a_sender_succeeds_only_if_it_is_named(outcome, heard):
    one = station("aloha:p=1")
    one.hear(opening(0))
    one.speak(0, 0)
    one.hear(opening(1, outcome))
    assert one.log == [View(True, heard)]


def test_the_number_of_senders_is_told_only_for_count_feedback():
    frames = [data(node) for node in range(3)]
    assert announced(receiver(), *frames) == 2
    assert announced(receiver(tells_count=True), *frames) == 3


@pytest.mark.parametrize(
    ("stray", "counter"),
    [
        (Foreign(b"", 10), "foreign_frames"),
        (Reception(b"not a message at all, though long enough", 10), "foreign_frames"),
        (data(1, experiment=12), "other_experiment_frames"),
        (data(1, run=23), "other_experiment_frames"),
        (data(1, ticket=5), "other_experiment_frames"),
        (data(0), "repeated_frames"),
    ],
)
def test_a_stray_frame_is_counted_and_changes_nothing(stray, counter):
    judge = receiver()
    assert announced(judge, data(0), stray) == ACKED | 0
    assert judge.take(1)[0].counters == {counter: 1}


def test_a_late_frame_marks_its_own_slot_and_counts_in_no_other():
    judge = receiver()
    assert announced(judge, data(0, at=SLOT_NS + 1)) == 0
    assert announced(judge) == 0
    assert announced(judge, data(2, slot=1, at=2 * SLOT_NS + 5)) == 0
    assert [(slot.late, slot.counters["late_frames"]) for slot in judge.take(3)] == [(True, 1), (True, 1), (False, 0)]


@pytest.mark.parametrize(
    ("receptions", "outcome"),
    [
        ([Energy(b"", 10, level_db=2.9)], 0),
        ([Energy(b"", 10, level_db=9), Energy(b"", 20, level_db=0)], 2),
        ([Energy(b"", 10, level_db=30), data(1)], ACKED | 1),
        ([], UNSURE),
        ([Energy(b"", SLOT_NS + 1, level_db=30)], UNSURE),
        ([Energy(b"", 10, level_db=30), Foreign(b"", 10)], UNSURE),
    ],
)
def test_energy_tells_a_collision_from_silence_or_else_nothing_is_guessed(receptions, outcome):
    assert announced(receiver(ENERGY), *receptions) == outcome


def call(stations, roll, round_trip_ns):
    now = 0
    while not roll.has_ended:
        frame, heard = roll.speak(now, 0), []
        for each in stations:
            each.hear(Reception(frame, now, 54))
            heard += filter(None, [each.speak(now, 0)])
        now += round_trip_ns
        for answer in heard:
            roll.hear(Reception(answer, now, 6))
        now = max(now, roll.deadline_ns)
        roll.tick(now)


def test_the_roll_call_measures_who_is_there_and_admits_one_station_per_node():
    first, second, rival = station(run=None), station(index=1, run=None), station(ticket=999, run=None)
    roll = RollCall(3, EXPERIMENT, RUN, wait_ns=10**9)
    call([first, second, rival], roll, 4_000_000)
    assert [(link.is_measured, link.ticket) for link in roll.links] == [(True, 100), (True, 101), (False, 0)]
    assert (first.run, second.run, rival.run) == (RUN, RUN, None)
    link = roll.links[0]
    assert (link.answered_share, link.rates_up_mbps, link.rates_down_mbps) == (1, {6}, {54})
    assert roll.advised_slot_ns == 20_000_000


@pytest.mark.parametrize(("delay_ms", "slot_ms"), [(0, 5), (2.5, 5), (2.6, 10), (11, 50), (300, 1000)])
def test_an_advised_slot_is_a_round_number_of_at_least_twice_the_delay(delay_ms, slot_ms):
    assert advised_slot_ns(int(delay_ms * 1e6)) == slot_ms * 10**6


def test_the_format_on_the_air_stays_as_the_guide_gives_it():
    frame = bytes.fromhex("6d6d01 03 0b000000 16000000 05000000 0180 0200 ff7f" + "0000" * 5)
    assert frame == opening(5, ACKED | 1, 2, UNSURE).payload


@given(st.integers(0, 6), st.binary(max_size=40))
def test_arbitrary_frames_move_nothing(kind, rest):
    noise, one, judge = Reception(b"mm\x01" + bytes([kind]) + rest, 10), station(), receiver()
    one.hear(noise)
    assert (one.speak(0, 0), one.log, announced(judge, noise)) == (None, [], 0)
