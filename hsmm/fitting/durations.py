"""Fitting a sojourn law to a column of durations."""

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm.errors import BoundaryWarning
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.sample import Sample, read_sample
from hsmm.sojourns.family import Family
from hsmm.sojourns.names import as_family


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
    censored : array_like of bool, optional
        True where the sojourn had not ended, so that d means "at least d".
    weights : array_like, optional
        How many times each duration was seen. They need not be whole.
    step : float, optional
        Bins continuous durations: those in ((k - 1) step, k step] last k steps.

    Examples
    --------
    >>> fit_sojourn([1, 2, 2, 3, 8, 9], "geometric", censored=[0, 0, 0, 0, 0, 1]).model
    Geometric(stay=0.791667)
    """
    sample = read_sample(durations, censored, weights, step)
    fit, doubts = _fitted(sample, as_family(sojourn))
    for doubt in doubts:
        warnings.warn(BoundaryWarning(doubt), stacklevel=2)
    return fit


def _fitted(sample: Sample, family: Family) -> tuple[DurationFit, list[str]]:
    """The fit, and those of its notes that deserve a warning."""
    counts = sample.counts
    law = family.fit(counts)
    n_params, loglik = family.n_params(law), counts.loglik(law)
    if n_params and not counts.exits.any():
        doubts = ["every duration is censored, so the law is undetermined"]
    else:
        doubts = family.doubts(law, counts)
    fit = DurationFit(
        model=law,
        loglik=loglik,
        n_params=n_params,
        n_obs=int(counts.total) if counts.total.is_integer() else counts.total,
        converged=True,
        history=np.array([loglik]),
        notes=(*doubts, *family.remarks(law, counts)),
        _sample=sample,
        _family=family,
    )
    return fit, doubts
