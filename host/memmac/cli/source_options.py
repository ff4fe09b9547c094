"""Options that say how to read a source, for `analyze` and `convert`."""

import click

from . import options

protocol = click.option(
    "--protocol",
    metavar="PROTOCOL",
    help="What the nodes should run.  [default: the file's; dcf for a capture]",
)
selection = options.together(
    click.option("--bssid", metavar="MAC", help="Capture: judge only the stations of this BSS."),
    click.option("--station", "stations", multiple=True, metavar="MAC", help="Capture: judge only these; repeat it."),
    click.option("--start", metavar="TIME", help="Capture: begin this long after the first frame, such as 2s."),
    click.option("--stop", metavar="TIME", help="Capture: end this long after the first frame."),
)
