"""What commands print: strict JSON, tables, and progress."""

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import click

from ..files import printable
from ..strict_json import strict

_QUIET_SECONDS = 1.0
_LINE_EVERY_SECONDS = 5.0


def print_json(value: Mapping[str, Any]) -> None:
    """Print one strict JSON object; infinite and undefined numbers become null."""
    click.echo(json.dumps(strict(value), indent=2, allow_nan=False))


def print_text(text: str = "") -> None:
    """Print a line that may hold users' text."""
    click.echo(printable(text))


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: Sequence[int] = (0,)) -> None:
    """Print a table whose cells are plain text, never markup. Columns not in `left` align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, title in enumerate(header):
        table.add_column(Text(title), justify="left" if column in left else "right", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=None if sys.stdout.isatty() else 160).print(table)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """Gives `update(done, total)`. After a second, progress shows on standard error."""
    on_terminal = sys.stderr.isatty()
    due = time.monotonic() + (_QUIET_SECONDS if on_terminal else _LINE_EVERY_SECONDS)
    shown = False

    def update(done: float, total: float | None) -> None:
        nonlocal due, shown
        if time.monotonic() >= due:
            due, shown = time.monotonic() + (0.2 if on_terminal else _LINE_EVERY_SECONDS), True
            line = f"{label}: {done / total:.0%}" if total else f"{label}: {done:,.0f}"
            click.echo(f"\r{line}\x1b[K" if on_terminal else line, err=True, nl=not on_terminal)

    try:
        yield update
    finally:
        if shown and on_terminal:
            click.echo("\r\x1b[K", err=True, nl=False)
