"""A sequence through time: its data over the decoded states, and the posterior of each state.

Past `_COLUMNS` steps, neighbours are pooled: data into their range, and states into their shares.
So a figure costs the same at any length, and no spike drops out.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.chain.inference import Sweeper
from hsmm.emissions.categorical import Categorical
from hsmm.fitting.evidence import Observations
from hsmm.fitting.observed import StateItself
from hsmm.hidden.model import HSMM, scores_of
from hsmm.plot.sources import column_of, model_and_data
from hsmm.plot.style import (
    DATA,
    axes_for,
    colour,
    count_along,
    finish,
    label_rows,
    literal,
    literals,
    spaced,
    state_names,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 2000
_LANE = 0.86


def decoded(
    source: Any,
    x: Any = None,
    *,
    sequence: int = 0,
    start: int = 0,
    stop: int | None = None,
    column: Any = None,
    lengths: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The data over the most probable path. For observed states, a lane for each state.

    Parameters
    ----------
    source : HSMM, AugmentedChain, or a fit of one
    x, lengths : optional
        As in `HSMM.viterbi`; by default a fit's own data. A rising pandas index of numbers or
        dates becomes the horizontal axis.
    sequence : int
        Which of several sequences to draw.
    start, stop : int, optional
        The steps to show, as in a slice. The whole sequence is decoded all the same.
    column : label or int, optional
        Which of several columns to draw; the first by default.
    ax : Axes, optional

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from hsmm import AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.NegativeBinomial(5, 20)] * 2, [[0, 1], [1, 0]])
    >>> model = HSMM(chain, emissions.Gaussian([0, 3], 1))
    >>> x, _ = model.sample(5000, rng=0)
    >>> decoded(model, x, stop=500, ax=Figure().add_subplot()).get_xlabel()
    'step (500 of 5,000 steps)'
    """
    window = _Window.of(*model_and_data(source, x, lengths), sequence, start, stop)
    model, seen = window.model, window.seen
    if isinstance(model.emission, StateItself):
        column_of(seen.data, column)
        return _lanes(axes_for(ax, 9, 3), window, window.shares(seen.values), "state")
    values, name, symbols = _signal(model, seen, column)
    shares = window.shares(Sweeper(seen.data).viterbi(model.chain, window.scores))
    ax = axes_for(ax, 9, 3)
    tops, upright = np.cumsum(shares, axis=0), ax.get_xaxis_transform()
    # Stacked shares behind the data would read as levels of the data.
    mixed = np.mean(shares.max(axis=0) < 1) > 0.3
    strip = 0.25 if mixed else 0.05
    for i, label in enumerate(state_names(model.chain.states)):
        span = np.where(shares[i] > 0, [tops[i] - shares[i], tops[i]], 0.0)
        window.fill(ax, span * strip, color=colour(i), label=label, transform=upright)
        if not mixed:
            window.fill(ax, span, color=colour(i), alpha=0.25, transform=upright)
    window.trace(ax, values, "default" if symbols is None else "steps-mid")
    ax.autoscale(axis="y")
    low, high = ax.get_ylim()
    ax.set_ylim(high - (high - low) / (1 - strip), high)
    if symbols is not None:
        label_rows(ax, symbols)
    return window.finish(ax, "observed" if name is None else literal(name))


