"""Traces: what every node did and heard in every slot, in memory and in `.mmt` files."""

from .chunk import COLLISION, IDLE, MISSED, SUCCESS, UNKNOWN, UNLOGGED, Chunk, Roster, chunk_slots
from .digest import Digest
from .reader import is_trace_file, read_trace
from .trace import Trace, TraceInfo
from .writer import recording, write_trace

__all__ = [
    "COLLISION",
    "IDLE",
    "MISSED",
    "SUCCESS",
    "UNKNOWN",
    "UNLOGGED",
    "Chunk",
    "Digest",
    "Roster",
    "Trace",
    "TraceInfo",
    "chunk_slots",
    "is_trace_file",
    "read_trace",
    "recording",
    "write_trace",
]
