"""A parameter whose rows are probabilities, some of which may be fixed."""

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm.emissions.base import EmissionFamily, ratio


class Shares:
    """The free entries of each row share what the fixed ones leave."""

    def __init__(self, family: EmissionFamily, name: str, old: Floats) -> None:
        fixed = family.fixed(name, old.shape)
        self.old, self.free, self.fixed = old, np.isnan(fixed), np.nan_to_num(fixed)
        taken = self.fixed.sum(axis=1)
        _checks.require(f"the fixed sum of {name}", taken, taken <= 1 + 1e-6, "it cannot pass 1")
        self.left = np.maximum(1 - taken, 0.0)[:, None]

    def best(self, counts: Floats) -> Floats:
        """The probabilities that suit `counts` best. A row with none keeps its proportions."""
        shares = np.zeros(counts.shape)
        for weights in (self.free * 1.0, self.free * self.old, self.free * counts):
            shares = ratio(weights, weights.sum(axis=1, keepdims=True), shares)
        return self.fixed + self.left * shares

    def encode(self) -> Floats:
        """Square roots, which keep zeros at zero. Each row has one more than it needs."""
        return np.sqrt(self.old[self.free])

    def decode(self, vector: Floats) -> Floats:
        counts = np.zeros(self.old.shape)
        counts[self.free] = vector**2
        return self.best(counts)

    @property
    def n_params(self) -> int:
        return int((np.maximum(self.free.sum(axis=1) - 1, 0) * (self.left[:, 0] > 0)).sum())


def drawn(probs: Floats, states: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each step, a column drawn from its state's row."""
    codes = np.empty(len(states), dtype=np.int64)
    for i, row in enumerate(probs):
        here = states == i
        codes[here] = rng.choice(len(row), size=np.count_nonzero(here), p=row)
    return codes
