import numpy as np
import pytest

from memmac import InputError, analyze, emulate, load_protocol
from memmac.trace import COLLISION

TABLE_I = {
    0: (0.7910, 41.2375),
    0.01: (0.7667, 37.4377),
    0.02: (0.7441, 33.4907),
    0.03: (0.7235, 31.4114),
    0.05: (0.6844, 28.0600),
    0.07: (0.6467, 25.2149),
    0.10: (0.6049, 22.9282),
    0.20: (0.4996, 19.0503),
}
NS3 = {2: (0.6610, 5.09), 5: (0.6280, 3.43), 10: (0.5891, 2.86), 20: (0.5499, 2.60), 50: (0.4905, 2.44)}


@pytest.mark.parametrize("error", TABLE_I)
def test_table_i_within_sampling_error(error):
    analysis = analyze(emulate("paper-optimal", 5, slots=100_000, timing="slotted", feedback_error=error))
    for name, printed in zip(("throughput", "delay"), TABLE_I[error], strict=True):
        figure = analysis.figures[name]
        # The paper's run is as long as this one, so the difference has √2 times its standard error.
        standard_error = np.sqrt(2) * (figure.high - figure.low) / 4
        assert abs(figure.measured - printed) < 3 * standard_error
    assert analysis.verdict == "agrees"


@pytest.mark.parametrize("nodes", NS3)
def test_dcf_matches_ns3_and_bianchi(nodes):
    analysis = analyze(emulate("dcf", nodes, slots=1_000_000, timing="80211a"))
    throughput, idle_per_success = NS3[nodes]
    assert analysis.throughput == pytest.approx(throughput, rel=0.01)
    assert analysis.slots.idle / analysis.slots.success == pytest.approx(idle_per_success, rel=0.03)
    assert analysis.throughput == pytest.approx(analysis.bianchi_throughput, rel=0.03)
    assert "emulation" in analysis.model.method


@pytest.mark.parametrize(("name", "nodes", "mean"), [("tdma", 5, 38.9), ("tdma-reserved", 8, 28.3)])
def test_time_to_reach_tdma(name, nodes, mean):
    protocol = load_protocol(name, nodes)
    times = []
    for seed in range(400):
        wasted = np.flatnonzero(emulate(protocol, nodes, slots=600, seed=seed).outcomes != 1)
        times.append(wasted.max(initial=-1) + 1 + protocol.memory)
    assert np.mean(times) == pytest.approx(mean, abs=3.5 * np.std(times) / np.sqrt(len(times)))


def test_a_lost_frame_is_a_collision_of_two(tmp_path):
    (path := tmp_path / "count.toml").write_text('feedback = "count"\nmemory = 0\n[rule]\ndefault = 0.2')
    trace = emulate(path, 4, slots=40_000, loss=0.25)
    lone = trace.sent.sum(axis=1) == 1
    lost = lone & (trace.outcomes == COLLISION)
    assert lost.sum() / lone.sum() == pytest.approx(0.25, abs=0.012)
    assert set(np.array(trace.info.feedback[0].symbols)[trace.symbols[lost]].ravel()) == {"W2", "T2"}


def test_a_confusion_matrix_is_followed_and_spares_acks():
    matrix = [[0.9, 0, 0.1], [0.3, 0.7, 0], [0.2, 0.2, 0.6]]
    trace = emulate("paper-optimal", 5, slots=60_000, feedback_error=matrix)
    truth = np.broadcast_to(trace.outcomes[:, None], trace.sent.shape)
    for outcome, row in enumerate(matrix):
        heard = trace.symbols[(truth == outcome) & ~trace.sent]
        assert np.bincount(heard, minlength=3) / len(heard) == pytest.approx(row, abs=0.01)
    assert np.array_equal(trace.symbols[trace.sent], 2 + truth[trace.sent])


def test_channel_errors_draw_from_their_own_streams():
    clean, impaired = (emulate("aloha", 5, slots=2000, **options) for options in ({}, {"loss": 0.5}))
    assert np.array_equal(clean.sent, impaired.sent)
    assert clean.digest != impaired.digest


def test_a_duration_ends_with_the_slot_that_reaches_it():
    lengths = np.array([9, 446, 402])[emulate("dcf", 5, duration="10s", timing="80211a").outcomes]
    assert lengths[:-1].sum() < 10e6 <= lengths.sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"feedback_error": 0.6}, "from 0 to 0.5"),
        ({"feedback_error": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"loss": -1}, "loss is -1"),
        ({"slots": 0}, "slots is 0"),
        ({"slots": 10, "duration": 1}, "keep one"),
        ({"duration": "soon"}, "like 10s"),
        ({"duration": 1, "timing": "slotted"}, "no seconds"),
        ({"rate": 11}, "no rate of 11"),
        ({"node": {5: "aloha"}}, "from 0 to 4"),
        ({"seed": -1}, "seed is -1"),
        ({"leave": "7@10"}, "numbered 0 to 4"),
        ({"leave": ["1@10", "1@20"]}, "in turn"),
        ({"join": "soon"}, "like 4@20000"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        emulate("paper-optimal", 5, **options)
