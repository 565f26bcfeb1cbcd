"""Maximising a smooth score of a few bounded parameters.

An M-step starts next to its optimum and runs thousands of times, so scipy's optimisers would
spend most of their time on set-up and on learning the curvature again. Newton's method needs one
or two steps there; Nelder-Mead is the fallback where the score is not smooth.
"""

import math
from collections.abc import Callable

import numpy as np

from hsmm._types import Floats

LIMIT = 30.0
"""How far a log or logit goes: to within 1e-13 of a finite bound, or out to 1e13."""
_DIFFERENCE = 1e-4
_LONGEST_STEP = 2.0
_SETTLED = 1e-9
_RIDGE = 0.99
"""The correlation of two parameters from which their differences are not trusted."""
_STEEP = 1e3
"""The curvature, relative to the score, from which a difference needs a shorter step."""


def to_real(value: float, low: float, high: float) -> float:
    """Map [low, high] onto the line: by a logit, a logarithm or asinh."""
    if low == -math.inf and high == math.inf:
        return math.asinh(value)
    above = math.log(max(value - low, 1e-300)) if low > -math.inf else 0.0
    below = math.log(max(high - value, 1e-300)) if high < math.inf else 0.0
    return min(max(above - below, -LIMIT), LIMIT)


def from_real(real: float, low: float, high: float) -> float:
    """The inverse of `to_real`."""
    real = min(max(real, -LIMIT), LIMIT)
    if high == math.inf:
        return math.sinh(real) if low == -math.inf else low + math.exp(real)
    if low == -math.inf:
        return high - math.exp(-real)
    return low + (high - low) / (1 + math.exp(-real))


def maximise(score: Callable[[Floats], float], start: Floats) -> tuple[Floats, float]:
    """The local maximum uphill from `start`, and its score. Never worse than `start`."""
    point, value, frame = start, score(start), np.eye(len(start))
    for _ in range(200 if len(start) else 0):
        gradient, hessian, frame = _along_ridge(score, point, value, frame)
        if not np.isfinite(hessian).all():
            return _simplex(score, point, value)
        curvatures, axes = np.linalg.eigh(hessian)
        slopes = axes.T @ gradient
        # Each axis gets its own limit, so that a flat one does not hold the others back.
        scales = np.maximum(np.abs(curvatures), np.abs(slopes) / _LONGEST_STEP)
        lengths = slopes / np.maximum(scales, 1e-300)
        step, expected = frame @ axes @ lengths, float(slopes @ lengths) / 2
        if expected < _SETTLED / 100:
            break
        for _ in range(12):
            trial = np.clip(point + step, -LIMIT, LIMIT)
            gain = (reached := score(trial)) - value
            if gain > 0:
                point, value = trial, reached
                break
            step = step / 3
        # A short step that gained what the quadratic promised has left nothing behind.
        if not gain > _SETTLED or (np.abs(step).max() < 0.01 and abs(gain - expected) < 1e-7):
            break
    return point, value


def _along_ridge(
    score: Callable[[Floats], float], point: Floats, value: float, frame: Floats
) -> tuple[Floats, Floats, Floats]:
    """Derivatives along the axes in `frame`, and that frame, turned to lie along a narrow ridge.

    The error of a difference across the ridge would swamp the curvature along it.
    """
    units, steep = np.ones(len(point)), _STEEP * (1 + abs(value))
    for tries_left in range(3, -1, -1):
        gradient, hessian = derivatives(score, point, value, frame * units)
        if not np.isfinite(hessian).all():
            break
        sizes = np.sqrt(np.abs(hessian.diagonal()))
        askew = np.count_nonzero(np.abs(hessian) > _RIDGE * np.outer(sizes, sizes)) > len(point)
        gradient, hessian = gradient / units, hessian / np.outer(units, units)
        if not (tries_left and (askew or sizes.max() ** 2 > steep)):
            break
        curvatures, turn = np.linalg.eigh(hessian)
        frame, units = frame @ turn, 1 / np.sqrt(np.maximum(100 * np.abs(curvatures) / steep, 1.0))
    return gradient, hessian, frame


def derivatives(
    score: Callable[[Floats], float], point: Floats, value: float, axes: Floats
) -> tuple[Floats, Floats]:
    """The gradient and Hessian of `score` at `point`, by differences along `axes`' columns."""
    moves = _DIFFERENCE * axes.T
    up, down = ([score(point + sign * move) for move in moves] for sign in (1, -1))
    gradient = np.array([(u - d) / (2 * _DIFFERENCE) for u, d in zip(up, down, strict=True)])
    hessian = np.empty((len(point), len(point)))
    for i in range(len(point)):
        hessian[i, i] = up[i] + down[i] - 2 * value
        for j in range(i):
            hessian[i, j] = hessian[j, i] = (
                score(point + moves[i] + moves[j]) - up[i] - up[j] + value
            )
    return gradient, hessian / _DIFFERENCE**2


def _simplex(score: Callable[[Floats], float], start: Floats, value: float) -> tuple[Floats, float]:
    from scipy.optimize import minimize

    def cost(point: Floats) -> float:
        reached = score(point)
        return -reached if reached > -math.inf else 1e300

    corners = np.vstack([start, start + 0.5 * np.eye(len(start))])
    options = {"initial_simplex": corners, "xatol": 1e-7, "fatol": _SETTLED}
    best = np.clip(minimize(cost, start, method="Nelder-Mead", options=options).x, -LIMIT, LIMIT)
    reached = score(best)
    return (best, reached) if reached > value else (start, value)
