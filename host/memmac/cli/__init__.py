"""The command line: a thin layer over the public API, one module per command."""

from .app import main

__all__ = ["main"]
