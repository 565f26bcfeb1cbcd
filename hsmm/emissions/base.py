"""What is seen in each hidden state, and the family that a fit chooses it from."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Ints
from hsmm._value import Value, show
from hsmm.emissions.reading import observed_rows, picked
from hsmm.errors import InputError

Shape = int | tuple[int, ...]


class Emission(Value):
    """The law of an observation in each state. NaN is a missing observation."""

    n_states: int
    _lags = 0
    """How many earlier observations a step's law depends on."""
    _n_columns = 1
    _columns: Labels | None = None
    """The names by which its columns are picked from a DataFrame."""

    @property
    def params(self) -> dict[str, Any]:
        """The parameters, by the constructor's names."""
        raise NotImplementedError

    @classmethod
    def family(cls, **constraints: Any) -> "EmissionFamily":
        """This emission with parameters left to fit. A value fixes one, except where NaN."""
        raise NotImplementedError

    def logpdf(self, x: Any, *, lengths: ArrayLike | None = None) -> Any:
        """The log-density or log-probability of each step in each state; 0 where it is missing."""
        data = read_sequences("x", x, lengths)
        return data.restore(self._scores(self._read(data)).T)

    def _read(self, data: Sequences) -> np.ndarray:
        """The checked observations, one row a step, in the form that `_scores` takes.

        A missing step is all NaN, or -1 in integer codes.
        """
        raise NotImplementedError

    def _own_columns(self, data: Sequences) -> Sequences:
        """`data` with its columns in this emission's order, if it picks them by name."""
        return picked(data, self._columns)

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
        shape = (self.n_states,) if self._n_columns == 1 else (self.n_states, self._n_columns)
        return np.full(shape, np.nan), np.full(shape, np.nan)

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
        moved = {k: v[order] for k, v in self.params.items() if isinstance(v, np.ndarray)}
        return type(self)(**self.params | moved)

    def _sort_key(self) -> Floats:
        """Fitted states come out in rising order of this."""
        first = next(iter(self.params.values()))
        return first.reshape(self.n_states, -1)[:, 0]

    def _by_state(self) -> dict[str, Floats]:
        """Every parameter as a named column with one value a state, for summaries."""
        return self.params

    def _angles(self) -> set[str]:
        """Which columns of `_by_state` are angles."""
        return set()

    def _column(self, column: int | None) -> int:
        """The column that `_cdf_bounds` was asked about."""
        if column is None and self._n_columns > 1:
            raise InputError(f"this emission has {self._n_columns} columns; choose one of them")
        return _checks.integer("column", column or 0, 0, self._n_columns - 1)

    def _arguments(self) -> dict[str, Any]:
        return self.params


class EmissionFamily(Value):
    """The emissions of one type that a fit may choose from. `Emission.family(...)` makes one.

    The M-step has two halves, `summarise` on each share of the data and `improve` on the list of
    their results, so that the data can stay where they are.
    """

    emission_type: type[Emission]
    constraints: dict[str, Any]
    n_columns: int | None = 1
    """The width of the data; None if it takes what it is given."""
    fixable: tuple[str, ...] = ()
    """The parameters that a value in `constraints` holds fixed."""

    def __init__(
        self, emission_type: type[Emission], given: Mapping[str, Any], options: Sequence[str] = ()
    ) -> None:
        names = (*self.fixable, *options)
        for name in given:
            if name not in names:
                raise InputError(
                    f"{emission_type.__name__}.family has no parameter {name!r}; "
                    f"it takes {', '.join(names) or 'none'}"
                )
        constraints = {name: given[name] for name in sorted(given) if given[name] is not None}
        for name in constraints.keys() & self.fixable:
            try:
                constraints[name] = np.array(constraints[name], dtype=np.float64)
            except (TypeError, ValueError):
                raise InputError(
                    f"{name} must be numbers, with NaN where it is to be fitted; "
                    f"got {constraints[name]!r}"
                ) from None
        self._set(emission_type=emission_type, constraints=constraints)

    def _with(self, **fields: Any) -> Self:
        changed = copy.copy(self)
        changed._set(**fields)
        return changed

    def _arguments(self) -> dict[str, Any]:
        # NaN, which marks a free entry, would not equal itself.
        held = {name: np.where(np.isnan(v), np.inf, v) for name, v in self._fixed_values.items()}
        return {"emission_type": self.emission_type, **self.constraints, **held}

    def __repr__(self) -> str:
        plain = self.constraints | {name: v.tolist() for name, v in self._fixed_values.items()}
        shown = ", ".join(f"{name}={show(value)}" for name, value in plain.items())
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
        return observed_rows(x)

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
        return self.constrained(emission)

    def constrained(self, emission: Any) -> Emission:
        """`emission`, which is of the right type, as a member."""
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
    def _fixed_values(self) -> dict[str, Floats]:
        return {name: self.constraints[name] for name in self.fixable if name in self.constraints}

    @property
    def fixes_any(self) -> bool:
        """Whether any parameter is held at a given value."""
        return bool(self._fixed_values)

    @property
    def exchangeable(self) -> bool:
        """Whether the states may be renumbered."""
        return all(
            value.ndim < self.axes(name) or bool(np.isnan(value).all())
            for name, value in self._fixed_values.items()
        )

    def axes(self, name: str) -> int:
        """How many axes a parameter has, the states' included."""
        return 1

    def fixed(self, name: str, shape: Shape) -> Floats:
        """The fixed values of a parameter, and NaN where it is free."""
        try:
            return np.full(shape, self.constraints.get(name, np.nan))
        except ValueError:
            raise InputError(
                f"{name} in {self!r} has shape {self.constraints[name].shape}, but the model needs "
                f"{np.empty(shape).shape}, with the states first"
            ) from None

    def held(self, name: str, values: Floats) -> Floats:
        """`values` with the fixed ones put in."""
        if name not in self.constraints:
            return values
        fixed = self.fixed(name, values.shape)
        return np.where(np.isnan(fixed), values, fixed)

    def free(self, name: str, shape: Shape) -> np.ndarray:
        """Which entries of a parameter are fitted."""
        return np.isnan(self.fixed(name, shape))


def ratio(totals: Floats, weights: Floats, otherwise: Floats | float = 0.0) -> Floats:
    """A weighted mean, or `otherwise` where there is no weight."""
    return np.divide(totals, weights, out=np.full(totals.shape, otherwise), where=weights > 0)
