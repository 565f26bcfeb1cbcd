"""Fitting a sojourn law to a column of durations."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm.errors import BoundaryWarning, ImpossibleDataError, InputError
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.sample import Sample, read_sample
from hsmm.sojourns.counts import tail_remarks
from hsmm.sojourns.family import Family
from hsmm.sojourns.names import as_family

USUAL = (
    "geometric",
    "poisson",
    "negative-binomial",
    "weibull",
    "gamma",
    "lognormal",
    "log-logistic",
    "power",
    "linear",
    "polynomial",
    "smooth",
)


def fit_sojourn(
    durations: ArrayLike,
    sojourn: Any = "polynomial",
    *,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    step: float | None = None,
) -> DurationFit:
    """Fit a sojourn law to durations, by maximum likelihood.

    Parameters
    ----------
    durations : array_like
        Whole numbers of steps, from 1.
    sojourn : str, family or law
        A name such as "linear", or `Law.family(...)`. A law with its parameters is only scored.
        Given a list of these, or "auto" for the usual families, the lowest BIC wins.
    censored : array_like of bool, optional
        True where the sojourn had not ended, so that d means "at least d".
    weights : array_like, optional
        How many times each duration was seen. They need not be whole.
    step : float, optional
        Bins continuous durations: those in ((k - 1) step, k step] last k steps.

    Returns
    -------
    DurationFit
        With `summary()` for intervals, `profile()` for the likelihood over T, and `plot()`.

    Examples
    --------
    >>> fit_sojourn([1, 2, 2, 3, 8, 9], "geometric", censored=[0, 0, 0, 0, 0, 1]).model
    Geometric(stay=0.791667)
    """
    sample = read_sample(durations, censored, weights, step)
    if isinstance(sojourn, str) and sojourn == "auto":
        sojourn = USUAL
    if isinstance(sojourn, list | tuple):
        fit, doubts = _best_of(sample, sojourn)
    else:
        fit, doubts = _fitted(sample, as_family(sojourn))
    for doubt in doubts:
        warnings.warn(BoundaryWarning(doubt), stacklevel=2)
    return fit


def _best_of(sample: Sample, candidates: Sequence[Any]) -> tuple[DurationFit, list[str]]:
    """The fit with the lowest BIC, with a note on the others."""
    if not candidates:
        raise InputError("sojourn is an empty list; name at least one family")
    fits, refusals = [], []
    for candidate in candidates:
        family = as_family(candidate)
        try:
            fits.append((*_fitted(sample, family), candidate))
        except ImpossibleDataError as refusal:
            refusals.append(str(refusal))
    if not fits:
        raise ImpossibleDataError("; ".join(refusals))
    (best, doubts, winner), *others = sorted(fits, key=lambda entry: entry[0].bic)
    behind = ", ".join(f"{name} +{fit.bic - best.bic:.1f}" for fit, _, name in others[:3])
    choice = f"{winner} has the lowest BIC of {len(fits)} families"
    choice += f"; next come {behind}. The intervals take the family as known" if others else ""
    return dataclasses.replace(best, notes=(*best.notes, *refusals, choice)), doubts


def _fitted(sample: Sample, family: Family) -> tuple[DurationFit, list[str]]:
    """The fit, and those of its notes that deserve a warning."""
    counts = sample.counts
    # Searches stop at a fixed gain in log-likelihood, which tiny weights would never reach.
    law = family.fit(counts if counts.total >= 1 else counts.scaled(1 / counts.total))
    n_params, loglik = family.n_params(law), counts.loglik(law)
    if n_params and not counts.exits.any():
        doubts = ["every duration is censored, so the law is undetermined"]
    else:
        doubts = family.doubts(law, counts)
    remarks = family.remarks(law, counts)
    if n_params and not remarks and loglik > -1e-6 * counts.total and counts.exits.any():
        remarks = ["the law is at a boundary of its family: it is all but certain of the data"]
    if n_params and counts.exits.any():
        remarks += tail_remarks(law, counts)
    fit = DurationFit(
        model=law,
        loglik=loglik,
        n_params=n_params,
        n_obs=int(counts.total) if counts.total.is_integer() else counts.total,
        converged=True,
        history=np.array([loglik]),
        notes=(*doubts, *remarks),
        _sample=sample,
        _family=family,
    )
    return fit, doubts
