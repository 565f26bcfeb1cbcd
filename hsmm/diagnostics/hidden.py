"""Is a hidden chain Markov? An HMM against an HSMM, by a bootstrapped likelihood ratio.

The ratio that EM finds depends on how hard it searches. So one procedure, with the same starts
and limits, fits the data and every resample, and no resample is told the model that it came from.
"""

import dataclasses
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._parallel import checked_jobs
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Seed
from hsmm.diagnostics.bootstrap import Bootstrap, bootstrap
from hsmm.diagnostics.hazard_shape import band_ends, describe
from hsmm.diagnostics.result import (
    FEWEST_SOJOURNS,
    POOLED,
    TestResult,
    by_state,
    checked_alpha,
    checked_resamples,
    components_table,
    low_power_notes,
    named_states,
    no_verdict,
    resample_notes,
)
from hsmm.errors import InputError
from hsmm.fitting.em import Climb
from hsmm.fitting.evidence import Expectation, Observations
from hsmm.fitting.hidden import N_INIT, _in_order
from hsmm.fitting.request import Request
from hsmm.fitting.resampling import simulated
from hsmm.fitting.restarts import Problem, Search, is_symmetric
from hsmm.fitting.space import with_law
from hsmm.hidden.model import HSMM
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.geometric import Geometric

_FEW_STARTS = 2
_SAME_OPTIMUM = 0.05
# A ratio is needed to two decimals, not five.
_MAX_ITER, _TOL = 300, 2e-3


