"""M(λ) = I - Σ_t Q(t) λ^-t, whose determinant vanishes at the non-zero eigenvalues.

A state whose last age loops with probability r has its row multiplied by 1 - r / λ, which makes
the row a polynomial in 1 / λ. The paper's P(λ) is λ^T M(λ)'.

Powers of λ and survival probabilities both leave the range of doubles, so the coefficients are
held in logarithms and scaled anew for each band of |λ|.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.chain.levels import Levels, at_ages
from hsmm.kernels.roots import assemble, determinants

_BAND = 300.0
"""Within a band, the highest power of λ varies by this much in its logarithm."""
_LOG_NEGLIGIBLE = -50.0
_CELLS = 2**17


class Determinant(NamedTuple):
    """det M at some points."""

    log: np.ndarray
    slope: np.ndarray
    """d log det M / d log λ."""
    noise: Floats
    """The relative error that rounding may cause: near 1, a point is as good as a root."""


class Renewal:
    """M(λ) among some of the states.

    Off the diagonal it is a sum of series: each is a scalar polynomial with non-negative
    coefficients, times fixed weights in one row. Jumps that ignore age need one series a state.
    """

    def __init__(self, levels: Levels, members: Ints, *, split: bool = True) -> None:
        self.size = len(members)
        self.loops = np.zeros(self.size)
        self.split_roots: list[float] = []
        """Loops that never lead back among these states, and so are roots that are `split` off."""
        series: list[tuple[int, Floats, Floats, float]] = []
        log_survival = levels.log_survival
        for row, i in enumerate(members):
            length = _distinct_ages(levels, i)
            jumps = levels.jumps[:length, i][:, members]
            with np.errstate(divide="ignore"):
                log_pmf = log_survival[i, :length] + np.log(levels.leave[i, :length])
            loop = levels.stay[i, length - 1]
            returns = log_pmf[-1] > -np.inf and jumps[-1].any()
            if returns or not split:
                self.loops[row] = loop
            elif loop > 0:
                self.split_roots.append(loop)
            if loop > 0 and returns:
                tail = np.append(np.full(length - 1, -np.inf), log_pmf[-1])
                series.append((row, jumps[-1], tail, 0.0))
                log_pmf[-1] = -np.inf
            series += [(row, *head, self.loops[row]) for head in _series(log_pmf, jumps)]
        rows, weights, logs, factors = zip(*series, strict=True) if series else ((),) * 4
        self.rows, self.factors = np.array(rows, dtype=np.int64), np.array(factors)
        self.weights = np.reshape(weights, (-1, self.size))
        self.logs = np.full((len(rows), 1 + max(map(len, logs), default=0)), -np.inf)
        for padded, log_series in zip(self.logs, logs, strict=True):
            padded[1 : 1 + len(log_series)] = log_series
        self.powers = np.arange(self.logs.shape[1])

    @cached_property
    def degree(self) -> int:
        """The degree of det M in 1 / λ, barring cancellation: the number of non-zero roots."""
        from scipy.optimize import linear_sum_assignment

        degrees = np.full((self.size, self.size), -np.inf)
        np.fill_diagonal(degrees, self.loops > 0)
        highest = ((self.logs > -np.inf) * self.powers).max(axis=1) + (self.factors > 0)
        np.maximum.at(degrees, self.rows, np.where(self.weights > 0, highest[:, None], -np.inf))
        return int(degrees[linear_sum_assignment(degrees, maximize=True)].sum())

    @cached_property
    def period(self) -> int:
        """The greatest common divisor of the lengths of all cycles, among connected states."""
        if self.loops.any() or self.size == 1:
            return 1
        durations = [np.flatnonzero(log_series > -np.inf) for log_series in self.logs]
        period = int(np.gcd.reduce(np.concatenate([each - each[0] for each in durations])))
        arrival, queue = {0: 0}, [0]
        for row in queue:
            for series in np.flatnonzero(self.rows == row):
                time = arrival[row] + int(durations[series][0])
                for target in np.flatnonzero(self.weights[series]).tolist():
                    if target not in arrival:
                        arrival[target] = time
                        queue.append(target)
                    period = math.gcd(period, time - arrival[target])
        return period

    def terms(self, depth: float) -> int:
        """How many powers matter where log |λ| is -`depth` or more."""
        matter = (self.logs + depth * self.powers > _LOG_NEGLIGIBLE).any(axis=0)
        return int(self.powers[matter].max(initial=0)) + 1

    def at(self, points: np.ndarray) -> Determinant:
        """det M at non-zero points."""
        depths = -np.log(np.abs(points))
        bands = np.rint(depths * len(self.powers) / _BAND)
        result, count = _blank(len(points)), len(self.rows)
        for band in np.unique(bands):
            places = np.flatnonzero(bands == band)
            depth, terms = band * _BAND / len(self.powers), self.terms(depths[places].max())
            series, log_scales = self._scaled(depth, terms)
            both = np.concatenate([series, series * self.powers[:terms]])
            for part in self._parts(places, terms):
                ratios = math.exp(-depth) / points[part]
                sums = (both @ _powers(ratios, terms).view(np.float64)).view(np.complex128)
                sizes = series @ _powers(np.abs(ratios), terms)
                blocks = self._assembled(
                    points[part], sums[:count], sums[count:], sizes, log_scales
                )
                _store(result, part, *blocks)
        return result

    def on_circle(self, depth: float, count: int) -> Determinant:
        """det M at λ = exp(-depth + iπk / count) for k = 0 … count, by FFT."""
        series, log_scales = self._scaled(depth, self.terms(depth))
        values = np.fft.rfft(series, 2 * count)
        slopes = np.fft.rfft(series * self.powers[: series.shape[1]], 2 * count)
        sizes = np.broadcast_to(series.sum(axis=1, keepdims=True), values.shape)
        points, result = np.exp(np.linspace(0, np.pi, count + 1) * 1j - depth), _blank(count + 1)
        for part in self._parts(np.arange(count + 1), 1):
            sums = values.take(part, 1), slopes.take(part, 1), sizes[:, part].copy()
            _store(result, part, *self._assembled(points[part], *sums, log_scales))
        return result

    def matrix(self, point: complex) -> tuple[np.ndarray, Floats]:
        """M at one non-zero point, with rows scaled to a size near 1, and the log of each scale."""
        series, log_scales = self._scaled(-math.log(abs(point)), len(self.powers))
        points = np.array([point], complex)
        values = series @ _powers(abs(point) / points, len(self.powers))
        sizes = series.sum(axis=1, keepdims=True)
        matrices, _, _, scales = self._assembled(points, values, values, sizes, log_scales)
        return matrices[0], scales[0]

    def _scaled(self, depth: float, terms: int) -> tuple[Floats, Floats]:
        """The coefficients times exp(depth)^t, with each row divided by its largest."""
        logs = self.logs[:, :terms] + depth * self.powers[:terms]
        log_scales = np.zeros(self.size)
        np.maximum.at(log_scales, self.rows, logs.max(axis=1))
        return np.exp(logs - log_scales[self.rows, None]), log_scales

    def _assembled(
        self,
        points: np.ndarray,
        values: np.ndarray,
        slopes: np.ndarray,
        sizes: Floats,
        log_scales: Floats,
    ) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
        """From the (series, points) sums Σ c_t λ^-t, Σ t c_t λ^-t and Σ c_t |λ|^-t."""
        layout = self.rows, self.weights, self.factors, self.loops
        return assemble(1 / points, values, slopes, sizes, *layout, log_scales)

    def _parts(self, places: Ints, terms: int) -> list[Ints]:
        """`places` in parts whose work fits the processor's cache."""
        step = max(_CELLS // max(terms, 4 * self.size**2), 4)
        return [places[first : first + step] for first in range(0, len(places), step)]


def _store(
    result: Determinant,
    part: Ints,
    matrices: np.ndarray,
    slopes: np.ndarray,
    sizes: Floats,
    scales: Floats,
) -> None:
    logs, result.slope[part], result.noise[part] = determinants(matrices, slopes, sizes)
    result.log[part] = logs + scales.sum(axis=1)


def _blank(count: int) -> Determinant:
    return Determinant(np.empty(count, complex), np.empty(count, complex), np.empty(count))


def _powers(bases: np.ndarray, count: int) -> np.ndarray:
    """(count, points) powers from 0 on, as products of two short tables."""
    width = math.isqrt(count) + 1
    low = np.vander(bases, width + 1, increasing=True).T.copy()
    high = np.vander(low[-1], -(-count // width), increasing=True).T.copy()
    return (high[:, None] * low[:-1]).reshape(-1, len(bases))[:count]


def _distinct_ages(levels: Levels, i: int) -> int:
    """The age from which state i no longer changes; later ones add only zero eigenvalues."""
    if levels.stay[i, -1] == 0:
        return int(levels.lengths[i])
    changes = (levels.stay[i] != levels.stay[i, -1]) | (levels.leave[i] != levels.leave[i, -1])
    changes[: len(levels.jumps)] |= (levels.jumps[:, i] != levels.jumps[-1, i]).any(axis=1)
    return int(np.flatnonzero(changes).max(initial=-1)) + 2


def _series(log_pmf: Floats, jumps: Floats) -> list[tuple[Floats, Floats]]:
    """One row of Q as (weights, log coefficients): by band of ages or by destination."""
    kinds, bands = np.unique(jumps, axis=0, return_inverse=True)
    ages, targets = np.arange(1, len(log_pmf) + 1), np.flatnonzero(jumps.any(axis=0))
    if len(kinds) <= len(targets):
        weights, shares = kinds, at_ages(bands.ravel(), ages) == np.arange(len(kinds))[:, None]
    else:
        weights, shares = np.eye(jumps.shape[1])[targets], at_ages(jumps[:, targets], ages).T
    with np.errstate(divide="ignore"):
        logs = log_pmf + np.log(shares, dtype=np.float64)
    return [
        (weight, log_series)
        for weight, log_series in zip(weights, logs, strict=True)
        if weight.any() and log_series.max() > -np.inf
    ]
