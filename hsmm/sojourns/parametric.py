"""Laws with a few continuous parameters, and the numerical fit that serves them all."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from hsmm import _checks
from hsmm._optimise import LIMIT, from_real, maximise, to_real
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family


class Parametric(Sojourn):
    """A law whose parameters each lie in an interval."""

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _values: dict[str, float]

    def __init__(self, *, shift: int = 0, **values: float) -> None:
        shift = _checks.integer("shift", shift, 0, _checks.MAX_AGE)
        checked = {
            name: _checks.number(name, values[name], *limits)
            for name, limits in self._bounds_at(shift).items()
        }
        self._set(_values=checked, _shift=shift)

    @property
    def params(self) -> dict[str, Any]:
        return self._with_shift(dict(self._values))

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        return ParametricFamily(cls, constraints)

    @classmethod
    def _bounds_at(cls, shift: int) -> Mapping[str, tuple[float, float]]:
        return cls.bounds

    @classmethod
    def _guesses(cls, mean: float, variance: float, shift: int) -> list[dict[str, float]]:
        """Starting values for durations with about this real mean and variance."""
        raise NotImplementedError


class ParametricFamily(Family):
    """A number fixes a parameter, and a (low, high) pair narrows its interval."""

    law_type: type[Parametric]
    fixed: dict[str, float]

    def __init__(self, law_type: type[Parametric], given: Mapping[str, Any]) -> None:
        super().__init__(law_type, tuple(law_type.bounds), given)
        fixed = {}
        for name, limits in law_type._bounds_at(self.shifts[0]).items():
            value = self.constraints.get(name)
            if isinstance(value, tuple | list):
                if len(value) != 2 or not limits[0] <= value[0] < value[1] <= limits[1]:
                    raise InputError(f"{name} = {value} must be a (low, high) pair within {limits}")
            elif value is not None:
                fixed[name] = _checks.number(name, value, *limits)
        self._set(fixed=fixed)

    def free_bounds(self, shift: int) -> dict[str, tuple[float, float]]:
        """The interval of each parameter that is fitted."""
        free = {}
        for name, (low, high) in self.law_type._bounds_at(shift).items():
            if name not in self.fixed:
                wanted = self.constraints.get(name, (low, high))
                free[name] = (max(low, wanted[0]), min(high, wanted[1]))
        return free

    def possible_shifts(self, counts: AgeCounts) -> range:
        shifts = super().possible_shifts(counts)
        while len(shifts) > 1 and not self._admits(shifts[-1]):
            shifts = shifts[:-1]
        return shifts

    def contains(self, law: Sojourn) -> bool:
        return (
            super().contains(law)
            and all(law.params[name] == value for name, value in self.fixed.items())
            and all(
                low <= law.params[name] <= high
                for name, (low, high) in self.free_bounds(law._shift).items()
            )
        )

    def encode(self, law: Sojourn) -> Floats:
        return self._vector(law.params, law._shift)

    def decode(self, vector: Floats, like: Sojourn) -> Sojourn:
        return self._law(vector, like._shift)

    def fit_at(self, counts: AgeCounts, shift: int, start: Sojourn | None) -> Sojourn:
        if start is not None and not self._admits(shift):
            return start

        def score(vector: Floats) -> float:
            return counts.loglik(self._law(vector, shift))

        guesses = [start.params] if start else self.law_type._guesses(*counts.moments(), shift)
        optima = [maximise(score, self._vector(guess, shift)) for guess in guesses]
        return self._law(max(optima, key=lambda optimum: optimum[1])[0], shift)

    def remarks(self, law: Sojourn, counts: AgeCounts) -> list[str]:
        """Names each parameter that could go to the end of its interval at no cost."""
        vector, best, remarks = self.encode(law), counts.loglik(law), []
        for place, (name, bounds) in enumerate(self.free_bounds(law._shift).items()):
            for end, direction in zip(bounds, (-1, 1), strict=True):
                moved = vector.copy()
                moved[place] = direction * LIMIT
                if direction * vector[place] > 5 and (
                    counts.loglik(self.decode(moved, law)) > best - 1e-4
                ):
                    remarks.append(f"{name} is at its boundary, {end:g}")
        return remarks

    def _admits(self, shift: int) -> bool:
        """Whether the constraints leave any law with this shift, as bounds may depend on it."""
        bounds = self.law_type._bounds_at(shift)
        return all(bounds[name][0] <= value for name, value in self.fixed.items()) and all(
            low < high for low, high in self.free_bounds(shift).values()
        )

    def _vector(self, values: Mapping[str, float], shift: int) -> Floats:
        free = self.free_bounds(shift)
        return np.array([to_real(values[name], *bounds) for name, bounds in free.items()])

    def _law(self, vector: Floats, shift: int) -> Sojourn:
        free = self.free_bounds(shift)
        values = {
            name: from_real(real, *free[name])
            for name, real in zip(free, vector.tolist(), strict=True)
        }
        return self.law_type(**values, **self.fixed, shift=shift)


POSITIVE = (0.0, math.inf)
