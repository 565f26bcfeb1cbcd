"""Filtering as the data arrive."""

import dataclasses
from collections.abc import Callable, Sized
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from hsmm import _checks
from hsmm._labels import encode
from hsmm._sequences import Sequences
from hsmm._types import Floats
from hsmm._value import show
from hsmm.chain.inference import Sweeper, known_states
from hsmm.errors import InputError
from hsmm.hidden import ages
from hsmm.hidden.belief import Belief
from hsmm.hidden.chunks import last_rows, read_chunk
from hsmm.hidden.forecast import Forecast
from hsmm.hidden.rows import Row, RowTables

if TYPE_CHECKING:
    from hsmm.hidden.model import HSMM


class Stream:
    """The filter of one sequence, fed as it arrives. `HSMM.stream` makes one.

    It gives what `HSMM.filter` gives, however the data are cut into chunks, and keeps none of
    them. `hsmm.save` and `hsmm.load` store and resume it.

    Attributes
    ----------
    steps : int
        The steps so far.
    loglik : float
        Their log-likelihood.

    Examples
    --------
    >>> from hsmm import HSMM, AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.Tabulated.from_pmf([0, 0, 0, 1])] * 2, [[0, 1], [1, 0]])
    >>> stream = HSMM(chain, emissions.Gaussian([0, 10], 0.1)).stream()
    >>> stream.update(9.9)
    array([0., 1.])
    >>> stream.update([10.1, 10.0]).shape
    (2, 2)
    >>> stream.mean_age(), stream.mean_remaining()
    (3.0, 1.0)
    """

    def __init__(self, model: "HSMM", *, max_age: int | None = None) -> None:
        if max_age is not None:
            max_age = _checks.integer("max_age", max_age, 1, _checks.MAX_TABLE)
        self._model, self._max_age = model, max_age
        self._belief = Belief.before_data(RowTables(model.chain, max_age, ages_apart=True))
        self._recent = np.empty(0)
        self.steps, self.loglik = 0, 0.0

    @property
    def model(self) -> "HSMM":
        """The model that it filters with."""
        return self._model

    def update(self, x: Any, *, labels: Any = None) -> Any:
        """Take in one observation or a chunk of them. After an error the stream is as it was.

        Parameters
        ----------
        x : observation, or array_like
            None or NaN is a missing observation. Where a step has several columns, a flat row, a
            Series or a dict is one observation.
        labels : label or array_like, optional
            The states known at these steps, with None or NaN at the others.

        Returns
        -------
        ndarray or DataFrame
            P(state | the observations so far): (S,) for one observation, (steps, S) for a chunk.
        """
        chain, emission = self._model.chain, self._model.emission
        if isinstance(x, Sized) and np.iterable(x) and not isinstance(x, str) and len(x) == 0:
            return np.empty((0, chain.n_states))
        data, single = read_chunk("x", x, emission._n_columns)
        scores, recent = self._scores(data)
        if labels is not None:
            known = encode(read_chunk("labels", labels, 1)[0], chain.states, "state")
            if len(known) != len(data.values):
                raise InputError(
                    f"labels needs one entry for each of the {len(data.values)} steps of x, "
                    f"but has {len(known)}"
                )
            scores += known_states(known, chain.n_states)
        self._belief, filtered, loglik = self._belief.given(
            Sweeper(data), scores, 0, len(data.values)
        )
        self._recent = recent
        self.steps, self.loglik = self.steps + len(filtered), self.loglik + loglik
        return filtered[0] if single else data.restore(filtered, chain.states)

    @property
    def probabilities(self) -> Floats:
        """The probability of each state now."""
        return self._by_state(lambda row, ages, masses: masses.sum())

    def age_probabilities(self, n: int) -> Floats:
        """P(age, state) now, as (n, S). Row k is age k + 1, and the last row has all older ages.

        The age counts the present step, and any steps before an equilibrium start.
        """
        return self._by_state(partial(ages.age_table, self._checked_rows(n)))

    def remaining_probabilities(self, n: int) -> Floats:
        """P(time remaining, state), as (n, S). Row r is r more steps; the last has all longer.

        So row 0 is the chance that the next step is in another state.
        """
        return self._by_state(partial(ages.remaining_table, self._checked_rows(n)))

    def mean_age(self, *, state: Any = None) -> float:
        """The mean age of the present sojourn, overall or given its `state`."""
        return self._mean(ages.age_sum, state)

    def mean_remaining(self, *, state: Any = None) -> float:
        """The mean number of steps left after this one, overall or given the `state`."""
        return self._mean(ages.remaining_sum, state)

    def forecast(self, n: int) -> Forecast:
        """The law of the next n steps. The stream stays where it is."""
        return Forecast(self._model, self._belief, self._recent, n)

    def copy(self) -> Self:
        """A stream at the same point, which goes on independently."""
        twin = object.__new__(type(self))
        twin.__dict__.update(self.__dict__)  # an update replaces these, and never alters them
        return twin

    def __repr__(self) -> str:
        if not self.steps:
            return "<Stream: no steps yet>"
        return (
            f"<Stream: step {self.steps:,}, states {show(self._model.chain.states)} with "
            f"probabilities {show(self.probabilities)}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_state, (self._model, self._to_state())

    def _to_state(self) -> dict[str, Any]:
        """Plain, finite JSON values, from which `_from_state` rebuilds the stream."""
        from pandas import isna

        return {
            "max_age": self._max_age,
            "steps": self.steps,
            "loglik": self.loglik,
            "recent": np.where(isna(self._recent), np.array(None), self._recent).tolist(),
            "cells": self._belief.to_lists(),
        }

    @classmethod
    def _from_state(cls, model: "HSMM", state: Any) -> Self:
        names = {"max_age", "steps", "loglik", "recent", "cells"}
        if not isinstance(state, dict) or set(state) != names:
            raise InputError(f"a saved stream must have exactly {', '.join(sorted(names))}")
        stream = cls(model, max_age=state["max_age"])
        stream.steps = _checks.integer("steps", state["steps"])
        stream.loglik = _checks.number("loglik", state["loglik"])
        stream._belief = Belief.from_lists(stream._belief.tables, state["cells"])
        if not min(stream.steps, 1) <= stream._belief.oldest <= stream.steps:
            raise InputError(f"the saved cells are not those of {stream.steps} steps")
        lags = min(model.emission._lags, stream.steps)
        if not isinstance(state["recent"], list) or len(state["recent"]) != lags:
            raise InputError(f"recent must list the last {lags} observations")
        if lags:
            recent = read_chunk("recent", state["recent"], model.emission._n_columns)[0]
            model.emission._read(recent)
            stream._recent = last_rows(recent.values, model.emission)
        return stream

    def _scores(self, data: Sequences) -> tuple[Floats, np.ndarray]:
        """The scores of a chunk, and the observations that the next chunk will depend on."""
        emission, lags = self._model.emission, len(self._recent)
        values = emission._read(data)  # by itself first, so that an error names the right place
        data = emission._own_columns(data)
        if lags:
            before = self._recent.reshape(lags, *data.values.shape[1:])
            numeric = {before.dtype.kind, data.values.dtype.kind} <= set("biuf")
            rows = np.concatenate([before, data.values], dtype=None if numeric else object)
            data = dataclasses.replace(data, values=rows, bounds=np.array([0, len(rows)]))
            values = emission._read(data)[lags:]
        return emission._scores(values), last_rows(data.values, emission)

    def _by_state(self, read: Callable[[Row, Floats, Floats], Floats | float]) -> Floats:
        if not self.steps:
            raise InputError("the stream has no present step yet; call update first")
        return self._belief.by_state(read)

    def _mean(self, read: Callable[[Row, Floats, Floats], float], state: Any) -> float:
        sums, states = self._by_state(read), self._model.chain.states
        if state is None:
            return float(sums.sum())
        if state not in states:
            raise InputError(f"state is {state!r}, but the model has {show(states)}")
        place = states.index(state)
        probability = self.probabilities[place]
        return float(sums[place] / probability) if probability > 0 else np.nan

    def _checked_rows(self, n: int) -> int:
        return _checks.integer("n", n, 1, _checks.MAX_TABLE // self._model.chain.n_states)
