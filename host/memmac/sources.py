"""The one door from what a user names to a `Trace`."""

from typing import Any

from .errors import InputError
from .files import StrPath
from .trace import Trace, read_trace


def open_trace(*sources: StrPath, **options: Any) -> Trace:
    """Open a `.mmt` trace, or merge several."""
    if not sources:
        raise InputError("no file is given; name a trace, a CSV log or a capture")
    traces = [read_trace(source) for source in sources]
    if len(traces) == 1:
        return traces[0]
    from .trace.merge import merge_traces

    return merge_traces(traces)
