"""Many statistics into one p-value, and into adjusted p-values for states and components.

A block is a χ²-like statistic of one state. It is summed over the states, and the blocks meet in
a weighted minimum of their nominal p-values. That minimum is then referred to its own resamples,
so the χ² laws only share out the power: the size does not rest on them.

Row 0 of every array is the data, and the others are resamples. All rows are treated alike, which
is what keeps a Monte Carlo test exact.
"""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from hsmm._types import Floats

# One call of a kernel stays short enough to interrupt, and its output small.
_WORK_PER_BATCH = 2**21


class Combined(NamedTuple):
    """Statistics are -2 log(nominal p), which is χ² with 2 degrees of freedom in large samples."""

    statistic: float
    pvalue: float
    state_pvalues: Floats
    component_statistics: Floats
    component_pvalues: Floats
    cell_pvalues: Floats
    """By (state, component)."""


def combine(squares: Floats, df: Floats, shares: Mapping[str, tuple[float, ...]]) -> Combined:
    """Combine (rows, states, blocks) statistics. With one row the nominal p-values are final.

    `shares` gives each component's blocks their shares of the level. An adjusted p-value is never
    below that of anything that contains it, so the table cannot contradict the verdict.
    """
    owner = np.repeat(np.arange(len(shares)), [len(blocks) for blocks in shares.values()])
    member = owner == np.arange(len(shares))[:, None]
    weights = np.concatenate(list(shares.values())) * (df > 0).any(axis=0)
    cells, pooled = _surprise(squares, df), _surprise(squares.sum(axis=1), df.sum(axis=1))
    pooled_weights = weights.max(axis=0)

    overall = _weighted_minimum(pooled, pooled_weights)
    pvalue = float(step_down(overall[:, None])[0])
    components = _weighted_minimum(pooled[:, None], pooled_weights * member)
    component_pvalues = np.maximum(step_down(components), pvalue)
    state_pvalues = np.maximum(step_down(_weighted_minimum(cells, weights)), pvalue)
    by_cell = _weighted_minimum(cells[:, :, None], weights[:, None] * member)
    cell_pvalues = np.column_stack([step_down(by_cell[:, :, c]) for c in range(len(shares))])
    cell_pvalues = np.maximum(cell_pvalues, np.maximum(state_pvalues[:, None], component_pvalues))
    return Combined(
        2 * float(overall[0]),
        pvalue,
        state_pvalues,
        2 * components[0],
        component_pvalues,
        cell_pvalues,
    )


def at_least(resampled: Floats, observed: Floats | float) -> np.ndarray:
    """Which resamples count against the data. Ties do, even if rounding has split them."""
    return resampled >= observed - 1e-9 * (1 + np.minimum(np.abs(observed), 1e300))


def step_down(statistics: Floats) -> Floats:
    """Westfall and Young's adjusted p-values of (rows, hypotheses); NaN for a column of NaN.

    With one row the statistics are -log p of independent tests, and the adjustment is Šidák's.
    """
    pvalues = np.full(statistics.shape[1], np.nan)
    order = np.argsort(statistics[0])[: np.count_nonzero(~np.isnan(statistics[0]))]
    rising = statistics[:, order]
    if len(statistics) == 1:
        raw = np.exp(-_spread(rising[0], np.arange(1.0, len(order) + 1)))
    else:
        raw = at_least(np.maximum.accumulate(rising, axis=1), rising[0]).mean(axis=0)
    pvalues[order] = np.maximum.accumulate(raw[::-1])[::-1]
    return pvalues


def batches(n_resamples: int, work: int) -> Iterator[slice]:
    """The resamples in stretches, given the work of one."""
    size = max(_WORK_PER_BATCH // work, 1)
    return (slice(k, min(k + size, n_resamples)) for k in range(0, n_resamples, size))


def moments_of(rows: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance of (rows, states, statistics), by state."""
    mean = rows.mean(axis=0)
    centred = (rows - mean).transpose(1, 2, 0)
    return mean, centred @ centred.transpose(0, 2, 1) / len(rows)


def whiten(values: Floats, covariance: Floats, floor: Floats) -> tuple[Floats, np.ndarray]:
    """Each entry's z-score given those before it, and whether its variance is above `floor`."""
    values, covariance = values.copy(), covariance.copy()
    varies = np.empty(covariance.shape[:-1], dtype=bool)
    for k in range(values.shape[-1]):
        varies[..., k] = covariance[..., k, k] > floor[..., k]
        scale = np.sqrt(np.where(varies[..., k], covariance[..., k, k], np.inf))
        loadings = covariance[..., k + 1 :, k] / scale[..., None]
        values[..., k] /= scale
        values[..., k + 1 :] -= loadings * values[..., k, None]
        covariance[..., k + 1 :, k + 1 :] -= loadings[..., None] * loadings[..., None, :]
    return values, np.broadcast_to(varies, values.shape)


def _surprise(squares: Floats, df: Floats) -> Floats:
    """-log P(χ² > squares), also where that probability underflows; 0 with no freedom."""
    a, x = np.where(df > 0, df, 1.0) / 2, np.where(df > 0, squares, 0.0) / 2
    tail = special.gammaincc(a, x)
    far = tail < 1e-250
    surprise = -np.log(np.where(far, 1.0, tail))
    a, x = a[far], x[far]
    surprise[far] = x - a * np.log(x) + np.log(x - a + 1) + special.gammaln(a)
    return surprise


def _weighted_minimum(surprises: Floats, weights: Floats) -> Floats:
    """Tippett's combination along the last axis, as -log p; NaN where all weights are zero."""
    used = weights > 0
    tests = weights.sum(axis=-1, keepdims=True) / np.where(used, weights, 1.0)
    combined = np.where(used, _spread(surprises, np.maximum(tests, 1.0)), 0.0).max(axis=-1)
    return np.where(used.any(axis=-1), combined, math.nan)


def _spread(surprise: Floats, tests: Floats) -> Floats:
    """-log(1 - (1 - p)^tests), where p = exp(-surprise)."""
    with np.errstate(divide="ignore"):
        exact = -np.log(-np.expm1(tests * np.log1p(-np.exp(-surprise))))
    return np.where(surprise > 100, surprise - np.log(tests), exact + 0.0)
