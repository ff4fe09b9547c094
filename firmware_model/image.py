"""Reading a table image back, as a Python node must after an upload."""

import struct
from contextlib import suppress

from .feedback import TECHNOLOGIES, Feedback
from .table import Table

_HEADER = struct.Struct("<8I")


def table_of(image: bytes) -> Table | None:
    """The table whose `image()` this is, or None if there is none."""
    for name in TECHNOLOGIES:
        with suppress(ValueError, struct.error):
            if (table := _read(image, name)).image() == image:
                return table
    return None


def _read(image: bytes, technology: str) -> Table:
    entries, symbols, levels, is_automaton, memory, _, own_stride, start = _HEADER.unpack_from(image)
    if levels > len(image):
        raise ValueError("the image is cut short")
    feedback = Feedback.named(technology, levels - 1 if technology == "count" else 0)
    thresholds = struct.unpack_from(f"<{entries}I", image, _HEADER.size)
    if not is_automaton:
        return (Table.tally if own_stride else Table.history)(feedback, memory, thresholds)
    transitions = struct.unpack_from(f"<{entries * symbols}H", image, _HEADER.size + 4 * (entries + levels))
    return Table.automaton(feedback, transitions, thresholds, start)
