"""How an estimate came about: the profile over T, EM's climb, and the variance of a study."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from hsmm.errors import InputError
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.result import Fit
from hsmm.fitting.sample import checked_level
from hsmm.fitting.study import Study
from hsmm.plot.sources import place, require_type
from hsmm.plot.style import REFERENCE, axes_for, colour, count_along, finish, literal, mark_below

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def profile(
    fit: DurationFit, *, T: Any = None, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """The top of `fit.profile(T=T)`, with the cut of a likelihood-ratio test at `level`."""
    require_type(fit, DurationFit, "fit", "the result of fit_sojourn")
    drop = special.chdtri(1, 1 - checked_level(level)) / 2
    table = fit.profile(T=T).sort_index()
    table = table[np.isfinite(table["loglik"])]
    if table.empty:
        raise InputError("the durations are impossible at every T given; try larger ones")
    lengths, gaps = table.index.to_numpy(), table["loglik"].to_numpy() - fit.loglik
    ax = axes_for(ax)
    ax.plot(lengths, gaps, ".-", markersize=4, color=colour(0))
    best = fit.model.params["T"]
    ax.plot(best, 0, "D", color=colour(4), label=f"fitted T = {best:,}")
    ax.axhline(-drop, label=f"{100 * level:g}% cut", **REFERENCE)
    # Far from its peak the profile is thousands lower, and would flatten what matters.
    floor = max(gaps.min(), gaps.max() - max(6 * drop, 10))
    ax.set_ylim(min(floor, -drop) - 0.5, max(gaps.max(), 0) + 1)
    near = np.flatnonzero(gaps >= floor)
    low, high = lengths[max(near[0] - 1, 0)], lengths[min(near[-1] + 1, len(lengths) - 1)]
    low, high = min(low, best), max(high, best)
    ax.set_xlim(0.97 * low - 0.3, 1.03 * high + 0.3)
    count_along(ax, log=high > 10 * low)
    return finish(ax, "T (steps)", "log-likelihood, from the maximum")


def history(fit: Fit[Any], *, ax: "Axes | None" = None) -> "Axes":
    """The log-likelihood at the start and after each iteration of the winning climb."""
    require_type(fit, Fit, "fit", "the result of a fit")
    ax, scores = axes_for(ax), np.asarray(fit.history)
    ax.plot(scores, ".-" if len(scores) <= 100 else "-", color=colour(0))
    ending = "converged" if fit.converged else "not converged"
    ax.axhline(fit.loglik, label=f"{ending} at {fit.loglik:,.2f}", **REFERENCE)
    ax.ticklabel_format(axis="y", style="plain", useOffset=False)
    count_along(ax)
    return finish(ax, "iteration", "log-likelihood", legend="lower right")


def variance(study: Study, *, parameter: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """An estimator's variance and mean squared error by sample size, against Cramér and Rao.

    Parameters
    ----------
    study : Study
        From `hsmm.fitting.monte_carlo`.
    parameter : str, optional
        The first one by default.
    ax : Axes, optional
    """
    require_type(study, Study, "study", "the result of hsmm.fitting.monte_carlo")
    if study.table.empty:
        raise InputError("the fitted family does not hold the true law, so there is no bound")
    names = list(study.table.index.unique(0))
    name = names[0 if parameter is None else place("parameter", parameter, names)]
    table, ax = study.table.loc[name].sort_index(), axes_for(ax)
    curves: dict[str, dict[str, Any]] = {
        "variance": {"label": "variance", "marker": "o", "color": colour(0)},
        "mse": {"label": "mean squared error", "marker": "x", "color": colour(1), "linewidth": 1},
        "bound": {"label": "Cramér-Rao bound", "marker": "_", **REFERENCE},
        "bound_known_T": {"label": "bound with T known", "marker": "_", **REFERENCE},
    }
    curves["bound_known_T"]["linestyle"] = ":"
    if np.allclose(table["bound"], table["bound_known_T"], rtol=1e-9, atol=0):
        del curves["bound_known_T"]
    for column, style in curves.items():
        if (drawable := np.isfinite(table[column]) & (table[column] > 0)).any():
            ax.plot(table.index, table[column].where(drawable), **style)
            ax.set_yscale("log")
    mark_below(ax, table.index[table["variance"] == 0], color=colour(0), label="variance 0")
    ax.set_xlim(table.index[0] / 1.3, table.index[-1] * 1.3)
    count_along(ax, log=True)
    return finish(ax, "durations in a sample", f"variance of the estimate of {literal(name)}")
