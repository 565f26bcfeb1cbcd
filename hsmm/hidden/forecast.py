"""The law of the steps that follow the data."""

import itertools
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import decode
from hsmm._types import Floats, Seed
from hsmm.chain.inference import Sweeper
from hsmm.emissions.base import Emission
from hsmm.errors import InputError
from hsmm.hidden.belief import Belief, require_cells
from hsmm.hidden.chunks import last_rows, read_chunk
from hsmm.hidden.rows import RowTables

if TYPE_CHECKING:
    import pandas as pd

    from hsmm.hidden.model import HSMM


class Forecast:
    """States and observations to come. `HSMM.forecast` and `Stream.forecast` make one.

    Row h of every result is h + 1 steps after the last observation. The model's parameters are
    taken as known.

    Attributes
    ----------
    probabilities : ndarray, (n, S)
        The probability of each state at each step.

    Examples
    --------
    >>> from hsmm import HSMM, AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.Tabulated.from_pmf([0, 0.5, 0.5])] * 2, [[0, 1], [1, 0]])
    >>> HSMM(chain, emissions.Gaussian([0, 10], 0.1)).forecast([0.0], 3).mean()
    array([ 0.,  5., 10.])
    """

    def __init__(self, model: "HSMM", belief: Belief, recent: np.ndarray, n: int) -> None:
        require_cells("n × states", _checks.integer("n", n, 1) * model.chain.n_states)
        self._model, self._belief, self._recent = model, belief, recent
        self.probabilities = belief.ahead(int(n))[1]
        self.probabilities.flags.writeable = False

    @classmethod
    def _after_each(cls, model: "HSMM", sweeper: Sweeper, scores: Floats, n: int) -> list[Self]:
        data = model.emission._own_columns(sweeper.data)
        max_age = _checks.integer("steps + n", np.diff(data.bounds).max() + n, 1, _checks.MAX_TABLE)
        empty = Belief.before_data(RowTables(model.chain, max_age, ages_apart=False))
        return [
            cls(
                model,
                empty.given(sweeper, scores, first, last)[0],
                last_rows(data.values[first:last], model.emission),
                n,
            )
            for first, last in itertools.pairwise(data.bounds)
        ]

    def mean(self) -> Floats:
        """The mean observation at each step; NaN for a column of symbols or angles."""
        return self._mixed(self._moments()[0][None])

    def std(self) -> Floats:
        """The standard deviation of the observation at each step."""
        means, variances = self._moments()
        return np.sqrt(self._mixed(variances + (means - self.mean()[:, None]) ** 2))

    def pdf(self, values: Any) -> Floats:
        """The density or probability of each of `values` at each step, as (n, values)."""
        emission = self._without_lags()
        data, single = read_chunk("values", values, emission._n_columns)
        densities = self._mixed(np.exp(emission._scores(emission._read(data)))[None])
        return densities[:, 0] if single else densities

    def quantile(self, q: ArrayLike, *, size: int = 10_000, rng: Seed = None) -> np.ndarray:
        """Quantiles of the observation at each step, from `size` simulated futures.

        A list of levels gives one result for each, so `low, high = quantile([0.05, 0.95])`.
        """
        levels = _checks.floats("q", q, (0, 1))
        _checks.require("q", levels, (levels > 0) & (levels < 1), "it must lie between 0 and 1")
        observations = self.sample(size, rng=rng)[0]
        if observations.dtype.kind not in "iuf":
            raise InputError("symbols have no quantiles; use pdf(symbols) for their probabilities")
        return np.quantile(observations, levels, axis=0, method="inverted_cdf")

    def sample(self, size: int | None = None, *, rng: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """Random futures, as (observations, states). With `size`, the first axis counts them."""
        count, n = 1 if size is None else _checks.integer("size", size, 1), len(self.probabilities)
        require_cells("size × n", count * n)
        generator, emission = _checks.generator(rng), self._model.emission
        if len(self._recent) < emission._lags:
            raise InputError(
                f"a forecast of observations needs the last {emission._lags} of them, but there "
                f"are only {len(self._recent)}"
            )
        codes = self._belief.futures(count, n, generator)
        observations = emission._sample_paths(codes, generator, self._recent)
        states = decode(codes, self._model.chain.states)
        return (observations[0], states[0]) if size is None else (observations, states)

    def summary(self) -> "pd.DataFrame":
        """The state probabilities by steps ahead, with the mean and `std` where those exist."""
        import pandas as pd

        names = [f"P({state})" for state in self._model.chain.states]
        columns = dict(zip(names, self.probabilities.T, strict=True))
        if not np.isnan(self._model.emission._moments()[0]).all():
            for name, values in (("mean", self.mean()), ("std", self.std())):
                if values.ndim == 1:
                    columns[name] = values
                else:
                    columns |= {f"{name}[{d}]": column for d, column in enumerate(values.T)}
        steps = pd.RangeIndex(1, len(self.probabilities) + 1, name="steps ahead")
        return pd.DataFrame(columns, index=steps)

    def __repr__(self) -> str:
        return self.summary().to_string(max_rows=12, max_cols=10, float_format="{:.4g}".format)

    def _repr_html_(self) -> str:
        return str(self.summary()._repr_html_())

    def _mixed(self, values: Floats) -> Floats:
        """The average over states of (1 or n, S, ...) values. An impossible state has no say."""
        weights = self.probabilities.reshape(self.probabilities.shape + (1,) * (values.ndim - 2))
        return (weights * np.where(weights > 0, values, 0.0)).sum(axis=1)

    def _moments(self) -> tuple[Floats, Floats]:
        means, variances = self._without_lags()._moments()
        if np.isnan(means).all():
            raise InputError(
                f"this {type(self._model.emission).__name__} emission has no mean; "
                "use pdf(values) or sample(size)"
            )
        return means, variances

    def _without_lags(self) -> Emission:
        if self._model.emission._lags:
            raise InputError(
                "with autoregression the forecast has no closed form; use quantile(q), or "
                "average the observations of sample(size)"
            )
        return self._model.emission
