"""Every figure and table of Park and van der Schaar's "Medium Access Control Protocols With Memory", computed anew."""

from .page import write_paper

__all__ = ["write_paper"]
