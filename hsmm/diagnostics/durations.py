"""Tests on a plain column of durations: are they geometric, and does a given family fit?"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._parallel import checked_jobs
from hsmm._types import Floats, Ints, Seed
from hsmm.diagnostics.bootstrap import Bootstrap, bootstrap
from hsmm.diagnostics.markov import METHODS, examine
from hsmm.diagnostics.markov_null import MarkovNull, OwnChains, SharedChain
from hsmm.diagnostics.result import (
    FEWEST_SOJOURNS,
    N_RESAMPLES,
    TestResult,
    by_state,
    checked_alpha,
    checked_resamples,
    components_table,
    low_power_notes,
    no_verdict,
    resample_notes,
)
from hsmm.diagnostics.visits import Visits
from hsmm.fitting.sample import Sample, read_sample
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.geometric import FixedLaw
from hsmm.sojourns.names import as_family

_NEVER = 2**62
_ONLY_ROW = "all"
_DISTANCES = ("anderson-darling", "kolmogorov")
_INDEPENDENT_CENSORING = "censoring is taken to be independent of the durations"
# Resamples are censored this many times further out than the data reach, to bound their tables.
_HORIZON = 20


def geometric_test(
    durations: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    step: float | None = None,
    n_resamples: int = N_RESAMPLES,
    alpha: float = 0.05,
    rng: Seed = None,
) -> TestResult:
    """Test whether durations are geometric, as a Markov chain's are.

    It is `markov_test` for one state. Without censoring it is exact; with censoring it is a
    parametric bootstrap that censors each resample as the data were.

    Parameters
    ----------
    durations, censored, step
        As in `fit_sojourn`.
    n_resamples, alpha, rng
        As in `markov_test`.

    Examples
    --------
    >>> result = geometric_test([4, 5, 3, 6, 5, 4, 7, 5, 4, 6], rng=0)
    >>> result.rejected, result.per_state["hazard"].item()
    (True, 'rises')
    """
    sample = read_sample(durations, censored, None, step)
    count, alpha = checked_resamples(n_resamples), checked_alpha(alpha)
    generator, cut = _checks.generator(rng), bool(sample.censored.any())
    null = _one_state(sample, generator)
    found, table = examine(null, count, generator, alpha)
    table = table.iloc[:1].drop(columns=["duration_pvalue", "destination_pvalue"])
    notes = [_INDEPENDENT_CENSORING] * cut
    if math.isnan(found.pvalue):
        reason = _too_few(sample) or "too few sojourns last beyond two steps to show a change"
        verdict, notes = no_verdict(reason, stacklevel=2), []
    elif found.pvalue <= alpha:
        verdict = (
            f"Not geometric at the {100 * alpha:g}% level; the hazard by age: "
            f"{table['hazard'].item()}. This does not show that any one subject has a memory: "
            "pooling subjects who differ also makes a hazard change with age."
        )
    else:
        verdict = (
            f"No evidence at the {100 * alpha:g}% level that the hazard changes with age. This "
            "does not show that the durations are geometric: a small change may be missed."
        )
        notes += low_power_notes(null.sojourns.sum())
    return TestResult(
        test="Are these durations geometric?",
        method="parametric bootstrap" if cut else METHODS["exact"],
        statistic=found.statistic,
        pvalue=found.pvalue,
        alpha=alpha,
        n_resamples=count,
        per_state=table,
        components=components_table(["durations"], found.statistic, found.pvalue),
        verdict=verdict,
        notes=(*notes, *resample_notes(count, found.pvalue, alpha)),
    )


def goodness_of_fit(
    durations: ArrayLike,
    sojourn: Any,
    *,
    censored: ArrayLike | None = None,
    step: float | None = None,
    n_resamples: int = N_RESAMPLES,
    alpha: float = 0.05,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> TestResult:
    """Test whether durations follow some law of a family, by a bootstrap that refits each time.

    Parameters
    ----------
    durations, censored, step
        As in `fit_sojourn`. Censored data are compared through the Kaplan-Meier estimate.
    sojourn : str, family or law
        A law with its parameters is tested as it is, so it must not come from these durations.
    n_resamples, alpha, rng
        As in `markov_test`.
    n_jobs, progress
        As in `fit_hsmm`.

    Returns
    -------
    TestResult
        `statistic` and `pvalue` are those of the discrete Anderson-Darling distance, which heeds
        the tails. `components` has the Kolmogorov distance beside it, with its own p-value.

    Examples
    --------
    >>> from hsmm.sojourns import NegativeBinomial
    >>> durations = NegativeBinomial(6, 10).rvs(100, rng=0)
    >>> goodness_of_fit(durations, "geometric", n_resamples=99, rng=0).pvalue
    0.01
    """
    sample, family = read_sample(durations, censored, None, step), as_family(sojourn)
    count, alpha = checked_resamples(n_resamples), checked_alpha(alpha)
    generator, jobs = _checks.generator(rng), checked_jobs(n_jobs)
    counts, given = sample.counts, isinstance(family, FixedLaw)
    law = family.law if isinstance(family, FixedLaw) else family.fit(counts)
    observed, drawn, notes = _distances(counts, law), 0, []
    if counts.loglik(law) == -math.inf:
        pvalues = np.zeros(2)
        verdict = f"Rejected: some of the durations are impossible under {law!r}."
    elif reason := _too_few(sample):
        observed = pvalues = np.full(2, np.nan)
        verdict = no_verdict(reason, stacklevel=2)
    else:
        resampler = _Resampler.of(sample, family, law)
        found = bootstrap(observed, resampler, count, generator, jobs=jobs, progress=progress)
        pvalues, drawn = found.pvalues, count
        verdict = _fit_verdict(pvalues[0] <= alpha, alpha, law, given)
        notes = _fit_notes(sample, found, alpha, given)
    columns = {"sojourns": len(sample.durations), "law": repr(law), "pvalue": pvalues[0]}
    return TestResult(
        test=f"Do these durations follow {sojourn if isinstance(sojourn, str) else family!r}?",
        method="Anderson-Darling, " + ("simulated" if given else "bootstrap with refitting"),
        statistic=float(observed[0]),
        pvalue=float(pvalues[0]),
        alpha=alpha,
        n_resamples=drawn,
        per_state=by_state([_ONLY_ROW], columns),
        components=components_table(_DISTANCES, observed, pvalues),
        verdict=verdict,
        notes=tuple(notes),
    )


def _fit_verdict(rejected: bool, alpha: float, law: Sojourn, given: bool) -> str:
    if rejected:
        return (
            f"Rejected at the {100 * alpha:g}% level: the durations are further from "
            f"{'this law' if given else 'the best law of this family'} than its own samples are. "
            "This does not show that the misfit is large: see the Kolmogorov distance."
        )
    return (
        f"No evidence at the {100 * alpha:g}% level against {law!r}. This does not show that it "
        "is the true law: others may fit as well."
    )


def _fit_notes(sample: Sample, found: Bootstrap, alpha: float, given: bool) -> list[str]:
    pvalue = float(found.pvalues[0])
    notes = [_INDEPENDENT_CENSORING] * bool(sample.censored.any()) + found.notes
    if pvalue > alpha:
        notes += low_power_notes(sample.counts.exits.sum())
    if pvalue > alpha and given:
        notes.append("if the law was fitted to these durations, p is too large: pass its family")
    return notes + resample_notes(found.n_resamples, pvalue, alpha)


def _too_few(sample: Sample) -> str | None:
    ended = np.count_nonzero(~sample.censored)
    if ended == 0:
        return "every duration is censored, and a sojourn that never ends cannot be tested"
    if ended < FEWEST_SOJOURNS:
        return f"too few sojourns end: {ended}, where {FEWEST_SOJOURNS} are needed"
    return None


def _one_state(sample: Sample, rng: np.random.Generator) -> MarkovNull:
    """The durations as visits to state 0. If any is censored, each is a sequence of its own."""
    n = len(sample.durations)
    if not sample.censored.any():
        zeros = np.zeros(n, dtype=np.int64)
        return OwnChains(Visits((_ONLY_ROW,), zeros, sample.durations, zeros))
    # A sojourn that ends is followed by one step in the absorbing state 1.
    kept = np.column_stack([np.ones(n, dtype=bool), ~sample.censored])
    state = np.tile(np.arange(2), (n, 1))
    length = np.where(state == 0, sample.durations[:, None], 1)
    after = np.where((state == 0) & kept[:, 1:], 1, -1)
    visits = Visits((_ONLY_ROW, "ended"), state[kept], length[kept], after[kept])
    return SharedChain(visits, _censoring_ages(sample, rng))


def _censoring_ages(sample: Sample, rng: np.random.Generator) -> Ints:
    """The age at which each sojourn was censored, or might have been had it lasted.

    Unknown ones are drawn from the Kaplan-Meier estimate of the censoring, beyond the duration.
    """
    counts, ended = sample.counts, ~sample.censored
    with np.errstate(divide="ignore"):
        hazards = counts.censored / (counts.stays + counts.exits + counts.censored)
        cumulative = -np.cumsum(np.log1p(-hazards))
    levels = cumulative[sample.durations[ended] - 1] + rng.exponential(size=np.count_nonzero(ended))
    drawn = np.searchsorted(cumulative, levels, side="right") + 1
    ages = sample.durations.copy()
    ages[ended] = np.where(drawn > len(counts), _NEVER, drawn)
    return ages


def _distances(counts: AgeCounts, law: Sojourn) -> Floats:
    """Anderson-Darling's A² and Kolmogorov's D, over the ages at which any sojourn was at risk."""
    at_risk = counts.stays + counts.exits
    seen = at_risk > 0
    table = law._table(len(counts))
    log_beyond = (table.log_survival + table.log_stay)[seen]
    beyond = np.exp(log_beyond)
    gaps = np.cumprod(counts.stays[seen] / at_risk[seen]) - beyond
    # f(k) / (F(k) (1 - F(k))), in a form that does not underflow in the tail.
    inside = (log_beyond < 0) & (log_beyond > -np.inf)
    odds = np.exp(table.log_exit[seen][inside] - table.log_stay[seen][inside])
    weights = odds / -np.expm1(log_beyond[inside])
    return np.array([counts.total * (gaps[inside] ** 2 @ weights), np.abs(gaps).max(initial=0)])


@dataclass(frozen=True, eq=False)
class _Resampler:
    """Draws a sample like the data from `law`, refits it, and gives its distances."""

    sample: Sample
    family: Family
    law: Sojourn
    cdf: Floats

    @classmethod
    def of(cls, sample: Sample, family: Family, law: Sojourn) -> "_Resampler":
        horizon = law._reach(-40.0, min(_HORIZON * (len(sample.counts) + 50), _checks.MAX_TABLE))
        return cls(sample, family, law, law.cdf(np.arange(1, horizon + 1)))

    def __call__(self, rng: np.random.Generator) -> Floats:
        limits = np.minimum(_censoring_ages(self.sample, rng), len(self.cdf) + 1)
        durations = np.searchsorted(self.cdf, rng.random(len(limits)), side="right") + 1
        counts = AgeCounts.from_durations(np.minimum(durations, limits), durations >= limits)
        return _distances(counts, self.family.refit(counts, self.law))
