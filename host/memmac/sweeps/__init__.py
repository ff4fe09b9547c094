"""Sweeps: a grid over the options of `run`, on local processes or on a Dask cluster."""

from .sweeping import Sweep, sweep

__all__ = ["Sweep", "sweep"]
