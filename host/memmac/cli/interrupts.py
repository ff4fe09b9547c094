"""Stopping a run between chunks on Ctrl-C, so that its trace and verdict are still good."""

import signal
from collections.abc import Iterator
from types import FrameType
from typing import TYPE_CHECKING

from ..errors import warn

if TYPE_CHECKING:
    from ..trace import Chunk, Trace

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class GentleStop:
    """Ends a trace early at the first Ctrl-C or SIGTERM. A second one interrupts as usual."""

    def __init__(self) -> None:
        self.requested = False

    def of(self, trace: "Trace") -> "Trace":
        """The same trace, up to the chunk in which the stop was asked for."""
        from ..trace import Trace

        return Trace(trace.info, lambda: self._chunks(trace))

    def _chunks(self, trace: "Trace") -> Iterator["Chunk"]:
        previous = [signal.signal(number, self._request) for number in _SIGNALS]
        try:
            for chunk in trace.chunks():
                yield chunk
                if self.requested:
                    warn(f"interrupted after {chunk.end_slot:,} slots, which are kept")
                    return
        finally:
            for number, handler in zip(_SIGNALS, previous, strict=True):
                signal.signal(number, handler)

    def _request(self, number: int, frame: FrameType | None) -> None:
        if self.requested:
            raise KeyboardInterrupt
        self.requested = True
