"""The factor models ρ(k) = u · g(k) / max g, with g(k) ∝ (T - c)^n - (k - c)^n.

The centre c is held as an angle, `bend`: with y = (2k - T - 1) / (T - 1) running from -1 to 1,
k - c is proportional to cos(bend) + y sin(bend). So bend = 0 is c = ∓∞, the linear model, and
bend = π/2 puts c in the middle of the support. For odd n every angle is valid, with period π.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import helper, inlined, kernel

WORK_ROWS = 4
_GOLDEN = 0.3819660112501051
_BEND_TOLERANCE = 1e-8
_GRID = 24
_SINGLE_AGES = 512


class Shape(NamedTuple):
    """g up to a constant, where (k - c) ∝ level + slope · k."""

    level: float
    slope: float
    T: int
    degree: int
    peak: int
    """The age at which g is largest."""
    scale: float
    """1 / g(peak)."""


class Problem(NamedTuple):
    """Counts by real age, and the parts of the law that are not being fitted."""

    stays: Floats
    exits: Floats
    starts: float
    spans: Floats
    shift: int
    T: int
    degree: int
    fixed_a: float
    """NaN if a is free."""
    work: Floats
    """Scratch space, (WORK_ROWS, ages): g / max g by age; then, for just the ages with exits,
    their count, g / max g and its complement."""


@inlined
def _drop(level: float, slope: float, degree: int, young: int, old: int) -> float:
    """g(young) - g(old), factored so that close ages do not cancel."""
    a, b = level + slope * young, level + slope * old
    total, power = 1.0, 1.0
    for _ in range(degree - 1):
        power *= b
        total = total * a + power
    return (old - young) * total


@kernel
def shape_of(bend: float, T: int, degree: int) -> Shape:
    """The shape with this bend."""
    slope = 2 * math.sin(bend) / max(T - 1, 1)
    level = math.cos(bend) - slope * (T + 1) / 2
    peak = 1
    if degree % 2 == 0 and slope > 0:
        peak = int(min(max(np.rint(-level / slope), 1.0), max(T - 1.0, 1.0)))
    height = _drop(level, slope, degree, peak, T)
    return Shape(level, slope, T, degree, peak, 1 / height if height != 0 else 0.0)


@inlined
def _height(shape: Shape, k: int) -> float:
    """g(k) / max g."""
    return max(_drop(shape.level, shape.slope, shape.degree, k, shape.T) * shape.scale, 0.0)


@inlined
def _depth(shape: Shape, k: int) -> float:
    """1 - g(k) / max g."""
    if shape.scale == 0:
        return 1.0
    return max(_drop(shape.level, shape.slope, shape.degree, shape.peak, k) * shape.scale, 0.0)


@kernel
def log_stay_exit(u: float, bend: float, T: int, degree: int, ages: Ints) -> tuple[Floats, Floats]:
    """log ρ and log(1 - ρ) at ages from 1 to T."""
    shape = shape_of(bend, T, degree)
    log_stay, log_exit = np.empty(len(ages)), np.empty(len(ages))
    for place in range(len(ages)):
        stay, leave = u * _height(shape, ages[place]), 1 - u + u * _depth(shape, ages[place])
        if stay < 0.5:
            log_stay[place], log_exit[place] = math.log(stay), math.log1p(-stay)
        else:
            log_stay[place], log_exit[place] = math.log1p(-leave), math.log(leave)
    return log_stay, log_exit


@kernel
def a_per_u(bend: float, T: int, degree: int) -> float:
    """The paper's a when u = 1."""
    shape = shape_of(bend, T, degree)
    return -shape.scale * shape.slope ** (degree - 1)


@kernel
def bend_limits(T: int, degree: int) -> tuple[float, float]:
    """The valid angles. An even degree needs c ≤ (T + 1) / 2 or c ≥ T - 1/2."""
    if degree % 2 == 1:
        return -math.inf, math.inf
    return -math.atan2(T - 1.0, T - 2.0), math.pi / 2


