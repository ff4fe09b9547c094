"""The driver for radios whose MAC runs on the host, in stretched slots."""

from .probing import probe
from .run import running

__all__ = ["probe", "running"]
