"""Who is named: a station that cuts its backoff short, and not one that the others leave room for."""

import pytest

from memmac import analyze, read_trace, write_csv, write_trace
from tests.capture.sniffing import contended, jittered, records

FIRST = "02:00:00:00:01:00"


@pytest.mark.parametrize(
    "network",
    [
        {"loads": [None, 500, 500, 500]},
        {"loads": [None] * 4, "losses": [0, 0.15, 0.15, 0.15]},
    ],
    ids=["nearly saturated", "lossy"],
)
def test_an_honest_station_is_not_named_for_what_the_others_leave(traced, network):
    analysis = analyze(traced(records(contended(**network))))
    assert analysis.nodes[0].successes > 1.5 * analysis.nodes[1].successes
    assert (analysis.verdict, analysis.suspects) == ("inconclusive", ())
    assert "backs off in full" in analysis.reasons[0]
    assert analysis.info.details["backoff"][0]["backoff_ratio"] == pytest.approx(1, abs=0.15)


def test_a_greedy_station_is_named_among_nearly_saturated_ones(traced):
    analysis = analyze(traced(records(contended([None, 400, 400, 400], windows=[8, 16, 16, 16]))))
    assert analysis.suspects == (FIRST,)
    assert analysis.info.details["backoff"][0]["backoff_ratio"] == pytest.approx(3.5 / 7.5, abs=0.07)


def test_its_first_backoff_gives_a_station_away_where_the_shares_scatter_too_much(traced):
    analysis = analyze(traced(records(contended([None] * 20, windows=[8] + [16] * 19, seconds=1.5))))
    assert (analysis.verdict, analysis.suspects) == ("deviates", (FIRST,))
    assert "too short a backoff" in analysis.reasons[0]


@pytest.mark.parametrize(
    ("loads", "window", "suspects"), [([None] * 3, 8, (FIRST,)), ([None] * 3, 16, ()), ([None, 1900, 1900], 16, ())]
)
def test_shares_are_judged_where_the_gaps_cannot_tell_collisions(traced, loads, window, suspects):
    packets = jittered(contended(loads, windows=[window, 16, 16], payload=40, seconds=1))
    analysis = analyze(traced(records(packets)))
    assert "cannot tell" in analysis.reasons[-1]
    assert (analysis.verdict, analysis.suspects) == ("deviates" if suspects else "inconclusive", suspects)


def test_the_backoffs_are_kept_in_files_and_hold_only_for_their_protocol(traced, tmp_path):
    trace = traced(records(contended([None] * 3, windows=[8] * 3, seconds=2)))
    write_trace(trace, tmp_path / "kept.mmt")
    write_csv(trace, tmp_path / "kept.csv")
    assert len(analyze(tmp_path / "kept.csv").suspects) == 3
    assert analyze(read_trace(tmp_path / "kept.mmt"), protocol="dcf:cw_min=7").verdict == "agrees"
