"""Nodes that fail in mid-run, and hosts that do."""

import os
import re
import signal
import subprocess
import time
from contextlib import contextmanager

import pytest

from memmac import emulate, read_trace
from radio_adapters import open_radio
from radio_adapters.link.client import NodeClient
from radio_adapters.link.packets import Command, State
from tests.rigs.serial_nodes import cabled, children_of, is_alive, planted, require_cortex_m, wait_until, write_testbed
from tests.support import MEMMAC, memmac

pytestmark = pytest.mark.rig

POLL = "    mm_firmware_poll(&firmware, now_ms);\n"
HEAR, ANSWER = "  advance(value);\n", "answer();"
DEAFEN = "  static bool deaf;\n  if ((deaf |= firmware.station.slot == 200 && kind != AIR_SYNC)) return;\n"
RESET = "*(volatile uint32_t *)0xE000ED0C = 0x05FA0004;"
HANG = 'for (interrupts_off();;) __asm__ volatile("wfi");'


@contextmanager
def long_run(testbed, trace):
    """A run that has logged its first slots, and would go on for hours."""
    command = [*MEMMAC, "run", "aloha", "-n", "3", "--slots", "1e9", "--testbed", testbed, "-o", trace]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as host:
        try:
            wait_until(lambda: host.poll() is not None or (trace.exists() and trace.stat().st_size > 1000))
            assert host.poll() is None, host.stderr.read()
            yield host
        finally:
            host.kill()


def assert_good(path):
    trace = read_trace(path)
    assert len(trace.outcomes) > 0 and trace.digest == emulate("aloha", 3, slots=len(trace.outcomes)).digest


def states(cables):
    found = []
    for cable in cables:
        with open_radio(cable.address) as radio:
            found.append(NodeClient(radio).ask(Command.STATUS).state)
    return found


@pytest.mark.filterwarnings("error")  # a cut trace would warn
@pytest.mark.parametrize(
    ("fault", "message"), [(RESET, "has reset"), (HANG, "has not answered for 5 s")], ids=["reset", "hang"]
)
def test_firmware_that_resets_or_hangs_is_named(tmp_path, fault, message):
    require_cortex_m()
    # By then a log packet has filled, whatever the machine's pace.
    change = f"{POLL}    if (firmware.station.slot > 500) {fault}\n"
    sources = planted(tmp_path / "faulty", "boards/mps2_an385/main.c", POLL, change)
    run = "run", "aloha", "-n", 3, "--testbed", f"cortex-m:1={sources}", "-o", tmp_path / "run.mmt"
    error = memmac(*run, status=3).stderr.splitlines()[-1]
    assert error.startswith("memmac: error: node 1: serial:/dev/") and message in error
    assert_good(tmp_path / "run.mmt")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (HEAR, DEAFEN + HEAR, r"node 2: serial:\S+ has been in slot 200 "),
        (ANSWER, f"if (firmware.station.slot < 200) {ANSWER}", "every node has been in slot 200 "),
    ],
    ids=["deaf", "mute"],
)
def test_a_stalled_radio_never_gets_another_node_named(tmp_path, old, new, message):
    require_cortex_m()
    sources = planted(tmp_path / "faulty", "boards/mps2_an385/radio.c", old, new)
    run = "run", "aloha:p=0.99", "-n", 3, "--testbed", f"cortex-m:2={sources}"
    assert re.search(f"error: {message}", memmac(*run, status=3).stderr)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("number", "message"), [(signal.SIGKILL, "is gone"), (signal.SIGSTOP, "has not answered")])
def test_a_node_process_that_dies_or_freezes_is_named_in_bounded_time(tmp_path, number, message):
    with long_run("pty", tmp_path / "run.mmt") as host:
        nodes, start = children_of(host.pid), time.monotonic()
        os.kill(nodes[2], number)
        error = host.communicate(timeout=60)[1].splitlines()[-1]
    print(f"{number.name}: named after {time.monotonic() - start:.1f} s")
    assert host.returncode == 3 and "node 2: " in error and message in error
    assert not any(map(is_alive, nodes))
    assert_good(tmp_path / "run.mmt")


@pytest.mark.filterwarnings("error")
def test_an_unplugged_node_is_named_and_the_others_are_stopped(tmp_path):
    with cabled("pty", 3) as cables:
        with long_run(write_testbed(tmp_path, [cable.address for cable in cables]), tmp_path / "run.mmt") as host:
            cables[1].unplug()
            error = host.communicate(timeout=60)[1]
        assert host.returncode == 3 and f"node 1: {cables[1].address} is gone" in error
        assert states(cables[::2]) == [State.IDLE] * 2
    assert_good(tmp_path / "run.mmt")


@pytest.mark.parametrize(
    ("testbed", "number"),
    [("pty", signal.SIGINT), ("pty", signal.SIGKILL), ("cortex-m", signal.SIGTERM), ("cortex-m", signal.SIGKILL)],
)
def test_no_child_outlives_the_host(tmp_path, testbed, number):
    if testbed == "cortex-m":
        require_cortex_m()
    with long_run(testbed, tmp_path / "run.mmt") as host:
        nodes = children_of(host.pid)
        host.send_signal(number)
        host.communicate(timeout=120)
    assert len(nodes) == 3 and host.returncode == (-number if number == signal.SIGKILL else 130)
    wait_until(lambda: not any(map(is_alive, nodes)), 20)


@pytest.mark.parametrize("testbed", ["pty", "cortex-m"])
def test_nodes_stop_on_ctrl_c_and_by_themselves_when_the_host_dies(tmp_path, testbed):
    if testbed == "cortex-m":
        require_cortex_m()
    with cabled(testbed, 3) as cables:
        lab = write_testbed(tmp_path, [cable.address for cable in cables], "timeout = 4")
        with long_run(lab, tmp_path / "first.mmt") as host:
            host.send_signal(signal.SIGINT)
            host.communicate(timeout=120)
        assert states(cables) == [State.IDLE] * 3
        assert_good(tmp_path / "first.mmt")
        with long_run(lab, tmp_path / "second.mmt") as host:
            host.kill()
        # Asking a node would count as a sign of its host, so each try leaves them alone first.
        wait_until(lambda: time.sleep(6) or states(cables) == [State.ORPHANED] * 3, 60)
