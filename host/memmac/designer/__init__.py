"""The protocol designer: the best table for a throughput, a delay or a utility."""

from .designing import boundary, design, structured_design
from .results import Boundary, Design, ServiceClass
from .utility import paper_utility

__all__ = ["Boundary", "Design", "ServiceClass", "boundary", "design", "paper_utility", "structured_design"]
