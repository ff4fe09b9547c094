"""A lab's own tests of its protocol. Run them with pytest; the fixtures come with memmac."""

from memmac.testing import assert_agrees

PROTOCOL = "two-state:eta=4"  # or the path of a protocol file


def test_it_performs_as_the_model_says(emulated_testbed):
    analysis = assert_agrees(emulated_testbed(PROTOCOL, 5, slots=200_000))
    assert analysis.fairness > 0.99


def test_serial_nodes_do_what_the_emulator_does(emulated_testbed, pty_testbed):
    assert pty_testbed(PROTOCOL, 3, slots=500).digest == emulated_testbed(PROTOCOL, 3, slots=500).digest
