"""Standard errors and intervals from the curvature of the log-likelihood.

By Fisher's identity the score is the slope of EM's Q(θ' | θ) in θ' at θ' = θ. So the Hessian is
the curvature of Q, plus the change in its slope as the E-step moves (Oakes, 1999). That takes two
E-steps for each parameter.
"""

import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hsmm._types import Floats
from hsmm.errors import ConvergenceWarning
from hsmm.fitting.axes import MAX_BEND, STEP, Axes
from hsmm.fitting.parts import MEAN_DURATION, Expected, Slope
from hsmm.hidden.model import HSMM

# Differences cannot tell a direction that keeps less of the complete information from a flat one.
_FLAT = STEP**2 / 2
# The log-likelihood that a Newton step may still promise at a maximum.
_SETTLED = 0.1


class Spread(NamedTuple):
    """The uncertainty of one parameter."""

    std_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    note: str = ""


def from_information(
    axes: Sequence[Axes], step: Expected, expect: Callable[[HSMM], Expected] | None, level: float
) -> list[Spread]:
    """The spread of every row of every part. `expect` is None if nothing is hidden."""
    edges = np.cumsum([0, *map(len, axes)])
    blocks = [slice(*pair) for pair in itertools.pairwise(edges)]
    slopes = [
        [own.part.slope(own.member(unit), own.member(-unit), step) for unit in np.eye(len(own))]
        for own in axes
    ]

    def score(at: Expected) -> Floats:
        return np.array([slope.under(at) for own in slopes for slope in own])

    complete, missing = np.zeros((2, edges[-1], edges[-1]))
    for own, block, own_slopes in zip(axes, blocks, slopes, strict=True):
        complete[block, block] = _complete_information(own, own_slopes)
        for row, unit in zip(missing[block], np.eye(len(own)), strict=True) if expect else ():
            assert expect is not None
            up, down = (score(expect(own.part.put(own.member(s * unit)))) for s in (1, -1))
            row[:] = (up - down) / 2
    scales = np.sqrt(complete.diagonal())
    curvatures, directions = np.linalg.eigh(_observed(complete, missing) / np.outer(scales, scales))
    roots = directions / np.outer(scales, np.sqrt(np.maximum(np.abs(curvatures), _FLAT)))
    flat = curvatures < _FLAT
    if (promised := np.sum((score(step) @ roots[:, ~flat]) ** 2) / 2) > _SETTLED:
        message = (
            f"the fit is about {promised:.2g} of log-likelihood short of its maximum, so its "
            "standard errors are rough; fit again with a larger max_iter or a smaller tol"
        )
        warnings.warn(ConvergenceWarning(message), stacklevel=4)
    z = float(special.ndtri((1 + level) / 2))
    return [
        Spread(note=note) if note else _spread(own, row, roots[block], flat, z)
        for own, block in zip(axes, blocks, strict=True)
        for row, note in enumerate(own.notes)
    ]


def _observed(complete: Floats, missing: Floats) -> Floats:
    """The observed information, where some differences may have left the support.

    A step off an exact zero gives counts that Q at the estimate rules out. Q is even in such a
    coordinate, so it shares no missing information with the others. Two axes that cannot move
    together are made flat, so that what depends on them is reported as undetermined.
    """
    mixed = (missing + missing.T) / 2
    observed = complete - np.where(np.isfinite(mixed), mixed, 0.0)
    usable = np.isfinite(observed).all(axis=0)
    return np.where(np.outer(usable, usable), observed, 0.0)


def _complete_information(axes: Axes, slopes: Sequence[Slope]) -> Floats:
    """Minus the Hessian of one part's Q."""

    def drop(steps: Floats) -> float:
        return -axes.gain(steps) - axes.gain(-steps)

    units = np.eye(len(axes))
    information = np.diag([drop(unit) for unit in units])
    for a, b in itertools.combinations(range(len(axes)), 2):
        first, second = slopes[a].states, slopes[b].states
        if first is None or second is None or first & second:
            shared = drop(units[a] + units[b]) - information[a, a] - information[b, b]
            information[a, b] = information[b, a] = shared / 2
    return information


def _spread(axes: Axes, row: int, roots: Floats, flat: np.ndarray, z: float) -> Spread:
    """The delta method's standard error, given a square root of the covariance.

    The interval follows the line in the family's own coordinates (logarithms, logits and roots)
    on which the parameter changes fastest, so it stays within the parameter's range.
    """
    searched = axes.part.searched
    # A factor law's a and c move with T, so their errors at a given T would be far too small.
    if not len(axes) or ("T" in searched and axes.part.keys[row][1] != MEAN_DURATION):
        return Spread(note="use method='bootstrap'")
    loadings = axes.jacobian[row] @ roots
    error = math.hypot(*loadings)
    if math.hypot(*loadings[flat]) > math.hypot(*loadings[~flat]):
        return Spread(note="undetermined")
    line, estimate = roots @ (loadings / error), axes.part.estimates[row]

    def change(t: float) -> float:
        return float(axes.values(t * line)[row] - estimate) / error

    # An error means nothing if the parameter is far from linear over it, or its range is narrower.
    bend = abs(change(0.05) + change(-0.05)) / 0.05**2
    if not bend < MAX_BEND or (change(1) < 0.5 and change(-1) > -0.5):
        return Spread(note="undetermined")
    below, above = _furthest(lambda t: -change(-t), z), _furthest(change, z)
    note = f"given {' and '.join(searched)}" if searched else ""
    return Spread(error, estimate - below * error, estimate + above * error, note)


def _furthest(rise: Callable[[float], float], end: float) -> float:
    """How far a function that rises from 0 gets by `end`, where it may fold back or pass a pole."""

    def still_rising(t: float) -> bool:
        return 0 < rise(t * (1 - 1e-7)) < rise(t)

    low, high = 0.0, end / 2  # by the end it may have folded twice
    if still_rising(high):
        low, high = high, end
        if still_rising(end):
            return rise(end)
    for _ in range(24):
        middle = (low + high) / 2
        low, high = (middle, high) if still_rising(middle) else (low, middle)
    return rise(low) if rise(low) < 1e4 and rise(high) < math.inf else math.inf
