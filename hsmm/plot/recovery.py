"""A simulated model beside the one recovered from its output: the figure of `hsmm demo`."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from hsmm.hidden.model import HSMM
from hsmm.plot.style import COLOURS
from hsmm.sojourns.base import Sojourn

_STEPS_SHOWN = 1500


def recovery(
    true: HSMM,
    recovered: HSMM,
    durations: Sequence[np.ndarray],
    x: np.ndarray,
    paths: dict[str, np.ndarray],
) -> Figure:
    """Above, each state's real durations and both laws; below, the start of `x` and its `paths`."""
    figure = Figure(figsize=(11, 6.5), dpi=130, layout="constrained")
    grid = figure.add_gridspec(3, len(durations), height_ratios=(5, 3.5, 1))
    for i, state in enumerate(true.chain.states):
        ax = figure.add_subplot(grid[0, i])
        _laws(ax, durations[i], true.chain.sojourns[i], recovered.chain.sojourns[i], COLOURS[i])
        ax.set(title=state, xlabel="duration (steps)", ylabel="" if i else "probability")
    signal = figure.add_subplot(grid[1, :])
    signal.plot(x[:_STEPS_SHOWN], color="0.35", linewidth=0.5)
    signal.set(title=f"The first {_STEPS_SHOWN:,} of {len(x):,} simulated steps", ylabel="observed")
    signal.tick_params(labelbottom=False)
    strips = figure.add_subplot(grid[2, :], sharex=signal)
    codes = [[true.chain.states.index(s) for s in path[:_STEPS_SHOWN]] for path in paths.values()]
    colours = ListedColormap(COLOURS[:3])
    strips.imshow(codes, cmap=colours, vmin=0, vmax=2, aspect="auto", interpolation="nearest")
    strips.axhline(0.5, color="white", linewidth=3)
    strips.set(yticks=range(len(paths)), yticklabels=list(paths), xlabel="step")
    for ax in figure.axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure


def _laws(ax: Axes, durations: np.ndarray, true: Sojourn, recovered: Sojourn, colour: str) -> None:
    k = np.arange(1, 251)
    bins = np.arange(0.5, max(durations.max(), k[-1]) + 10, 10).tolist()
    ax.hist(durations, bins, density=True, color=colour, alpha=0.25, label="real task times")
    ax.plot(k, true.pmf(k), color=colour, linewidth=2.5, label="true (fitted to them)")
    ax.plot(k, recovered.pmf(k), "k--", linewidth=1.3, label="recovered by EM")
    ax.set_xlim(0, k[-1])
    ax.legend(frameon=False)