@helper
def _length_bias(problem: Problem, shape: Shape, u: float) -> tuple[float, float]:
    """What equilibrium starts add to the score, and its derivative in log u."""
    last = len(problem.stays)
    # Past the counts, sum forward the mean steps left and its derivative.
    k = max(last + 1 - problem.shift, 1)
    residual, slope, survival, steps = float(k - (last + 1 - problem.shift)), 0.0, 1.0, 0
    while k <= problem.T and survival > 1e-18:
        if steps < _SINGLE_AGES:
            stride, stay = 1, u * _height(shape, k)
            mass, later = 1.0, 0.0
        else:  # ρ is nearly constant over a stride, which bounds the cost of a huge T
            stride = min((steps // 128) | 1, problem.T + 1 - k)
            rate = max(-math.log(u * _height(shape, k + stride // 2)), 1e-300)
            stay, mass = math.exp(-rate * stride), math.expm1(-rate * stride) / math.expm1(-rate)
            later = (stride - 1) / 2 * max(1 - rate * (stride + 1) / 6, 0.0)
        residual += survival * mass
        slope += survival * mass * (steps + later)
        survival, steps, k = survival * stay, steps + stride, k + stride
    value, derivative = 0.0, 0.0
    for age in range(last, 0, -1):
        if age > problem.shift:
            stay = u * problem.work[0, age - 1]
            residual, slope = 1 + stay * residual, stay * (residual + slope)
        else:
            residual += 1
        weight = problem.spans[age - 1] if age <= len(problem.spans) else 0.0
        if age == 1:
            weight -= problem.starts
        if weight != 0:
            value += weight * math.log(residual)
            derivative += weight * slope / residual
    return value, derivative


@helper
def _slopes(
    problem: Problem, shape: Shape, ended: int, stays: float, u: float
) -> tuple[float, float]:
    """The score's derivative in log u, and minus its second derivative without length bias."""
    first, second = stays, 0.0
    for k in range(ended):
        odds = u * problem.work[2, k] / (1 - u + u * problem.work[3, k])
        first -= problem.work[1, k] * odds
        second += problem.work[1, k] * odds * (1 + odds)
    if problem.starts > 0:
        first += _length_bias(problem, shape, u)[1]
    return first, second


@helper
def _best_u(problem: Problem, shape: Shape, ended: int, stays: float, u: float) -> float:
    """The root of the score's slope, by Newton or secant steps inside a shrinking bracket."""
    if stays == 0 and (problem.starts == 0 or _slopes(problem, shape, ended, 0.0, 1e-9)[0] <= 0):
        return 0.0
    if _slopes(problem, shape, ended, stays, 1.0)[0] >= 0:
        return 1.0
    low, high = 0.0, 1 - 2.0**-53  # 1 itself may rule out an exit that was seen
    u = min(max(u, 1e-6), 1 - 1e-9)
    before, slope_before = u, 0.0
    for iteration in range(100):
        slope, curvature = _slopes(problem, shape, ended, stays, u)
        if problem.starts > 0 and iteration > 0:
            curvature = u * (slope_before - slope) / (u - before)
        low, high = (u, high) if slope > 0 else (low, u)
        # A Newton step in the odds of u, in which the slope is nearly linear.
        odds = u / (1 - u) * (1 + slope / (curvature * (1 - u)))
        proposal = odds / (1 + odds)
        if abs(proposal - u) <= 1e-9 * u * (1 - u) + 2e-16 * u:
            return min(proposal, high)
        before, slope_before = u, slope
        u = proposal if low < proposal < high else (low + high) / 2
        if not low < u < high:
            return low
    return u


@helper
def _score_of_stays(problem: Problem, u: float) -> float:
    """Σ stays log ρ. Long durations leave runs of equal counts, which share one logarithm."""
    score, count, product = 0.0, 0.0, 1.0
    for age in range(problem.shift, len(problem.stays)):
        if problem.stays[age] != count or product < 1e-100:
            score += count * math.log(product) if count > 0 else 0.0
            count, product = problem.stays[age], 1.0
        product *= u * problem.work[0, age]
    return score + (count * math.log(product) if count > 0 else 0.0)


@kernel
def fit_u(problem: Problem, bend: float, u: float) -> tuple[float, float]:
    """The best score at this bend, and the u that reaches it, starting from `u`."""
    shape = shape_of(bend, problem.T, problem.degree)
    work, ended, stays = problem.work, 0, 0.0
    for age in range(problem.shift, len(problem.stays)):
        work[0, age] = _height(shape, age + 1 - problem.shift)
        stays += problem.stays[age]
        if problem.exits[age] > 0:
            work[1, ended], work[2, ended] = problem.exits[age], work[0, age]
            work[3, ended], ended = _depth(shape, age + 1 - problem.shift), ended + 1
    if math.isnan(problem.fixed_a):
        u = _best_u(problem, shape, ended, stays, u)
    else:
        u = problem.fixed_a / a_per_u(bend, problem.T, problem.degree) if problem.fixed_a else 0.0
        if not 0 <= u <= 1 + 1e-12:
            return -math.inf, 0.0
        u = min(u, 1.0)
    score = _score_of_stays(problem, u)
    for k in range(ended):
        score += work[1, k] * math.log(1 - u + u * work[3, k])
    if problem.starts > 0:
        score += _length_bias(problem, shape, u)[0]
    return score, u


@kernel
def climb_bend(
    problem: Problem, bend: float, u: float, stride: float, low: float, high: float
) -> tuple[float, float, float]:
    """(score, u, bend) at the peak uphill from `bend`, by bracketing and then Brent's method."""
    x = min(max(bend, low), high)
    fx, u = fit_u(problem, x, u)
    a, b = max(x - stride, low), min(x + stride, high)
    fa, fb = fit_u(problem, a, u)[0], fit_u(problem, b, u)[0]
    while max(fa, fb) > fx and stride < math.pi:
        stride *= 2
        if fb > fa:
            a, fa, x, fx, b = x, fx, b, fb, min(b + stride, high)
            fb, u = fit_u(problem, b, u)
        else:
            b, fb, x, fx, a = x, fx, a, fa, max(a - stride, low)
            fa, u = fit_u(problem, a, u)
    w, fw, v, fv = (a, fa, b, fb) if fa > fb else (b, fb, a, fa)
    step = step_before = b - a
    for _ in range(100):
        if max(x - a, b - x) < 2 * _BEND_TOLERANCE:
            break
        r, q = (x - w) * (fx - fv), (x - v) * (fx - fw)
        vertex = ((x - w) * r - (x - v) * q) / (2 * (q - r))
        if abs(vertex) < abs(step_before) / 2 and a < x + vertex < b:
            if abs(vertex) < _BEND_TOLERANCE or fx - min(fw, fv) < 1e-11:
                break
            step_before, step = step, vertex
        else:
            step_before = a - x if x - a > b - x else b - x
            step = _GOLDEN * step_before
        probe = x + step
        score, u = fit_u(problem, probe, u)
        if score > fx:
            a, b = (x, b) if probe > x else (a, x)
            v, fv, w, fw, x, fx = w, fw, x, fx, probe, score
        else:
            a, b = (a, probe) if probe > x else (probe, b)
            if score >= fw or w == x:
                v, fv, w, fw = w, fw, probe, score
            elif score >= fv or v in (x, w):
                v, fv = probe, score
    fx, u = fit_u(problem, x, u)
    return fx, u, x


@kernel
def scan_bend(problem: Problem, low: float, high: float) -> tuple[float, float, float]:
    """(score, u, bend) at the best of all peaks that a grid of angles shows."""
    first = low if low > -math.inf else -math.pi / 2
    stride = (min(high, first + math.pi) - first) / _GRID
    scores, us = np.empty(_GRID + 1), np.empty(_GRID + 1)
    u = 0.5
    for place in range(_GRID + 1):
        scores[place], u = fit_u(problem, first + place * stride, u)
        us[place] = u
    best = (-math.inf, 0.0, first)
    for place in range(_GRID + 1):
        before = scores[place - 1] if place > 0 else -math.inf
        if scores[place] > before and scores[place] >= scores[min(place + 1, _GRID)]:
            peak = climb_bend(problem, first + place * stride, us[place], stride, low, high)
            if peak[0] > best[0]:
                best = peak
    return best
