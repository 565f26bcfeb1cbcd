"""The pseudo-residuals of a hidden model, against independent standard normal ones."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._types import Floats, Ints, Seed
from hsmm.errors import InputError
from hsmm.fitting.evidence import Observations
from hsmm.fitting.observed import StateItself
from hsmm.hidden.model import HSMM
from hsmm.plot.sources import column_of, end_to_end, model_and_data
from hsmm.plot.style import (
    BAND,
    REFERENCE,
    axes_for,
    colour,
    count_along,
    finish,
    literal,
    spaced,
    thinned_ranks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Z = float(special.ndtri(0.975))
_LAGS = 30
_COLUMNS = 500


def residuals(
    source: Any,
    x: Any = None,
    *,
    kind: str = "qq",
    column: Any = None,
    lengths: ArrayLike | None = None,
    rng: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """`hsmm.diagnostics.pseudo_residuals`, with the pointwise 95% band of a true model.

    Parameters
    ----------
    source : HSMM, or a fit of one
    x, column, lengths
        As in `decoded`. All sequences are used.
    kind : {"qq", "acf", "time"}
        Against normal quantiles, where a bend points to the emission; their autocorrelation
        within sequences, which points to the chain; or in the order of the steps.
    rng : int or numpy.random.Generator
        Seeds the residuals of discrete observations.
    ax : Axes, optional
    """
    draw = KINDS[_checks.choice("kind", kind, KINDS)]
    model, seen = model_and_data(source, x, lengths)
    every = by_column(model, seen, rng)
    position, _ = column_of(model.emission._own_columns(seen.data), column)
    if position >= len(every) or np.isnan(every[position].values).all():
        raise InputError("that column has no residuals: it is all missing, or is a covariate")
    return draw(axes_for(ax), every[position])


class Scores(NamedTuple):
    """The residuals of one column, with all sequences end to end."""

    values: Floats
    bounds: Ints
    title: str


def by_column(model: HSMM, seen: Observations, rng: Seed) -> list[Scores]:
    from hsmm.diagnostics import pseudo_residuals

    if isinstance(model.emission, StateItself):
        raise InputError("observed states have no residuals; see qq for their durations")
    table = np.asarray(pseudo_residuals(model, **end_to_end(seen.data), rng=rng))
    data = model.emission._own_columns(seen.data)
    if table.ndim == 1:
        return [Scores(table, data.bounds, "")]
    names = data.columns or [f"column {j}" for j in range(table.shape[1])]
    return [Scores(own, data.bounds, literal(names[j])) for j, own in enumerate(table.T)]


def _against_normal(ax: "Axes", scores: Scores) -> "Axes":
    ordered = np.sort(scores.values[~np.isnan(scores.values)])
    ranks, n = thinned_ranks(len(ordered)), len(ordered)
    normal = special.ndtri((ranks - 0.5) / n)
    lower, upper = special.ndtri(special.betaincinv(ranks, n + 1 - ranks, [[0.025], [0.975]]))
    ax.plot(normal, ordered[ranks - 1], "o", markersize=3, color=colour(0))
    ax.plot(normal[[0, -1]], normal[[0, -1]], **REFERENCE)
    ax.fill_between(normal, lower, upper, label="95% band", **BAND)
    return finish(ax, "normal quantile", "residual", scores.title, legend="upper left")


def _autocorrelation(ax: "Axes", scores: Scores) -> "Axes":
    sizes = np.diff(scores.bounds)
    sequence = np.repeat(np.arange(len(sizes)), sizes)
    centred = scores.values - np.nanmean(scores.values)
    lags = np.arange(1, min(_LAGS, max(sizes.max() - 1, 1)) + 1)
    sums, pairs = np.zeros((2, len(lags)))
    for i, lag in enumerate(lags):
        products = (centred[lag:] * centred[:-lag])[sequence[lag:] == sequence[:-lag]]
        sums[i], pairs[i] = np.nansum(products), np.count_nonzero(~np.isnan(products))
    pairs[pairs == 0] = np.nan
    margin = _Z / np.sqrt(pairs)
    ax.bar(lags, sums / pairs / (np.nanvar(centred) or np.nan), width=0.5, color=colour(0))
    edges = np.append(lags, lags[-1] + 1) - 0.5
    ax.stairs(margin, edges, baseline=-margin, fill=True, label="95% band", **BAND)
    ax.axhline(0, color="0.4", linewidth=0.8)
    ax.use_sticky_edges = False
    ax.margins(y=0.2)
    count_along(ax)
    return finish(ax, "lag (steps)", "autocorrelation of residuals", scores.title)


def _in_time(ax: "Axes", scores: Scores) -> "Axes":
    values = scores.values
    ax.axhspan(-_Z, _Z, label="95% band", **BAND)
    if len(values) <= 4 * _COLUMNS:
        ax.plot(values, ".", markersize=3, color=colour(0))
    else:
        firsts = spaced(0, len(values), _COLUMNS + 1)[:-1]
        lowest, highest, sums, counts = (
            how.reduceat(own, firsts, dtype=np.float64)
            for how, own in [
                (np.fmin, values),
                (np.fmax, values),
                (np.add, np.nan_to_num(values)),
                (np.add, ~np.isnan(values)),
            ]
        )
        label = f"range of {len(values) // _COLUMNS:,} steps"
        ax.fill_between(firsts, lowest, highest, color=colour(0), alpha=0.3, lw=0, label=label)
        means = sums / np.where(counts > 0, counts, np.nan)
        ax.plot(firsts, means, color=colour(0), linewidth=0.8, label="mean")
    ax.margins(y=0.2)
    count_along(ax)
    x = "step (sequences end to end)" if len(scores.bounds) > 2 else "step"
    return finish(ax, x, "residual", scores.title)


KINDS = {"qq": _against_normal, "acf": _autocorrelation, "time": _in_time}
