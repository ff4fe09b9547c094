"""MAC protocols with memory: design them, run them, and judge the runs against the analytic model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .analytic import Prediction, predict
    from .analyzer import Analysis, analyze
    from .emulator import Replay, emulate, replay
    from .errors import InputError, MemmacWarning
    from .protocols import Protocol, load_protocol, save_protocol
    from .report.analysis import write_report
    from .running import run
    from .sweeps import Sweep, sweep
    from .trace import Trace, read_trace, write_trace

# Loaded on first use, so that the command line starts quickly.
_HOMES = {
    "run": "running",
    "Sweep": "sweeps",
    "sweep": "sweeps",
    "Analysis": "analyzer",
    "Prediction": "analytic",
    "Replay": "emulator",
    "analyze": "analyzer",
    "predict": "analytic",
    "replay": "emulator",
    "write_report": "report.analysis",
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
    "Analysis",
    "InputError",
    "MemmacWarning",
    "Prediction",
    "Protocol",
    "Replay",
    "Sweep",
    "Trace",
    "analyze",
    "emulate",
    "load_protocol",
    "predict",
    "read_trace",
    "replay",
    "run",
    "save_protocol",
    "sweep",
    "write_report",
    "write_trace",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'memmac' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)
