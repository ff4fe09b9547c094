"""Radios behind one contract."""

from .errors import RadioError

__all__ = ["RadioError"]
