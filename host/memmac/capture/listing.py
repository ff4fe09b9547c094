"""Frames as CSV. Each column is built as a matrix of characters, in which zeros are blanks to drop."""

import numpy as np
from numpy.typing import NDArray

from .frames import ABSENT, Frames
from .records import Flags, Floats, Ints

HEADER = b"number,tsft,type_subtype,retry,ta,ra,seq,rate_mbps,airtime_us\n"

Characters = NDArray[np.uint8]

_HEX_PAIRS = np.frombuffer(b"".join(b"%02x:" % octet for octet in range(256)), dtype=np.uint8).reshape(256, 3)


def csv_rows(frames: Frames) -> bytes:
    """One line for each frame, with the columns of HEADER."""
    is_timed = ~np.isnan(frames.airtime_us)
    columns = (
        _decimal(frames.number),
        _decimal(frames.tsft, frames.has_tsft),
        _decimal(frames.kind),
        _decimal(frames.retry),
        _addresses(frames.ta),
        _addresses(frames.ra),
        _decimal(frames.seq),
        _rates(frames.mbps),
        _decimal(np.nan_to_num(frames.airtime_us).astype(np.int64), is_timed),
    )
    comma = np.full((len(frames), 1), ord(","), dtype=np.uint8)
    lines = np.hstack([part for column in columns for part in (column, comma)])
    lines[:, -1] = ord("\n")
    return lines.tobytes().translate(None, b"\0")


def _decimal(values: Ints, is_there: Flags | None = None) -> Characters:
    is_there = values != ABSENT if is_there is None else is_there
    rest = (values * is_there).view(np.uint64)
    digits = np.empty((len(str(rest.max())), len(rest)), dtype=np.uint8)
    for place in digits[::-1]:
        tens = rest // 10
        place[:] = ((rest - 10 * tens).astype(np.uint8) + ord("0")) * is_there
        rest, is_there = tens, tens > 0
    return digits.T


def _addresses(values: Ints) -> Characters:
    octets = values.astype(">i8").view(np.uint8).reshape(-1, 8)[:, 2:]
    text = _HEX_PAIRS.take(octets, axis=0).reshape(-1, 18)[:, :-1]
    text[values == ABSENT] = 0
    return text


def _rates(mbps: Floats) -> Characters:
    distinct, which = np.unique(np.nan_to_num(mbps), return_inverse=True)
    texts = np.array([b"%.6g" % rate if rate else b"" for rate in distinct])
    return texts.view(np.uint8).reshape(len(distinct), -1).take(which, axis=0)
