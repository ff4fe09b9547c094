"""Any protocol as the smallest automaton that behaves like it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_model import Feedback
from firmware_model.table import KEY_MASK, MAX_STATES

from ..protocols import Protocol
from .elimination import Floats
from .prediction import too_large

MAX_NODE_STATES = 1024

_MOST_ROUNDS = 24


@dataclass(frozen=True, eq=False)
class Automaton:
    """In a state a node sends with `probabilities[state]`, and moves on to `successors[state, symbol]`."""

    feedback: Feedback
    probabilities: Floats
    successors: NDArray[np.intp]
    start: int


def history_automaton(feedback: Feedback, memory: int) -> Automaton:
    """The automaton whose states are all histories of `memory` slots, with every probability one half."""
    symbols = len(feedback.symbols)
    histories = symbols**memory
    successors = (np.arange(histories)[:, None] * symbols + np.arange(symbols)) % histories
    start = feedback.symbol(False, 0) * sum(symbols**age for age in range(memory))
    return Automaton(feedback, np.full(histories, 0.5), successors, start)


def smallest_automaton(protocol: Protocol) -> Automaton:
    """`protocol` with the states that no future can tell apart merged into one."""
    whole = whole_automaton(protocol)
    labels = np.unique(whole.probabilities, return_inverse=True)[1]
    for _ in range(_MOST_ROUNDS):
        known = labels.max()
        for successor in whole.successors.T:
            labels = np.unique(labels * len(labels) + labels[successor], return_inverse=True)[1]
        if labels.max() == known or labels.max() >= MAX_NODE_STATES:
            break
    else:
        labels = np.arange(len(labels))  # merging is only an economy, so a slow case goes without
    if labels.max() >= MAX_NODE_STATES:
        raise too_large(f"a node of {protocol.name} has more than {MAX_NODE_STATES:,} states")
    kept = np.unique(labels, return_index=True)[1]
    return Automaton(whole.feedback, whole.probabilities[kept], labels[whole.successors[kept]], labels[whole.start])


def whole_automaton(protocol: Protocol) -> Automaton:
    """`protocol` with a state for each of its states or histories."""
    feedback, probabilities = protocol.feedback, np.array(protocol.probabilities)
    symbols = len(feedback.symbols)
    states = len(probabilities) if protocol.kind == "automaton" else symbols**protocol.memory
    if states * symbols > 4 * MAX_STATES:
        raise too_large(f"a node of {protocol.name} has too many histories or states")
    if protocol.kind == "automaton":
        return Automaton(feedback, probabilities, np.reshape(protocol.transitions, (states, symbols)), protocol.start)
    histories = history_automaton(feedback, protocol.memory)
    if protocol.kind == "tally":
        table, windows = protocol.table, np.indices((symbols,) * protocol.memory).reshape(protocol.memory, -1)
        keys = np.array(table.enter)[windows].sum(axis=0)
        entries = (keys & KEY_MASK) + table.own_stride * (keys > KEY_MASK) + np.array(table.oldest)[windows[0]]
        probabilities = probabilities[entries]
    return Automaton(feedback, probabilities, histories.successors, histories.start)
