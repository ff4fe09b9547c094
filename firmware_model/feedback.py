"""Feedback technologies: how a node's action and what it heard become one symbol.

What a node *heard* is a number of senders: 0 idle, 1 a success, 2 or more a collision.
For a sender, 1 means that the ACK came. A technology keeps only part of that number.
"""

from dataclasses import dataclass
from functools import cache

HEARD_IDLE, HEARD_SUCCESS, HEARD_COLLISION = 0, 1, 2

# name: (the waiting symbols, which of them an idle, a success and a collision give)
_WAITING = {
    "none": (("W",), (0, 0, 0)),
    "sf": (("W1", "W0e"), (1, 0, 1)),
    "cnc": (("W01", "We"), (0, 0, 1)),
    "ene": (("W0", "W1e"), (0, 1, 1)),
    "ternary": (("W0", "W1", "We"), (0, 1, 2)),
}
TECHNOLOGIES = (*_WAITING, "count")


@dataclass(frozen=True)
class Feedback:
    """A feedback technology. Get one with `Feedback.named`.

    A symbol is an index into `symbols`, where the waiting symbols come first.
    `symbol_of[sent][heard]` is the symbol; counts past the end give the last entry.
    """

    name: str
    symbols: tuple[str, ...]
    symbol_of: tuple[tuple[int, ...], tuple[int, ...]]

    @staticmethod
    @cache
    def named(name: str, nodes: int = 0) -> "Feedback":
        """The technology `name`. Only `count` depends on the number of nodes."""
        if name == "count":
            # At least 3, so that a lost frame still sounds like a collision of two.
            most = max(nodes, 3)
            waiting = tuple(f"W{k}" for k in range(most))
            sending = tuple(f"T{k}" for k in range(1, most + 1))
            return Feedback(name, waiting + sending, ((*range(most), most - 1), (most + 1, *range(most, 2 * most))))
        if name not in _WAITING:
            raise ValueError(f"unknown feedback {name!r}; use one of {', '.join(TECHNOLOGIES)}")
        waiting, waited = _WAITING[name]
        acked = len(waiting)
        return Feedback(name, (*waiting, "T1", "Te"), (waited, (acked + 1, acked, acked + 1)))

    @property
    def levels(self) -> int:
        """How many values of `heard` are listed in `symbol_of`."""
        return len(self.symbol_of[0])

    @property
    def waiting_symbols(self) -> int:
        """How many symbols are waiting symbols. This is also the index of T1."""
        return self.symbol_of[1][HEARD_SUCCESS]

    def symbol(self, sent: bool, heard: int) -> int:
        """The symbol of a node that did or did not send, and heard `heard` senders."""
        return self.symbol_of[sent][min(heard, self.levels - 1)]

    def meaning(self, symbol: int) -> tuple[bool, int]:
        """Whether `symbol` is a sender's, and the least `heard` that gives it."""
        sent = symbol >= self.waiting_symbols
        return sent, self.symbol_of[sent].index(symbol, sent)

    def refines(self, other: "Feedback") -> bool:
        """Whether a radio with this feedback can run a protocol written for `other`."""
        if other.name == "count":
            return self.name == "count"
        return len({(self.symbol(False, k), other.symbol(False, k)) for k in range(3)}) == len(
            {self.symbol(False, k) for k in range(3)}
        )
