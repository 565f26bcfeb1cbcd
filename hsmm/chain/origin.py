"""Where a forecast starts, and how the sojourn that is under way there ends."""

import math
from collections.abc import Hashable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm._value import show
from hsmm.chain.first_sojourn import jumps_by_steps_seen, log_seen
from hsmm.chain.levels import at_ages, destinations
from hsmm.errors import InputError
from hsmm.kernels.ages import mean_residuals
from hsmm.kernels.propagate import run_out
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain


class Origin(NamedTuple):
    """A distribution over (state, age)."""

    weights: Floats
    """(ages, S), from the age `youngest` on."""
    youngest: int = 1
    equilibrium: bool = False
    """Whether `weights` is one row of shares, whose ages are spread as in the long run."""

    @property
    def shares(self) -> Floats:
        return self.weights.sum(axis=0)

    def first_sojourn(
        self, chain: "AugmentedChain", n: int, inside: np.ndarray
    ) -> tuple[Floats, Floats]:
        """At steps 0 … n, by state: P(it goes on), and P(it ends by a jump to there)."""
        alive, arrivals = np.zeros((n + 1, chain.n_states)), np.zeros((n + 1, chain.n_states))
        for i, law, jumps, first, weights in self._states(chain, inside):
            if self.equilibrium and not law._absorbing:
                exactly, at_least = np.exp(log_seen(law, law._table(n + 1))) * weights[0]
                onward = at_ages(jumps_by_steps_seen(law, jumps), np.arange(1, n + 1))
                alive[:, i] = at_least
                arrivals[1:] += exactly[:-1, None] * onward
            else:
                stay, leave = np.exp(law._at(first + np.arange(len(weights) + n)))
                later_jumps = jumps[min(first, len(jumps)) - 1 :].copy()
                alive[:, i] = run_out(weights.copy(), stay, leave, later_jumps, arrivals)
        return alive, arrivals

    def first_means(self, chain: "AugmentedChain", inside: np.ndarray) -> tuple[float, Floats]:
        """The mean time that it still lasts, and where it goes, if it is `inside`."""
        time, onward = 0.0, np.zeros(chain.n_states)
        for _, law, jumps, first, weights in self._states(chain, inside):
            if law._absorbing:
                return math.inf, onward
            if self.equilibrium:
                mean, table = law.mean(), law._table(len(jumps))
                time += weights[0] * (law.var() / mean + mean + 1) / 2
                exactly, at_least = np.exp(log_seen(law, table))
                seen = np.append(exactly[:-1], at_least[-1])
                onward += weights[0] * seen @ jumps_by_steps_seen(law, jumps)
                continue
            ages = first + np.arange(len(weights))
            stay, held = np.exp(law._at(ages)[0]), weights > 0
            residuals = mean_residuals(stay, law._mean_residual(int(ages[-1]) + 1))
            time += float(weights[held] @ residuals[held])
            banded = ages < len(jumps)
            onward += weights[~banded].sum() * jumps[-1]
            for age, weight in zip(ages[held & banded], weights[held & banded], strict=True):
                onward += weight * destinations(law, jumps, int(age))
        return float(time), onward

    def _states(
        self, chain: "AugmentedChain", inside: np.ndarray
    ) -> Iterator[tuple[int, Sojourn, Floats, int, Floats]]:
        """For each state with mass: its code, law, jumps, first age, and weights from there."""
        for i in np.flatnonzero(inside & (self.shares > 0)).tolist():
            held = np.flatnonzero(self.weights[:, i])
            weights = self.weights[held[0] : held[-1] + 1, i]
            first = self.youngest + int(held[0])
            yield i, chain.sojourns[i], chain._jumps_by_age[:, i], first, weights


def checked_origin(
    chain: "AugmentedChain", state: Any, age: int | None, distribution: ArrayLike | None
) -> Origin:
    """The start that a method's `state=`, `age=` and `distribution=` describe."""
    if state is not None:
        if distribution is not None:
            raise InputError("give state or distribution, not both")
        code, age = checked_position(chain, state, 1 if age is None else age)
        return Origin(np.eye(1, chain.n_states, code), age)
    if age is not None:
        raise InputError(f"age = {age!r} needs the state that has lasted so long; give state too")
    if distribution is None:
        return Origin(chain.initial[None], equilibrium=chain.start == "equilibrium")
    given = _checks.floats("distribution", distribution, (1, 2))
    if given.shape[-1] != chain.n_states:
        raise InputError(
            f"distribution has shape {given.shape}; it needs a column for each of the "
            f"{chain.n_states} states, and a row for each age"
        )
    _checks.require("distribution", given, given >= 0, "probabilities cannot be negative")
    weights = _checks.probabilities("distribution", given.ravel()).reshape(-1, chain.n_states)
    ages = np.arange(1, len(weights) + 1)
    possible = np.column_stack([_can_reach(law, ages) for law in chain.sojourns])
    _checks.require(
        "distribution", weights, possible | (weights == 0), "that state never gets so old"
    )
    return Origin(weights)


def checked_position(chain: "AugmentedChain", state: Any, age: int) -> tuple[int, int]:
    """The code of `state`, and an age that it can reach."""
    code, age = _code(chain, "state", state), _checks.integer("age", age, 1, 2**53)
    law = chain.sojourns[code]
    if not _can_reach(law, np.array([age]))[0]:
        raise InputError(f"age is {age}, but state {state!r} lasts at most {law._longest} steps")
    return code, age


def state_set(chain: "AugmentedChain", name: str, given: Any) -> np.ndarray:
    """Which states are among `given`, a label or a collection of labels."""
    single = isinstance(given, str) or not isinstance(given, Iterable)
    labels = [given] if single or (isinstance(given, tuple) and given in chain.states) else given
    chosen = np.zeros(chain.n_states, dtype=bool)
    for label in labels:
        chosen[_code(chain, name, label)] = True
    if not chosen.any():
        raise InputError(f"{name} is empty; list some of the states {show(chain.states)}")
    return chosen


def _code(chain: "AugmentedChain", name: str, label: Any) -> int:
    if isinstance(label, Hashable) and label in chain.states:
        code = chain.states.index(label)
        # True == 1, so a mask would pass for the states 0 and 1.
        if isinstance(label, bool | np.bool_) <= isinstance(chain.states[code], bool):
            return code
    raise InputError(f"{name} has {show(label)}, which is none of the states {show(chain.states)}")


def _can_reach(law: Sojourn, ages: Ints) -> np.ndarray:
    return ages <= (law._longest or math.inf)
