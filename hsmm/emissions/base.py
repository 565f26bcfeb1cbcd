"""What is seen in each hidden state, and the family that a fit chooses it from."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from hsmm import _checks
from hsmm._sequences import Sequences, one_column, read_sequences
from hsmm._types import Floats, Ints
from hsmm._value import Value, show
from hsmm.errors import InputError


class Emission(Value):
    """The law of an observation in each state. NaN is a missing observation."""

    n_states: int
    _lags = 0
    """How many earlier observations a step's law depends on."""
    _n_columns = 1

    @property
    def params(self) -> dict[str, Any]:
        """The parameters, by the constructor's names."""
        raise NotImplementedError

    @classmethod
    def family(cls, **constraints: Any) -> "EmissionFamily":
        """This emission with parameters left to fit. A value fixes one, except where NaN."""
        raise NotImplementedError

    def logpdf(self, x: Any) -> Any:
        """The log-density or log-probability of each step in each state; 0 where it is missing."""
        data = read_sequences("x", x)
        return data.restore(self._scores(self._read(data)).T)

    def _read(self, data: Sequences) -> np.ndarray:
        """The checked observations, one row a step, in the form that `_scores` takes."""
        raise NotImplementedError

    def _scores(self, x: np.ndarray) -> Floats:
        """A new C-ordered (S, steps) array of log-densities."""
        raise NotImplementedError

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        """One sequence of observations along a path of state numbers."""
        raise NotImplementedError

    def _sample_paths(self, states: Ints, rng: np.random.Generator, previous: Any) -> np.ndarray:
        """Observations along (paths, steps) states, which all follow the raw rows `previous`."""
        rows = self._sample(states.ravel(), rng)
        return rows.reshape(states.shape + rows.shape[1:])

    def _moments(self) -> tuple[Floats, Floats]:
        """The mean and variance, (S,) or (S, columns); NaN where there is no such thing."""
        return np.full(self.n_states, np.nan), np.full(self.n_states, np.nan)

    def _cdf_bounds(self, x: np.ndarray, column: int | None = None) -> tuple[Floats, Floats]:
        """P(X < x) and P(X ≤ x), each (S, steps); NaN where x is missing.

        An emission of several columns answers for the one that `column` numbers.
        """
        raise InputError(
            f"a {type(self).__name__} emission has no distribution function, so it has no residuals"
        )

    def _to_state(self) -> dict[str, Any]:
        """Plain JSON values, from which `_from_state` rebuilds an equal emission."""
        from hsmm.emissions.names import to_state

        return to_state(self)

    @staticmethod
    def _from_state(state: Any) -> "Emission":
        from hsmm.emissions.names import from_state

        return from_state(state)

    def _own_family(self) -> "EmissionFamily":
        """The family that a fit uses when it starts from this emission and is told nothing else."""
        return self.family()

    def _reordered(self, order: Ints) -> Self:
        """The emission whose state i is this one's state order[i]."""
        return type(self)(**{name: value[order] for name, value in self.params.items()})

    def _sort_key(self) -> Floats:
        """Fitted states come out in rising order of this."""
        first = next(iter(self.params.values()))
        return first.reshape(self.n_states, -1)[:, 0]

    def _by_state(self) -> dict[str, Floats]:
        """Every parameter as a named column with one value a state, for summaries."""
        return self.params

    def _arguments(self) -> dict[str, Any]:
        return self.params


