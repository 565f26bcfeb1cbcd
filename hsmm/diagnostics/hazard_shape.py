"""How much, and which way, the chance of leaving a state changes with the time spent in it."""

import math

import numpy as np

from hsmm._types import Floats, Ints

# Many pairs of bands are compared, so a step between two must stand well out of its noise.
_CLEAR = 2.8
_BAND_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9, 0.99])
_YOUNG_BANDS = 3


def band_ends(log_stay: float) -> Ints:
    """The last age of each band of ages: quantiles of the geometric law with this log ρ."""
    ends = np.ceil(np.log1p(-_BAND_QUANTILES) / min(log_stay, -1e-15))
    return np.append(ends.clip(1), 2.0**62).astype(np.int64)


def describe(
    bands: Floats, expected: Floats, rise: float, pvalue: float, alpha: float
) -> tuple[float, str]:
    """A state's hazard ratio, and its shape in words if `pvalue` shows that it has one.

    `bands` holds the exits and the steps at risk in each band, `expected` a Markov chain's hazard
    there, and `rise` the z-score of the trend.
    """
    if math.isnan(pvalue):
        return math.nan, "not tested"
    exits, due = bands[:, 0], bands[:, 1] * expected
    ratio = _ratio(exits, due)
    if pvalue > alpha:
        return ratio, "no change seen"
    trending = abs(rise) > 2 and (rise > 0) == (ratio > 1)
    trend = "rises" if rise > 0 else "falls"
    turn = _turn(exits[due > 0], due[due > 0], trending)
    return ratio, turn or (trend if trending else "irregular")


def _ratio(exits: Floats, due: Floats) -> float:
    young = min(_YOUNG_BANDS, int(np.flatnonzero(due).max(initial=0)))  # all may have ended by then
    above, below = exits[young:].sum() * due[:young].sum(), exits[:young].sum() * due[young:].sum()
    if below == 0:
        return math.inf if above > 0 else math.nan
    return float(above / below)


def _turn(exits: Floats, due: Floats, trending: bool) -> str | None:
    """A hump or a dip, which takes less evidence where no trend explains the departure."""
    # The root of a count has variance 1/4, also where the count is small.
    roots, variances = np.sqrt(exits / due), 1 / (4 * due)
    steps = (roots - roots[:, None]) / np.sqrt(variances + variances[:, None])
    from_earlier, to_later = np.triu(steps).T, np.triu(steps)
    hump = np.minimum(from_earlier.max(axis=1), -to_later.min(axis=1)).max()
    dip = np.minimum(-from_earlier.min(axis=1), to_later.max(axis=1)).max()
    if min(hump, dip) > _CLEAR:
        return "irregular"
    if max(hump, dip) > (_CLEAR if trending else _CLEAR / 2):
        return "rises, then falls" if hump > dip else "falls, then rises"
    return None