def posterior(
    source: Any,
    x: Any = None,
    *,
    sequence: int = 0,
    start: int = 0,
    stop: int | None = None,
    lengths: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """P(state | the whole sequence), in a lane from 0 to 1 for each state; see `decoded`."""
    window = _Window.of(*model_and_data(source, x, lengths), sequence, start, stop)
    probabilities = Sweeper(window.seen.data).posterior(window.model.chain, window.scores)
    means = window.pooled(np.add, probabilities) / np.diff(window.edges)
    return _lanes(axes_for(ax, 9, 3), window, means, "posterior")


@dataclass(frozen=True, eq=False)
class _Window:
    """The steps of one sequence that are shown, in columns."""

    model: HSMM
    seen: Observations
    edges: Ints
    """Column c holds the steps edges[c] up to, but without, edges[c + 1]."""
    times: Floats
    """Where each step of the sequence lies on the axis."""
    index: Any
    """The pandas index that gave `times`, if any."""
    which: str

    @classmethod
    def of(
        cls, model: HSMM, every: Observations, sequence: int, start: int, stop: int | None
    ) -> "_Window":
        data = every.data
        number = _checks.integer("sequence", sequence, 0, data.count - 1)
        seen = every._share(number, number + 1)
        start = _checks.integer("start", start, 0, seen.steps - 1)
        stop = seen.steps if stop is None else _checks.integer("stop", stop, start + 1)
        edges = spaced(start, min(stop, seen.steps), _COLUMNS + 1)
        index = data.indexes[number if data.several else 0]
        if index is not None and not data.several:
            index = index[data.bounds[number] : data.bounds[number + 1]]
        which = f"sequence {number} of {data.count:,}" if data.count > 1 else ""
        return cls(model, seen, edges, *_clock(index, seen.steps), which)

    def scores(self) -> Floats:
        return scores_of(self.model.emission, self.seen.values, self.seen.known)

    def pooled(self, how: np.ufunc, values: np.ndarray) -> np.ndarray:
        return how.reduceat(values[..., : self.edges[-1]], self.edges[:-1], axis=-1)

    def shares(self, codes: Ints) -> Floats:
        """By (state, column), the share of steps in that state."""
        widths, n = np.diff(self.edges), self.model.chain.n_states + 1
        cells = np.repeat(n * np.arange(len(widths)), widths) + 1
        cells += codes[self.edges[0] : self.edges[-1]]
        return np.bincount(cells, minlength=n * len(widths)).reshape(-1, n).T[1:] / widths

    @property
    def borders(self) -> Floats:
        """The columns' edges on the axis, half-way between steps."""
        t = self.times
        before, after = (2 * t[0] - t[1], 2 * t[-1] - t[-2]) if len(t) > 1 else (t - 1, t + 1)
        padded = np.hstack([before, t, after])
        return (padded[self.edges] + padded[self.edges + 1]) / 2

    def fill(self, ax: "Axes", span: np.ndarray, **style: Any) -> None:
        """Shade from span[0] to span[1] in each column, with a corner only where they change."""
        span = np.column_stack([span, span[:, -1]])
        corners = np.r_[True, np.diff(span[:, :-1]).any(axis=0), True]
        low, high = span[:, corners]
        ax.fill_between(self.borders[corners], low, high, step="post", linewidth=0, **style)

    def trace(self, ax: "Axes", values: Floats, drawstyle: str) -> None:
        first, last = self.edges[[0, -1]]
        if last - first > _COLUMNS:
            lowest, highest = (self.pooled(how, values) for how in (np.fmin, np.fmax))
            middles = self.times[(self.edges[:-1] + self.edges[1:]) // 2]
            ax.fill_between(middles, lowest, highest, linewidth=0.5, alpha=0.6, **DATA)
            return
        t, y = self.times[first:last], values[first:last]
        gaps = np.pad(np.isnan(y), 1, constant_values=True)
        lone = np.flatnonzero(gaps[:-2] & gaps[2:]).tolist()
        width = 0.6 if len(t) > 400 else 1.0
        ax.plot(t, y, ".-", lw=width, ms=3, markevery=lone, drawstyle=drawstyle, **DATA)

    def finish(self, ax: "Axes", y: str) -> "Axes":
        from matplotlib import dates

        name, shown, steps = "step", self.edges[-1] - self.edges[0], self.seen.steps
        kind = "i" if self.index is None else self.index.dtype.kind
        if kind == "M":
            locator = dates.AutoDateLocator(tz=self.index.tz)
            ax.xaxis_date(self.index.tz)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, tz=self.index.tz))
            name = "time"
        elif self.index is None or (self.index.name is None and kind != "f"):
            count_along(ax)
        if self.index is not None and self.index.name is not None:
            name = literal(self.index.name)
        ax.set_xlim(*self.borders[[0, -1]])
        details = [self.which, f"{shown:,} of {steps:,} steps" if shown < steps else ""]
        said = "; ".join(filter(None, details))
        return finish(ax, f"{name} ({said})" if said else name, y, legend="above")


def _clock(index: Any, steps: int) -> tuple[Floats, Any]:
    """The place of each step, and the index if it gave them."""
    from matplotlib import dates

    kind = "" if index is None else index.dtype.kind
    if kind not in ("i", "u", "f", "M") or not (index.is_monotonic_increasing and index.is_unique):
        return np.arange(steps, dtype=np.float64), None
    if kind == "M":
        return dates.date2num((index.tz_convert(None) if index.tz else index).to_numpy()), index
    return index.to_numpy(dtype=np.float64), index


def _signal(model: HSMM, seen: Observations, column: Any) -> tuple[Floats, Any, list[str] | None]:
    """A column as heights, with its name and, if it holds symbols, those."""
    import pandas as pd

    data = model.emission._own_columns(seen.data)
    position, name = column_of(data, column)
    values = pd.Series(data.values.reshape(seen.steps, -1)[:, position])
    if isinstance(model.emission, Categorical):
        codes, symbols = seen.values, model.emission.params["symbols"]
    else:
        try:
            return values.to_numpy(dtype=np.float64, na_value=np.nan), name, None
        except (TypeError, ValueError):
            codes, symbols = pd.factorize(values)
    return np.where(codes < 0, np.nan, codes), name, literals(symbols)


def _lanes(ax: "Axes", window: _Window, heights: Floats, y: str) -> "Axes":
    """A lane for each state, the first at the top, filled to `heights`."""
    n = len(heights)
    for i, own in enumerate(heights.round(3)):
        floor = n - 1 - i
        ax.axhspan(floor, floor + _LANE, color="0.5", alpha=0.1, linewidth=0)
        window.fill(ax, floor + _LANE * np.array([0 * own, own]), color=colour(i))
    label_rows(ax, literals(window.model.chain.states)[::-1], _LANE / 2)
    ax.set_ylim(_LANE - 1, n)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return window.finish(ax, y)
