"""Testbeds: experiments on radios, real or virtual."""

from .dispatch import running, testbed_options
from .replaying import replay_on_testbed

__all__ = ["replay_on_testbed", "running", "testbed_options"]
