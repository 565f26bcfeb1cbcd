"""ρ straight from the data, with no family assumed."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm.fitting.sample import checked_level, read_sample
from hsmm.sojourns.smooth import Smooth, SmoothFamily

if TYPE_CHECKING:
    import pandas as pd


def empirical_rho(
    durations: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    step: float | None = None,
    level: float = 0.95,
) -> "pd.DataFrame":
    """The share of sojourns that go on at each age, raw and smoothed, with pointwise bands.

    The data are as in `fit_sojourn`.

    Returns
    -------
    DataFrame
        By age: `at_risk`, the sojourns seen to stay or to leave, and `exits`; `rho` with Clopper
        and Pearson's exact interval `lower` to `upper`; and `smooth`, the "smooth" family's fit,
        with its credible interval `smooth_lower` to `smooth_upper`.

    Examples
    --------
    >>> empirical_rho([1, 2, 2, 3]).rho.round(3).tolist()
    [0.75, 0.333, 0.0]
    """
    import pandas as pd

    tail = (1 - checked_level(level)) / 2
    counts = read_sample(durations, censored, weights, step).counts
    stays, exits, ages = counts.stays, counts.exits, np.arange(1, len(counts) + 1)
    law, covariance, _ = SmoothFamily(Smooth, {}).spline(counts, 0)
    basis = law._basis(ages)
    logits = basis @ law._coefficients
    margin = -special.ndtri(tail) * np.sqrt(((basis @ covariance) * basis).sum(axis=1).clip(0))
    with np.errstate(invalid="ignore"):
        columns = {
            "at_risk": stays + exits,
            "exits": exits,
            "rho": stays / (stays + exits),
            "lower": np.where(stays > 0, special.betaincinv(stays, exits + 1, tail), 0.0),
            "upper": np.where(exits > 0, special.betaincinv(stays + 1, exits, 1 - tail), 1.0),
            "smooth": special.expit(logits),
            "smooth_lower": special.expit(logits - margin),
            "smooth_upper": special.expit(logits + margin),
        }
    return pd.DataFrame(columns, index=pd.Index(ages, name="age"))
