"""The `memmac` command: finds subcommands, and turns errors into plain lines and exit statuses."""

import os
import signal
import sys
import warnings
from importlib import import_module
from typing import NoReturn

import click

from ..errors import InputError, MemmacWarning, unknown
from ..files import printable

BAD_INPUT, RADIO_FAILED, INTERRUPTED = 2, 3, 130

# Each is `command` in the module of that name, which imports its heavy libraries only when it runs.
COMMANDS = (
    "run",
    "model",
    "design",
    "analyze",
    "replay",
    "convert",
    "frames",
    "sweep",
    "protocols",
    "paper",
    "node",
    "probe",
    "firmware",
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown("command", cmd_name, COMMANDS)
        command: click.Command = import_module(f"{__package__}.{cmd_name}").command
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="memmac")
def memmac() -> None:
    """Design, run and judge MAC protocols with memory.

    \b
    Example:
      memmac run paper-optimal -n 5 --report report.html

    Exit status: 0 done; 1 a replay differs, or --check failed; 2 bad input; 3 a radio failed.
    """


def main() -> NoReturn:
    """Run the command line."""
    # The matrices here are small, so a pool of BLAS threads only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    warnings.simplefilter("default", MemmacWarning)
    warnings.showwarning = lambda message, *_, **__: _say(f"warning: {message}")
    try:
        status = memmac.main(prog_name="memmac", standalone_mode=False)
        sys.stdout.flush()
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        sys.exit(BAD_INPUT)
    except click.UsageError as error:
        _fail(
            f"{error.format_message()} See `{error.ctx.command_path if error.ctx else 'memmac'} --help`.",
            BAD_INPUT,
        )
    except InputError as error:
        _fail(str(error), BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        _fail("interrupted", INTERRUPTED)
    except Exception as error:
        from radio_adapters import RadioError

        if isinstance(error, RadioError):
            _fail(str(error), RADIO_FAILED)
        if not isinstance(error, OSError):
            raise
        # Standard output is full or closed; do not try to flush it again on the way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        _fail(f"{error.filename or 'input or output failed'}: {error.strerror or error}", BAD_INPUT)
    sys.exit(status if isinstance(status, int) else 0)


def _say(line: str) -> None:
    click.echo(f"memmac: {printable(line)}", err=True)


def _fail(message: str, status: int) -> NoReturn:
    _say(f"error: {message}")
    sys.exit(status)
