"""A model cut into the parts that EM's objective Q keeps apart.

The first states, each row of jumps, each sojourn law and the emission are parts. Each has its own
coordinates, its own rows in a summary and its own term of Q.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.chain.inference import ChainCounts
from hsmm.emissions.base import Emission
from hsmm.fitting.duration_intervals import fitted_names
from hsmm.fitting.space import ModelSpace, with_law
from hsmm.hidden.model import HSMM
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import weighted_logs

MEAN_DURATION = "mean duration"
Key = tuple[int, str]
"""A state's number and the name of a parameter."""


class Expected(NamedTuple):
    """An E-step, with the data as the emission reads them."""

    counts: ChainCounts
    posterior: Floats
    values: np.ndarray


class Part:
    """One part of `model`. A *member* is a value that the part may take, such as a law."""

    angles: frozenset[str] = frozenset()
    searched: Sequence[str] = ()
    """The whole-number parameters that were searched, which the information takes as known."""

    def __init__(self, model: HSMM, space: ModelSpace) -> None:
        self.model, self.space = model, space

    def of(self, model: HSMM) -> Any:
        """The member in `model`."""
        raise NotImplementedError

    def put(self, member: Any) -> HSMM:
        """The model with this member."""
        raise NotImplementedError

    def encode(self, member: Any) -> Floats:
        raise NotImplementedError

    def decode(self, vector: Floats) -> Any:
        raise NotImplementedError

    def named(self, member: Any) -> dict[Key, float]:
        """The numbers that a summary shows."""
        raise NotImplementedError

    def score(self, member: Any, step: Expected) -> float:
        """Its term of Q."""
        raise NotImplementedError

    def slope(self, up: Any, down: Any, step: Expected) -> "Slope":
        """Half the difference in Q between two members, for any later E-step."""
        return Slope(lambda later: (self.score(up, later) - self.score(down, later)) / 2)

    def notes(self, idle: np.ndarray) -> dict[Key, str]:
        """The rows that can have no standard error, given the coordinates that are not free."""
        raise NotImplementedError

    def informed(self, counts: ChainCounts) -> np.ndarray:
        """The rows that data with these counts say anything about."""
        return np.array([counts.sojourns[state].total >= 0.5 for state, _ in self.keys], bool)

    @cached_property
    def keys(self) -> list[Key]:
        return list(self.named(self.of(self.model)))

    @cached_property
    def estimates(self) -> Floats:
        return np.array(list(self.named(self.of(self.model)).values()), dtype=np.float64)

    def values(self, member: Any) -> Floats:
        """The member's number for each of `keys`. Angles stay within π of their estimates."""
        named = self.named(member)
        values = np.array([named.get(key, np.nan) for key in self.keys], dtype=np.float64)
        if self.angles:
            turning = [name in self.angles for _, name in self.keys]
            values[turning] = np.unwrap([self.estimates[turning], values[turning]], axis=0)[1]
        return values


class Slope(NamedTuple):
    """How Q changes along one coordinate."""

    under: Callable[[Expected], float]
    states: frozenset[int] | None = None
    """The states whose terms change, if that is known. Others have no curvature in common."""


class SharesPart(Part):
    """Probabilities that sum to 1, with their square roots as coordinates."""

    allowed: np.ndarray
    names: list[Key]
    fixed: bool

    def counts(self, counts: ChainCounts) -> Floats:
        raise NotImplementedError

    def encode(self, member: Floats) -> Floats:
        return np.zeros(0) if self.fixed else np.sqrt(member[self.allowed])

    def decode(self, vector: Floats) -> Floats:
        shares = np.zeros(len(self.allowed))
        shares[self.allowed] = vector**2 / (vector @ vector)
        return shares

    def named(self, member: Floats) -> dict[Key, float]:
        return dict(zip(self.names, member[self.allowed].tolist(), strict=True))

    def score(self, member: Floats, step: Expected) -> float:
        with np.errstate(divide="ignore"):
            return weighted_logs(self.counts(step.counts), np.log(member))

    def notes(self, idle: np.ndarray) -> dict[Key, str]:
        return dict.fromkeys(self.names, "fixed") if self.fixed else {}

    def informed(self, counts: ChainCounts) -> np.ndarray:
        return np.full(len(self.names), self.counts(counts).sum() >= 0.5)


class InitialPart(SharesPart):
    def __init__(self, model: HSMM, space: ModelSpace) -> None:
        super().__init__(model, space)
        self.fixed = "initial" in space.fixed or space.allowed_first.sum() < 2
        self.allowed = space.allowed_first
        self.names = [(i, "initial") for i in np.flatnonzero(self.allowed).tolist()]

    def of(self, model: HSMM) -> Floats:
        return model.chain.initial

    def put(self, member: Floats) -> HSMM:
        return HSMM(self.model.chain._replace(initial=member), self.model.emission)

    def counts(self, counts: ChainCounts) -> Floats:
        return counts.initial


