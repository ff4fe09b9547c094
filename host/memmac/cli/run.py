"""`memmac run`."""

from typing import Any

import click

from ..files import refuse_overwriting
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
@options.timing
@options.feedback_error
@options.loss
@options.engine
@options.testbed
@options.verdict
@options.as_json
def command(output: str | None, report: str | None, check: bool, as_json: bool, **chosen: Any) -> int:
    """Run a protocol, and judge the run against the model.

    PROTOCOL is a TOML file or a built-in (see `memmac protocols`); paper-optimal if left out.

    \b
    Examples:
      memmac run paper-optimal -n 5 -o run.mmt --report run.html
      memmac run dcf -n 10 --timing 80211a --duration 10s --node 0=dcf:cw_min=7
    """
    from ..analyzer import analyze
    from ..errors import InputError
    from ..experiment import DEFAULT_SLOTS
    from ..running import make_experiment, started
    from ..trace import recording

    experiment = make_experiment(options.given(chosen))
    refuse_overwriting([*experiment.protocol_files(), experiment.testbed_file()], [output, report])
    if output is not None and output.lower().endswith((".csv", ".pcap", ".pcapng")):
        raise InputError(f"{output}: run writes .mmt traces; write one, then use `memmac convert`")
    is_default_length = experiment.duration is None and experiment.testbed is None
    stop = GentleStop()
    with started(experiment) as live:
        trace = stop.of(watched(live, experiment.slots or (DEFAULT_SLOTS if is_default_length else None)))
        analysis = analyze(trace if output is None else recording(trace, output), tolerance=experiment.tolerance)
    status = conclude(analysis, report=report, as_json=as_json, check=check)
    return INTERRUPTED if stop.requested else status
