"""How long a chain remembers its start, beside the Markov chain with the same mean durations."""

import cmath
import math
import warnings
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm.chain.levels import Levels
from hsmm.chain.long_run import Visits
from hsmm.chain.mixing import TooSlowError, checked_mixing_time
from hsmm.chain.roots import ILL_CONDITIONED, Roots
from hsmm.chain.spectrum import Spectrum, at_long_horizon, leading
from hsmm.errors import ConvergenceWarning, InputError

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

_FIGURES = ("second_eigenvalue", "gap", "relaxation_time", "mixing_time", "period", "damping")
_SMALLEST_GAP = 1e-13


@dataclass(frozen=True)
class Forgetting:
    """The figures of `AugmentedChain.forgetting`. Times are in steps.

    Attributes
    ----------
    second_eigenvalue : complex
        λ₂, the second largest in modulus.
    gap, relaxation_time : float
        1 - |λ₂|, and its reciprocal.
    mixing_time : int, inf or None
        As from `mixing_time`; None if the chain is too slow to follow.
    period, damping : float or None
        For the largest eigenvalue that is not real and positive, the steps in one cycle and the
        share of the amplitude that is lost in it. None if there is no such eigenvalue, other than
        those that rounding or `max_age` makes.
    markov : Forgetting or None
        The same for `to_markov()`; None where a mean is infinite.
    """

    second_eigenvalue: complex
    gap: float
    relaxation_time: float
    mixing_time: float | None
    period: float | None
    damping: float | None
    markov: "Forgetting | None" = None

    def summary(self) -> Any:
        """A DataFrame of the figures, with the Markov chain's beside them."""
        import pandas as pd

        columns = {
            title: [getattr(figures, name) for name in _FIGURES]
            for title, figures in (("semi-Markov", self), ("Markov", self.markov))
            if figures
        }
        return pd.DataFrame(columns, index=_FIGURES, dtype=object)

    def __str__(self) -> str:
        return self.summary().map(_shown).to_string()


def forgetting(
    chain: "AugmentedChain", eps: float = 0.25, *, max_age: int | None = None
) -> Forgetting:
    """The spectral gap, relaxation and mixing times and leading oscillation, also of `to_markov`.

    `eps` is that of `mixing_time`, and `max_age` that of `eigenvalues`.

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> law = sojourns.Tabulated.from_pmf([0, 0, 0, 0.25, 0.5, 0.25])
    >>> figures = AugmentedChain([law, law], [[0, 1], [1, 0]]).forgetting()
    >>> round(figures.period, 1), round(figures.relaxation_time), figures.markov.period
    (10.0, 51, None)
    """
    visits = Visits.of(chain)
    endless = [not law._absorbing for law in chain.sojourns] & (visits.means == math.inf)
    subjects = [(chain, max_age)] + ([] if endless.any() else [(to_markov(chain), None)])
    results = []
    for subject, ages in subjects:
        try:
            steps: float | None = checked_mixing_time(subject, eps, ages)
        except TooSlowError as error:
            warnings.warn(f"no mixing time: {error}", ConvergenceWarning, stacklevel=2)
            steps = None
        spectrum = at_long_horizon(subject, ages, lambda levels: leading(levels, 2))
        spectrum.warn(subject)
        second = complex(spectrum.roots.values[1])
        gap = 1 - abs(second)
        if gap < _SMALLEST_GAP and steps == math.inf:
            gap = 0.0
        elif gap < _SMALLEST_GAP:
            warnings.warn(
                f"the spectral gap is below {_SMALLEST_GAP:g}, so rounding leaves few or none of "
                "its digits; see mean_first_passage for the time between the chain's parts",
                ConvergenceWarning,
                stacklevel=2,
            )
        relaxation = 1 / gap if gap > 0 else math.inf
        oscillation = _oscillation(subject, ages, spectrum)
        results.append(Forgetting(second, max(gap, 0.0), relaxation, steps, *oscillation))
    return replace(results[0], markov=results[1] if len(results) > 1 else None)


def to_markov(chain: "AugmentedChain") -> "AugmentedChain":
    """The Markov chain with the same mean durations and `embedded` chain, and so `occupancy`."""
    visits = Visits.of(chain)
    for state, law, mean in zip(chain.states, chain.sojourns, visits.means, strict=True):
        if mean == math.inf and not law._absorbing:
            raise InputError(
                f"state {state!r} has an infinite mean duration, which no Markov chain can match"
            )
    leave = np.minimum(1 / visits.means, 1.0)
    matrix = np.diag(1 - leave) + leave[:, None] * visits.embedded
    return chain.from_markov(matrix, initial=chain.initial, start=chain.start, states=chain.states)


def _oscillation(
    chain: "AugmentedChain", max_age: int | None, found: Spectrum
) -> tuple[float | None, float | None]:
    """The period and the damping."""
    if not _turning(found.roots)[-1]:
        found = at_long_horizon(chain, max_age, _down_to_oscillation)
    value = complex(found.roots.values[-1])
    if not (found.settled and _turning(found.roots)[-1]):
        return None, None
    period = 2 * math.pi / abs(cmath.phase(value))
    return period, 1 - round(abs(value), 15) ** period


def _down_to_oscillation(levels: Levels) -> Roots:
    """The eigenvalues as far as the first that turns, or else the last that is not zero."""
    k = 4
    while True:
        roots = leading(levels, k)
        usable = (roots.values != 0) & ~roots.doubtful
        if (turning := _turning(roots)).any():
            return roots.take(slice(turning.argmax() + 1))
        if not usable.all():
            return roots.take(slice(max(usable.argmin(), 1)))
        k *= 4


def _turning(roots: Roots) -> np.ndarray:
    # Rounding splits a double real root into a pair, about the root of the precision apart.
    turns = np.abs(np.angle(roots.values)) > ILL_CONDITIONED / 10
    return turns & ~roots.doubtful & (np.abs(roots.values) > ILL_CONDITIONED)


def _shown(value: complex | None) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value if value.imag else value.real:.6g}"
