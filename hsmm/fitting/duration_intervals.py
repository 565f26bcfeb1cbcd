"""Standard errors and intervals for a law fitted to durations."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from hsmm._parallel import in_order
from hsmm._types import Floats
from hsmm.errors import BoundaryWarning, InputError
from hsmm.fitting.derivatives import hessian_of
from hsmm.fitting.profiles import Interval, profile_intervals
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.factor import Factor
from hsmm.sojourns.factor_family import FactorFamily
from hsmm.sojourns.family import Family
from hsmm.sojourns.information import inverse
from hsmm.sojourns.parametric import ParametricFamily
from hsmm.sojourns.regression import pooled
from hsmm.sojourns.tabulated import Tabulated

METHODS = ("profile", "information", "bootstrap")


class Row(NamedTuple):
    """One parameter of a summary."""

    estimate: float
    std_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""


def numbers_of(law: Sojourn) -> dict[str, float]:
    """Every parameter that is a number, with an array's entries named one by one."""
    scalars = {n: v for n, v in law.params.items() if not np.ndim(v) and not isinstance(v, bool)}
    return law._continuous() | scalars


def fitted_names(family: Family, law: Sojourn) -> list[str]:
    """The parameters that `family` leaves to the data."""
    if not family.n_params(law):
        return []
    names = [n for n in law._continuous() if not np.isscalar(family.constraints.get(n))]
    searched = {"T": getattr(family, "lengths", ()), "shift": family.shifts}
    return names + [name for name, values in searched.items() if len(values) > 1]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The best law of a family for some counts."""

    family: Family
    law: Sojourn
    counts: AgeCounts
    _profiled: dict[float, dict[str, Interval]] = field(default_factory=dict)

    @property
    def default_method(self) -> str:
        if isinstance(self.family, FactorFamily | ParametricFamily) or not self._names:
            return "profile"
        return "information"

    def by_information(self, level: float) -> dict[str, Row]:
        margin, values = special.ndtri((1 + level) / 2), self._values
        return self._rows(
            self._errors,
            {n: (values[n] - margin * e, values[n] + margin * e) for n, e in self._errors.items()},
        )

    def by_profile(self, level: float) -> dict[str, Row]:
        if self.default_method != "profile":
            raise InputError(
                f"{self.family!r} has a whole array of parameters, which have no profiles; use "
                "method='information' or 'bootstrap'"
            )
        if level not in self._profiled:
            self._profiled[level] = profile_intervals(self.family, self.law, self.counts, level)
        return self._rows(self._errors, self._profiled[level])

    def by_bootstrap(
        self, level: float, n_resamples: int, rng: np.random.Generator, jobs: int
    ) -> dict[str, Row]:
        """Percentile intervals from resampled durations, each with its censoring."""
        cells = np.concatenate([self.counts.exits, self.counts.censored])
        seen, size = np.flatnonzero(cells), round(self.counts.total)
        if size < 2:
            raise InputError("a bootstrap needs at least 2 durations; weights count as repeats")
        draws = rng.multinomial(size, cells[seen] / cells.sum(), n_resamples)
        refit = partial(_refitted, self, seen)
        values = np.array(list(in_order(refit, draws, jobs, threads=False)))
        errors, intervals = {}, {}
        for name, column in zip(self._names, values.T, strict=True):
            if len(column := column[~np.isnan(column)]) < 2:
                continue
            finite = np.isfinite(column).all()
            errors[name] = float(column.std(ddof=1)) if finite else math.inf
            lower = np.quantile(column, (1 - level) / 2, method="lower")
            intervals[name] = lower, np.quantile(column, (1 + level) / 2, method="higher")
        if "T" in errors or "shift" in errors:
            warnings.warn(
                "resamples never pass the shortest or longest duration, so the bootstrap may be "
                "too sure of T and the shift; prefer method='profile' where the family has it",
                BoundaryWarning,
                stacklevel=3,
            )
        return self._rows(errors, intervals)

    @cached_property
    def _names(self) -> list[str]:
        return fitted_names(self.family, self.law)

    @cached_property
    def _values(self) -> dict[str, float]:
        shift = {"shift": self.law._shift} if "shift" in self._names else {}
        return numbers_of(self.law) | shift

    @cached_property
    def _at_boundary(self) -> set[str]:
        law = self.law
        if isinstance(law, Factor):
            if law._u == 0 or (law._c == -math.inf and law._degree > 1):
                return {"a", "c"}
            return {"a"} if law._u == 1 else set()
        if isinstance(law, Tabulated):
            return {name for name, stay in law._continuous().items() if stay in (0, 1)}
        if isinstance(self.family, ParametricFamily):
            return set(self.family.at_boundary(law, self.counts))
        # A constraint on a polynomial binds all of its coefficients together.
        return set(law._continuous()) if self.family.remarks(law, self.counts) else set()

    @cached_property
    def _errors(self) -> dict[str, float]:
        """From the observed information, with T as a continuous parameter where it can be one."""
        law, counts = self.law, self.counts
        names = [n for n in self._names if n in law._continuous() and n not in self._at_boundary]
        if not names or not counts.exits.any():
            return {}
        if isinstance(law, Tabulated):
            return _table_errors(law, counts, names)
        if isinstance(law, Factor):
            if "a" in self._at_boundary:
                return {}
            if "T" in self._names and len(counts) - law._shift < law._T < self.family.widest():
                names.append("T")
        information = -hessian_of(law, counts, names) + self.family.penalty_matrix(law, counts)
        variances = np.diag(inverse(information)).tolist()
        return {n: math.sqrt(v) for n, v in zip(names, variances, strict=True) if v < math.inf}

    def _rows(self, errors: dict[str, float], intervals: dict[str, Interval]) -> dict[str, Row]:
        rows = {}
        for name, value in self._values.items():
            if name not in self._names:
                rows[name] = Row(value, note="" if self.family.penalised else "fixed")
                continue
            note = "boundary" if name in self._at_boundary else ""
            if name in ("T", "shift"):
                note = "searched"
            elif name not in errors:
                note = note or "not quadratic"
            lower, upper = intervals.get(name, (math.nan, math.nan))
            rows[name] = Row(value, errors.get(name, math.nan), lower, upper, note)
        return rows


def _table_errors(law: Tabulated, counts: AgeCounts, names: list[str]) -> dict[str, float]:
    """Each age is a binomial of its own, so no matrix over all ages is needed."""
    stays = law._continuous()
    at_risk = pooled((counts.stays + counts.exits)[law._shift :], len(stays) + (not law._tail))
    wanted = set(names)
    return {
        name: math.sqrt(stay * (1 - stay) / n)
        for (name, stay), n in zip(stays.items(), at_risk, strict=False)
        if name in wanted and n > 0
    }


def _refitted(estimate: Estimate, seen: np.ndarray, draw: Floats) -> list[float]:
    cells = np.bincount(seen, draw, 2 * len(estimate.counts)).astype(np.float64)
    law = estimate.family.refit(AgeCounts(*cells.reshape(2, -1)).tight(), estimate.law)
    values = numbers_of(law) | {"shift": law._shift}
    return [values.get(name, math.nan) for name in estimate._names]
