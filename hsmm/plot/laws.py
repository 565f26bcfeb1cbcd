"""A sojourn law against its data and against the geometric law: ρ, histogram, CDF and QQ."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from hsmm import _checks
from hsmm._types import Floats, Ints, Seed
from hsmm.errors import InputError
from hsmm.fitting.sample import checked_level
from hsmm.plot.sources import Stays, stays_of
from hsmm.plot.style import (
    BAND,
    DATA,
    REFERENCE,
    axes_for,
    count_along,
    finish,
    mark_below,
    spaced,
    thinned_ranks,
)
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.geometric import Geometric

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 500
_SINGLE_AGES = 40
# Past this ratio of the longest duration to the lower quartile, a linear axis hides the bulk.
_LONG_TAIL = 40


def rho(
    source: Any,
    *,
    state: Any = None,
    max_age: int | None = None,
    bins: int | None = None,
    level: float = 0.95,
    rng: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The probability of staying on at each age: in the data, by the law, and if geometric.

    Parameters
    ----------
    source : Sojourn, AugmentedChain, HSMM, or a fit of one
        A fit brings its data. For hidden states these are paths drawn from the posterior, which
        lean toward the fitted law and get no band.
    state : label, optional
        One state of a chain. Without it all the laws are drawn, and no data.
    max_age : int, optional
        The last age shown; by default the longest duration, or the law's 99% point.
    bins : int, optional
        The most groups into which ages are pooled. By default it follows the number of sojourns,
        and groups widen where few are left.
    level : float
        The confidence level of the band, which is Clopper and Pearson's in each group.
    rng : int or numpy.random.Generator
        Seeds the posterior paths.
    ax : Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from hsmm import fit_sojourn
    >>> fit = fit_sojourn([3, 4, 4, 5, 6, 2, 4], "linear")
    >>> rho(fit, ax=Figure().add_subplot()).get_xlabel()
    'age (steps)'
    """
    stays, level = stays_of(source, state, rng), checked_level(level)
    ages, first = _Ages.of(stays, max_age, bins), stays[0]
    ax = axes_for(ax)
    _curves(ax, stays, ages, _rho_while_possible)
    if first.counts is not None:
        edges = np.unique(ages.edges.clip(max=len(first.counts) + 1))
        edges = _merged(edges, first.counts) if bins is None else edges
        _empirical_rho(ax, first, first.counts, edges, level)
    return ages.finish(ax, stays, "age", "ρ, the probability of staying")


