"""A Monte Carlo study of the maximum-likelihood estimator of a sojourn law."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm import _checks
from hsmm._parallel import checked_jobs, in_order, progress_bar
from hsmm._types import Floats, Seed
from hsmm.errors import InputError
from hsmm.fitting.distances import kolmogorov_distance, l1_distance
from hsmm.fitting.duration_intervals import fitted_names, numbers_of
from hsmm.fitting.sample import LONGEST
from hsmm.kernels.factor_trials import fit_trials
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.factor import Factor, LinearFactor
from hsmm.sojourns.factor_family import FactorFamily
from hsmm.sojourns.family import Family
from hsmm.sojourns.names import as_family

if TYPE_CHECKING:
    import pandas as pd

_DISTANCES = ["l1", "kolmogorov"]
# Up to this many values of T, trying them all in one kernel beats searching them from Python.
_FEW_LENGTHS = 256
_CELLS_AT_ONCE = 2**20


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """What `monte_carlo` found.

    Attributes
    ----------
    law : Sojourn
        The truth.
    table : DataFrame
        By (parameter, size): `bias`, `variance`, `mse`; `bound`, the Cramér-Rao bound with all
        the fitted parameters unknown and T continuous, and `bound_known_T`; and `infinite`, the
        share of estimates that are infinite (c in the linear limit) and left out of the moments.
    distances : DataFrame
        By size: the mean and standard deviation of the fitted law's distance from the truth, as
        `l1`, `l1_sd`, `kolmogorov` and `kolmogorov_sd`.
    estimates : DataFrame
        By (size, trial): each fitted parameter, `l1` and `kolmogorov`.
    """

    law: Sojourn
    table: "pd.DataFrame"
    distances: "pd.DataFrame"
    estimates: "pd.DataFrame"

    def __repr__(self) -> str:
        trials = len(self.estimates) // len(self.distances)
        tables = [self.table, self.distances] if len(self.table) else [self.distances]
        shown = [table.to_string(float_format="{:.4g}".format) for table in tables]
        return "\n\n".join([f"{trials:,} trials at each size from {self.law!r}", *shown])


def monte_carlo(
    law: Sojourn,
    sizes: Iterable[int],
    sojourn: Any = None,
    *,
    n_trials: int = 1000,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Study:
    """Draw samples from a law, fit each, and compare the estimates with the truth and the bound.

    Parameters
    ----------
    law : Sojourn
        The truth.
    sizes : sequence of int
        The numbers of durations in a sample.
    sojourn : str or family, optional
        What is fitted. By default it is the law's own family, with its T and shift known. For an
        unknown T give, say, `LinearFactor.family(shift=0, window=200)`. If the family does not
        hold the truth, only the distances are meaningful, and the table is empty.
    n_trials : int
        The samples drawn at each size.

    Examples
    --------
    >>> from hsmm.sojourns import LinearFactor
    >>> row = monte_carlo(LinearFactor(-0.1, 10), [5000], n_trials=10_000, rng=0).table.iloc[0]
    >>> print(f"{row.variance / row.bound:.1f}")
    1.0
    """
    import pandas as pd

    if not isinstance(law, Sojourn):
        raise InputError(f"law must be a sojourn law with its parameters; got {law!r}")
    given = sizes if isinstance(sizes, Iterable) else [sizes]
    sizes = [_checks.integer(f"sizes[{i}]", size, 1, 10**15) for i, size in enumerate(given)]
    if not sizes or len(set(sizes)) < len(sizes):
        raise InputError(f"sizes must list different sample sizes, at least one; got {sizes}")
    n_trials, jobs = _checks.integer("n_trials", n_trials, 2), checked_jobs(n_jobs)
    family = _known_support(law) if sojourn is None else as_family(sojourn)
    trials = _Trials.of(law, family, max(sizes) * n_trials)
    batch = min(max(_CELLS_AT_ONCE // len(trials.pmf), 1), 10_000 if trials.batched else 100)
    counts = np.diff([*range(0, n_trials, batch), n_trials]).tolist()
    tasks = [(size, count) for size in sizes for count in counts]
    seeds = np.random.SeedSequence(_checks.generator(rng).integers(2**63)).spawn(len(tasks))
    parts = []
    with progress_bar(progress, "trials", len(sizes) * n_trials) as bar:
        work = zip(tasks, seeds, strict=True)
        for part in in_order(partial(_Trials.run, trials), work, jobs, threads=trials.batched):
            parts.append(part)
            bar.update(len(part))
    values = np.concatenate(parts)
    by_size = values.reshape(len(sizes), n_trials, -1)
    spreads = np.stack([by_size[..., -2:].mean(axis=1), by_size[..., -2:].std(axis=1, ddof=1)], 2)
    return Study(
        law,
        _table(law, trials.names, sizes, by_size),
        pd.DataFrame(
            spreads.reshape(len(sizes), 4),
            index=pd.Index(sizes, name="size"),
            columns=[name + part for name in _DISTANCES for part in ("", "_sd")],
        ),
        pd.DataFrame(
            values,
            index=pd.MultiIndex.from_product([sizes, range(n_trials)], names=["size", "trial"]),
            columns=[*trials.names, *_DISTANCES],
        ),
    )


def _known_support(law: Sojourn) -> Family:
    own = law._own_family()
    if "T" not in law.params:
        return own
    return law.family(**own.constraints | {"T": law.params["T"], "shift": law._shift})


@dataclass(frozen=True, eq=False)
class _Trials:
    """A sample is drawn as its counts, so its cost does not grow with its size."""

    law: Sojourn
    family: Family
    names: list[str]
    pmf: Floats
    """The last entry takes all longer durations, which count as censored there."""
    batched: bool

    @classmethod
    def of(cls, law: Sojourn, family: Family, draws: int) -> "_Trials":
        # Far enough that a censored duration anywhere in the study would be a surprise.
        ages = law._reach(-math.log(draws) - 10, min(law._longest or LONGEST, LONGEST)) + 1
        if ages > LONGEST:
            raise InputError(
                f"{law!r} is too likely to pass {LONGEST:,} steps, the longest duration that is "
                "fitted; use fewer or smaller samples, or a longer step"
            )
        if law._longest and law._longest <= max(ages, 1024):
            ages = law._longest
        pmf = law.pmf(np.arange(1, ages + 1))
        pmf[-1] = law.sf(ages - 1)
        holds = family.contains(law) and not family.penalised
        batched = (
            holds
            and ages == law._longest
            and isinstance(family, FactorFamily)
            and family.constraints.keys().isdisjoint({"a", "c"})
            and len(family.shifts) == family.lengths.step == 1
            and getattr(family, "window", len(family.lengths)) <= _FEW_LENGTHS
            and family.lengths[-1] >= ages - law._shift
        )
        return cls(law, family, fitted_names(family, law) if holds else [], pmf, batched)

    def run(self, task: tuple[tuple[int, int], np.random.SeedSequence]) -> Floats:
        """(trials, parameters and distances)."""
        (size, count), seed = task
        exits = np.random.default_rng(seed).multinomial(size, self.pmf / self.pmf.sum(), count)
        if self.batched and self.family.law_type is LinearFactor and "T" not in self.names:
            return self._batch(exits)
        # Small samples repeat, and finding that out costs less than these fits do.
        distinct, rows = np.unique(exits, axis=0, return_inverse=True)
        if self.batched:
            return self._batch(distinct)[rows.ravel()]
        return np.array([self._one(row) for row in distinct])[rows.ravel()]

    def _one(self, drawn: np.ndarray) -> list[float]:
        exits, censored = drawn.astype(np.float64), np.zeros(len(drawn))
        if len(drawn) != self.law._longest:
            exits[-1], censored[-1] = 0.0, exits[-1]
        fitted = self.family.fit(AgeCounts(exits, censored).tight())
        values = numbers_of(fitted) | {"shift": fitted._shift}
        distances = l1_distance(fitted, self.law), kolmogorov_distance(fitted, self.law)
        return [*(values.get(name, math.nan) for name in self.names), *distances]

    def _batch(self, exits: np.ndarray) -> Floats:
        family, shift = self.family, self.law._shift
        assert isinstance(family, FactorFamily)
        a, T, bend, distances = fit_trials(
            np.ascontiguousarray(exits[:, shift:], dtype=np.float64),
            family.degree,
            family.lengths[0],
            family.lengths[-1],
            getattr(family, "window", _FEW_LENGTHS),
            self.pmf[shift:],
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            c = np.where(bend == 0, -np.inf, (T + 1) / 2 - (T - 1) / 2 / np.tan(bend))
        columns = {"a": a + 0.0, "c": c, "T": T}
        return np.column_stack([*(columns[name] for name in self.names), distances])


def _table(law: Sojourn, names: list[str], sizes: list[int], by_size: Floats) -> "pd.DataFrame":
    import pandas as pd

    truth = numbers_of(law) | {"shift": law._shift}
    continuous = [name for name in names if name in law._continuous()]
    joint = continuous + ["T"] * ("T" in names and isinstance(law, Factor))
    bounds, rows = [_bounds(law, joint), _bounds(law, continuous)], []
    for place, name in enumerate(names):
        for size, estimates in zip(sizes, by_size[..., place], strict=True):
            errors = estimates[np.isfinite(estimates)] - truth[name]
            moments = (
                [errors.mean(), errors.var(ddof=1), errors @ errors / len(errors)]
                if len(errors) > 1
                else [math.nan] * 3
            )
            limits = [bound.get(name, math.nan) / size for bound in bounds]
            rows.append([*moments, *limits, np.isinf(estimates).mean()])
    return pd.DataFrame(
        rows,
        index=pd.MultiIndex.from_product([names, sizes], names=["parameter", "size"]),
        columns=["bias", "variance", "mse", "bound", "bound_known_T", "infinite"],
    )


def _bounds(law: Sojourn, names: list[str]) -> dict[str, float]:
    try:
        return dict(zip(names, np.diag(law.cramer_rao(parameters=names)), strict=True))
    except InputError:  # the truth is on a boundary, where no bound applies
        return {}
