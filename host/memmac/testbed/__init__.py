"""Testbeds: experiments on radios, real or virtual."""

from .dispatch import running, testbed_options

__all__ = ["running", "testbed_options"]
