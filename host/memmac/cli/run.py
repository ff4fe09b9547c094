"""`memmac run`."""

from typing import Any

import click

from . import options
from .app import INTERRUPTED
from .interrupts import GentleStop
from .verdict import conclude, watched


@click.command()
@click.argument("protocol", required=False)
@options.nodes
@options.length
@options.seed
@click.option("-o", "--output", metavar="TRACE", help="Write the trace to this .mmt file.")
@options.node
@click.option("--join", multiple=True, metavar="I@SLOT", help="Node I, or nodes I-J, join at that slot.")
@click.option("--leave", multiple=True, metavar="I@SLOT", help="Node I, or nodes I-J, leave at that slot.")
@options.timing
@options.feedback_error
@options.loss
@options.engine
@options.testbed
@options.verdict
@options.as_json
def command(check: bool, as_json: bool, **chosen: Any) -> int:
    """Run a protocol, and judge the run against the model.

    PROTOCOL is a TOML file or a built-in (see `memmac protocols`); paper-optimal if left out.

    \b
    Examples:
      memmac run paper-optimal -n 5 -o run.mmt --report run.html
      memmac run dcf -n 10 --timing 80211a --duration 10s --node 0=dcf:cw_min=7
    """
    from ..running import run

    stop = GentleStop()
    analysis = run(**options.given(chosen), watch=lambda trace, experiment: stop.of(watched(trace, experiment.slots)))
    status = conclude(analysis, report=None, as_json=as_json, check=check)
    return INTERRUPTED if stop.requested else status
