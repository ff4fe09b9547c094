"""The model done the slow way, as the paper's section III states it: every node apart, every outcome listed.

It shares nothing with the product's chains. Nodes are stepped by the core, and the solving is plain linear algebra.
"""

import copy
import itertools
import math
from collections import defaultdict

import numpy as np

from firmware_model import Node


def _state(node):
    memory = node.table.memory
    return node.entry, tuple(node.ring.ago(age) for age in range(1, memory + 1))


class _Stepper:
    """One node's states, found by running the core."""

    def __init__(self, protocol, network):
        self.protocol, self.confusion = protocol, network.confusion(protocol.feedback)
        node = Node(protocol.table, 0, 0)
        self.start, self._nodes, self._steps = _state(node), {_state(node): node}, {}

    def steps(self, state, sent, count):
        if (state, sent, count) not in self._steps:
            feedback = self.protocol.feedback
            row = self.confusion[feedback.symbol(False, count)]
            hearings = [(count, 1)] if sent else [(feedback.meaning(at)[1], p) for at, p in enumerate(row) if p]
            self._steps[state, sent, count] = [(self._after(state, sent, heard), p) for heard, p in hearings]
        return self._steps[state, sent, count]

    def _after(self, state, sent, heard):
        node = copy.copy(self._nodes[state])
        node.ring, node.sent = copy.deepcopy(node.ring), sent
        node.observe(heard)
        self._nodes.setdefault(_state(node), node)
        return _state(node)


def _chain(network):
    """The transition matrix, and each state's (kind of slot, winner)."""
    steppers = [_Stepper(protocol, network) for protocol in network.protocols]
    states = [(tuple(stepper.start for stepper in steppers), 0, None)]
    numbers, cells = {states[0]: 0}, defaultdict(float)
    for source, (own_states, _, _) in enumerate(states):
        sending = [
            protocol.probabilities[state[0]] for protocol, state in zip(network.protocols, own_states, strict=True)
        ]
        for actions in itertools.product((False, True), repeat=network.nodes):
            chance = math.prod(p if sent else 1 - p for p, sent in zip(sending, actions, strict=True))
            fates = [(1, 1 - network.loss), (2, network.loss)] if sum(actions) == 1 else [(sum(actions), 1)]
            for count, fate in (pair for pair in fates if chance and pair[1]):
                each = [
                    s.steps(state, sent, count) for s, state, sent in zip(steppers, own_states, actions, strict=True)
                ]
                for steps in itertools.product(*each):
                    target = (
                        tuple(step[0] for step in steps),
                        min(count, 2),
                        actions.index(True) if count == 1 else None,
                    )
                    if target not in numbers:
                        numbers[target] = len(states)
                        states.append(target)
                    cells[source, numbers[target]] += chance * fate * math.prod(step[1] for step in steps)
    matrix = np.zeros((len(states), len(states)))
    matrix[tuple(np.transpose(list(cells)))] = list(cells.values())
    return matrix, [state[1:] for state in states]


def brute_force(network):
    """The slot shares, and each node's throughput and delay, as long-run averages from the start."""
    matrix, slots = _chain(network)
    kinds = np.array([kind for kind, _ in slots])
    lengths = np.array(network.slot_times)[kinds]
    # Staying put half the time keeps the averages and removes periods. Row i ends as the long run from state i.
    limit = (matrix + np.eye(len(matrix))) / 2
    for _ in range(40):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    frequency = limit[0]
    lasting = frequency > 1e-200
    time = (frequency * lengths / (limit @ lengths))[lasting]
    throughputs, delays = [], []
    for node in range(network.nodes):
        own = np.array([winner == node for _, winner in slots])
        throughputs.append(time @ own[lasting] * network.payload_time / network.slot_times[1])
        if (limit @ own)[lasting].min() == 0:
            delays.append(math.inf)
            continue
        without = (matrix * ~own)[lasting][:, lasting]
        waits = np.linalg.solve(np.eye(len(without)) - without, lengths[lasting])
        delays.append(time @ (waits - lengths[lasting] / 2))
    return np.bincount(kinds, frequency, 3), throughputs, delays
