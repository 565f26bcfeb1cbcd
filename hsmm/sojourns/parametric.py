"""Laws with a few continuous parameters, and the numerical fit that serves them all."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np

from hsmm import _checks
from hsmm._optimise import LIMIT, from_real, maximise, to_real
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts, weighted_logs
from hsmm.sojourns.family import Family
from hsmm.sojourns.information import Names, Slopes, differentiate, times

POSITIVE = (0.0, math.inf)


class Parametric(Sojourn):
    """A law whose parameters each lie in an interval."""

    bounds: ClassVar[Mapping[str, tuple[float, float]]] = {}
    _positive: ClassVar[tuple[str, ...]] = ()
    """The parameters that may not be 0."""
    _closed_form: ClassVar[bool] = False
    """Whether the survival at an age costs no sum over the ages before it."""
    _values: dict[str, float]

    def __init__(self, *, shift: int = 0, **values: float) -> None:
        shift = _checks.integer("shift", shift, 0, _checks.MAX_AGE)
        checked = {
            name: _checks.number(name, values[name], *limits)
            for name, limits in self._bounds_at(shift).items()
        }
        for name in self._positive:
            if checked[name] == 0:
                raise InputError(f"{name} must be above 0, got 0")
        self._set(_values=checked, _shift=shift)

    @property
    def params(self) -> dict[str, Any]:
        return self._with_shift(dict(self._values))

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        return ParametricFamily(cls, constraints)

    def _continuous(self) -> dict[str, float]:
        return dict(self._values)

    def _slopes(self, names: Names, ages: np.ndarray) -> Slopes:
        def logs(point: Floats) -> Floats:
            values = self._values | dict(zip(names, point.tolist(), strict=True))
            return np.array(type(self)(**values, shift=self._shift)._log_stay_exit(ages))

        point = np.array([self._values[name] for name in names])
        first, second = differentiate(logs, point, np.array([self._step(name) for name in names]))

        def curvature(stays: Floats, exits: Floats) -> Floats:
            return times(np.array([stays, exits])[..., None, None], second()).sum(axis=(0, 1))

        return Slopes(first[0], first[1], curvature)

    def _step(self, name: str) -> float:
        """A change of this parameter over which the law is close to linear."""
        value, (low, high) = self._values[name], self._bounds_at(self._shift)[name]
        if value in (low, high):
            raise InputError(
                f"{name} = {value} is at the end of its interval, where {self!r} has no "
                "derivative; leave it out of parameters="
            )
        return 3e-4 * min(value - low, high - value, max(abs(value), 1.0))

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

        loglik = _sparse_loglik(counts) if self.law_type._closed_form else counts.loglik

        score = partial(self._score, loglik, shift=shift)
        starts = [self._vector(start.params, shift)] if start else self._starts(counts, shift)
        optima = [maximise(score, vector) for vector in starts]
        return self._law(max(optima, key=lambda optimum: optimum[1])[0], shift)

    def _starts(self, counts: AgeCounts, shift: int) -> list[Floats]:
        guesses = self.law_type._guesses(*counts.moments(), shift)
        return [self._vector(guess, shift) for guess in guesses]

    def _score(self, loglik: Callable[[Sojourn], float], vector: Floats, shift: int) -> float:
        try:
            return loglik(self._law(vector, shift))
        except InputError:  # within the bounds, but no law
            return -math.inf

    def remarks(self, law: Sojourn, counts: AgeCounts) -> list[str]:
        ends = self.at_boundary(law, counts)
        return [f"{name} is at its boundary, {end:g}" for name, end in ends.items()]

    def at_boundary(self, law: Sojourn, counts: AgeCounts) -> dict[str, float]:
        """Each parameter that could go to an end of its interval at no cost, with that end."""
        vector, best, ends = self.encode(law), counts.loglik(law), {}
        for place, (name, bounds) in enumerate(self.free_bounds(law._shift).items()):
            for end, direction in zip(bounds, (-1, 1), strict=True):
                moved = vector.copy()
                moved[place] = direction * LIMIT
                if direction * vector[place] > 5 and (
                    self._score(counts.loglik, moved, law._shift) > best - 1e-4
                ):
                    ends[name] = end
        return ends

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


def _sparse_loglik(counts: AgeCounts) -> Callable[[Sojourn], float]:
    """`counts.loglik`, reading only the ages at which a sojourn ended, if those are few."""
    places = np.flatnonzero(counts.exits + counts.censored)
    if counts.starts > 0 or counts.tail_stays > 0 or len(counts) < 4 * len(places) + 256:
        return counts.loglik
    ages, exits, censored = places + 1, counts.exits[places], counts.censored[places]
    return lambda law: (
        weighted_logs(exits + censored, law._log_at_least(ages))
        + weighted_logs(exits, law._at(ages)[1])
    )
