import csv
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

from memmac import InputError, emulate, sweep
from tests.support import MEMMAC, memmac, memmac_json

SMALL = """slots = 20000
timing = "slotted"
rts_cts = false
loss = 0.01
[grid]
protocol = ["aloha", "=mine.toml", "nonesuch"]
nodes = [2, 5]
seed = [1, 2]
"""
MINE = 'feedback = "none"\nmemory = 0\n[rule]\ndefault = 0.25\n'
# The Python engine, so that there is time to interrupt it.
LONG = 'slots = 20000\nengine = "python"\nprotocol = "=mine.toml"\n[grid]\nnodes = [4, 5]\nseed = ' + str([*range(12)])


def study(folder, text=SMALL):
    (folder / "=mine.toml").write_text(MINE)
    (folder / "study.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return folder / "study.toml"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []


def wait_for(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def process(*command, **options):
    with subprocess.Popen([*map(str, command)], stdout=subprocess.DEVNULL, **options) as child:
        try:
            yield child
        finally:
            child.kill()


@pytest.fixture(scope="module")
def long_study(tmp_path_factory):
    path = study(tmp_path_factory.mktemp("long"), LONG)
    memmac("sweep", path, "-o", path.with_suffix(".csv"), "--jobs", 2)
    return path, path.with_suffix(".csv").read_text()


def test_rows_hold_options_figures_and_errors(tmp_path):
    output, report = tmp_path / "out.csv", tmp_path / "out.html"
    summary = memmac_json("sweep", study(tmp_path), "-o", output, "--report", report, "--check", status=1)
    assert (summary["runs"], summary["failed"]) == (12, 4)
    table = rows(output)
    assert [row["protocol"] for row in table[::4]] == ["aloha", "'=mine.toml", "nonesuch"]
    assert (table[7]["nodes"], table[7]["seed"], table[7]["error"]) == ("5", "2", "")
    assert float(table[7]["model_throughput"]) == pytest.approx(0.99 * 5 * 0.25 * 0.75**4)
    assert table[7]["digest"] == emulate("aloha:p=0.25", 5, slots=20_000, seed=2, loss=0.01).digest
    assert "unknown protocol" in table[8]["error"]
    assert "<svg" in report.read_text()


def test_a_grown_grid_reuses_its_rows_and_a_changed_one_is_refused(tmp_path):
    output = tmp_path / "out.csv"
    sweep(study(tmp_path), output)
    grown = study(tmp_path, SMALL.replace("seed = [1, 2]", "seed = [1, 2, 3]"))
    assert sweep(grown, output).resumed == 8
    before = output.read_text()
    (tmp_path / "=mine.toml").write_text(MINE.replace("0.25", "0.3"))
    with pytest.raises(InputError, match="6 rows that this sweep would not make"):
        sweep(grown, output)
    assert output.read_text() == before


@pytest.mark.parametrize("content", ["my notes", "a,b\n1,2\n"])
def test_another_file_is_never_overwritten(tmp_path, content):
    (output := tmp_path / "out.csv").write_text(content)
    with pytest.raises(InputError, match="not the output of a sweep"):
        sweep(study(tmp_path), output)
    assert output.read_text() == content


def test_each_run_can_keep_its_trace(tmp_path):
    path = study(tmp_path, 'nodes = 3\nslots = 500\noutput = "runs/{point}.mmt"\n[grid]\nseed = [1, 2]')
    for row in sweep(path, tmp_path / "out.csv").rows:
        assert memmac_json("replay", tmp_path / "runs" / f"{row['point']}.mmt")["digest"] == row["digest"]


@pytest.mark.filterwarnings("ignore::memmac.MemmacWarning")
@pytest.mark.parametrize(
    "text",
    [
        SMALL.encode("utf-8-sig"),
        SMALL.encode("utf-16"),
        ("# étude\n" + SMALL).encode("cp1252"),
        SMALL.replace("\n", " \r\n\r\n "),
        SMALL.replace("slots", "Slots").replace("[grid]", "[GRID]").replace("false", "FALSE").replace("rts_", "RTS-"),
        "My study\n" + SMALL.replace("0.01", "0,01"),
    ],
)
def test_a_sweep_file_as_people_save_it(tmp_path, text):
    assert sweep(study(tmp_path, text), tmp_path / "a.csv").rows == sweep(study(tmp_path), tmp_path / "b.csv").rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid]\nsed = [1]", "did you mean 'seed'"),
        ("[grid]\nseed = 1", "give a list"),
        ("[grid]\nseed = [1, 1]", "twice"),
        ("[grid]\nloss = [0,1, 0,2]", "line 2: this list seems to have decimal commas"),
        ("[grid]\nloss = [0, 0,2]", "decimal commas"),
        ("[grid]\nloss = [0,05]", "decimal commas"),
        ("seed = [1, 2]", r"move it under \[grid\]"),
        ("seed = 1\n[grid]\nseed = [1]", "keep one"),
        ('output = "x.mmt"\n[grid]\nseed = [1]', "its own file"),
        (f"[grid]\nseed = {[*range(999)]}\nnodes = {[*range(999)]}", "limit is 100,000"),
    ],
    ids=range(10),
)
def test_a_bad_sweep_file(tmp_path, text, message):
    with pytest.raises(InputError, match=f"study.toml.*{message}"):
        sweep(study(tmp_path, text), tmp_path / "out.csv")


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes_to_the_same_rows(long_study, tmp_path, stop):
    path, expected = long_study
    output = tmp_path / "out.csv"
    with process(*MEMMAC, "sweep", path, "-o", output, "--jobs", 2) as child:
        wait_for(lambda: len(rows(output)) >= 3)
        workers = Path(f"/proc/{child.pid}/task/{child.pid}/children").read_text().split()
        child.send_signal(stop)
        child.wait(60)
    assert len(workers) == 2
    wait_for(lambda: not any(Path(f"/proc/{pid}/cwd").exists() for pid in workers))
    done = len(rows(output))
    with output.open("a") as file:
        file.write("half,a,li")
    assert 3 <= done == memmac_json("sweep", path, "-o", output)["resumed"] < 24
    assert output.read_text() == expected