def hidden_markov_test(
    x: Any,
    n_states: int,
    *,
    emission: Any = "gaussian",
    sojourn: Any = "negative-binomial",
    start: str = "fresh",
    topology: Any = None,
    age_bands: Iterable[int] | None = None,
    n_init: int | None = None,
    n_resamples: int = 199,
    stop_early: bool = True,
    alpha: float = 0.05,
    lengths: ArrayLike | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> TestResult:
    """Test a hidden Markov model against a hidden semi-Markov model with as many states.

    Both are fitted to the data, and again to data simulated from the HMM with the same lengths
    and gaps.

    Parameters
    ----------
    x, n_states, emission, start, topology, lengths, rng, n_jobs, progress
        As in `fit_hsmm`. The result is the same for every `n_jobs`.
    sojourn : str or family
        The alternative, in every state. One that contains the geometric law serves best.
    age_bands : sequence of int, optional
        Lets the alternative's jumps depend on age too, as in `fit_hsmm`.
    n_init : int, optional
        Starts for each HMM. By default 2, or 10 if the data need them to reach their optimum.
    n_resamples : int
        The most resamples to draw.
    stop_early : bool
        Whether to stop once rejection at `alpha` has become impossible. The verdict is the same,
        and the p-value is still valid at every level, but coarse above `alpha`.
    alpha : float

    Returns
    -------
    TestResult
        `statistic` is twice the gain in log-likelihood. `per_state` describes the fitted HSMM,
        with its states in the order of `fit_hsmm`.

    Examples
    --------
    >>> from hsmm import AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.NegativeBinomial(9, 12)] * 2, [[0, 1], [1, 0]])
    >>> x, _ = HSMM(chain, emissions.Gaussian([0, 3], 1)).sample(500, rng=0)
    >>> hidden_markov_test(x, 2, n_resamples=19, rng=0).pvalue
    0.05
    """
    count, alpha = checked_resamples(n_resamples), checked_alpha(alpha)
    generator, jobs = _checks.generator(rng), checked_jobs(n_jobs)
    _checks.integer("n_states", n_states, 2)
    bands = None if age_bands is None else np.ravel(np.asarray(age_bands)).tolist()
    request = Request(n_states, sojourn, emission, start, None, None, topology, bands, ())
    data = read_sequences("x", x, lengths)
    procedure, null = _settled(request, data, n_init, int(generator.integers(2**63)))
    problem, rival = procedure.rival(data, null)
    if is_symmetric(problem.space, problem.observations):
        rival = _in_order(rival)
    observed, notes = _ratios(problem, null, rival), _doubts(problem, null, rival)
    exits = np.array([counts.exits.sum() for counts in rival.best.counts.sojourns])
    tested = exits >= FEWEST_SOJOURNS
    thin = (
        f"too few sojourns seem to end, where {FEWEST_SOJOURNS} are needed "
        f"({named_states(np.flatnonzero(~tested).tolist())})"
    )
    if tested.any():
        assert isinstance(problem.observations, Observations)
        resampler = _Resampler(procedure, problem.observations, null.best.model)
        enough = math.floor(alpha * count + 1e-9) + 1 if stop_early else None
        found = bootstrap(
            observed, resampler, count, generator, jobs=jobs, progress=progress, enough=enough
        )
        statistic, pvalue, drawn = float(observed[0]), float(found.pvalues[0]), found.n_resamples
        state_pvalues = np.where(tested, _adjusted(found), np.nan)
        verdict = _verdict(pvalue, alpha, len(exits))
        notes += [thin] * (not tested.all()) + found.notes + resample_notes(count, pvalue, alpha)
        notes += low_power_notes(exits.sum()) if pvalue > alpha else [POOLED] * (data.count > 1)
    else:
        statistic, pvalue, drawn = math.nan, math.nan, 0
        state_pvalues, verdict = np.full(len(exits), np.nan), no_verdict(thin, stacklevel=2)
    return TestResult(
        test="Is the hidden chain Markov?",
        method="bootstrapped likelihood ratio",
        statistic=statistic,
        pvalue=pvalue,
        alpha=alpha,
        n_resamples=drawn,
        per_state=_table(rival.best, state_pvalues, alpha),
        components=components_table(["likelihood ratio"], statistic, pvalue),
        verdict=verdict,
        notes=tuple(dict.fromkeys(notes)),
    )


@dataclass(frozen=True, eq=False)
class _Procedure:
    """How the two models are fitted to any one set of data."""

    request: Request
    n_init: int

    def null(self, data: Sequences, rng: np.random.Generator) -> Climb:
        markov = dataclasses.replace(self.request, age_bands=None)
        problem = markov.problem(data, None, _MAX_ITER, _TOL).markov
        return Search(problem, 1).best(self.n_init, rng)

    def rival(self, data: Sequences, null: Climb) -> tuple[Problem, Climb]:
        """The HSMM that lies uphill from the HMM."""
        problem, model = self.request.problem(data, None, _MAX_ITER, _TOL), null.best.model
        jumps = np.broadcast_to(model.chain.jumps, problem.space.allowed.shape)
        first = HSMM(model.chain._replace(jumps=problem.space.by_age(jumps)), model.emission)
        return problem, problem.long_climb(problem.from_markov(first))


@dataclass(frozen=True, eq=False)
class _Resampler:
    procedure: _Procedure
    observations: Observations
    model: HSMM

    def __call__(self, rng: np.random.Generator) -> Floats:
        data = simulated(self.observations, self.model, rng).data
        null = self.procedure.null(data, rng)
        problem, rival = self.procedure.rival(data, null)
        return _ratios(problem, null, rival)


def _settled(
    request: Request, data: Sequences, n_init: int | None, seed: int
) -> tuple[_Procedure, Climb]:
    """The procedure for these data, and the HMM that it finds."""
    problem = request.problem(data, None, _MAX_ITER, _TOL)
    if problem.space.sojourns == problem.markov.space.sojourns and request.age_bands is None:
        raise InputError(
            "a geometric sojourn is the HMM itself; name another family to test against"
        )
    n_obs = int(np.count_nonzero(problem.space.emission.observed(problem.observations.values)))
    if n_obs < problem.space.n_states:
        raise InputError(
            f"n_states is {problem.space.n_states}, but x has only {n_obs} observations; "
            "use fewer states"
        )
    efforts = [_FEW_STARTS, N_INIT] if n_init is None else [_checks.integer("n_init", n_init, 1)]
    procedures = [_Procedure(request, effort) for effort in efforts]
    climbs = [procedure.null(data, np.random.default_rng(seed)) for procedure in procedures]
    (collapsed, cost), best = problem.rank(climbs[0]), problem.rank(climbs[-1])
    chosen = 0 if (collapsed, cost - _SAME_OPTIMUM) <= best else -1
    return procedures[chosen], climbs[chosen]


def _ratios(problem: Problem, null: Climb, rival: Climb) -> Floats:
    """Twice the rival's gain, then twice what it loses if each state alone is made geometric."""
    best, evidence = rival.best, problem.evidence()
    logliks = [null.best.loglik]
    for i, counts in enumerate(best.counts.sojourns):
        if counts.exits.sum() < FEWEST_SOJOURNS:
            logliks.append(best.loglik)
        else:
            logliks.append(evidence.loglik(with_law(best.model, i, Geometric.family().fit(counts))))
    return 2 * (best.loglik - np.array(logliks))


def _adjusted(found: Bootstrap) -> Floats:
    """Each state against the largest of a resample's states, which have no fixed order."""
    rows = found.rows.copy()
    rows[1:, 1:] = rows[1:, 1:].max(axis=1, keepdims=True)
    pvalues = dataclasses.replace(found, rows=rows).pvalues
    return np.maximum(pvalues[1:], pvalues[0])


def _table(step: Expectation, pvalues: Floats, alpha: float) -> pd.DataFrame:
    chain, counts = step.model.chain, step.counts.sojourns
    hazards = [_hazard(ages, pvalue, alpha) for ages, pvalue in zip(counts, pvalues, strict=True)]
    columns = {
        "sojourns": [ages.total for ages in counts],
        "mean_duration": [law.mean() for law in chain.sojourns],
        "hazard_ratio": [ratio for ratio, _ in hazards],
        "hazard": [shape for _, shape in hazards],
        "pvalue": pvalues,
    }
    return by_state(chain.states, columns)


def _hazard(counts: AgeCounts, pvalue: float, alpha: float) -> tuple[float, str]:
    """The ratio and shape in a state's expected counts."""
    ages, at_risk = np.arange(1, len(counts) + 1), counts.stays + counts.exits
    hazard = counts.exits.sum() / max(at_risk.sum(), 1e-300)
    ends = band_ends(math.log(max(1 - hazard, 1e-300)))
    band = np.searchsorted(ends, ages)
    bands = np.column_stack([np.bincount(band, n, len(ends)) for n in (counts.exits, at_risk)])
    rise = math.copysign(math.inf, np.log(ages) @ (counts.exits - hazard * at_risk))
    return describe(bands.astype(np.float64), np.ones(len(ends)), rise, pvalue, alpha)


def _doubts(problem: Problem, null: Climb, rival: Climb) -> list[str]:
    notes = []
    for name, climb in (("HMM", null), ("HSMM", rival)):
        for reason in problem.space.emission.collapsed(climb.best.model.emission).values():
            notes.append(f"a state of the {name} has collapsed, so distrust the test: {reason}")
        if not climb.converged:
            notes.append(
                f"the {name} had not settled in {_MAX_ITER} iterations, the limit for the data "
                "and the resamples alike; there may be more states than the data support"
            )
    return notes


def _verdict(pvalue: float, alpha: float, n_states: int) -> str:
    if pvalue <= alpha:
        return (
            f"Not a hidden Markov model with {n_states} states at the {100 * alpha:g}% level: the "
            "semi-Markov model gains more than it does on that HMM's own samples. This does not "
            "show that the chain is semi-Markov: more states, or another emission, may explain "
            "the same. See compare_hsmms and pseudo_residuals."
        )
    return (
        f"No evidence at the {100 * alpha:g}% level that a semi-Markov model improves on the "
        f"hidden Markov model with {n_states} states. This does not show that the HMM is right: "
        "where states overlap, the data say little about durations."
    )
