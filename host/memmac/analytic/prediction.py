"""What the model says of a network."""

from dataclasses import dataclass

from ..errors import InputError


class NoExactModel(InputError):
    """The network's chain is too large, or too ill-conditioned, to solve. An emulation can stand in."""


@dataclass(frozen=True)
class NodePrediction:
    """One node's long-run figures. `delay` is infinite if the node can starve."""

    id: str
    throughput: float
    delay: float
    inter_packet_time: float


@dataclass(frozen=True)
class Prediction:
    """A network's long-run figures, from the all-idle start.

    `delay` and `inter_packet_time` are means over the nodes, in `delay_unit` (`slots` or `us`).
    `shares` are those of idle, success and collision slots. `method` says how they were obtained.
    """

    throughput: float
    delay: float
    delay_unit: str
    inter_packet_time: float
    shares: tuple[float, float, float]
    nodes: tuple[NodePrediction, ...]
    method: str
