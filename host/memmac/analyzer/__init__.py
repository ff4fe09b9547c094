"""The analyzer: measures a trace, compares it with the model, and says where a fault lies."""

from .analysis import analyze
from .reference import Estimate, estimate
from .results import Analysis, Entry, Figure, NodeFigures, SlotCounts, Stretch

__all__ = ["Analysis", "Entry", "Estimate", "Figure", "NodeFigures", "SlotCounts", "Stretch", "analyze", "estimate"]
