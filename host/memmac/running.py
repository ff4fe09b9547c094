"""Running an experiment, on the emulator or on a testbed."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from .emulator import emulate_experiment
from .experiment import Experiment
from .trace import Trace


def make_experiment(options: Mapping[str, Any]) -> Experiment:
    """The experiment that `options` describe. A testbed file supplies those that they leave out."""
    if options.get("testbed") is None:
        return Experiment(**options)
    from .testbed import testbed_options

    defaults = dict(testbed_options(options["testbed"]))
    if options.keys() & {"slots", "duration"}:
        defaults |= {"slots": None, "duration": None}
    return Experiment(**(defaults | dict(options)))


@contextmanager
def started(experiment: Experiment) -> Iterator[Trace]:
    """The experiment's trace, which is produced as it is gone through. Radios stop when the block ends."""
    if experiment.testbed is None:
        yield emulate_experiment(experiment)
        return
    from .testbed import running

    with running(experiment) as trace:
        yield trace
