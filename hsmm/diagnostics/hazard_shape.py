"""How much, and which way, the chance of leaving a state changes with the time spent in it."""

import math

import numpy as np

from hsmm._types import Floats

FLAT, UNTESTED = "no change seen", "not tested"
# Many pairs of bands are compared, so a step between two must stand well out of its noise.
_CLEAR = 2.8


def hazard_ratio(bands: Floats, expected: Floats, young: int) -> float:
    """The hazard after the first `young` bands over that within them, relative to `expected`.

    `bands` holds the exits and the steps at risk in each band of ages.
    """
    exits, due = bands[:, 0], bands[:, 1] * expected
    young = min(young, int(np.flatnonzero(due).max(initial=0)))  # none may have got that far
    above, below = exits[young:].sum() * due[:young].sum(), exits[:young].sum() * due[young:].sum()
    if below == 0:
        return math.inf if above > 0 else math.nan
    return float(above / below)


def hazard_shape(bands: Floats, expected: Floats, rise: float) -> str:
    """The shape of a hazard that is not constant. `rise` is the z-score of its trend."""
    exits, due = bands[:, 0], bands[:, 1] * expected
    exits, due = exits[due > 0], due[due > 0]
    # The root of a count has variance 1/4, also where the count is small.
    roots, variances = np.sqrt(exits / due), 1 / (4 * due)
    steps = (roots - roots[:, None]) / np.sqrt(variances + variances[:, None])
    from_earlier, to_later = np.triu(steps).T, np.triu(steps)
    hump = np.minimum(from_earlier.max(axis=1), -to_later.min(axis=1)).max()
    dip = np.minimum(-from_earlier.min(axis=1), to_later.max(axis=1)).max()
    if min(hump, dip) > _CLEAR:
        return "irregular"
    if max(hump, dip) > _CLEAR:
        return "rises, then falls" if hump > dip else "falls, then rises"
    if abs(rise) > 2:
        return "rises" if rise > 0 else "falls"
    if max(hump, dip) > _CLEAR / 2:
        return "rises, then falls" if hump > dip else "falls, then rises"
    return "irregular"
