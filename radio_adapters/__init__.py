"""Radios behind one contract. docs/testbeds.md says how to write an adapter."""

from .contract import Radio, Reception
from .errors import RadioError, RadioOperationError, RadioRequestError, RadioSetupError, RadioTimeoutError
from .registry import open_radio

__all__ = [
    "Radio",
    "RadioError",
    "RadioOperationError",
    "RadioRequestError",
    "RadioSetupError",
    "RadioTimeoutError",
    "Reception",
    "open_radio",
]
