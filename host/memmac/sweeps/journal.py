"""The sweep's CSV file. Rows are appended as they finish, so the file is also what a sweep resumes from."""

import csv
import io
import re
from collections.abc import Collection, Iterable
from pathlib import Path

from ..errors import InputError
from ..files import StrPath, spreadsheet_text, text_lines, unwritable, write_text
from .rows import COLUMNS, Row


def finished_rows(path: StrPath, points: Collection[str]) -> dict[str, Row]:
    """The rows in `path` that need not run again. Refuses a file that holds anything else."""
    if not Path(path).is_file():
        return {}
    lines = list(text_lines(path))
    if lines and not lines[-1].endswith("\n") and (len(lines) > 1 or ",".join(COLUMNS).startswith(lines[0])):
        lines.pop()  # cut short by a kill
    try:
        reader = csv.DictReader(lines)
        rows = list(reader)
    except csv.Error:
        rows = [{}]
    if lines and (tuple(reader.fieldnames or ()) != COLUMNS or any(None in (*row, *row.values()) for row in rows)):
        raise InputError(f"{path} exists and is not the output of a sweep; remove it, or choose another name")
    rows = [{column: re.sub("^'", "", text) for column, text in row.items()} for row in rows]
    finished = {row["point"]: row for row in rows if not row["error"]}
    if strangers := len(finished.keys() - set(points)):
        raise InputError(
            f"{path} holds {strangers:,} rows that this sweep would not make, since an option or a protocol file "
            "has changed; remove it, or choose another name"
        )
    return finished


def write_rows(path: StrPath, rows: Iterable[Row]) -> None:
    """Replace the file by these rows."""
    write_text(path, _line(COLUMNS) + "".join(_line(row[column] for column in COLUMNS) for row in rows))


def append_row(path: StrPath, row: Row) -> None:
    """Add one row to the file at once."""
    try:
        with Path(path).open("ab") as file:
            file.write(_line(row[column] for column in COLUMNS).encode())
    except OSError as error:
        raise unwritable(path, error) from None


def _line(cells: Iterable[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(map(spreadsheet_text, cells))
    return text.getvalue()
