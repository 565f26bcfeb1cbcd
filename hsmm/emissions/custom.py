"""The base of a user's own emission."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.gaussian import mean_and_spread
from hsmm.emissions.parametric import Parametric, ParametricFamily
from hsmm.emissions.reading import DataScale, number_columns, observed_rows
from hsmm.errors import InputError

KINDS = ("location", "scale", "real", "positive", "non-negative", "probability", "angle")


class Custom(Parametric):
    """The base of an emission of your own: name its parameters and give its log-density.

    Each method is called for one state at a time, with that state's parameters as keyword
    arguments, and never sees a missing step. Only `log_density` is needed to score and to fit.

    Attributes
    ----------
    parameters : dict
        The kind of each parameter: "location" or "scale" (both in the data's units), "real",
        "positive", "non-negative", "probability" or "angle".
    discrete : bool
        Whether the observations are whole numbers.
    n_columns : int
        With more than one, `x` is (steps, columns), and may be NaN in some columns of a row.
    log_density : method (x, **params)
        One value for each step; -inf outside the support.
    draw : method (rng, size, **params), optional
        For sampling.
    cdf : method (x, **params), optional
        For residuals.
    moments : method (**params), optional
        The mean and the variance, for forecasts.
    estimate : method (x, weights), optional
        A dict of the weighted maximum-likelihood estimates. Without it the fit is numerical.

    Examples
    --------
    >>> class Laplace(Custom):
    ...     parameters = {"loc": "location", "scale": "scale"}
    ...
    ...     def log_density(self, x, loc, scale):
    ...         return -np.abs(x - loc) / scale - np.log(2 * scale)
    >>> Laplace(loc=[0, 3], scale=0.5).logpdf([1.0])
    array([[-2., -4.]])
    """

    discrete: ClassVar[bool] = False
    n_columns: ClassVar[int] = 1
    log_density: Callable[..., Any]
    draw: Callable[..., Any]
    cdf: Callable[..., Any]
    moments: Callable[..., Any]
    estimate: Callable[..., Mapping[str, float]]

    def __init__(self, *values: Any, **named: Any) -> None:
        names = self._declared()
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or given.keys() != set(names):
            raise InputError(f"{type(self).__name__} takes {', '.join(names)}, each of them once")
        super().__init__(**{name: given[name] for name in names})
        self._set(_n_columns=self.n_columns)

    @classmethod
    def _declared(cls) -> tuple[str, ...]:
        kinds = cls.parameters
        if (
            not isinstance(kinds, Mapping)
            or not kinds
            or any(k not in KINDS for k in kinds.values())
        ):
            raise InputError(
                f"{cls.__name__}.parameters must be a dict that gives each name one of the kinds "
                f"{', '.join(KINDS)}; got {kinds!r}"
            )
        if not hasattr(cls, "log_density"):
            raise InputError(
                f"{cls.__name__} needs a method log_density(self, x, {', '.join(kinds)})"
            )
        return tuple(kinds)

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """Any parameter can be fixed, and `min_<name>` sets the floor of a "scale"."""
        cls._declared()
        return _CustomFamily(cls, constraints)

    def _read(self, data: Sequences) -> Floats:
        x = number_columns(data, type(self), self.n_columns)
        if self.discrete:
            data.require(~(x > np.floor(x)), f"{type(self).__name__} needs whole numbers")
        return x.reshape(-1) if self.n_columns == 1 else x

    def _method(self, name: str, purpose: str) -> Callable[..., Any]:
        if not hasattr(self, name):
            raise InputError(f"{type(self).__name__} needs a method {name} {purpose}")
        return getattr(self, name)

    def _each_state(self, name: str, x: Floats, missing: float) -> Floats:
        """A method's checked answers, by (state, step)."""
        method, seen = self._method(name, "for residuals"), observed_rows(x)
        table, rows = np.full((self.n_states, len(x)), missing), x[seen]
        rows.flags.writeable = False
        for state in range(self.n_states if len(rows) else 0):
            with np.errstate(all="ignore"):
                answer = np.asarray(method(rows, **self._of_state(state)), dtype=np.float64)
            call = f"{type(self).__name__}.{name}"
            if answer.shape != (len(rows),):
                raise InputError(f"{call} gave shape {answer.shape} for {len(rows)} observations")
            if not (answer < np.inf).all():
                step = np.argmin(answer < np.inf)
                raise InputError(
                    f"{call} gave {answer[step]} at x = {rows[step]} with {self._of_state(state)}; "
                    "a log-density must be finite, or -inf outside the support"
                )
            table[state, seen] = answer
        return table

    def _scores(self, x: Floats) -> Floats:
        return self._each_state("log_density", x, 0.0)

    def _cdf_bounds(self, x: Floats, column: int | None = None) -> tuple[Floats, Floats]:
        if self.n_columns > 1:
            return super()._cdf_bounds(x)
        up_to = self._each_state("cdf", x, np.nan)
        return np.maximum(up_to - np.exp(self._scores(x)), 0.0) if self.discrete else up_to, up_to

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        draw = self._method("draw", "to be sampled from")
        rows = np.empty(len(states) if self.n_columns == 1 else (len(states), self.n_columns))
        for state in np.unique(states):
            shape = rows[states == state].shape
            drawn = np.asarray(draw(rng, shape[0], **self._of_state(state)))
            if drawn.shape != shape:
                raise InputError(
                    f"{type(self).__name__}.draw gave shape {drawn.shape}, not {shape}"
                )
            rows[states == state] = drawn
        whole = self.discrete and (rows == np.floor(rows)).all()
        return rows.astype(np.int64) if whole else rows

    def _moments(self) -> tuple[Floats, Floats]:
        if not hasattr(self, "moments"):
            return super()._moments()
        pairs = np.array([self.moments(**self._of_state(i)) for i in range(self.n_states)], float)
        return pairs[:, 0], pairs[:, 1]


class _CustomFamily(ParametricFamily):
    emission_type: type[Custom]

    def __init__(self, emission_type: type[Custom], given: Mapping[str, Any]) -> None:
        kinds = emission_type.parameters
        self._set(guards={name: f"min_{name}" for name in kinds if kinds[name] == "scale"})
        self._set(n_columns=emission_type.n_columns)
        super().__init__(emission_type, given)

    def for_data(self, data: Sequences) -> Self:
        x = number_columns(data, self.emission_type, self.emission_type.n_columns)
        return self._with(scale=DataScale.of(x[:, 0], data.bounds))

    def first_guess(self, emission: Custom, x: Floats, weights: Floats) -> Emission:
        column = x.reshape(len(x), -1)[:, 0].copy()
        mean, spread = mean_and_spread(column, weights, self)
        direction = np.angle(weights @ np.nan_to_num(np.exp(1j * column)))
        rough = {"location": mean, "scale": spread, "angle": direction}
        values = {
            name: self.limited(name, rough.get(emission.parameters[name], row))
            for name, row in emission.params.items()
        }
        return super().first_guess(self.member(values), x, weights)

    def summarise(self, emission: Custom, x: Floats, weights: Floats) -> Any:
        """Nothing is known of the law, so its statistics are the data, with ties merged."""
        seen = observed_rows(x)
        if not emission.discrete:
            return x[seen], weights[:, seen]
        values, places = np.unique(x[seen], axis=0 if x.ndim > 1 else None, return_inverse=True)
        return values, np.array(
            [np.bincount(places.ravel(), w, len(values)) for w in weights[:, seen]]
        )

    def improve(self, emission: Custom, summaries: Sequence[Any]) -> Emission:
        values, weights = zip(*summaries, strict=True)
        x, table = np.concatenate(values), emission._table.copy()
        searched = {}
        for state, row in enumerate(np.hstack(weights)):
            if not (used := row > 0).any():
                continue
            sample = x[used], row[used]
            for array in sample:
                array.flags.writeable = False
            score, old = partial(_score, emission, *sample), emission._of_state(state)
            if hasattr(emission, "estimate"):
                with np.errstate(all="ignore"):
                    best = _estimate(emission, *sample)
                    allowed = self._allowed(best, old, state, emission.n_states)
                    usable = score(**allowed) >= score(**old) - 1e-9 * (1 + row.sum())
                if usable:
                    table[:, state] = list(allowed.values())
                if usable and allowed == best:
                    continue
            searched[state] = score
        return self.climbed(self.member(dict(zip(emission._names, table, strict=True))), searched)

    def _allowed(
        self, values: dict[str, float], old: dict[str, float], state: int, n_states: int
    ) -> dict[str, float]:
        """`values`, but within the floors, and as before where they are fixed or invalid."""
        allowed = dict(old)
        for name in old:
            value = self.limited(name, np.float64(values[name]), old[name])
            if (
                self.free(name, n_states)[state]
                and np.isfinite(value)
                and self.domain(name).valid(value)
            ):
                allowed[name] = float(value)
        return allowed


def _score(emission: Custom, x: Floats, weights: Floats, /, **params: float) -> float:
    densities = np.asarray(emission.log_density(x, **params))
    if densities.shape != weights.shape:
        emission._scores(x)  # raises, and names the fault
    return float(weights @ densities)


def _estimate(emission: Custom, x: Floats, weights: Floats) -> dict[str, float]:
    values = emission.estimate(x, weights)
    if not isinstance(values, Mapping) or values.keys() != set(emission._names):
        raise InputError(
            f"{type(emission).__name__}.estimate must return a dict of "
            f"{', '.join(emission._names)}; got {values!r}"
        )
    return {name: float(values[name]) for name in emission._names}
