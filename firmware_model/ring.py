"""The history ring: a node's last 128 symbols."""

RING_SLOTS = 128


class Ring:
    """A fixed ring of symbols, full from the start."""

    __slots__ = ("_head", "_symbols")

    def __init__(self, fill: int) -> None:
        self._symbols = [fill] * RING_SLOTS
        self._head = 0

    def push(self, symbol: int) -> None:
        """Add the newest symbol over the oldest."""
        self._symbols[self._head] = symbol
        self._head = (self._head + 1) % RING_SLOTS

    def ago(self, slots: int) -> int:
        """The symbol of `slots` slots ago: 1 is the newest."""
        return self._symbols[(self._head - slots) % RING_SLOTS]
