"""Symbols from a finite alphabet."""

from collections.abc import Iterable, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels, checked_labels, decode, encode, labels_in
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.shares import Shares, drawn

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
        """`symbols` gives the alphabet; by default it is what the data hold.

        `probs` fixes probabilities, except where it is NaN.
        """
        if (symbols := constraints.get("symbols")) is not None:
            count = len(symbols) if isinstance(symbols, Sized) else 0
            count = _checks.integer("the number of symbols", count, 0, MAX_SYMBOLS)
            constraints["symbols"] = checked_labels("symbols", symbols, count)
        return _CategoricalFamily(cls, constraints, ("symbols",))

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
        return decode(drawn(self._probs, states, rng), self._symbols)

    def _sort_key(self) -> Floats:
        return self._probs @ np.arange(len(self._symbols))

    def _by_state(self) -> dict[str, Floats]:
        return {f"P({s!r})": p for s, p in zip(self._symbols, self._probs.T, strict=True)}


class _CategoricalFamily(EmissionFamily):
    fixable = ("probs",)

    def axes(self, name: str) -> int:
        return 2

    def for_data(self, data: Sequences) -> EmissionFamily:
        if "symbols" in self.constraints:
            return self
        return Categorical.family(
            **self.constraints, symbols=labels_in(data, "symbol", MAX_SYMBOLS)
        )

    def template(self, n_states: int) -> Emission:
        symbols = self.constraints["symbols"]
        even = np.ones((n_states, len(symbols)))
        return Categorical(Shares(self, "probs", even).best(even), symbols=symbols)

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
        overall = counts.sum(axis=0) / (counts.sum() or 1.0)
        return self._normalised(
            counts + 0.3 * counts.sum(axis=1, keepdims=True) * overall, emission
        )

    def encode(self, emission: Categorical) -> Floats:
        return Shares(self, "probs", emission._probs).encode()

    def decode(self, vector: Floats, like: Categorical) -> Emission:
        return Categorical(Shares(self, "probs", like._probs).decode(vector), symbols=like._symbols)

    def n_params(self, emission: Categorical) -> int:
        return Shares(self, "probs", emission._probs).n_params

    def _normalised(self, counts: Floats, like: Categorical) -> Categorical:
        return Categorical(Shares(self, "probs", like._probs).best(counts), symbols=like._symbols)
