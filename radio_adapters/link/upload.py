"""A table image as PIECE and REPEAT commands.

Large tables are regular: defaults repeat, and an automaton's targets rise in even steps. Sending those
stretches as rules takes a node a few lines of code, and DCF's 49 kB a fifth of the time.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

from .packets import PIECE_OCTETS, Command

Step = tuple[Command, dict[str, Any]]

_MOST = 0xFFFF  # words and distance are 16 bits wide
_WORTH_WORDS = 24  # a shorter stretch would not pay for its round trip
_RAMP_DISTANCES = range(1, 11)
_KEY_WORDS = 4


def upload_steps(image: bytes) -> Iterator[Step]:
    """The commands that write `image` into a node's table memory, in order."""
    words = struct.unpack_from(f"<{len(image) // 4}I", image)
    first_seen: dict[tuple[int, ...], int] = {}
    at = sent = 0
    while at < len(words):
        rules = [(distance, True) for distance in _RAMP_DISTANCES if 2 * distance <= at]
        if 0 < (distance := at - first_seen.setdefault(words[at : at + _KEY_WORDS], at)) <= _MOST:
            rules.append((distance, False))
        count, distance, ramp = max(((_reach(words, at, *rule), *rule) for rule in rules), default=(0, 0, False))
        if count < _WORTH_WORDS:
            at += 1
            continue
        yield from _pieces(image, 4 * sent, 4 * at)
        yield Command.REPEAT, {"offset": 4 * at, "words": count, "distance": distance, "ramp": ramp}
        sent = at = at + count
    yield from _pieces(image, 4 * sent, len(image))


def repeated_word(words: Sequence[int], at: int, distance: int, ramp: bool) -> int:
    """What REPEAT puts at `at`: the word `distance` before, or with `ramp` the next in that progression."""
    return (2 * words[at - distance] - words[at - 2 * distance]) & 0xFFFFFFFF if ramp else words[at - distance]


def _reach(words: Sequence[int], start: int, distance: int, ramp: bool) -> int:
    at, stop = start, min(len(words), start + _MOST)
    while at < stop and words[at] == repeated_word(words, at, distance, ramp):
        at += 1
    return at - start


def _pieces(image: bytes, start: int, stop: int) -> Iterator[Step]:
    for offset in range(start, stop, PIECE_OCTETS):
        yield Command.PIECE, {"offset": offset, "octets": image[offset : min(offset + PIECE_OCTETS, stop)]}
