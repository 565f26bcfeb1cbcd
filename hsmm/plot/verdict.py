"""The report's answer to "is it Markov?": the test that suits a fit, sized to take seconds."""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm._types import Seed
from hsmm.emissions import Gaussian, MultivariateGaussian, Poisson
from hsmm.errors import InputError
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.model_fit import ModelFit
from hsmm.hidden.model import HSMM
from hsmm.plot.sources import end_to_end

if TYPE_CHECKING:
    from hsmm.diagnostics import TestResult

_MOST_DURATIONS = 200_000
_MANY_SOJOURNS = 20_000
_MOST_SOJOURNS = 500_000
# A hidden test refits two models to each resample, so its work is capped in steps times
# parameters. Where that leaves too few steps for each parameter, there is no verdict.
_HIDDEN_WORK = 60_000
_STEPS_PER_PARAMETER = 20
# These have an M-step in closed form and few local optima, so they can afford more resamples.
_QUICK = (Gaussian, MultivariateGaussian, Poisson)
_TOO_SLOW = (
    "the test of this model is too slow for a report; run hidden_markov_test (or hsmm test "
    "--states N), whose result report() takes as test="
)


def markov_verdict(fit: DurationFit | ModelFit[Any], rng: Seed) -> "TestResult":
    """The test. An InputError says why there is none."""
    if isinstance(fit, DurationFit):
        return _of_durations(fit, rng)
    return _of_hidden(fit, rng) if isinstance(fit.model, HSMM) else _of_chain(fit, rng)


def _of_durations(fit: DurationFit, rng: Seed) -> "TestResult":
    from hsmm.diagnostics import geometric_test

    if (fit.weights != np.floor(fit.weights)).any():
        raise InputError("the test needs counts, and these weights are not whole numbers")
    total, notes, generator = int(fit.weights.sum()), [], np.random.default_rng(rng)
    if total > _MOST_DURATIONS:
        drawn = np.sort(generator.choice(min(total, 2**62), _MOST_DURATIONS, replace=False))
        rows = np.searchsorted(np.cumsum(fit.weights), drawn, side="right")
        notes.append(f"the test took {len(rows):,} of the {total:,} durations at random")
    else:
        rows = np.repeat(np.arange(len(fit.weights)), fit.weights.astype(np.int64))
    result = geometric_test(
        fit.durations[rows],
        censored=fit.censored[rows],
        n_resamples=_resamples(len(rows)),
        rng=generator,
    )
    return _noted(result, notes)


def _of_chain(fit: ModelFit[Any], rng: Seed) -> "TestResult":
    from hsmm.diagnostics import markov_test

    data, sojourns = end_to_end(fit._observations.data), fit._sojourns_seen.sum()
    if sojourns > _MOST_SOJOURNS:
        return markov_test(data["x"], lengths=data["lengths"], method="chi2")
    count = _resamples(sojourns)
    return markov_test(data["x"], lengths=data["lengths"], n_resamples=count, rng=rng)


def _of_hidden(fit: ModelFit[Any], rng: Seed) -> "TestResult":
    """Both models are fitted afresh to the observations; decoded durations play no part."""
    from hsmm.diagnostics import hidden_markov_test

    chain, space, seen = fit.model.chain, fit._space, fit._observations
    if chain.n_states == 1:
        raise InputError("a model with one state has no sojourns to test")
    size = space.emission.n_params(fit.model.emission) + chain.n_states * (chain.n_states + 1)
    steps = int(float(f"{_HIDDEN_WORK / size:.1g}"))
    if steps < _STEPS_PER_PARAMETER * size:
        raise InputError(_TOO_SLOW)
    result = hidden_markov_test(
        **end_to_end(seen.data, steps),
        n_states=chain.n_states,
        emission=space.emission,
        start=chain.start,
        topology=space.allowed.any(axis=0),
        n_init=2,
        n_resamples=59 if isinstance(fit.model.emission, _QUICK) else 19,
        progress=False,
        rng=rng,
    )
    notes = [
        "the test fits an HMM and a negative-binomial HSMM of its own, so its states may be "
        "numbered differently from this fit's"
    ]
    if steps < seen.steps:
        notes.append(
            f"to be quick the test took the first {steps:,} of {seen.steps:,} steps; "
            "hidden_markov_test (or hsmm test --states N) on all of them has more power"
        )
    return _noted(result, notes + ["the test does not use the known states"] * seen.labelled)


def _resamples(sojourns: float) -> int:
    return 199 if sojourns > _MANY_SOJOURNS else 999


def _noted(result: "TestResult", notes: list[str]) -> "TestResult":
    return dataclasses.replace(result, notes=(*notes, *result.notes))
