"""Choosing the way to solve a network."""

from collections import Counter
from functools import lru_cache
from typing import Any

from ..network import Network, make_network
from ..protocols import Protocol, ProtocolSpec
from .chain import prediction_from, regimes
from .closed_forms import memoryless_regimes, tdma_regimes
from .one_slot import Group, has_one_slot, one_slot_chain
from .prediction import Prediction, too_large


def predict(protocol: ProtocolSpec, nodes: int, **options: Any) -> Prediction:
    """The exact long-run figures of `nodes` saturated nodes that run `protocol`.

    The options are those of `memmac model`: `node`, `timing`, `payload`, `rate`, `rts_cts`, `feedback_error`
    (a rate or a confusion matrix) and `loss`. Raises `NoExactModel` if the chain is too large.
    """
    return predict_network(make_network(protocol, nodes, **options))


@lru_cache(maxsize=64)
def predict_network(network: Network) -> Prediction:
    """The exact long-run figures of `network`. Raises `NoExactModel` if its chain is too large."""
    protocols = dict.fromkeys(network.protocols)
    if all(len(set(protocol.probabilities)) == 1 for protocol in protocols):
        sending = {protocol: protocol.probabilities[0] for protocol in protocols}
        return prediction_from(network, memoryless_regimes(network, sending), "exact: memoryless closed form")
    if settled := tdma_regimes(network):
        return prediction_from(network, settled, "exact: closed form of settled TDMA")
    return solve_chain(network)


def solve_chain(network: Network) -> Prediction:
    """The figures of `network` from its Markov chain, with one node of each protocol tagged in turn."""
    protocols = dict.fromkeys(network.protocols)
    if not all(map(has_one_slot, protocols)):
        raise too_large("longer memory")
    seen_by, states = {}, 0
    for tagged in protocols:
        chain = one_slot_chain(network, tagged_groups(network, tagged))
        seen_by[tagged], states = regimes(chain, network.slot_times), max(states, len(chain.own))
    return prediction_from(network, seen_by, "exact: Markov chain")


def tagged_groups(network: Network, tagged: Protocol) -> list[Group]:
    """One node of `tagged` alone, then the other nodes by protocol."""
    return [(tagged, 1), *(Counter(network.protocols) - Counter([tagged])).items()]
