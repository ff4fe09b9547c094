"""Whether each station backs off as long as DCF asks.

Shares alone cannot tell greed from good fortune: a station also gains when the others run out of frames or
lose them, and among many stations the shares scatter widely. Its own backoff can, for a saturated station
counts down in every idle slot.
"""

from typing import Any

import numpy as np

from ..trace import SUCCESS
from .contention import Contention
from .frames import address_text
from .gaps import Reading
from .records import Flags, Floats, Ints

_MOST_FAILURES = 0.95
# A first backoff is short if its mean is below this share of the right one, by so many standard errors.
_SHORT, _STANDARD_ERRORS = 0.8, 4


def backoffs(
    contention: Contention, reading: Reading, windows: tuple[int, ...], collision_slots: float | None
) -> list[dict[str, Any]]:
    """A row for each station that had a success, on how it keeps to the backoff `windows`.

    Where the gaps cannot tell collisions from idle slots, `collision_slots` is how many idle slots one lasts.
    The reading with the most idle slots then gives each station the benefit of the doubt.
    """
    idle, hidden = float(reading.idle.sum()), float(reading.collisions.sum())
    if collision_slots is not None:
        unsure = max(hidden - reading.least, 0)
        idle, hidden = idle + unsure * collision_slots, hidden - unsure
    idle /= max(reading.is_explained[1:].mean(), 0.5)  # gaps that could not be read held idle slots too
    wins = np.flatnonzero(contention.outcome == SUCCESS)
    wins = wins[np.argsort(contention.node[wins], kind="stable")]
    nodes, starts = np.unique(contention.node[wins], return_index=True)
    has_retry_bits = contention.is_retry.any() and not contention.timing.rts_cts
    # A wait across an unexplained gap is made too long to count as a first backoff.
    clock, rows = np.cumsum(np.where(reading.is_explained, reading.idle, windows[0])), []
    for node, own in zip(nodes, np.split(wins, starts[1:]), strict=False):
        is_retry = contention.is_retry[own]
        failures = _collision_chance(len(own), len(clock) + hidden - len(own), idle, windows[0])
        if has_retry_bits:  # they show if a station near the receiver survives its collisions
            failures = min(failures, (is_retry.sum() + 3 * np.sqrt(is_retry.sum() + 1)) / len(own))
        asked = len(own) * _slots_per_success(min(failures, _MOST_FAILURES), windows)
        rows.append(
            {
                "address": address_text(contention.stations[node]),
                "backoff_ratio": round(float(idle / max(asked, 1)), 2),
                "starts_short": None if collision_slots else _starts_short(clock[own], is_retry, windows[0]),
            }
        )
    return rows


def _collision_chance(own: int, others: float, idle: float, window: int) -> float:
    """How often the `others`' transmissions follow an idle slot that a station with `own` successes leaves."""
    waits = 1 - 1 / window  # after a backoff of 0, nobody else is ready
    return waits**2 * others / max(idle - waits * own, 1)


def _slots_per_success(failures: float, windows: tuple[int, ...]) -> float:
    """The mean backoff that a frame takes in all, if each attempt fails with the chance `failures`."""
    reached: Floats = np.float64(failures) ** np.arange(len(windows))
    reached[-1] /= 1 - failures
    return float(reached @ (np.array(windows) - 1) / 2)


def _starts_short(idle_before: Ints, is_retry: Flags, window: int) -> bool:
    """Whether the waits from a success to the next that fit into the first window crowd at its start."""
    waits = np.diff(idle_before)[~is_retry[1:]]
    waits = waits[(waits > 0) & (waits < window)]  # a backoff of 0 never collides, and so is seen too often
    error = window / np.sqrt(12 * max(len(waits), 1))
    return bool(len(waits) and waits.mean() + _STANDARD_ERRORS * error < _SHORT * window / 2)
