import os
import resource
import signal
import subprocess
import sys
import time

import pytest

from memmac import read_trace, replay
from memmac.cli.app import COMMANDS
from tests.support import MEMMAC, memmac, memmac_json

GOOD = 'feedback = "none"\nmemory = 1\n[rule]\nW = 0.1\nT1 = 0.9\nTe = 0.2\n'


def test_run_analyze_and_replay_tell_one_story(tmp_path):
    trace = tmp_path / "run.mmt"
    ran = memmac_json("run", "paper-optimal", "-n", 5, "--slots", "5e4", "--seed", 7, "-o", trace, "--check")
    assert memmac_json("analyze", trace) == ran
    assert memmac_json("replay", trace, "--engine", "python")["digest"] == ran["digest"]
    assert (ran["verdict"], ran["suspects"], ran["delay_unit"]) == ("agrees", [], "us")
    assert (ran["model"]["throughput"], ran["model"]["delay"]) == pytest.approx((0.696280, 16080.77), rel=1e-6)
    assert sum(ran["slots"][kind] for kind in ("idle", "success", "collision", "unknown")) == 50_000
    assert [node["id"] for node in ran["nodes"]] == list("01234")
    assert sum(node["successes"] for node in ran["nodes"]) == ran["slots"]["success"]


def test_the_terminal_shows_measured_beside_predicted_and_the_engine():
    output = memmac("run", "aloha", "-n", 5, "--timing", "slotted", "--engine", "python", "--slots", 40_000).stdout
    assert next(line for line in output.splitlines() if line.startswith("throughput")).split()[-1] == "0.4096"
    assert "python engine" in output
    assert "verdict: agrees" in output


def test_check_fails_unless_the_run_agrees():
    assert memmac_json("run", "aloha", "-n", 5, "--slots", 200, "--check", status=1)["verdict"] == "inconclusive"


def test_a_name_is_not_terminal_markup(tmp_path):
    (path := tmp_path / "odd.toml").write_text('name = "[bold]x[/red] \\u001b[2J"\n' + GOOD)
    output = memmac("run", path, "-n", 2, "--slots", 3000, "--leave", "1@1500").stdout
    assert output.count("[bold]x[/red] \\x1b[2J") == 2  # once for each stretch


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GOOD.replace("memory", "memroy"), "unknown key 'memroy'; did you mean 'memory'"),
        (GOOD.replace("0.9", "1.2"), "'T1': the probability is 1.2; use a number from 0 to 1"),
        (GOOD.replace("Te = 0.2", ""), "history 'Te'; add"),
        (GOOD.replace("none", "nine"), "unknown feedback 'nine'; did you mean 'none'"),
        (GOOD.replace("= 1", "= 40"), "too large"),
    ],
)
def test_a_bad_protocol_file(tmp_path, text, message):
    (path := tmp_path / "bad.toml").write_text(text)
    result = memmac("run", path, "-n", 5, "--json", status=2)
    assert str(path) in result.stderr
    assert message in result.stderr
    assert (result.stdout, result.stderr.count("\n")) == ("", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run aloha -n 0", "(-n) is 0; use a whole number from 1 to 1,024"),
        ("run aloha", "as in -n 5"),
        ("run aloha -n five", "'five' is not a valid integer"),
        ("run aloha -n 5 --slots 1.5", "not a whole number"),
        ("run aloha -n 5 --node 2", "like --node 2=aloha"),
        ("run aloha -n 5 -o nowhere/x.mmt", "folder nowhere does not exist"),
        ("run aloha -n 5 -o x.csv", "then use `memmac convert`"),
        ("run aloha -n 5 -o x --report x", "would overwrite"),
        ("run good.toml -n 5 -o good.toml", "would overwrite"),
        ("run good.toml -n 5 --report link", "would overwrite"),
        ("protocols good.toml -o ./good.toml", "would overwrite"),
        ("replay good.toml", "good.toml"),
        ("analyze good.toml", "good.toml"),
        ("rnu", "did you mean 'run'"),
    ],
)
def test_bad_arguments(tmp_path, arguments, message):
    (tmp_path / "good.toml").write_text(GOOD)
    (tmp_path / "link").symlink_to("good.toml")
    assert message in memmac(*arguments.split(), status=2, cwd=tmp_path).stderr
    assert (tmp_path / "good.toml").read_text() == GOOD


@pytest.mark.parametrize("option", ["-o", "--report"])
def test_a_full_disk_harms_no_file(tmp_path, option):
    def little_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    memmac("run", "aloha", "-n", 5, option, tmp_path / "old")
    before = (tmp_path / "old").read_bytes()
    for name in ("old", "new"):
        result = memmac("run", "aloha", "-n", 5, "--seed", 2, option, tmp_path / name, status=2, preexec_fn=little_room)
        assert f"cannot write {tmp_path / name}" in result.stderr
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == {"old": before}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_leaves_a_good_trace(tmp_path, stop):
    path = tmp_path / "long.mmt"
    command = [*MEMMAC, "run", "-n", "5", "--slots", "1e8", "--engine", "python", "-o", path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        deadline = time.monotonic() + 120
        while not (path.exists() and path.stat().st_size > 50_000) and time.monotonic() < deadline:
            time.sleep(0.05)
        child.send_signal(stop)
        output, errors = child.communicate(timeout=120)
    result = replay(read_trace(path))
    assert (child.returncode, result.matches) == (130, True)
    assert f"interrupted after {result.slots:,} slots" in errors
    assert result.digest in output


def test_protocols_are_listed_and_written_out(tmp_path):
    assert {"aloha", "dcf", "tdma-resizing"} < {row["name"] for row in memmac_json("protocols")["protocols"]}
    memmac("protocols", "tdma-reserved", "-o", tmp_path / "mine.toml")
    digests = {
        memmac_json("run", p, "-n", 7, "--slots", 500)["digest"] for p in (tmp_path / "mine.toml", "tdma-reserved")
    }
    assert len(digests) == 1


def test_help_is_light():
    command = [sys.executable, "-X", "importtime", *MEMMAC[1:], "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ)
    imported = {line.split("|")[-1].strip().split(".")[0] for line in result.stderr.splitlines()}
    assert "click" in imported
    assert not imported & {"scipy", "scapy", "matplotlib", "numpy"}


@pytest.mark.parametrize("command", COMMANDS)
def test_each_help_has_an_example(command):
    assert f"  memmac {command}" in memmac(command, "--help").stdout.partition("Example")[2]
