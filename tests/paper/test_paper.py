"""One quick computation of the paper, checked through the files that it writes."""

import csv
import re
from xml.etree import ElementTree

import pytest
from pytest import approx

from memmac.paper.diagrams import edges
from memmac.protocols import load_protocol
from tests.support import memmac


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("paper") / "new" / "folder"
    memmac("paper", "-o", path, "--quick", timeout=1800)
    return path


def column(path, name):
    return [float(row[name]) for row in csv.DictReader(path.read_text().splitlines())]


def test_the_page_holds_every_figure_and_table_and_links_every_file(folder):
    page = (folder / "index.html").read_text()
    titles = [title.partition(":")[0] for title in re.findall(r"<h2[^>]*>(.*?)</h2>", page)]
    assert set(titles) == {*(f"Figure {n}" for n in range(1, 8)), "Table I", "Table II", "Past the paper"}
    assert set(re.findall(r'<a href="(.*?)"', page)) == {path.name for path in folder.iterdir()} - {"index.html"}
    assert page.count("<svg") == len([ElementTree.parse(path) for path in folder.glob("*.svg")]) == 8
    assert re.search(r"\(0.7920, 41.5935\)</td><td[^>]*>\(0.7920, 41.5935\)", page)


def test_the_papers_claims_about_feedback_stand_beside_ours(folder):
    cells = re.findall(r"<td[^>]*>(.*?)</td>", (folder / "index.html").read_text())
    assert [cell[:19] for cell in cells if cell.startswith("least delay at")] == [
        "least delay at 0.42",
        "least delay at 0.43",
    ]
    assert float(cells[cells.index("no feedback at 0.90: W") + 2]) < 0.01
    assert abs(float(cells[cells.index("most delay that E/NE adds from 0.70 on") + 2].split()[0])) < 1


def test_table_1_matches_the_papers_simulation(folder):
    path = folder / "table1-errors.csv"
    for ours in ("exact", "emulated"):
        assert column(path, f"throughput_{ours}") == approx(column(path, "throughput_paper"), abs=0.01)
        assert column(path, f"delay_{ours}") == approx(column(path, "delay_paper"), rel=0.06)


def test_two_slots_of_memory_reach_the_best_known_delays(folder):
    path = folder / "two-slot-boundary.csv"
    assert column(path, "throughput") == approx([0.792, 0.9])
    for delay, best_known in zip(column(path, "delay_slots"), (15.411, 31.431), strict=True):
        assert delay <= 1.01 * best_known


def test_a_diagram_has_only_the_moves_that_can_happen():
    waited, succeeded, collided = range(3)
    drawn = edges(load_protocol("two-state", 5))  # after a success it always transmits
    assert (succeeded, waited) not in drawn
    assert drawn[succeeded, collided] == ["Te"]
    assert len(drawn) == 8


def test_a_file_is_not_taken_for_the_folder(tmp_path):
    (tmp_path / "notes").write_text("mine")
    assert "cannot make the folder" in memmac("paper", "-o", tmp_path / "notes", status=2).stderr
    assert (tmp_path / "notes").read_text() == "mine"
