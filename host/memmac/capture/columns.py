"""Tables held as one NumPy array for each column."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray


class Columns:
    """The base of a dataclass whose fields are arrays of one length."""

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: slice | NDArray[Any]) -> Self:
        return type(self)(**{name: column[rows] for name, column in vars(self).items()})

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """The rows of one or more tables, in order."""
        if len(parts) == 1:
            return parts[0]
        return cls(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in vars(parts[0])})


def commonest(values: NDArray[Any]) -> tuple[Any, float]:
    """The most frequent of one or more values, and its share of them."""
    distinct, counts = np.unique(values, return_counts=True)
    return distinct[counts.argmax()].item(), counts.max() / len(values)
