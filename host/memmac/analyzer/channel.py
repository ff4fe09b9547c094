"""Testing the channel: whether what was sent explains what was received and heard."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from firmware_model import Feedback

from ..network import Network
from ..trace import COLLISION, IDLE, MISSED, SUCCESS, UNKNOWN, UNLOGGED, Chunk
from ..trace.chunk import symbols_of
from .frequencies import surprise, surprise_limit

_SILENT, _LONE, _CROWDED = range(3)  # slots by their number of senders


@dataclass(frozen=True)
class ChannelFault:
    """A way in which the channel is not as declared. It is `decisive` if beyond the tolerance."""

    sentence: str
    decisive: bool


class ChannelTally:
    """Counts over the slots in which every node's action is known."""

    def __init__(self, network: Network, recorded: Sequence[Feedback]) -> None:
        self._network, self._recorded = network, recorded
        self.outcomes = np.zeros((3, 4), dtype=np.int64)  # [silent, lone or crowded][outcome]
        self.lost, self.captures, self.misheard, self.missed = np.zeros((4, network.nodes), dtype=np.int64)
        self.expected_misheard = 0.0
        self.has_unknown_colliders = False
        # [true][heard] over the waiting symbols, kept where a whole matrix is expected.
        is_matrix = isinstance(network.feedback_error, tuple)
        self.confusion = np.zeros_like(network.confusion(recorded[0]), dtype=np.int64) if is_matrix else None
        wrong = {feedback: self._chances_of_mishearing(feedback) for feedback in set(recorded)}
        self._wrong = np.array([wrong[feedback] for feedback in recorded])  # [node, outcome]

    def _chances_of_mishearing(self, feedback: Feedback) -> list[float]:
        if not self._network.feedback_error:
            return [0.0] * 3
        right = self._network.confusion(feedback).diagonal()
        return [1 - right[feedback.symbol(False, heard)] for heard in range(3)]

    def add(self, chunk: Chunk) -> None:
        """Take in the next chunk."""
        if chunk.heard is None and not self._network.feedback_error:
            for kind in (IDLE, SUCCESS, COLLISION):
                self.outcomes[kind, kind] += chunk.outcome_counts[kind]
            return
        senders, sent = chunk.senders(), chunk.sent()
        heard = senders[:, None] if chunk.heard is None else chunk.heard
        unlogged = heard == UNLOGGED
        self.has_unknown_colliders |= bool((unlogged[chunk.outcome == COLLISION]).all(axis=1).any())
        if not (known := ~unlogged.any(axis=1) & (chunk.outcome != UNKNOWN)).all():
            senders, sent, heard = senders[known], sent[known], heard[known]
        outcome = chunk.outcome[known]
        self.outcomes += np.bincount(np.minimum(senders, _CROWDED) * 4 + outcome, minlength=12).reshape(3, 4)
        self.lost += sent[(senders == 1) & (outcome != SUCCESS)].sum(axis=0)
        captured = (senders > 1) & (outcome == SUCCESS)
        self.captures += (sent[captured] & (heard[captured] == 1)).sum(axis=0)

        truth = np.where(outcome == COLLISION, np.maximum(senders, 2), outcome)[:, None]
        rows = np.flatnonzero((heard != truth).any(axis=1) | (self.confusion is not None))
        waited = np.zeros((len(rows), chunk.nodes), dtype=bool)
        got, due = (symbols_of(waited, np.broadcast_to(h[rows], waited.shape), self._recorded) for h in (heard, truth))
        self.missed += (got == MISSED).sum(axis=0)
        self.misheard += ((got != due) & (got != MISSED) & ~sent[rows]).sum(axis=0)
        if self.confusion is not None:
            listened = (got != MISSED) & ~sent
            cells = due[listened].astype(np.intp) * len(self.confusion) + got[listened]
            self.confusion += np.bincount(cells, minlength=self.confusion.size).reshape(self.confusion.shape)
        if self._network.feedback_error:
            for kind in (IDLE, SUCCESS, COLLISION):
                self.expected_misheard += float((~sent[outcome == kind]).sum(axis=0) @ self._wrong[:, kind])


def audit_channel(
    tally: ChannelTally, network: Network, ids: Sequence[str], tolerance: float, false_alarms: float
) -> list[ChannelFault]:
    """Test loss, capture, noise and feedback. The tolerance is relative to the chance that all goes right."""
    silent, lone, crowded = tally.outcomes.sum(axis=1).tolist()
    views = (silent + lone + crowded) * len(ids)
    checks = [
        (lone - tally.outcomes[_LONE, SUCCESS], lone, network.loss, "loss", "lone frames were lost", tally.lost),
        (
            tally.outcomes[_CROWDED, SUCCESS],
            crowded,
            0.0,
            "capture",
            "collisions let one frame through",
            tally.captures,
        ),
        (tally.outcomes[_CROWDED, IDLE], crowded, 0.0, "loss", "collisions went unheard", None),
        (silent - tally.outcomes[_SILENT, IDLE], silent, 0.0, "interference", "silent slots seemed busy", None),
        (
            tally.misheard.sum(),
            views,
            tally.expected_misheard / max(views, 1),
            "feedback errors",
            "symbols were misheard",
            tally.misheard,
        ),
        (tally.missed.sum(), views, 0.0, "missed feedback", "symbols never arrived", tally.missed),
    ]
    limit = surprise_limit(len(checks) + (0 if tally.confusion is None else tally.confusion.size), false_alarms)
    if tally.confusion is not None:
        feedback = network.protocols[0].feedback
        matrix, heard = network.confusion(feedback), tally.confusion.sum(axis=1, keepdims=True)
        true, got = divmod(int(surprise(tally.confusion, heard, matrix, 0).argmax()), len(matrix))
        what = f"{feedback.symbols[true]} were heard as {feedback.symbols[got]}"
        checks.append((tally.confusion[true, got], heard[true, 0], matrix[true, got], "feedback errors", what, None))
    faults = []
    for events, trials, expected, name, what, by_node in checks:
        if surprise(events, trials, expected, 0) > limit:
            sentence = (
                f"{name} on the channel: {events:,} of {trials:,} {what} ({100 * events / trials:.3g}%, "
                f"where {100 * expected:.3g}% was expected){_chiefly(by_node, ids)}"
            )
            decisive = surprise(events, trials, expected, tolerance * (1 - expected)) > limit
            faults.append(ChannelFault(sentence, bool(decisive)))
    return faults


def _chiefly(by_node: NDArray[np.int64] | None, ids: Sequence[str]) -> str:
    if by_node is None or len(ids) < 2 or by_node.max() < max(0.8 * by_node.sum(), 10):
        return ""
    return f", {by_node.max():,} of them node {ids[int(by_node.argmax())]}'s"