class JumpsPart(SharesPart):
    """Where one state goes, in one band of ages."""

    def __init__(self, model: HSMM, space: ModelSpace, state: int, band: int, ages: str) -> None:
        super().__init__(model, space)
        self.state, self.band, self.allowed = state, band, space.allowed[band, state]
        self.fixed = "jumps" in space.fixed or self.allowed.sum() < 2
        self.names = [
            (state, f"jump to {model.chain.states[j]}" + (f" at {ages}" if ages else ""))
            for j in np.flatnonzero(self.allowed)
        ]

    def of(self, model: HSMM) -> Floats:
        return model.chain._jumps_by_age[self.space.band_starts[self.band] - 1, self.state]

    def put(self, member: Floats) -> HSMM:
        jumps = self.space.by_band(self.model.chain).copy()
        jumps[self.band, self.state] = member
        return HSMM(self.model.chain._replace(jumps=self.space.by_age(jumps)), self.model.emission)

    def counts(self, counts: ChainCounts) -> Floats:
        return np.add.reduceat(counts.jumps[:, self.state], self.space.band_starts - 1)[self.band]


class LawPart(Part):
    """One state's sojourn law."""

    def __init__(self, model: HSMM, space: ModelSpace, state: int) -> None:
        super().__init__(model, space)
        self.state, self.family = state, space.sojourns[state]
        self.law = self.of(model)
        self.fitted = fitted_names(self.family, self.law)
        self.searched = [name for name in ("T", "shift") if name in self.fitted]

    def of(self, model: HSMM) -> Sojourn:
        return model.chain.sojourns[self.state]

    def put(self, member: Sojourn) -> HSMM:
        return with_law(self.model, self.state, member)

    def encode(self, member: Sojourn) -> Floats:
        return np.zeros(0) if self.family.penalised else self.family.encode(member)

    def decode(self, vector: Floats) -> Sojourn:
        return self.family.decode(vector, self.law)

    def named(self, member: Sojourn) -> dict[Key, float]:
        values = {MEAN_DURATION: member.mean()}
        for name, value in member.params.items():
            if np.ndim(value):
                values |= {f"sojourn {name}[{k}]": v for k, v in enumerate(value, 1)}
            elif not isinstance(value, bool | str | None):
                values[f"sojourn {name}"] = value
        return {(self.state, name): value for name, value in values.items()}

    def score(self, member: Sojourn, step: Expected) -> float:
        return step.counts.sojourns[self.state].loglik(member)

    def notes(self, idle: np.ndarray) -> dict[Key, str]:
        if not self.fitted:
            return dict.fromkeys(self.keys, "fixed")
        if self.family.penalised:
            return dict.fromkeys(self.keys[1:], "smoothed")
        free = [name for name in self.fitted if name not in self.searched]
        notes = {name: "fixed" for _, name in self.keys[1:]}
        notes |= {f"sojourn {name}": "" if name in free else "searched" for name in self.fitted}
        if len(free) == len(idle):  # a can be on its boundary and still move with c
            notes |= {f"sojourn {free[k]}": "boundary" for k in np.flatnonzero(idle)}
        return {(self.state, name): note for name, note in notes.items() if note}


class EmissionPart(Part):
    def __init__(self, model: HSMM, space: ModelSpace) -> None:
        super().__init__(model, space)
        self.angles = frozenset(f"emission {name}" for name in model.emission._angles())

    def of(self, model: HSMM) -> Emission:
        return model.emission

    def put(self, member: Emission) -> HSMM:
        return HSMM(self.model.chain, member)

    def encode(self, member: Emission) -> Floats:
        return self.space.emission.encode(member)

    def decode(self, vector: Floats) -> Emission:
        return self.space.emission.decode(vector, self.model.emission)

    def named(self, member: Emission) -> dict[Key, float]:
        return {
            (i, f"emission {name}"): value
            for name, column in member._by_state().items()
            for i, value in enumerate(column.tolist())
        }

    def score(self, member: Emission, step: Expected) -> float:
        return weighted_logs(step.posterior, member._scores(step.values))

    def slope(self, up: Emission, down: Emission, step: Expected) -> Slope:
        above, below = up._scores(step.values), down._scores(step.values)
        possible = np.minimum(above, below) > -np.inf
        change = np.subtract(above, below, out=np.zeros_like(above), where=possible)
        states = np.flatnonzero(change.any(axis=1))
        rows = change[states] / 2
        return Slope(
            lambda later: float(np.vdot(later.posterior[states], rows)), frozenset(states.tolist())
        )

    def notes(self, idle: np.ndarray) -> dict[Key, str]:
        centre = self.encode(self.model.emission)
        fixed = np.ones(len(self.keys), dtype=bool)
        for sign in (1, -1):  # unequal moves, so that no ratio of coordinates stays as it was
            moved = self.values(self.decode(centre + sign * np.linspace(0.1, 0.2, len(centre))))
            fixed &= np.isclose(moved, self.estimates, rtol=1e-14, atol=0)
        collapsed = self.space.emission.collapsed(self.model.emission)
        return {
            key: "fixed" if stays else "boundary"
            for key, stays in zip(self.keys, fixed, strict=True)
            if stays or key[0] in collapsed
        }


def parts_of(model: HSMM, space: ModelSpace) -> list[Part]:
    """The parts, in the order in which each state's rows are shown."""
    states = range(space.n_states)
    bands = [ages for ages, _ in space.bands_of(model.chain)]
    return [
        *(LawPart(model, space, i) for i in states),
        EmissionPart(model, space),
        *(JumpsPart(model, space, i, *band) for i in states for band in enumerate(bands)),
        InitialPart(model, space),
    ]
