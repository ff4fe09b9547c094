"""Reading a CSV log as a trace. docs/csv.md is its specification."""

import csv
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, located, warn
from ..files import StrPath, text_lines
from ..network import Network
from .chunk import COLLISION, IDLE, MEASURED_COLUMNS, SUCCESS, UNLOGGED, Chunk, chunk_slots
from .csv_cells import NOT_STATED, decode_symbols, outcome_code, symbol_code, whole_number
from .csv_settings import Settings
from .format import MAX_SLOT
from .trace import Trace

MAX_TITLE_LINES = 50

_DELIMITERS = ",;\t|"
_NODE_COLUMN = re.compile(r"node(?:[\s_:-]\s*|(?=\d))(.+)", re.IGNORECASE | re.DOTALL)
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?]$)")  # but not a spreadsheet's error, such as #REF!
_MOST_CELLS = 1 << 19  # in one chunk: they are Python objects until it is built


@dataclass(frozen=True)
class _Header:
    """Where the header is, and which column holds what."""

    line: int
    delimiter: str
    width: int  # up to the last column that is read
    named: int  # up to the last that has a name
    columns: Mapping[str, int]
    nodes: Mapping[str, int]


def is_csv_log(path: StrPath) -> bool:
    """Whether the file is named like a CSV file, or is text with a log's header."""
    if Path(path).suffix.lower() in (".csv", ".tsv"):
        return True
    try:
        _header_line(path)
    except InputError:
        return False
    return True


def read_csv(path: StrPath, **given: Any) -> Trace:
    """Open a CSV log. `protocol`, `seed` and the timing options replace what it states, or stand in for it."""
    header = _read_header(path)
    settings = Settings(Path(path), header.delimiter)
    with _rows(path, header.delimiter, 0, header.line - 1) as rows:
        for cells in rows:
            settings.take(cells)
    with located(path):
        info = settings.info(tuple(header.nodes), given)
    return Trace(info, lambda: _read_chunks(path, header, deepcopy(settings), info.network))


def _name(cell: str) -> str:
    return "_".join(cell.lower().strip().lstrip("#").replace("-", " ").split())


def _header_line(path: StrPath) -> tuple[int, str, list[str]]:
    titles = 0
    for number, line in enumerate(text_lines(path), 1):
        for delimiter in _DELIMITERS if "slot" in line.lower() else "":
            try:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:
                continue
            if "slot" in map(_name, cells) and any(_NODE_COLUMN.fullmatch(cell.strip()) for cell in cells):
                return number, delimiter, cells
        titles += line.strip(f'" \n{_DELIMITERS}')[:1] not in ("", "#")
        if titles > MAX_TITLE_LINES:
            break
    raise InputError(f"{path} has no header that names a slot and its nodes; begin it like slot,outcome,node_0,node_1")


def _read_header(path: StrPath) -> _Header:
    line, delimiter, cells = _header_line(path)
    columns: dict[str, int] = {}
    nodes: dict[str, int] = {}
    for at, cell in enumerate(cells):
        node = _NODE_COLUMN.fullmatch(cell.strip())
        found, name = (nodes, node[1]) if node else (columns, _name(cell))
        if name and found.setdefault(name, at) != at:
            raise InputError(f"{path}, line {line}: the column {cell.strip()!r} is there twice; keep one")
    known = ("slot", "outcome", *MEASURED_COLUMNS)
    if others := [cells[at].strip() for name, at in columns.items() if name not in known]:
        warn(f"{path}: columns that memmac does not know were skipped: {', '.join(others):.200}")
    if len(columns.keys() & set(MEASURED_COLUMNS[:3])) not in (0, 3):
        raise InputError(f"{path}, line {line}: give all of {', '.join(MEASURED_COLUMNS[:3])}, or none")
    # A node's number selects its random draws, whatever the order of the columns.
    if nodes.keys() == set(numbers := [str(number) for number in range(len(nodes))]):
        nodes = {number: nodes[number] for number in numbers}
    columns = {name: columns[name] for name in known if name in columns}
    named = max(at for at, cell in enumerate(cells) if cell.strip()) + 1
    return _Header(line, delimiter, max(*columns.values(), *nodes.values()) + 1, named, columns, nodes)


@contextmanager
def _rows(path: StrPath, delimiter: str, start: int, stop: int | None) -> Iterator[Iterator[list[str]]]:
    """The rows that are not empty in lines `start` to `stop`. An error in the block gets the line's number."""
    reader = csv.reader(islice(text_lines(path), start, stop), delimiter=delimiter, skipinitialspace=True)
    try:
        yield (cells for cells in reader if cells and (cells[0].strip() or "".join(cells).strip()))
    except (ValueError, csv.Error) as error:
        cure = "; check its quotes" if isinstance(error, csv.Error) else ""
        raise InputError(f"{path}, line {start + reader.line_num}: {error}{cure}") from None


