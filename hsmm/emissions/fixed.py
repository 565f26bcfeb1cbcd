"""Emissions with nothing to fit."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsmm._types import Floats
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.errors import InputError


class FixedEmission(EmissionFamily):
    """The family of one emission, which a fit leaves as it is."""

    emission: Emission

    def __init__(self, emission: Emission) -> None:
        super().__init__(type(emission), {})
        self._set(emission=emission, n_columns=emission._n_columns)

    def _arguments(self) -> dict[str, Any]:
        return {"emission": self.emission}

    def __repr__(self) -> str:
        return repr(self.emission)

    @property
    def fixes_any(self) -> bool:
        return True

    @property
    def exchangeable(self) -> bool:
        return False

    def template(self, n_states: int) -> Emission:
        if n_states != self.emission.n_states:
            raise InputError(f"emission has {self.emission.n_states} states, not {n_states}")
        return self.emission

    def features(self, x: np.ndarray) -> Floats:
        """How likely each state makes the step, against the likeliest."""
        scores = np.maximum(self.emission._scores(x), -1e300)
        return np.where(self.observed(x), np.exp(scores - scores.max(axis=0)), np.nan).T

    def summarise(self, emission: Any, x: np.ndarray, weights: Floats) -> None:
        return None

    def improve(self, emission: Any, summaries: Sequence[Any]) -> Emission:
        return self.emission

    def encode(self, emission: Any) -> Floats:
        return np.zeros(0)

    def decode(self, vector: Floats, like: Any) -> Emission:
        return self.emission
