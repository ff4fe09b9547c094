"""The cells of a CSV log: symbols, outcomes, and numbers as people and spreadsheets write them."""

import re
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError, unknown
from .chunk import COLLISION, IDLE, MISSED, OUTCOME_NAMES, SUCCESS, UNKNOWN, UNLOGGED

NOT_STATED = -1

# A cell's code: what was heard, in the low 16 bits; whether the node sent; and, a bit each for 0, 1, and 2 or more,
# the true numbers of senders that the cell does not tell from what was heard.
_SENT, _COVERS_SHIFT = 1 << 16, 17
_COARSE = {"": (0, 0b111), "e": (2, 0b100), "0e": (0, 0b101), "01": (0, 0b011), "1e": (1, 0b110), "?": (MISSED, 0)}
_BARE_ACTIONS = {"0": "w", "false": "w", "wait": "w", "1": "t", "true": "t", "transmit": "t"}
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:([ ,.'_\xa0\u202f])\d{3})(\1\d{3})*")
_MOST_EXACT = 10**11  # a spreadsheet shows larger numbers rounded, with an exponent


@cache
def symbol_code(cell: str) -> int:
    """The code of a node's cell, for `decode_symbols`."""
    text = re.sub(r"[\s(),]|\.0+\s*$", "", cell.lower())
    if text in ("", "?", "na", "nan", "n/a"):
        return UNLOGGED
    text = _BARE_ACTIONS.get(text, text)
    action, rest = text[0], text[1:]
    heard, covers = _COARSE.get(rest) or (int(rest) if re.fullmatch(r"0|[1-9][0-9]{0,3}", rest) else NOT_STATED, 0)
    if action not in "wt" or heard == NOT_STATED or (action == "t" and rest in ("0", "0e", "01", "1e")):
        raise InputError(f"{cell!r:.40} is not a symbol; write W0, W1, We, T1 or Te, or leave it empty if not logged")
    return heard | _SENT * (action == "t") | covers << _COVERS_SHIFT


@cache
def outcome_code(cell: str) -> int:
    """The outcome that a cell names, or NOT_STATED if it is empty."""
    text = cell.strip().lower()
    if text and text not in OUTCOME_NAMES:
        raise unknown("outcome", cell[:40], OUTCOME_NAMES)
    return OUTCOME_NAMES.index(text) if text else NOT_STATED


def decode_symbols(
    codes: NDArray[np.int32], stated: NDArray[np.int64]
) -> tuple[NDArray[np.int64], NDArray[np.bool_], NDArray[np.int32]]:
    """The outcomes, who sent and what each heard, from codes `[slot, node]` and the outcomes that were stated."""
    sent, heard, covers = codes & _SENT != 0, codes & 0xFFFF, codes >> _COVERS_SHIFT
    senders, is_complete = sent.sum(axis=1), (heard != UNLOGGED).all(axis=1)
    is_acked, has_failed = (sent & (heard == 1)).any(axis=1), (sent & (heard > 1) & (heard < MISSED)).any(axis=1)
    derived = np.select(
        [is_acked, has_failed & is_complete | (senders > 1), is_complete], [SUCCESS, COLLISION, senders], UNKNOWN
    )
    outcome = np.where(stated == NOT_STATED, derived, stated)
    truth = np.select([outcome == COLLISION, outcome == UNKNOWN], [np.maximum(senders, 2), senders], outcome)[:, None]
    # A coarse symbol stands for the truth wherever it can.
    heard = np.where(covers >> np.minimum(truth, 2) & 1, truth, heard)
    return outcome, sent, np.where(sent & (heard == IDLE), 2, heard).astype(np.int32)


def whole_number(cell: str, name: str, delimiter: str, most: int) -> int:
    """A whole number from 0 to `most`, however it is grouped or padded."""
    text = cell.strip()
    if grouped := _GROUPED.fullmatch(text):
        if not grouped[2] and grouped[1] in ".," and grouped[1] != delimiter:
            raise InputError(f"{name} is {text}, which could be a fraction or thousands; write it in plain digits")
        text = text.replace(grouped[1], "")
    if plain := re.fullmatch(r"\+?([0-9]{1,30})(?:[.,]0*)?", text):
        if int(plain[1]) <= most:
            return int(plain[1])
    elif re.fullmatch(r"[0-9]+(?:[.,][0-9]+)?[eE]\+?[0-9]+", text):
        if (value := float(text.replace(",", "."))) >= _MOST_EXACT:
            raise InputError(f"{name} is {text}, so a spreadsheet has rounded it; format the cell as text")
        if value.is_integer() and value <= most:
            return int(value)
    raise InputError(f"{name} is {cell!r:.40}; use a whole number from 0 to {most:,}")


def fraction(cell: str, name: str) -> float:
    """A number that may have a decimal comma or be a percentage."""
    with suppress(ValueError):
        return float(cell.replace(",", ".").removesuffix("%")) / (100 if cell.endswith("%") else 1)
    raise InputError(f"{name} is {cell!r:.40}; use a number such as 0.01")


def flag(cell: str, name: str) -> bool:
    """True or false, in any usual spelling."""
    for value, spellings in ((True, ("true", "yes", "1")), (False, ("false", "no", "0"))):
        if cell.lower() in spellings:
            return value
    raise InputError(f"{name} is {cell!r:.40}; use true or false")
