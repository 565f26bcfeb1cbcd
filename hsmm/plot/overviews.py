"""Several plots of one fit in a figure: what `fit.plot()` shows, and the report's panels."""

import math
from typing import TYPE_CHECKING, Any

from hsmm._types import Seed
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.model_fit import ModelFit
from hsmm.hidden.model import HSMM
from hsmm.plot.estimation import profile
from hsmm.plot.laws import cdf, histogram, qq, rho
from hsmm.plot.sequences import decoded, posterior
from hsmm.plot.sources import Stays, require_type, stays_of
from hsmm.plot.style import drop_legend, figure_for
from hsmm.sojourns.factor_family import FactorFamily

if TYPE_CHECKING:
    from matplotlib.figure import Figure

WIDTH = 10.0
ROW = 2.9
_STATES = 9
_SOJOURNS_SHOWN = 60


def durations_fit(
    fit: DurationFit, *, max_age: int | None = None, figure: "Figure | None" = None
) -> "Figure":
    """`rho`, `histogram`, `cdf` and `qq` of a fit of durations, and `profile` if T was searched.

    Parameters
    ----------
    fit : Fit
        From `fit_sojourn`.
    max_age : int, optional
        As in `rho`.
    figure : Figure, optional
        An empty one to draw on; by default a new one of pyplot's.
    """
    require_type(fit, DurationFit, "fit", "the result of fit_sojourn")
    family, law = fit._family, fit.model
    searched = (
        isinstance(family, FactorFamily)
        and "T" in law.params
        and len(family.possible_lengths(fit._sample.counts, law._shift)) > 1
    )
    figure = figure_for(figure, WIDTH, 2.3 * ROW)
    axes = figure.subplot_mosaic("aaabbb;ccddee" if searched else "ab;cd")  # type: ignore[arg-type]
    for plot, name in zip((rho, histogram, cdf), "abc", strict=True):
        plot(fit, max_age=max_age, ax=axes[name])
    qq(fit, ax=axes["d"])
    if searched:
        profile(fit, ax=axes["e"])
    return figure


def model_fit(fit: ModelFit[Any], *, rng: Seed = 0, figure: "Figure | None" = None) -> "Figure":
    """The start of the data with its states, above `rho` for each state (the 9 most visited).

    Parameters
    ----------
    fit : Fit
        From `fit_chain` or `fit_hsmm`.
    rng : int or numpy.random.Generator
        As in `rho`.
    figure : Figure, optional
        An empty one to draw on; by default a new one of pyplot's.
    """
    require_type(fit, ModelFit, "fit", "the result of fit_chain or fit_hsmm")
    stays, left_out = main_states(fit, rng)
    across = 2 if len(stays) == 4 else min(max(len(stays), 1), 3)
    down = math.ceil(len(stays) / across)
    heights = [opening_height(fit), *[ROW] * down]
    figure = figure_for(figure, WIDTH, sum(heights))
    grid = figure.add_gridspec(len(heights), across, height_ratios=heights)
    draw_opening(figure, fit, grid[0, :])
    for i, own in enumerate(stays):
        ax = rho(own, ax=figure.add_subplot(grid[1 + i // across, i % across]))
        if i % across:
            ax.set_ylabel("")
        if i:
            drop_legend(ax)
    if left_out:
        figure.supxlabel(left_out, fontsize="small")
    return figure


def main_states(fit: ModelFit[Any], rng: Seed) -> tuple[list[Stays], str]:
    """The states that end and are visited most, in their own order, and what that leaves out."""
    stays = stays_of(fit, None, rng, all_data=True)
    ending = [i for i, own in enumerate(stays) if not own.law._absorbing]
    kept = sorted(sorted(ending, key=lambda i: -fit._sojourns_seen[i])[:_STATES])
    note = f"The {len(kept)} most visited of {len(stays)} states are shown."
    return [stays[i] for i in kept], note if len(kept) < len(ending) else ""


def opening_height(fit: ModelFit[Any]) -> float:
    return sum(_opening_heights(fit)) + 0.6


def draw_opening(figure: "Figure", fit: ModelFit[Any], cell: Any) -> None:
    """As much of the first sequence as shows single sojourns, in a cell of a grid."""
    steps = _SOJOURNS_SHOWN * fit._observations.steps / fit._sojourns_seen.sum()
    stop = max(int(float(f"{steps:.1g}")), 400)
    heights = _opening_heights(fit)
    grid = cell.subgridspec(len(heights), 1, height_ratios=heights)
    top = decoded(fit, stop=stop, ax=figure.add_subplot(grid[0]))
    if len(heights) > 1:
        posterior(fit, stop=stop, ax=figure.add_subplot(grid[1], sharex=top))
        top.set_xlabel("")
        top.tick_params(labelbottom=False)
        top.xaxis.get_offset_text().set_visible(False)


def _opening_heights(fit: ModelFit[Any]) -> list[float]:
    lanes = 0.4 + 0.2 * min(fit._hidden.chain.n_states, 20)
    return [2.1, lanes] if isinstance(fit.model, HSMM) else [lanes + 0.4]
