"""Observed sojourns, grouped in the ways that the tests need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm._labels import Labels, encode, labels_in
from hsmm._sequences import read_sequences
from hsmm._types import Floats, Ints
from hsmm.chain.runs import runs_of

# A state's rarer neighbours share the last class, so that costs don't grow as the cube of S.
_MOST_CLASSES = 6


@dataclass(frozen=True, eq=False)
class Visits:
    """Sojourns in order. A piece is a sequence, or a stretch of one between gaps."""

    labels: Labels
    state: Ints
    length: Ints
    after: Ints
    """The next state; negative for the last sojourn of a piece, which is censored."""

    @classmethod
    def of(cls, sequences: Any, lengths: ArrayLike | None) -> Self:
        data = read_sequences("sequences", sequences, lengths)
        labels = labels_in(data, "state")
        runs = runs_of(encode(data, labels, "state"), data.bounds)
        return cls(labels, runs.state, runs.length, runs.after)

    @property
    def n_states(self) -> int:
        return len(self.labels)

    @cached_property
    def ended(self) -> np.ndarray:
        return self.after >= 0

    @cached_property
    def opening(self) -> np.ndarray:
        """Which sojourns are the first of their piece."""
        return ~np.roll(self.ended, 1)

    @cached_property
    def piece(self) -> Ints:
        return np.cumsum(self.opening) - 1

    @cached_property
    def stratum(self) -> Ints:
        """A number for each pair of piece and state that occurs."""
        return group_numbers(self.piece * self.n_states + self.state)

    @cached_property
    def jumps(self) -> Ints:
        """(S, S) counts."""
        n = self.n_states
        pairs = (self.state * n + self.after)[self.ended]
        return np.bincount(pairs, minlength=n * n).reshape(n, n)

    def total(self, values: np.ndarray) -> Floats:
        """The sum of `values` in each state."""
        return np.bincount(self.state, values, self.n_states).astype(np.float64)


def group_numbers(keys: Ints) -> Ints:
    """0, 1, … in the order of the distinct keys."""
    return np.unique(keys, return_inverse=True)[1].astype(np.int64, copy=False)


def classes_by_count(counts: Ints) -> tuple[Ints, int]:
    """The class of each entry within its row, commonest first, and the number of classes."""
    classes = int(np.clip(np.count_nonzero(counts, axis=1).max(), 1, _MOST_CLASSES))
    ranks = np.argsort(np.argsort(-counts, axis=1, kind="stable"), axis=1)
    return np.ascontiguousarray(np.minimum(ranks, classes - 1), dtype=np.int64), classes
