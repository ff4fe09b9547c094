"""One part of the page, and the computations that the parts share."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..analytic import predict
from ..designer import Boundary, Design, boundary, design, paper_utility
from ..designer.plotting import label_plane
from ..protocols import Protocol, ProtocolSpec

NODES = 5

Table = tuple[Sequence[str], Sequence[Sequence[object]]]  # a header and rows


@dataclass(frozen=True)
class Section:
    """A figure or table of the paper. `name` names its files.

    `numbers` has rows of what a number is, the paper's value and ours. `data` holds the CSV files by name.
    """

    name: str
    title: str
    caption: str
    figure: Figure | None = None
    table: Table | None = None
    numbers: Sequence[tuple[str, str, str]] = ()
    data: Mapping[str, Table] = field(default_factory=dict)


class Study:
    """The designs that several sections need, each made once. A `quick` study has a tenth of the points."""

    def __init__(self, quick: bool) -> None:
        self.quick = quick
        self.progress: Callable[[float, float | None], None] | None = None
        self._boundaries: dict[tuple[str, str], Boundary] = {}

    def boundary(self, feedback: str = "ternary", timing: str = "slotted") -> Boundary:
        """The boundary of 1-slot memory at the paper's five nodes."""
        if (feedback, timing) not in self._boundaries:
            throughputs = [k / 100 for k in (range(10, 100, 10) if self.quick else range(1, 100))]
            if timing == "mode8" and not self.quick:
                throughputs += [k / 1000 for k in range(681, 690)]  # it turns sharply here
            self._boundaries[feedback, timing] = boundary(
                NODES, feedback=feedback, timing=timing, throughputs=throughputs, progress=self.progress
            )
        return self._boundaries[feedback, timing]

    @cached_property
    def optimum(self) -> Design:
        """The protocol with the most of the paper's utility."""
        return design(NODES, utility=paper_utility, timing="slotted", progress=self.progress)


def plane(unit: str = "slots", logarithmic: bool = False) -> tuple[Figure, Axes]:
    """A figure with one plane of throughput and delay."""
    figure = Figure(figsize=(6.8, 4.4))
    axes = figure.subplots()
    label_plane(axes, unit, logarithmic)
    return figure, axes


def exact_point(
    protocol: ProtocolSpec, nodes: int, timing: str = "slotted", feedback_error: float = 0.0
) -> tuple[float, float]:
    """The model's throughput and delay."""
    prediction = predict(protocol, nodes, timing=timing, feedback_error=feedback_error)
    return prediction.throughput, prediction.delay


def nearest(boundary: Boundary, throughput: float) -> Design:
    """The boundary's design nearest to `throughput`."""
    return boundary.designs[int(np.abs(boundary.throughputs - throughput).argmin())]


def rule_text(protocol: Protocol, digits: int = 2) -> str:
    """A table's probabilities in order."""
    return ", ".join(f"{p:.{digits}f}" for p in protocol.probabilities)


def point_text(throughput: float, delay: float) -> str:
    """A point of the plane."""
    return f"({throughput:.4f}, {delay:.4f})"