@pytest.mark.rig
def test_dask_gives_the_same_rows_though_a_worker_is_killed(long_study, tmp_path):
    distributed = pytest.importorskip("distributed")
    path, expected = long_study
    output = tmp_path / "out.csv"
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True)
        )
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1", "--nthreads", 1]
        worker += ["--no-nanny", "--no-dashboard", "--death-timeout", 120, "--local-directory", tmp_path]
        workers = [stack.enter_context(process(*worker, stderr=subprocess.DEVNULL)) for _ in range(2)]
        wait_for(lambda: len(cluster.scheduler.workers) == 2)
        child = stack.enter_context(process(*MEMMAC, "sweep", path, "-o", output, "--scheduler", address))
        wait_for(lambda: len(rows(output)) >= 3)
        workers[0].kill()
        assert len(rows(output)) < 24
        assert child.wait(300) == 0
    assert output.read_text() == expected


def test_lists_with_semicolons_and_without_spaces(tmp_path):
    path = study(tmp_path, "nodes = 2\nslots = 99\n[grid]\nloss = [0,1; 0,25]\nseed = [0,1,2]")
    assert sweep(path, tmp_path / "out.csv").axes == {"loss": [0.1, 0.25], "seed": [0, 1, 2]}


def test_an_input_of_a_refused_point_is_not_overwritten(tmp_path):
    path = study(tmp_path, 'nodes = 0\n[grid]\nprotocol = ["=mine.toml"]')
    with pytest.raises(InputError, match="would overwrite"):
        sweep(path, tmp_path / "out.csv", report=tmp_path / "=mine.toml")