def histogram(
    source: Any,
    *,
    state: Any = None,
    max_age: int | None = None,
    bins: int | None = None,
    rng: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The durations under the law's pmf and the geometric one. The arguments are as in `rho`.

    Bars are Kaplan-Meier probabilities, so a censored duration is spread over the longer ones.
    """
    stays = stays_of(source, state, rng)
    ages, first = _Ages.of(stays, max_age, bins), stays[0]
    ax = axes_for(ax)
    _curves(ax, stays, ages, Sojourn.pmf)
    if first.counts is not None:
        heights = -np.diff(_survival(first.counts, ages.edges - 1)) / np.diff(ages.edges)
        bars = ax.stairs(heights, ages.edges - 0.5, fill=True, label=first.origin, **BAND)
        bars.set_alpha(0.4)
    if ages.log:
        ax.set_yscale("log")
        least = 0.1 / ages.last / max(first.counts.total if first.counts else 100, 1)
        ax.set_ylim(least, min(2 * ax.dataLim.y1, 1.5))
    else:
        ax.set_ylim(bottom=0)
    return ages.finish(ax, stays, "duration", "probability")


def cdf(
    source: Any,
    *,
    state: Any = None,
    max_age: int | None = None,
    rng: Seed = 0,
    ax: "Axes | None" = None,
) -> "Axes":
    """The Kaplan-Meier distribution function, the law's and the geometric one; see `rho`."""
    stays = stays_of(source, state, rng)
    ages, first = _Ages.of(stays, max_age, None), stays[0]
    ax = axes_for(ax)
    _curves(ax, stays, ages, Sojourn.cdf, drawstyle="steps-post" if ages.few else "default")
    if first.counts is not None:
        k = ages.points[ages.points <= len(first.counts)]
        shares = 1 - _survival(first.counts, k)
        ax.step(k, shares, where="post", linewidth=1.1, label=first.origin, **DATA)
    ax.set_ylim(0, 1.03)
    return ages.finish(ax, stays, "duration", "cumulative probability")


def qq(fit: Any, *, state: Any = None, rng: Seed = 0, ax: "Axes | None" = None) -> "Axes":
    """Kaplan-Meier quantiles of the durations against the law's; see `rho`.

    Without `state`, every state of a chain is drawn.
    """
    stays = stays_of(fit, state, rng, all_data=True)
    pairs = [(own, *_quantiles(own.law, own.counts)) for own in stays if own.counts is not None]
    if not pairs:
        raise InputError("a QQ plot needs durations; give a fit in which the state is seen")
    ax = axes_for(ax, 4.5)
    for own, fitted, seen in pairs:
        label = own.name if len(stays) > 1 else None
        ax.plot(fitted, seen, "o", markersize=3.5, alpha=0.75, color=own.colour, label=label)
    every = np.concatenate([[1.0], *(np.append(fitted, seen) for _, fitted, seen in pairs)])
    ends = [every.min(), every[np.isfinite(every)].max()]
    ax.plot(ends, ends, **REFERENCE)
    if log := ends[1] > max(_LONG_TAIL * np.quantile(every, 0.25), _SINGLE_AGES):
        ax.set_yscale("log")
    count_along(ax, log=log)
    ax.yaxis.set_major_formatter(ax.xaxis.get_major_formatter())
    first = stays[0]
    title = first.name if len(stays) == 1 else ""
    kind = "posterior" if first.inferred else "observed"
    return finish(ax, f"fitted quantile ({first.unit})", f"{kind} quantile", title)


class _Ages(NamedTuple):
    """The stretch of ages that a plot shows."""

    last: int
    log: bool
    edges: Ints
    """Group g holds the ages edges[g] up to, but without, edges[g + 1]."""

    @classmethod
    def of(cls, stays: list[Stays], max_age: int | None, bins: int | None) -> "_Ages":
        quartiles, ends = zip(*map(_quartile_and_end, stays), strict=True)
        last = max(ends)
        if max_age is not None:
            last = _checks.integer("max_age", max_age, 1, _checks.MAX_AGE)
        log = last > max(_LONG_TAIL * min(quartiles), _SINGLE_AGES)
        if bins is None:
            total = stays[0].counts.total if stays[0].counts else 0
            bins = int(np.clip(3 * total ** (1 / 3), 12, 60))
            bins = last if last <= min(2 * bins, _SINGLE_AGES) else bins
        bins = _checks.integer("bins", bins, 1, 10_000)
        if log and bins < last:
            return cls(last, log, spaced(1, last + 1, bins + 1, log=True))
        return cls(last, log, np.append(np.arange(1, last + 1, -(-last // bins)), last + 1))

    @property
    def few(self) -> bool:
        return self.last <= _SINGLE_AGES

    @property
    def points(self) -> Ints:
        return spaced(1, self.last, _POINTS, log=self.log)

    def finish(self, ax: "Axes", stays: list[Stays], x: str, y: str) -> "Axes":
        ax.set_xlim(0.8 if self.log else 0.4, self.last * 1.01 + 0.6)
        count_along(ax, log=self.log)
        return finish(ax, f"{x} ({stays[0].unit})", y, stays[0].name if len(stays) == 1 else "")


def _quartile_and_end(stays: Stays) -> tuple[float, int]:
    if (counts := stays.counts) is not None:
        reached = np.cumsum(counts.exits + counts.censored)
        # Posterior paths hold the odd long sojourn that most of them lack.
        end = counts.bulk(0.25)[1] if stays.inferred else len(counts)
        return float(np.searchsorted(reached, reached[-1] / 4)) + 1, end
    quantiles = stays.law.ppf([0.25, 0.5, 0.9, 0.99])
    end = quantiles[quantiles <= _checks.MAX_AGE].max(initial=0) or 10
    return quantiles[0], int(end)


def _curves(
    ax: "Axes",
    stays: list[Stays],
    ages: _Ages,
    function: Callable[[Sojourn, Ints], Floats],
    **style: Any,
) -> None:
    """`function` of each law, and dashed, of its geometric counterpart."""
    k, alone = ages.points, len(stays) == 1
    dots: dict[str, Any] = {"marker": "o", "markersize": 3} if ages.few else {}
    ax.plot([], [], label="geometric", **REFERENCE)
    for own in stays:
        label = own.name if not alone else "fitted" if own.counts else type(own.law).__name__
        ax.plot(k, function(own.law, k), color=own.colour, lw=2, label=label, **dots, **style)
        if (geometric := _geometric(own)) is not None:
            dashes = REFERENCE if alone else REFERENCE | {"color": own.colour}
            ax.plot(k, function(geometric, k), **dashes, **style)


def _geometric(stays: Stays) -> Geometric | None:
    """The geometric law that fits the counts best, or else the one with the law's mean."""
    if (counts := stays.counts) is None:
        leave = 1 / stays.law.mean()
    else:
        leave = counts.exits.sum() / max(counts.exits.sum() + counts.stays.sum(), 1e-300)
    return Geometric._from_both(1 - leave, leave) if 0 < leave <= 1 else None


def _rho_while_possible(law: Sojourn, ages: Ints) -> Floats:
    return np.where(ages <= law.support()[1], law.rho(ages), np.nan)


def _merged(edges: Ints, counts: AgeCounts) -> Ints:
    """Groups joined until each could show a few exits. Joining on exits seen would bias them."""
    exposure = np.append(0.0, np.cumsum(counts.stays + counts.exits))
    expected = exposure * counts.exits.sum() / max(exposure[-1], 1e-300)
    enough, kept = min(4, counts.total / 12), [1]
    for edge in edges[1:-1].tolist():
        if (
            min(
                expected[edge - 1] - expected[kept[-1] - 1], 2 * (expected[-1] - expected[edge - 1])
            )
            >= enough
        ):
            kept.append(edge)
    return np.append(kept, edges[-1])


def _empirical_rho(ax: "Axes", own: Stays, counts: AgeCounts, edges: Ints, level: float) -> None:
    shown = np.arange(1, edges[-1])
    stays, exits = counts.stays[: len(shown)], counts.exits[: len(shown)]
    stayed, left, age_sums = (
        np.add.reduceat(n, edges[:-1] - 1) for n in (stays, exits, shown * (stays + exits))
    )
    with np.errstate(invalid="ignore"):
        shares, centres = stayed / (stayed + left), age_sums / (stayed + left)
    ax.plot(centres, shares, "o", markersize=3.5, label=own.origin, zorder=3, **DATA)
    if not own.inferred:
        tail = (1 - level) / 2
        lower = np.where(stayed > 0, special.betaincinv(stayed, left + 1, tail), 0.0)
        upper = np.where(left > 0, special.betaincinv(stayed + 1, left, 1 - tail), 1.0)
        label = f"{100 * level:g}% band"
        ax.stairs(upper, edges - 0.5, baseline=lower, fill=True, label=label, **BAND)

    # The last few sojourns must not set the scale; arrows stand for their points.
    solid = (stays + exits)[edges[:-1] - 1] >= min(5, counts.total / 2)
    if solid.any():
        lowest = min(shares[solid].min(), own.law.rho(np.rint(centres[solid])).min())
        span = 1 - lowest or 1.0
        floor = max(lowest - 0.4 * span, -0.04)
        ax.set_ylim(floor, 1 + 0.05 * span)
        mark_below(ax, centres[shares < floor], **DATA)


def _survival(counts: AgeCounts, ages: Ints) -> Floats:
    """Kaplan and Meier's P(duration > age), held level past the data."""
    at_risk = counts.stays + counts.exits
    shares = np.divide(counts.stays, at_risk, out=np.ones(len(counts)), where=at_risk > 0)
    return np.append(1.0, np.cumprod(shares))[np.minimum(ages, len(counts))]


def _quantiles(law: Sojourn, counts: AgeCounts) -> tuple[Floats, Floats]:
    """The law's and the data's, at the levels that the data reach. The tails are kept dense."""
    n = min(round(counts.total), 10**9) if counts.total > 1.5 else len(counts)  # weights as shares
    levels = (thinned_ranks(n) - 0.5) / n
    seen = np.searchsorted(1 - _survival(counts, np.arange(len(counts) + 1)), levels - 1e-13)
    reached = seen <= len(counts)
    pairs = np.unique([law.ppf(levels[reached]), seen[reached]], axis=1)
    return pairs[0], pairs[1]
