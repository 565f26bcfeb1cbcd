"""A chain in the long run: its stationary law, its spectrum, and how it forgets its start."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.spectrum import Spectrum, leading
from hsmm.errors import InputError
from hsmm.plot.sources import chain_of
from hsmm.plot.style import REFERENCE, axes_for, colour, count_along, finish, spaced, state_names

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 600
_ALL_EIGENVALUES, _LEADING = 8000, 40
# The size of the horizon's terms in the determinant, below which no dot moves visibly.
_LOG_UNSEEN = math.log(1e-3)
_CROWDED = 0.25
_FORGOTTEN = 0.005
_STEP_OVERHEAD = 30_000
_MOST_WORK = 3e9
"""Of a forgetting curve whose length was not given: a few seconds."""


def stationary(source: Any, *, max_age: int | None = None, ax: "Axes | None" = None) -> "Axes":
    """The stationary probability of each age, with a curve for each state.

    Parameters
    ----------
    source : AugmentedChain, HSMM, or a fit of one
    max_age : int, optional
        The last age shown; by default that within which the chain spends 99% of its time. The
        legend gives each state's share over all ages.
    ax : Axes, optional
    """
    chain = chain_of(source)
    shares = _recurrent_shares(chain)
    if max_age is None:
        pairs = zip(chain.sojourns, shares, strict=True)
        far = max(law.ppf(0.9999) if share else 1 for law, share in pairs)
        law = chain.stationary(max_age=int(min(far, 2e6 / chain.n_states)) + 1)
        last = min(int(np.searchsorted(np.cumsum(law.sum(axis=1)), 0.99)) + 1, len(law))
    else:
        last = _checks.integer("max_age", max_age, 1)
    # The row after the last holds all later ages, and is not drawn.
    law = chain.stationary(max_age=last + 1)[:last]
    log = len(law) > 40 * max(min(own.mean() for own in chain.sojourns), 2)
    ages, ax = spaced(1, len(law), _POINTS, log=log), axes_for(ax)
    for i, name in enumerate(state_names(chain.states)):
        label = f"{name}: {100 * shares[i]:.3g}%"
        marker = "o" if len(law) <= 40 else None
        ax.plot(ages, law[ages - 1, i], color=colour(i), marker=marker, ms=3, lw=2, label=label)
    ax.set_ylim(bottom=0)
    count_along(ax, log=log)
    return finish(ax, "age (steps)", "stationary probability")


def eigenvalues(
    source: Any, k: int | None = None, *, max_age: int | None = None, ax: "Axes | None" = None
) -> "Axes":
    """The eigenvalues in the unit disc, beside those of the Markov chain with the same means.

    Those that the horizon or rounding may have moved visibly are small and grey. The ring that
    an unbounded law gives is of that kind.

    Parameters
    ----------
    source : AugmentedChain, HSMM, or a fit of one
    k : int, optional
        How many of the largest. By default all, or 40 if there are over 8,000.
    max_age : int, optional
        As in `AugmentedChain.eigenvalues`.
    ax : Axes, optional
    """
    chain = chain_of(source)
    levels = chain._levels(max_age)
    every = chain.n_states * levels.ages
    if k is None:
        k = every if every <= _ALL_EIGENVALUES else _LEADING
    roots = leading(levels, _checks.integer("k", k, 1, every))
    values = roots.values[:k]
    exposure = [Spectrum(levels, roots.take(slice(i + 1))).log_exposure.max() for i in range(k)]
    sure = (np.array(exposure) < _LOG_UNSEEN) & ~roots.doubtful[:k]
    label = "eigenvalues" if k == every else f"the {k} largest of {every:,}"
    ax, markov = axes_for(ax, 4.5, 5), _markov(chain)
    others = np.empty(0) if markov is None else markov.eigenvalues()
    _disc(ax, values, sure, others, label)
    # With long sojourns the leading eigenvalues all crowd around 1.
    if 0 < (reach := 1.2 * np.abs(1 - values).max()) < _CROWDED:
        inset = ax.inset_axes((0.33, 0.33, 0.42, 0.42))
        _disc(inset, values, sure, others, label)
        inset.set(xlim=(1 - 1.5 * reach, 1 + 0.5 * reach), ylim=(-reach, reach))
        inset.set_title("near 1", fontsize="small")
        inset.tick_params(labelsize="x-small")
        inset.locator_params(nbins=3)
    ticks = [-1, 0, 1]
    ax.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), xticks=ticks, yticks=ticks, aspect="equal")
    return finish(ax, "real part", "imaginary part", legend="below")


def forgetting(
    source: Any,
    n: int | None = None,
    *,
    state: Any = None,
    age: int | None = None,
    max_age: int | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """The distance from the stationary law, beside that of the Markov chain with the same means.

    Parameters
    ----------
    source : AugmentedChain, HSMM, or a fit of one
    n : int, optional
        The number of steps. By default, enough for the distance to fall to 0.005, or as many as
        can be followed in a few seconds; if the ages are too many for that, only starts at age 1
        are tried, and the axis says so.
    state, age, max_age : optional
        As in `AugmentedChain.total_variation`: without a state, the worst start at each step.
    ax : Axes, optional
    """
    chain = chain_of(source)
    _recurrent_shares(chain)
    cells = chain.n_states * chain._levels(max_age).ages
    longest = max((m for law in chain.sojourns if (m := law.mean()) < math.inf), default=1)
    starts, origin, per_step = [state], "the worst start", cells * cells
    if state is not None:
        origin = f"{state_names([state])[0]} at age {age or 1}"
    elif n is None and age is None and per_step * 8 * longest > _MOST_WORK:
        starts, origin = list(chain.states), "the worst start at age 1"
    if starts != [None]:
        per_step = len(starts) * (10 * cells + _STEP_OVERHEAD)

    def curve(n: int) -> Floats:
        options = {"age": age, "max_age": max_age}
        return np.max([chain.total_variation(n, state=one, **options) for one in starts], axis=0)

    if n is None:
        most = min(_MOST_WORK / per_step, 1e7 / chain.n_states**2, 200 * longest)
        distances = _until_forgotten(curve, math.ceil(8 * longest), math.ceil(most))
    else:
        distances = curve(_checks.integer("n", n, 1))
    n, ax = len(distances) - 1, axes_for(ax)
    steps = spaced(0, n, 3 * _POINTS)
    ax.plot(steps, distances[steps], color=colour(0), linewidth=2, label="semi-Markov")
    if (markov := _markov(chain)) is not None:
        own = markov.total_variation(n, state=state)
        ax.plot(steps, own[steps], label="Markov, same means", **REFERENCE)
    ax.set(xlim=(0, n), ylim=(0, 1.03))
    count_along(ax)
    return finish(ax, f"steps from {origin}", "total variation distance")


def _until_forgotten(curve: Callable[[int], Floats], first: int, most: int) -> Floats:
    n = min(first, most)
    while (distances := curve(n))[-1] > _FORGOTTEN and n < most:
        n = min(4 * n, most)
    return distances[: max(int((distances > _FORGOTTEN).sum()), 5) + 1]


def _recurrent_shares(chain: AugmentedChain) -> Floats:
    """The long-run shares. An absorbed chain only ages, so it has no long run to draw."""
    shares = chain.occupancy()
    if chain.sojourns[last := int(shares.argmax())]._absorbing:
        raise InputError(
            f"the chain ends in state {chain.states[last]!r} and stays there; see first_passage "
            "for how long that takes"
        )
    return shares


def _markov(chain: AugmentedChain) -> AugmentedChain | None:
    endless = any(law.mean() == math.inf and not law._absorbing for law in chain.sojourns)
    return None if endless else chain.to_markov()


def _disc(ax: "Axes", values: np.ndarray, sure: np.ndarray, markov: np.ndarray, label: str) -> None:
    # The points are densest near 1, where the inset looks.
    circle = np.exp(1j * np.pi * np.linspace(-1, 1, 401) ** 3)
    ax.plot(circle.real, circle.imag, color="0.4", linewidth=0.8)
    _dots(ax, values[sure], "o", color=colour(0), markersize=4, label=label, zorder=3)
    _dots(ax, values[~sure], ".", color="0.6", markersize=3, label="moved by horizon or rounding")
    _dots(ax, markov, "x", color=colour(4), markersize=7, label="Markov, same means", zorder=2.5)
    if len(values) > 1 and sure[1]:
        radius = abs(values[1])
        label = f"|λ₂| = {radius:.{4 if radius < 0.999 else 8}g}"
        ax.plot(radius * circle.real, radius * circle.imag, label=label, **REFERENCE)


def _dots(ax: "Axes", values: np.ndarray, marker: str, **style: Any) -> None:
    if len(values) > _POINTS:  # most would lie on top of one another
        values = values[np.unique(values.round(2), return_index=True)[1]]
    if len(values):
        ax.plot(values.real, values.imag, marker, **style)
