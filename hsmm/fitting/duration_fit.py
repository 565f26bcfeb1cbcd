"""The result of fitting a law to durations."""

from dataclasses import dataclass

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.fitting.result import Fit
from hsmm.fitting.sample import Sample
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.family import Family


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DurationFit(Fit[Sojourn]):
    """A `Fit` of a sojourn law, which keeps its data."""

    _sample: Sample
    _family: Family

    @property
    def durations(self) -> Ints:
        """The durations in whole steps, after any binning."""
        return self._sample.durations

    @property
    def censored(self) -> np.ndarray:
        """Whether each duration is only a lower bound."""
        return self._sample.censored

    @property
    def weights(self) -> Floats:
        """The weight of each duration."""
        return self._sample.weights

    @property
    def step(self) -> float | None:
        """The width of the bins, if the durations were binned."""
        return self._sample.step

    def _title(self) -> str:
        return repr(self.model)

    def _body(self) -> str:
        return ""
