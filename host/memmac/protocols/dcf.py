"""802.11 DCF as a probabilistic automaton.

A backoff drawn uniformly from a window of W slots is the same as transmitting with probability
1/(W - c) after counting c idle slots. A busy slot freezes a waiting node until the next idle slot.
After a collision a sender sits out its ACK timeout, unless a busy slot ends that wait first.
"""

from functools import lru_cache

from firmware_model import Feedback

from ..errors import InputError
from .protocol import Protocol

ACK_TIMEOUT_SLOTS = 5
MAX_WINDOW = 8192


def backoff_windows(cw_min: int, cw_max: int) -> tuple[int, ...]:
    """The window of each backoff stage: CW + 1 slots, doubling up to `cw_max` + 1."""
    if cw_max < cw_min:
        raise InputError(f"cw_max is {cw_max}, below cw_min of {cw_min}; raise cw_max")
    windows = [cw_min + 1]
    while windows[-1] <= cw_max:
        windows.append(min(2 * windows[-1], cw_max + 1))
    return tuple(windows)


@lru_cache(maxsize=8)
def dcf_protocol(windows: tuple[int, ...]) -> Protocol:
    """Binary exponential backoff over `windows`, with no retry limit."""
    states: dict[str, tuple[float, tuple[str, str, str, str]]] = {}  # name: (p, next after W0 W1e T1 Te)
    for stage, window in enumerate(windows):
        after_sending = "stage0-count0", f"stage{min(stage + 1, len(windows) - 1)}-timeout{ACK_TIMEOUT_SLOTS}"
        for counted in range(window):
            live, frozen = f"stage{stage}-count{counted}", f"stage{stage}-frozen{counted}"
            targets = (f"stage{stage}-count{min(counted + 1, window - 1)}", frozen, *after_sending)
            states[live], states[frozen] = (1 / (window - counted), targets), (0.0, targets)
        for left in range(1, ACK_TIMEOUT_SLOTS + 1):
            ready = f"stage{stage}-count0"
            after_idle = f"stage{stage}-timeout{left - 1}" if left > 1 else ready
            states[f"stage{stage}-timeout{left}"] = 0.0, (after_idle, ready, *after_sending)
    index = {state: at for at, state in enumerate(states)}
    transitions = tuple(index[target] for _, targets in states.values() for target in targets)
    probabilities = tuple(p for p, _ in states.values())
    return Protocol("dcf", Feedback.named("ene"), probabilities, "automaton", 0, transitions, 0, tuple(states))


def dcf_windows(protocol: Protocol) -> tuple[int, ...] | None:
    """The backoff windows if `protocol` is the built-in DCF under any name, else None."""
    windows: list[int] = []
    at = 0
    while protocol.kind == "automaton" and at < len(protocol.probabilities):
        if protocol.probabilities[at] < 1 / MAX_WINDOW:
            return None
        windows.append(round(1 / protocol.probabilities[at]))
        at += 2 * windows[-1] + ACK_TIMEOUT_SLOTS
    matches = windows and at == len(protocol.probabilities) and dcf_protocol(tuple(windows)) == protocol
    return tuple(windows) if matches else None


def bianchi_probability(nodes: int, windows: tuple[int, ...], loss: float = 0.0) -> float:
    """The transmission probability at Bianchi's fixed point, his equations (7) and (9). A lost frame collides."""

    def attempt_rate(collision: float) -> float:
        # An attempt is in stage i with chance (1 - c) c^i, or in the last stage with the rest.
        *early, last = windows
        mean_window = sum((1 - collision) * collision**stage * window for stage, window in enumerate(early))
        return 2 / (1 + mean_window + collision ** len(early) * last)

    low, high = 0.0, 1.0
    for _ in range(60):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if attempt_rate(1 - (1 - loss) * (1 - middle) ** (nodes - 1)) > middle else (low, middle)
        )
    return high
