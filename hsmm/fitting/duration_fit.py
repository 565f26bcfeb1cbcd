"""The result of fitting a law to durations."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm import _checks
from hsmm._parallel import checked_jobs
from hsmm._types import Floats, Ints, Seed
from hsmm.errors import InputError
from hsmm.fitting.duration_intervals import METHODS, Estimate, Row
from hsmm.fitting.empirical import empirical_rho
from hsmm.fitting.profiles import profile_over_lengths
from hsmm.fitting.result import Fit
from hsmm.fitting.sample import Sample, checked_level
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.factor import Factor
from hsmm.sojourns.factor_family import FactorFamily
from hsmm.sojourns.family import Family
from hsmm.sojourns.search import grid

if TYPE_CHECKING:
    import pandas as pd

_MOST_ROWS_PRINTED = 12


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

    def summary(
        self,
        *,
        method: str | None = None,
        level: float = 0.95,
        n_resamples: int | None = None,
        rng: Seed = None,
        n_jobs: int | None = None,
    ) -> "pd.DataFrame":
        """The parameters with their standard errors and intervals, one a row.

        Parameters
        ----------
        method : {"profile", "information", "bootstrap"}, optional
            "profile" keeps the values that a likelihood-ratio test does not reject, so it respects
            bounds and skew. It is the default, except for laws with an array of parameters, which
            get "information": the estimate ± a multiple of its standard error. "bootstrap" takes
            percentiles, and the standard error too, from refits to resampled durations.
        level : float
            The confidence level.
        n_resamples, rng, n_jobs
            For the bootstrap, which draws 1000 resamples by default.

        Returns
        -------
        DataFrame
            `estimate`, `std_error`, `lower`, `upper`, and a `note` where a row is not ordinary.
        """
        import pandas as pd

        estimate, level = self._estimate, checked_level(level)
        method = estimate.default_method if method is None else method
        if _checks.choice("method", method, METHODS) == "bootstrap":
            count = _checks.integer("n_resamples", 1000 if n_resamples is None else n_resamples, 2)
            rows = estimate.by_bootstrap(level, count, _checks.generator(rng), checked_jobs(n_jobs))
        elif any(given is not None for given in (n_resamples, rng, n_jobs)):
            raise InputError("n_resamples, rng and n_jobs are for method='bootstrap'; add that")
        else:
            rows = (estimate.by_profile if method == "profile" else estimate.by_information)(level)
        index = pd.Index(list(rows), name="parameter")
        return pd.DataFrame(list(rows.values()), index=index, columns=list(Row._fields))

    def profile(self, *, T: Iterable[int] | None = None) -> "pd.DataFrame":
        """The profile likelihood of a factor model: its best fit at each T.

        Parameters
        ----------
        T : sequence of int, optional
            By default the range searched: all of it if it is short, and otherwise a logarithmic
            grid that is finer around the estimate.

        Returns
        -------
        DataFrame
            By T: `loglik` and the other parameters; -inf and NaN where the data are impossible.
        """
        import pandas as pd

        family, law, counts = self._family, self.model, self._sample.counts
        if not (isinstance(family, FactorFamily) and isinstance(law, Factor)):
            raise InputError(f"{law!r} has no profile over T; fit 'linear' or 'polynomial'")
        if T is None:
            T = searched = family.possible_lengths(counts, law._shift)
            if len(searched) > 200:
                near = np.rint(searched.index(law._T) * np.geomspace(1 / 3, 3, 41)).astype(int)
                places = {*grid(len(searched)), *near[near < len(searched)].tolist()}
                T = [searched[place] for place in sorted(places)]
        given = T if isinstance(T, Iterable) else [T]
        lengths = [_checks.integer("T", length, 1, _checks.MAX_AGE) for length in given]
        rows = [
            {"loglik": counts.loglik(best), **best.params} if best else {"loglik": -math.inf}
            for best in profile_over_lengths(family, counts, lengths)
        ]
        columns = ["loglik", *law._continuous(), "shift"]
        return pd.DataFrame(rows, index=pd.Index(lengths, name="T"), columns=columns)

    def empirical_rho(self, *, level: float = 0.95) -> "pd.DataFrame":
        """`hsmm.fitting.empirical_rho` of the data, with the model's ρ in the column `fitted`."""
        table = empirical_rho(
            self.durations, censored=self.censored, weights=self.weights, level=level
        )
        return table.assign(fitted=self.model.rho(table.index))

    def plot(self, **options: Any) -> Any:
        """The fitted law against the data; see `hsmm.plot.durations_fit`."""
        import hsmm

        return hsmm.plot.durations_fit(self, **options)

    @cached_property
    def _estimate(self) -> Estimate:
        return Estimate(self._family, self.model, self._sample.counts)

    def _title(self) -> str:
        cut = self.weights[self.censored].sum()
        details = [f"{self.n_obs:,.10g} duration{'' if self.n_obs == 1 else 's'}"]
        details += [f"{cut:,.10g} censored"] * bool(cut)
        details += [f"in steps of {self.step:g}"] if self.step else []
        return f"Sojourn law: {', '.join(details)}\n{self.model!r}"

    def _body(self) -> str:
        law = self.model
        if not self._sample.counts.exits.any():
            return ""
        figures = np.array([law.mean(), law.std(), *law.ppf([0.25, 0.5, 0.75])])
        shape = _shape(figures)
        if self.step:
            shape = f"In steps: {shape}\nIn the data's units: {_shape(figures * self.step)}"
        if not self.n_params or len(law._continuous()) > _MOST_ROWS_PRINTED:
            return shape
        table = self.summary().rename_axis(None).to_string(float_format="{:.6g}".format, na_rep="")
        rows = "\n".join(line.rstrip() for line in table.splitlines())
        return f"{shape}\n\nEstimates with 95% {self._estimate.default_method} intervals\n{rows}"


def _shape(figures: Floats) -> str:
    mean, std, *quartiles = figures
    return f"mean {mean:.4g}, sd {std:.4g}, quartiles {', '.join(f'{k:.10g}' for k in quartiles)}"
