import re

from pytest import approx

from tests.support import memmac, memmac_json, require_native


def test_the_exact_figures():
    result = memmac_json("model", "paper-optimal", "-n", 5)
    assert (result["throughput"], result["delay"]) == approx((0.696280, 16080.77), rel=1e-6)
    assert (result["delay_unit"], result["exact"]) == ("us", True)
    assert [node["id"] for node in result["nodes"]] == list("01234")
    assert "41.61485" in memmac("model", "paper-optimal", "-n", 5, "--timing", "slotted").stdout


def test_a_mixed_network_in_which_nodes_starve():
    arguments = ("model", "aloha:p=0.5", "-n", 3, "--node", "1=aloha:p=1", "--timing", "slotted")
    result = memmac_json(*arguments)
    assert result["delay"] is None
    assert [(node["throughput"], node["delay"]) for node in result["nodes"]] == [(0, None), (0.25, 3.5), (0, None)]
    assert "starve" in memmac(*arguments).stdout


def test_dcf_gets_an_estimate_beside_bianchi():
    result = memmac_json("model", "dcf", "-n", 5, "--timing", "80211a")
    assert "emulation" in result["method"]
    assert not result["exact"]
    assert result["bianchi_throughput"] == approx(0.6323, abs=5e-5)
    assert result["throughput"] == approx(0.6280, rel=0.01)  # ns-3's


def test_an_estimate_has_one_kind_of_margin_and_no_idle_digits():
    require_native()  # the Python engine affords too short an emulation for this precision
    printed = memmac("model", "dcf", "-n", 50, "--timing", "80211a").stdout
    assert printed.count("±") == 2
    assert float(re.search(r"at 95%, throughput ±\S+, delay ±(\S+)%", printed)[1]) < 1.5
    assert re.search(r"^throughput +0\.4\d{2,3}$", printed, re.MULTILINE)
    delay = re.search(r"^average delay, µs +(\d+00)$", printed, re.MULTILINE)[1]
    assert int(delay) == approx(218_000, abs=13_000)  # ns-3's


def test_an_estimate_never_claims_an_infinite_wait():
    arguments = ("model", "dcf", "-n", 20, "--node", "0=aloha:p=0", "--estimate")
    printed = memmac(*arguments).stdout
    assert re.search(r"^average delay, µs +unknown$", printed, re.MULTILINE)
    assert "infinite" not in printed
    assert memmac_json(*arguments)["delay"] is None


def test_a_large_chain_is_refused_with_an_offer():
    arguments = ("model", "tdma-reserved", "-n", 20, "--loss", 0.01)
    assert "--estimate" in memmac(*arguments, status=2).stderr
    assert "emulation" in memmac(*arguments, "--estimate").stdout


def test_the_number_of_nodes_is_needed():
    assert "-n 5" in memmac("model", "aloha", status=2).stderr
