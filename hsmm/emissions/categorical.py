"""Symbols from a finite alphabet."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels, checked_labels, decode, encode, labels_in
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily

MAX_SYMBOLS = 100_000
_FEATURES = 12


class Categorical(Emission):
    """A law over symbols in each state.

    Parameters
    ----------
    probs : array_like, (S, symbols)
        Each row sums to 1.
    symbols : sequence, optional
        The label of each column; 0, 1, … by default.
    """

    _probs: Floats
    _symbols: Labels

    def __init__(self, probs: ArrayLike, *, symbols: Iterable[Any] | None = None) -> None:
        table = _checks.probabilities("probs", _checks.floats("probs", probs, 2))
        labels = checked_labels("symbols", symbols, table.shape[1])
        self._set(_probs=table, _symbols=labels, n_states=len(table))

    @property
    def params(self) -> dict[str, Any]:
        return {"probs": self._probs, "symbols": self._symbols}

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`symbols` gives the alphabet; by default it is what the data hold."""
        return _CategoricalFamily(cls, ("symbols",), constraints)

    def _own_family(self) -> EmissionFamily:
        return self.family(symbols=self._symbols)

    def _read(self, data: Sequences) -> Ints:
        return encode(data, self._symbols, "symbol")

    def _scores(self, x: Ints) -> Floats:
        # The code of a missing symbol, -1, picks the added column.
        with np.errstate(divide="ignore"):
            table = np.log(np.column_stack([self._probs, np.ones(self.n_states)]))
        return table.take(x, axis=1)

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        codes = np.empty(len(states), dtype=np.int64)
        for i, row in enumerate(self._probs):
            here = states == i
            codes[here] = rng.choice(len(row), size=np.count_nonzero(here), p=row)
        return decode(codes, self._symbols)

    def _reordered(self, order: Ints) -> Self:
        return type(self)(self._probs[order], symbols=self._symbols)

    def _sort_key(self) -> Floats:
        return self._probs @ np.arange(len(self._symbols))

    def _by_state(self) -> dict[str, Floats]:
        return {f"P({s!r})": p for s, p in zip(self._symbols, self._probs.T, strict=True)}


class _CategoricalFamily(EmissionFamily):
    @property
    def exchangeable(self) -> bool:
        return True

    def for_data(self, data: Sequences) -> EmissionFamily:
        if "symbols" in self.constraints:
            return self
        return Categorical.family(symbols=labels_in(data, "symbol", MAX_SYMBOLS))

    def template(self, n_states: int) -> Emission:
        symbols = tuple(self.constraints["symbols"])
        return Categorical(np.full((n_states, len(symbols)), 1 / len(symbols)), symbols=symbols)

    def observed(self, x: Ints) -> np.ndarray:
        return x >= 0

    def features(self, x: Ints) -> Floats:
        commonest = np.argsort(-np.bincount(x[x >= 0]), kind="stable")[:_FEATURES]
        return np.where(x[:, None] >= 0, x[:, None] == commonest, np.nan)

    def summarise(self, emission: Categorical, x: Ints, weights: Floats) -> Floats:
        bins, n = x + 1, len(emission._symbols) + 1
        return np.array([np.bincount(bins, row, n)[1:] for row in weights])

    def improve(self, emission: Categorical, summaries: Sequence[Floats]) -> Emission:
        return self._normalised(np.sum(summaries, axis=0), emission)

    def first_guess(self, emission: Categorical, x: Ints, weights: Floats) -> Emission:
        # EM never revives a zero, so every symbol starts out possible in every state.
        counts = self.summarise(emission, x, weights)
        overall = counts.sum(axis=0) / counts.sum()
        return self._normalised(
            counts + 0.3 * counts.sum(axis=1, keepdims=True) * overall, emission
        )

    def encode(self, emission: Categorical) -> Floats:
        return np.sqrt(emission._probs).ravel()

    def decode(self, vector: Floats, like: Categorical) -> Emission:
        return self._normalised(vector.reshape(like._probs.shape) ** 2, like)

    def n_params(self, emission: Categorical) -> int:
        return emission._probs.size - emission.n_states

    @staticmethod
    def _normalised(counts: Floats, like: Categorical) -> Categorical:
        totals = counts.sum(axis=1, keepdims=True)
        probs = np.divide(counts, totals, out=like._probs.copy(), where=totals > 0)
        return Categorical(probs, symbols=like._symbols)
