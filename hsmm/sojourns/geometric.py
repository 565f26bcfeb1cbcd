"""The memoryless laws."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.errors import InputError
from hsmm.sojourns.ages import COMPLEMENT_ROUNDING, log_stay_exit
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.information import Names, Slopes
from hsmm.sojourns.parametric import Parametric, ParametricFamily


class Geometric(Parametric):
    """The sojourn law of a Markov chain: ρ(k) = `stay` at every age.

    Parameters
    ----------
    stay : float
        The probability of staying for one more step.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> Geometric(0.75).mean()
    4.0
    """

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {"stay": (0.0, 1.0)}
    _leave: float

    def __init__(self, stay: float, *, shift: int = 0) -> None:
        super().__init__(stay=stay, shift=shift)
        self._set(_leave=1 - self._values["stay"])
        self._set(**{"_constant_from" if stay > 0 else "_last_age": 1})

    @classmethod
    def _from_both(cls, stay: float, leave: float, shift: int = 0) -> Self:
        law = cls(stay, shift=shift)
        # Near stay = 1 the given value has digits that 1 - stay has lost.
        if leave < 1e-3:
            law._set(_leave=leave)
        return law

    def _to_state(self) -> dict[str, Any]:
        rounded = self._leave != 1 - self._values["stay"]
        return super()._to_state() | ({"exact": {"leave": self._leave}} if rounded else {})

    @classmethod
    def _from_exact(cls, params: dict[str, Any], exact: Any) -> Self | None:
        law, leave = cls(**params), _checks.number("leave", exact["leave"], 0, 1)
        if abs(law._leave - leave) > COMPLEMENT_ROUNDING:
            return None
        law._set(_leave=leave)
        return law

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        return _GeometricFamily(cls, constraints)

    @classmethod
    def _guesses(cls, mean: float, variance: float, shift: int) -> list[dict[str, float]]:
        return [{"stay": 1 - 1 / max(mean - shift, 1.1)}]

    def _log_stay_exit(self, ages: Ints) -> tuple[Floats, Floats]:
        log_stay, log_exit = self._logs
        return np.full(len(ages), log_stay), np.full(len(ages), log_exit)

    @property
    def _logs(self) -> tuple[float, float]:
        stay, leave = self._values["stay"], self._leave
        if leave < 0.5:
            return math.log1p(-leave), math.log(leave) if leave else -math.inf
        return math.log(stay) if stay else -math.inf, math.log1p(-stay)

    @property
    def _tail_rate(self) -> float:
        return -self._logs[0]

    def var(self) -> float:
        return self._values["stay"] / self._leave / self._leave if self._leave else math.inf

    def _slopes(self, names: Names, ages: np.ndarray) -> Slopes:
        return Slopes.of_stay(self, ages, np.ones((len(ages), 1)), lambda _: np.zeros((1, 1)))

    def _mean_residual(self, age: int) -> float:
        return max(self._shift + 1 - age, 0) + 1 / self._leave if self._leave else math.inf

    @property
    def _log_concave(self) -> bool:
        return True


class _GeometricFamily(ParametricFamily):
    never_worse = True

    def fit_at(self, counts: AgeCounts, shift: int, start: Sojourn | None) -> Sojourn:
        if self.fixed or (counts.starts > 0 and shift > 0):
            return super().fit_at(counts, shift, start)
        # Without a shift the mean is 1 / (1 - ρ) at every age, so a start counts as an exit.
        stays = counts.stays[shift:].sum()
        exits = counts.exits.sum() + max(counts.starts - counts.spans.sum(), 0.0)
        low, high = self.free_bounds(shift)["stay"]
        stay = stays / (stays + exits) if stays + exits > 0 else 0.0
        if exits > 0:  # an exit however rare must stay possible
            stay = min(stay, 1 - 2**-53)
        return Geometric(min(max(stay, low), high), shift=shift)


class Absorbing(Sojourn):
    """A state that is never left: ρ(k) = 1. Its row of `jumps` is all zero."""

    _constant_from = 1

    @property
    def params(self) -> dict[str, Any]:
        return {}

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        if constraints:
            raise InputError("Absorbing has no parameters; call Absorbing.family()")
        return FixedLaw(cls())

    def shifted(self, steps: int) -> Self:
        return self

    def _log_stay_exit(self, ages: Ints) -> tuple[Floats, Floats]:
        return log_stay_exit(np.ones(len(ages)))

    @property
    def _log_concave(self) -> bool:
        return True


class FixedLaw(Family):
    """The family of one law, which a fit leaves as it is."""

    law: Sojourn

    def __init__(self, law: Sojourn) -> None:
        super().__init__(type(law), (), {"shift": law._shift})
        self._set(law=law)

    def _arguments(self) -> dict[str, Any]:
        return {"law": self.law}

    def __repr__(self) -> str:
        return repr(self.law)

    def fit_at(self, counts: AgeCounts, shift: int, start: Any) -> Sojourn:
        return self.law

    def approximate(self, counts: AgeCounts, ignored: float) -> Sojourn:
        return self.law

    def encode(self, law: Any) -> Floats:
        return np.zeros(0)

    def decode(self, vector: Floats, like: Any) -> Sojourn:
        return self.law

    def contains(self, law: Sojourn) -> bool:
        return law == self.law

    def widest(self) -> int:
        return self.law._last_age or super().widest()
