"""What all plots share: colours, axes, legends, and users' labels as plain text."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm._types import Ints
from hsmm.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, and then the darker of Paul Tol's muted ones.
COLOURS = (
    *("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#F0E442"),
    *("#332288", "#882255", "#999933", "#117733", "#AA4499"),
)
DATA: dict[str, Any] = {"color": "0.25"}
BAND: dict[str, Any] = {"color": "0.5", "alpha": 0.22, "linewidth": 0}
REFERENCE: dict[str, Any] = {"color": "0.4", "linestyle": "--", "linewidth": 1.2}
"""What a result is held against: the geometric law, the Markov chain, the diagonal."""

_LONGEST_LABEL = 28
_LEGEND_ENTRIES = 14
_PLAIN: dict[str, Any] = {"usetex": False, "parse_math": True}


def colour(state: int) -> str:
    return COLOURS[state % len(COLOURS)]


def literal(label: Any) -> str:
    """Text that matplotlib shows as it is, even in a legend that the user draws again."""
    text = "".join(c if c.isprintable() or c == "\u00a0" else repr(c)[1:-1] for c in str(label))
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL - 11]}…{text[-10:]}"
    text = text.replace("$", r"\$")
    # A legend drops a label that is empty or begins with "_", unless a zero-width space leads.
    return "\u200b" + text if text[:1] in ("", "_") else text


def literals(labels: Iterable[Any]) -> list[str]:
    """`literal` of each label. Quotes tell "10" from 10."""
    labels = list(labels)
    clash = len(set(map(str, labels))) < len(labels)
    return [literal(repr(label) if clash else label) for label in labels]


def state_names(labels: Iterable[Any]) -> list[str]:
    """For legends and titles, where a bare number would say nothing."""
    labels = list(labels)
    numbered = all(isinstance(label, int) for label in labels)
    return [f"state {name}" if numbered else name for name in literals(labels)]


def figure_for(figure: "Figure | None", width: float, height: float) -> "Figure":
    """The given figure, or a new one of pyplot's, which `plt.show()` and notebooks display."""
    from matplotlib.figure import FigureBase

    if figure is None:
        from matplotlib import pyplot

        return pyplot.figure(figsize=(width, height), layout="constrained")
    if not isinstance(figure, FigureBase):
        raise InputError(f"figure must be a matplotlib Figure, got {type(figure).__name__}")
    return figure


def axes_for(ax: "Axes | None", width: float = 6, height: float = 4) -> "Axes":
    from matplotlib.axes import Axes

    if ax is None:
        return figure_for(None, width, height).add_subplot()
    if not isinstance(ax, Axes):
        raise InputError(f"ax must be one matplotlib Axes, got {type(ax).__name__}")
    return ax


def finish(ax: "Axes", x: str, y: str, title: str = "", *, legend: str = "best") -> "Axes":
    """Label `ax`. The legend goes to a location of matplotlib's, or "above" or "below"."""
    ax.set_xlabel(x, **_PLAIN)
    ax.set_ylabel(y, **_PLAIN)
    if title:
        ax.set_title(title, **_PLAIN)
    ax.spines[["top", "right"]].set_visible(False)
    handles, labels = ax.get_legend_handles_labels()
    if not handles:
        return ax
    if (more := len(handles) - _LEGEND_ENTRIES) > 0:
        from matplotlib.patches import Patch

        handles = [*handles[: _LEGEND_ENTRIES - 1], Patch(visible=False)]
        labels = [*labels[: _LEGEND_ENTRIES - 1], f"and {more + 1} more"]
    across = max(90 // (max(map(len, labels)) + 7), 1)
    places: dict[str, dict[str, Any]] = {
        "above": {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": across},
        "below": {"loc": "upper center", "bbox_to_anchor": (0.5, -0.18)},
    }
    place = places.get(legend, {"loc": legend, "ncols": 1 + (len(labels) > 8)})
    box = ax.legend(handles, labels, fontsize="small", frameon=False, borderaxespad=0.2, **place)
    for text in box.get_texts():
        text.update(_PLAIN)
    return ax


def drop_legend(ax: "Axes") -> None:
    """For a plot in a grid whose first one has the same legend."""
    if legend := ax.get_legend():
        legend.remove()


def label_rows(ax: "Axes", names: list[str], offset: float = 0.0) -> None:
    """Name the heights 0, 1, … on the y axis, or as many of them as can be read."""
    rows = np.arange(0, len(names), -(-len(names) // 20))
    ax.set_yticks(rows + offset, [names[row] for row in rows], **_PLAIN)


def mark_below(ax: "Axes", places: Any, **style: Any) -> None:
    """Arrows on the lower edge, for points that lie beneath it."""
    if len(places):
        edge: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        ax.plot(places, np.zeros(len(places)), "v", markersize=5, **edge, **style)


def count_along(ax: "Axes", *, log: bool = False) -> None:
    """Make x an axis of whole numbers, written out in full."""
    from matplotlib import ticker

    if log:
        ax.set_xscale("log")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
        low, high = ax.get_xlim()
        if high < 100 * low:
            ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    else:
        locator = ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True, min_n_ticks=1)
        ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: _count(value)))


def spaced(first: int, last: int, most: int, *, log: bool = False) -> Ints:
    """The whole numbers from `first` to `last`, thinned to at most `most`."""
    if last - first < most and not log:
        return np.arange(first, last + 1)
    places = np.geomspace(first, last, most) if log else np.linspace(first, last, most)
    return np.unique(np.rint(places).astype(np.int64))


def thinned_ranks(n: int) -> Ints:
    """Of the ranks 1 … n, enough for a QQ plot: spread evenly, and dense at both ends."""
    ends = spaced(1, n, 80, log=True)
    return np.unique(np.concatenate([spaced(1, n, 200), ends, n + 1 - ends]))


def _count(value: float) -> str:
    return f"{value / 1e6:g}M" if value >= 1e6 and value % 1e4 == 0 else f"{value:,.10g}"