def _read_chunks(path: StrPath, header: _Header, settings: Settings, network: Network) -> Iterator[Chunk]:
    pending, next_slot = _Pending(header, settings), None
    most = min(chunk_slots(network.nodes), _MOST_CELLS // network.nodes)
    with _rows(path, header.delimiter, header.line, None) as rows:
        for cells in rows:
            if _COMMENT.match(cells[0] or "".join(cells)):
                yield from pending.flushed()
                settings.take(cells, network)
                continue
            numbers = pending.numbers(cells)
            if (slot := numbers.pop("slot", None)) is None:
                raise InputError("this row has no slot number; give it one, or begin it with # if it is a comment")
            if next_slot is not None and slot < next_slot:
                raise InputError(f"this row is slot {slot:,}, after slot {next_slot - 1:,}; sort the rows, one a slot")
            if next_slot is None and slot == 1:
                warn(f"{path} begins at slot 1, so slot 0 is unknown; to replay a log, number its slots from 0")
            if slot != next_slot or len(pending) == most or numbers.keys() != pending.measured.keys():
                yield from pending.flushed()
            pending.add(slot, cells, numbers)
            next_slot = slot + 1
        yield from pending.flushed()


class _Pending:
    """Consecutive rows that will become a chunk."""

    def __init__(self, header: _Header, settings: Settings) -> None:
        self._header, self._settings = header, settings
        self._numeric = [(name, at) for name, at in header.columns.items() if name != "outcome"]
        self._outcome, self._nodes = header.columns.get("outcome"), list(header.nodes.values())
        self._first_slot = 0
        self._outcomes: list[int] = []
        self._codes: list[list[int]] = []
        self.measured: dict[str, list[int]] = {}

    def __len__(self) -> int:
        return len(self._outcomes)

    def numbers(self, cells: list[str]) -> dict[str, int]:
        """The row's slot number and measurements, where its cells are not empty."""
        if len(cells) < self._header.width:
            raise InputError(f"it has {len(cells)} cells of {self._header.width}; complete it, or begin it with #")
        if "".join(cells[self._header.named :]).strip():
            raise InputError("it has cells past the header's last column; name that column, or remove them")
        numbers = {}
        for name, at in self._numeric:
            cell = cells[at]
            if cell.isascii() and cell.isdigit() and len(cell) < 15:
                numbers[name] = int(cell)
            elif cell.strip():
                most = (1 << 63) - 1 if name == "wall_ns" else MAX_SLOT
                numbers[name] = whole_number(cell, name, self._header.delimiter, most)
        return numbers

    def add(self, slot: int, cells: list[str], measured: dict[str, int]) -> None:
        """Take in the next row."""
        if not self._outcomes:
            if len(measured.keys() - {"wall_ns"}) not in (0, 3):
                raise InputError(f"give all of {', '.join(MEASURED_COLUMNS[:3])}, or none")
            self._first_slot, self.measured = slot, {name: [] for name in measured}
        self._codes.append([symbol_code(cells[at]) for at in self._nodes])
        self._outcomes.append(NOT_STATED if self._outcome is None else outcome_code(cells[self._outcome]))
        for name, value in measured.items():
            self.measured[name].append(value)

    def flushed(self) -> Iterator[Chunk]:
        """The chunk of the rows so far, if there are any."""
        if self._outcomes:
            codes = np.fromiter(chain.from_iterable(self._codes), dtype=np.int32).reshape(len(self), -1)
            views = decode_symbols(codes, np.array(self._outcomes))
            measured = {name: np.array(column, dtype=np.int64) for name, column in self.measured.items()}
            _warn_of_contradictions(*views, measured)
            roster, counters = self._settings.roster, dict(self._settings.counters)
            self._outcomes, self._codes = [], []
            self._settings.counters.clear()
            yield Chunk.from_views(self._first_slot, *views, roster=roster, counters=counters, **measured)


def _warn_of_contradictions(
    outcome: NDArray[Any], sent: NDArray[Any], heard: NDArray[Any], measured: Mapping[str, NDArray[Any]]
) -> None:
    acks = (sent & (heard == SUCCESS)).sum(axis=1)
    if ((outcome == SUCCESS) & ~(sent | (heard == UNLOGGED)).any(axis=1)).any():
        warn("the log has successes that none of its nodes sent; give every node a column, even if empty")
    if (acks > 1).any():
        warn("the log has slots in which several nodes got an ACK; each counts as one success, for the first of them")
    if ((acks > 0) & np.isin(outcome, (IDLE, COLLISION))).any():
        warn("the log has ACKs in slots whose outcome is idle or collision; check that its columns are in step")
    if "duration_ns" in measured and (measured["payload_ns"] > measured["duration_ns"]).any():
        warn("the log has slots whose payload_ns exceeds their duration_ns; check that both are in nanoseconds")
