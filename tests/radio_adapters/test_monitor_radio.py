"""The monitor-mode adapter: its radiotap reading against scapy's writing, and the contract on hwsim."""

# ruff: noqa: F811

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers.dot11 import RadioTap

from radio_adapters import RadioRequestError, RadioSetupError, open_radio
from radio_adapters.monitor.radio import without_radiotap
from radio_adapters.testing import CONTRACT
from tests.rigs.hwsim import guest, python_job  # noqa: F401

FRAME = bytes(range(40))

CHECK = """
import os
from radio_adapters import testing
testing.{}(testing.Rig("monitor:wlan0", "monitor:wlan1", "monitor:wlan99", lambda: os.system("ip link set wlan0 down")))
"""

SAME_CARD = """
from radio_adapters import open_radio
one, twin, other = (open_radio(f"monitor:wlan{number}") for number in (0, 0, 1))
one.send(b"hello")
print(other.receive(1).rate_mbps, twin.receive(0.5))
"""


@pytest.mark.rig
@pytest.mark.parametrize("check", CONTRACT)
def test_contract(check, guest):
    (result,) = guest.together(python_job(CHECK.format(check.__name__)))
    assert result.returncode == 0, result.stderr


@pytest.mark.rig
def test_a_cards_echo_does_not_pass_for_a_reception(guest):
    (result,) = guest.together(python_job(SAME_CARD))
    assert result.stdout.split() == ["54.0", "None"]


@pytest.mark.parametrize(
    ("header", "tail", "expected"),
    [
        (RadioTap(present="Rate", Rate=54), b"", (FRAME, 54)),
        (RadioTap(present="TSFT+Flags+Rate", mac_timestamp=2**63 + 5, Flags="FCS", Rate=6), b"fcs!", (FRAME, 6)),
        (RadioTap(present="Flags+Channel", Flags=0, ChannelFrequency=5180), b"", (FRAME, None)),
        (RadioTap(present="Flags+Rate", Flags="FCS+badFCS", Rate=54), b"fcs!", None),
        (RadioTap(present="Rate+TXFlags", Rate=54, TXFlags="NOACK"), b"", None),
    ],
)
def test_radiotap_is_read(header, tail, expected):
    assert without_radiotap(bytes(header) + FRAME + tail) == expected


def test_the_timestamp_is_aligned_after_a_second_presence_word():
    header = bytes.fromhex("00001a00 070000a0 00000000 ffffffff 1122334455667788 00 6c")
    assert without_radiotap(header + FRAME) == (FRAME, 54)


@given(st.binary(max_size=40))
def test_any_bytes_give_a_part_of_themselves_or_nothing(tail):
    packet = b"\0\0\x0a\0" + tail
    read = without_radiotap(packet)
    assert read is None or read[0] in packet[10:]


@pytest.mark.parametrize("name", ["no-such-card", "../lo", "a b", "x" * 300])
def test_a_name_that_is_no_interface_is_refused(name):
    with pytest.raises(RadioSetupError, match="not found"):
        open_radio(f"monitor:{name}")


@pytest.mark.parametrize(("option", "message"), [({"rate": 11}, "6, 9, 12"), ({"max_payload": 8}, "at least 32")])
def test_impossible_options_are_refused(option, message):
    with pytest.raises(RadioRequestError, match=message):
        open_radio("monitor:no-such-card", **option)
