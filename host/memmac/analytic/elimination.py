"""Solving Markov chains by state reduction, without ever subtracting.

Plain LU computes 1 - (chance of staying), which loses every digit when a state is left rarely. Here that
pivot is the sum of the chances of leaving, as in the method of Grassmann, Taksar and Heyman, so each result
has a small relative error however ill-conditioned the chain is.
"""

from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .prediction import too_large, too_rare

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Floats: TypeAlias = NDArray[np.float64]
Mask: TypeAlias = NDArray[np.bool_]
Matrix: TypeAlias = "Floats | csr_array"

# A possible transition is never given less than this, so that underflow cannot change the chain's structure.
LEAST_CHANCE = 1e-280
# Over a passage this long, the chances that were raised to LEAST_CHANCE still add up to nothing.
LONGEST_PASSAGE = 1e250
MAX_DENSE_STATES = 3000

_SMALL_STATES = 200
_DENSE_FILL = 0.2


class Passage:
    """A chain's passage through the states `inside`, until it first leaves them."""

    def __init__(self, transitions: Matrix, inside: Mask) -> None:
        leaving = (transitions @ (~inside).astype(float))[inside]
        moves = transitions[inside][:, inside]
        self._rounds: list[tuple[Mask, Floats, csr_array, csr_array]] = []
        with np.errstate(all="ignore"):
            if not isinstance(moves, np.ndarray):
                moves, leaving = self._thin_out(moves, leaving)
            self._visits = _visits(moves, leaving)
            if not np.all(self.total(np.ones(np.count_nonzero(inside))) < LONGEST_PASSAGE):
                raise too_rare()

    def total(self, reward: Floats) -> Floats:
        """From each state, the expected sum of `reward` over the states passed, the first included."""
        return self._solve(reward, transposed=False)

    def visits(self, entering: Floats) -> Floats:
        """The expected visits to each state, for a passage that begins as `entering` says."""
        return self._solve(entering, transposed=True)

    def _solve(self, vector: Floats, transposed: bool) -> Floats:
        pending = []
        for gone, stay, into, out_of in self._rounds:
            forward, back = (out_of.T, into.T) if transposed else (into, out_of)
            pending.append((gone, stay, back, vector[gone]))
            vector = vector[~gone] + forward @ (stay * vector[gone])
        result = vector @ self._visits if transposed else self._visits @ vector
        for gone, stay, back, own in reversed(pending):
            whole = np.empty(len(gone))
            whole[~gone], whole[gone] = result, stay * (own + back @ result)
            result = whole
        return result

    def _thin_out(self, moves: "csr_array", leaving: Floats) -> tuple[Floats, Floats]:
        """Remove states, in rounds of those with no transition between them, while the chain stays sparse."""
        from scipy.sparse import diags_array

        while (size := len(leaving)) > _SMALL_STATES and moves.nnz < _DENSE_FILL * min(size, MAX_DENSE_STATES) ** 2:
            gone = _cheap_independent_states(moves)
            if np.count_nonzero(gone) < size / 100 and size <= MAX_DENSE_STATES:
                break
            kept_rows, out_of = moves[~gone], moves[gone][:, ~gone]
            into = kept_rows[:, gone]
            stay = 1 / (leaving[gone] + out_of.sum(axis=1))
            self._rounds.append((gone, stay, into, out_of))
            moves = (kept_rows[:, ~gone] + into @ (diags_array(stay) @ out_of)).tocsr()
            leaving = leaving[~gone] + into @ (stay * leaving[gone])
        if size > MAX_DENSE_STATES:
            raise too_large(f"{size:,} states stay tightly coupled, where the limit is {MAX_DENSE_STATES:,}")
        return moves.toarray(), leaving


def _cheap_independent_states(moves: "csr_array") -> Mask:
    """States that have no transition between them, chosen greedily by how little fill they cause."""
    columns = moves.tocsc()
    fill = np.diff(moves.indptr).astype(np.int64) * np.diff(columns.indptr)
    chosen, barred = np.zeros((2, len(fill)), dtype=bool)
    for state in np.argsort(fill, kind="stable")[: len(fill) // 2].tolist():
        if not barred[state]:
            chosen[state] = True
            for side in (moves, columns):
                barred[side.indices[side.indptr[state] : side.indptr[state + 1]]] = True
    return np.asarray(chosen)


def _visits(moves: Floats, leaving: Floats) -> Floats:
    """The inverse of I - `moves`, whose rows fall short of 1 by `leaving`. By halves, so that BLAS does the work."""
    if len(leaving) <= 1:
        return (1 / leaving)[:, None] * np.ones(len(leaving))
    half = len(leaving) // 2
    across, back = moves[:half, half:], moves[half:, :half]
    first = _visits(moves[:half, :half], leaving[:half] + across.sum(axis=1))
    arriving, returning = first @ across, back @ first
    second = _visits(moves[half:, half:] + back @ arriving, leaving[half:] + returning @ leaving[:half])
    result = np.empty_like(moves)
    result[half:, half:] = second
    result[:half, half:] = arriving @ second
    result[half:, :half] = second @ returning
    result[:half, :half] = first + result[:half, half:] @ returning
    return result