class EmissionFamily(Value):
    """The emissions of one type that a fit may choose from. `Emission.family(...)` makes one.

    The M-step has two halves, `summarise` on each share of the data and `improve` on the list of
    their results, so that the data can stay where they are.
    """

    emission_type: type[Emission]
    constraints: dict[str, Any]

    def __init__(
        self, emission_type: type[Emission], names: tuple[str, ...], given: Mapping[str, Any]
    ) -> None:
        for name in given:
            if name not in names:
                raise InputError(
                    f"{emission_type.__name__}.family has no parameter {name!r}; "
                    f"it takes {', '.join(names)}"
                )
        constraints = {name: given[name] for name in sorted(given) if given[name] is not None}
        self._set(emission_type=emission_type, constraints=constraints)

    def _arguments(self) -> dict[str, Any]:
        return {"emission_type": self.emission_type, **self.constraints}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={show(value)}" for name, value in self.constraints.items())
        return f"{self.emission_type.__name__}.family({shown})"

    def for_data(self, data: Sequences) -> "EmissionFamily":
        """This family with what it takes from the data settled, such as symbols or a floor."""
        return self

    def template(self, n_states: int) -> Emission:
        """Any member with this many states: it reads the data, and `improve` starts from it."""
        raise NotImplementedError

    def features(self, x: np.ndarray) -> Floats:
        """(steps, d) numbers to cluster for starting values; NaN where missing."""
        return x.reshape(len(x), -1)

    def observed(self, x: np.ndarray) -> np.ndarray:
        """Which steps tell anything."""
        return ~np.isnan(x.reshape(len(x), -1)).all(axis=1)

    def summarise(self, emission: Any, x: np.ndarray, weights: Floats) -> Any:
        """Sufficient statistics of `x` under (S, steps) weights."""
        raise NotImplementedError

    def improve(self, emission: Any, summaries: Sequence[Any]) -> Emission:
        """The M-step: a member that scores at least as well. A state with no weight is kept."""
        raise NotImplementedError

    def first_guess(self, emission: Any, x: np.ndarray, weights: Floats) -> Emission:
        """A starting value from rough weights, where `emission` is only a template."""
        return self.improve(emission, [self.summarise(emission, x, weights)])

    def adopt(self, emission: Emission) -> Emission:
        """A user's starting value, with any fixed parameters put in."""
        if type(emission) is not self.emission_type:
            raise InputError(
                f"init has a {type(emission).__name__} emission, but emission is {self!r}; "
                "leave one of them out"
            )
        return self.decode(self.encode(emission), emission) if self.fixes_any else emission

    def encode(self, emission: Any) -> Floats:
        """The free parameters, on scales where any real number is valid."""
        raise NotImplementedError

    def decode(self, vector: Floats, like: Any) -> Emission:
        """The member that `vector` encodes."""
        raise NotImplementedError

    def n_params(self, emission: Any) -> int:
        return len(self.encode(emission))

    def collapsed(self, emission: Any) -> dict[int, str]:
        """The states held by a floor, where the likelihood has no maximum, each with its reason."""
        return {}

    @property
    def fixes_any(self) -> bool:
        """Whether any parameter is held at a given value."""
        return False

    @property
    def exchangeable(self) -> bool:
        """Whether the states may be renumbered."""
        return all(np.ndim(value) == 0 for value in self.constraints.values())

    def fixed(self, name: str, n_states: int) -> Floats:
        """The fixed value of a parameter in each state, and NaN where it is free."""
        try:
            value = np.asarray(self.constraints.get(name, np.nan), dtype=np.float64)
            return np.broadcast_to(value, n_states)
        except (TypeError, ValueError):
            raise InputError(
                f"{name} in {self!r} must be a number, or one for each of the {n_states} states"
            ) from None

    def held(self, name: str, values: Floats) -> Floats:
        """`values` with the fixed ones put in."""
        fixed = self.fixed(name, len(values))
        return np.where(np.isnan(fixed), values, fixed)

    def free(self, name: str, n_states: int) -> np.ndarray:
        """In which states a parameter is fitted."""
        return np.isnan(self.fixed(name, n_states))


def per_state(**given: Any) -> list[Floats]:
    """Parameters as arrays of one length. A single number serves every state."""
    arrays = {name: _checks.floats(name, value, (0, 1)) for name, value in given.items()}
    lengths = {name: len(array) for name, array in arrays.items() if array.ndim}
    if len(set(lengths.values())) > 1:
        found = " and ".join(f"{name} has {length}" for name, length in lengths.items())
        raise InputError(f"each parameter needs one entry a state, but {found}")
    n_states = max(lengths.values(), default=1)
    return [np.broadcast_to(array, n_states).copy() for array in arrays.values()]


def as_numbers(data: Sequences, values: np.ndarray) -> Floats:
    """`values` as floats, with NaN for the missing ones."""
    if values.dtype.kind not in "biuf":
        from pandas import isna

        cells = np.where(isna(values), np.nan, values.astype(object))
        numeric = np.vectorize(_is_number, otypes=[bool])(cells)
        data.require(numeric, "this emission needs numbers; for labels use emission='categorical'")
        values = cells
    numbers = np.ascontiguousarray(values, dtype=np.float64)
    data.require(~np.isinf(numbers), "observations must be finite; use NaN for a missing one")
    # numba would compile its kernels a second time for a read-only array.
    return numbers if numbers.flags.writeable else numbers.copy()


def number_column(data: Sequences, emission_type: type) -> Floats:
    """The observations of a one-dimensional emission."""
    return as_numbers(data, one_column(data, f"a {emission_type.__name__} emission"))


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str | bytes | complex) and hasattr(cell, "__float__")
