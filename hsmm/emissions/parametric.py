"""Emissions with a few numbers for each state, and what their fits have in common."""

import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Self

import numpy as np

from hsmm import _checks
from hsmm._optimise import maximise
from hsmm._sequences import Sequences
from hsmm._types import Floats
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.domains import DOMAINS, Domain
from hsmm.emissions.reading import DataScale, number_column
from hsmm.errors import InputError

# A search that began on a fold would see no slope there.
_OFF_THE_FOLD = 0.03


def per_state(**given: Any) -> Floats:
    """Parameters as the rows of a table. A single number serves every state."""
    arrays = {name: _checks.floats(name, value, (0, 1)) for name, value in given.items()}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"each parameter needs one entry a state, but {found}")
    table = np.empty((len(arrays), max(lengths.values(), default=1)))
    for row, array in zip(table, arrays.values(), strict=True):
        row[:] = array
    return table


class Parametric(Emission):
    """An emission whose parameters are each one number a state."""

    parameters: ClassVar[Mapping[str, str]] = {}
    """The kind of each parameter, by its name."""
    _names: tuple[str, ...]
    _table: Floats
    """(parameters, S)."""

    def __init__(self, **values: Any) -> None:
        table = per_state(**values)
        for name, row in zip(values, table, strict=True):
            DOMAINS[self.parameters[name]].check(name, row)
        self._set(_names=tuple(values), _table=table, n_states=table.shape[1])

    @property
    def params(self) -> dict[str, Any]:
        return dict(zip(self._names, self._table, strict=True))

    def _of_state(self, state: int) -> dict[str, float]:
        return dict(zip(self._names, self._table[:, state].tolist(), strict=True))

    def _read(self, data: Sequences) -> np.ndarray:
        return number_column(data, type(self))

    def _angles(self) -> set[str]:
        return {name for name in self._names if self.parameters[name] == "angle"}


class ParametricFamily(EmissionFamily):
    """Fixed values, floors and the real scale; a subclass adds the M-step."""

    emission_type: type[Parametric]
    scale = DataScale()
    guards: Mapping[str, str] = {}
    """For each parameter that could run off with tied data, the option that stops it."""

    def __init__(self, emission_type: type[Parametric], given: Mapping[str, Any]) -> None:
        self._set(fixable=tuple(emission_type.parameters))
        super().__init__(emission_type, given, tuple(self.guards.values()))
        for option in self.constraints.keys() & self.guards.values():
            self.constraints[option] = _checks.number(option, self.constraints[option], 1e-300)

    def for_data(self, data: Sequences) -> Self:
        return self._with(scale=DataScale.of(number_column(data, self.emission_type), data.bounds))

    def domain(self, name: str) -> Domain:
        return DOMAINS[self.emission_type.parameters[name]]

    def limit(self, name: str) -> float:
        """The floor of a spread, or the ceiling of a precision."""
        option, floor = self.guards[name], self.scale.floor
        default = floor if option.startswith("min") else 1 / max(floor, 1e-150) ** 2
        return self.constraints.get(option, default)

    def limited(self, name: str, values: Any, old: Any = None) -> Any:
        """`values` within the limit. An `old` value past it may stay, so that no score falls."""
        if name not in self.guards:
            return values
        limit = self.limit(name)
        if self.guards[name].startswith("min"):
            return np.maximum(values, limit if old is None else np.minimum(limit, old))
        return np.minimum(values, limit if old is None else np.maximum(limit, old))

    def member(self, values: Mapping[str, Floats]) -> Parametric:
        """The emission with these values, except where they are fixed."""
        return self.emission_type(**{name: self.held(name, row) for name, row in values.items()})

    def usual_values(self, n_states: int) -> dict[str, Floats]:
        domains = {name: self.domain(name) for name in self.fixable}
        return {
            name: np.full(n_states, self.limited(name, domain.from_real(domain.usual, self.scale)))
            for name, domain in domains.items()
        }

    def template(self, n_states: int) -> Parametric:
        return self.member(self.usual_values(n_states))

    def constrained(self, emission: Parametric) -> Emission:
        return self.member(emission.params)

    def encode(self, emission: Parametric) -> Floats:
        return np.concatenate(
            [
                self.domain(name).to_real(row[self.free(name, len(row))], self.scale)
                for name, row in emission.params.items()
            ]
        )

    def decode(self, vector: Floats, like: Parametric) -> Emission:
        values = dict(zip(like._names, like._table.copy(), strict=True))
        for name, row in values.items():
            free = self.free(name, len(row))
            reals, vector = np.split(vector, [np.count_nonzero(free)])
            row[free] = self.limited(
                name, self.domain(name).from_real(reals, self.scale), row[free]
            )
        return self.member(values)

    def collapsed(self, emission: Parametric) -> dict[int, str]:
        reasons: dict[int, str] = {}
        for name, option in self.guards.items():
            row, limit, lower = emission.params[name], self.limit(name), option.startswith("min")
            past = row <= limit * (1 + 1e-6) if lower else row >= limit * (1 - 1e-6)
            reason = (
                f"{name} is held at its {'floor' if lower else 'ceiling'}, {limit:.3g}, as the "
                "state fits tied or single values; try fewer states, or "
                f"{self.emission_type.__name__}.family({option}=...)"
            )
            reasons |= dict.fromkeys(
                np.flatnonzero(past & self.free(name, len(row))).tolist(), reason
            )
        return reasons

    def climbed(
        self,
        emission: Parametric,
        scores: Mapping[int, Callable[..., float]],
        names: tuple[str, ...] | None = None,
    ) -> Parametric:
        """A numerical M-step on `names`: each given state maximises its score of the parameters."""
        table = emission._table.copy()
        free = {name: self.free(name, emission.n_states) for name in names or emission._names}
        for state, score in scores.items():
            moving = [name for name in free if free[name][state]]
            table[:, state] = list(self._climb(score, emission._of_state(state), moving).values())
        return self.member(dict(zip(emission._names, table, strict=True)))

    def _climb(
        self, score: Callable[..., float], old: dict[str, float], names: list[str]
    ) -> dict[str, float]:
        kinds = self.emission_type.parameters
        # A location moves in steps of the state's own spread.
        spread = next((old[name] for name in old if kinds[name] == "scale"), self.scale.unit)
        axes = []
        for name in names:
            domain = self.domain(name)
            origin = float(domain.to_real(old[name], self.scale))
            stride = spread / self.scale.unit if kinds[name] == "location" else 1.0
            axes.append(
                (name, domain, max(origin, _OFF_THE_FOLD) if domain.folded else origin, stride)
            )

        def values_at(point: Floats) -> dict[str, float]:
            values = dict(old)
            for (name, domain, origin, stride), move in zip(axes, point.tolist(), strict=True):
                value = domain.from_real(origin + stride * move, self.scale)
                values[name] = float(self.limited(name, value, old[name]))
            return values

        def score_at(point: Floats) -> float:
            reached = float(score(**values_at(point)))
            return reached if math.isfinite(reached) else -math.inf

        with np.errstate(all="ignore"):
            point, best = maximise(score_at, np.zeros(len(names)))
            return values_at(point) if best > score(**old) else old
