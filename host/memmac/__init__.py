"""MAC protocols with memory: design them, run them, and judge the runs against the analytic model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .emulator import emulate
    from .errors import InputError, MemmacWarning
    from .protocols import Protocol, load_protocol, save_protocol
    from .trace import Trace, read_trace, write_trace

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "InputError": "errors",
    "MemmacWarning": "errors",
    "Protocol": "protocols",
    "Trace": "trace",
    "emulate": "emulator",
    "load_protocol": "protocols",
    "read_trace": "trace",
    "save_protocol": "protocols",
    "write_trace": "trace",
}

__all__ = [
    "InputError",
    "MemmacWarning",
    "Protocol",
    "Trace",
    "emulate",
    "load_protocol",
    "read_trace",
    "save_protocol",
    "write_trace",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'memmac' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
