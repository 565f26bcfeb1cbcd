"""The arguments of `fit_hsmm` that describe the model, checked against each other."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._labels import Labels, checked_labels, labels_in
from hsmm._sequences import Sequences
from hsmm._types import Ints
from hsmm.chain.augmented import STARTS
from hsmm.emissions import names as emission_names
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.fixed import FixedEmission
from hsmm.errors import InputError
from hsmm.fitting import structure
from hsmm.fitting.evidence import Given
from hsmm.fitting.remote import RemoteGiven
from hsmm.fitting.restarts import Problem
from hsmm.fitting.space import ModelSpace
from hsmm.hidden.model import HSMM

_PARTS = ("initial", "jumps", "sojourns", "emission")


@dataclass
class Request:
    """See `fit_hsmm` for the fields."""

    n_states: int | None
    sojourn: Any
    emission: Any
    start: str | None
    init: HSMM | None
    states: Iterable[Any] | None
    topology: Any
    age_bands: Iterable[int] | None
    fixed: Iterable[str]

    def __post_init__(self) -> None:
        if not isinstance(self.init, HSMM | None):
            raise InputError(
                f"init must be an HSMM, such as fit.model; got {type(self.init).__name__}"
            )
        parts = [self.fixed] if isinstance(self.fixed, str) else self.fixed
        self.fixed = frozenset(_checks.choice("fixed", part, _PARTS) for part in parts)
        if self.fixed and self.init is None:
            raise InputError("fixed names parts of init to keep, so it needs init")
        clashes = {"sojourns": "sojourn", "emission": "emission", "jumps": "age_bands"}
        for part, argument in clashes.items():
            if part in self.fixed and getattr(self, argument) is not None:
                raise InputError(f"fixed keeps the {part} of init, so leave {argument} out")
        if self.states is not None:
            self.states = list(self.states)

    def problem(
        self, data: Sequences | RemoteGiven, labels: Any, max_iter: int, tol: float
    ) -> Problem:
        """The problem of fitting the data. Remote data bring their own labels."""
        given = Given.of(data, labels) if isinstance(data, Sequences) else data
        states, space = given.apply(self._settled)
        observations = given.read(self.reader(space), states)
        return Problem(observations, space, states, self.start_kind(), max_iter, tol)

    def _settled(self, given: Given) -> tuple[Labels, ModelSpace]:
        family = self.emission_family().for_data(given.data)
        states = self.state_names(given.path, family)
        return states, self.space(states, family)

    def first_model(self, problem: Problem) -> HSMM:
        """`init`, as a member of the problem's space."""
        assert self.init is not None
        space, chain = problem.space, self.init.chain
        jumps = self._jumps_of_init(space.band_starts) * space.allowed
        laws = space.adopted(chain.sojourns, problem.start)
        chain = chain._replace(
            sojourns=laws, jumps=space.by_age(jumps), start=problem.start, states=problem.states
        )
        return HSMM(chain, self.reader(space))

    def reader(self, space: ModelSpace) -> Emission:
        """An emission that reads the data as every later one will."""
        if self.init is None:
            return space.emission.template(space.n_states)
        return space.emission.adopt(self.init.emission)

    def start_kind(self) -> str:
        default = self.init.chain.start if self.init else "fresh"
        return _checks.choice("start", default if self.start is None else self.start, STARTS)

    def emission_family(self) -> EmissionFamily:
        if self.emission is not None or self.init is None:
            return emission_names.as_family("gaussian" if self.emission is None else self.emission)
        if "emission" in self.fixed:
            return emission_names.as_family(self.init.emission)
        return self.init.emission._own_family()

    def state_names(self, path: Sequences | None, emission: EmissionFamily) -> Labels:
        counts = {}
        if self.n_states is not None:
            counts["n_states"] = _checks.integer("n_states", self.n_states, 1, _checks.MAX_STATES)
        if self.init is not None:
            counts["init"] = self.init.chain.n_states
        if isinstance(self.states, list):
            counts["states"] = len(self.states)
        if isinstance(self.sojourn, list | tuple | Mapping):
            counts["sojourn"] = len(self.sojourn)
        if isinstance(emission, FixedEmission):
            counts["emission"] = emission.emission.n_states
        if len(set(counts.values())) > 1:
            found = ", ".join(f"{name} has {count}" for name, count in counts.items())
            raise InputError(f"the arguments disagree on the number of states: {found}")
        n = next(iter(counts.values()), None)
        if self.states is None and self.init is not None:
            return self.init.chain.states
        if self.states is None and isinstance(self.sojourn, Mapping):
            return checked_labels("sojourn", list(self.sojourn), len(self.sojourn))
        if self.states is None and path is not None:
            return _named_by(path, n)
        if n is None:
            raise InputError("n_states is missing; say how many hidden states to fit, or give init")
        return checked_labels("states", self.states, n)

    def space(self, states: Labels, emission: EmissionFamily) -> ModelSpace:
        n, init, sojourn = len(states), self.init, self.sojourn
        starts = structure.band_starts(self.age_bands, n)
        allowed = structure.allowed_jumps(self.topology, n)
        if init is None:
            sojourn = "negative-binomial" if sojourn is None else sojourn
            by_band, first = np.tile(allowed, (len(starts), 1, 1)), np.ones(n, dtype=bool)
        else:
            if sojourn is None:
                keep = "sojourns" in self.fixed
                sojourn = [law if keep else law._own_family() for law in init.chain.sojourns]
            own = structure.band_starts_of(init.chain._jumps_by_age)
            if self.age_bands is None:
                starts = own
            _checks.require(
                "init.chain.jumps",
                init.chain.jumps,
                (init.chain.jumps == 0) | allowed,
                "topology forbids that jump; set it to 0, or leave topology out",
            )
            by_band, first = self._jumps_of_init(starts) > 0, init.chain.initial > 0
        families, by_band = structure.with_absorbing(
            structure.sojourn_families(sojourn, states), by_band
        )
        return ModelSpace(families, emission, starts, by_band, first, frozenset(self.fixed))

    def _jumps_of_init(self, starts: Ints) -> np.ndarray:
        assert self.init is not None
        by_age = self.init.chain._jumps_by_age
        return by_age[np.minimum(starts, len(by_age)) - 1]


def _named_by(path: Sequences, n: int | None) -> Labels:
    """The states that `labels` implies."""
    from pandas import isna

    found = () if isna(path.values).all() and n else labels_in(path, "state")
    if n is None or n == len(found):
        return found
    if set(found) <= set(range(n)):
        return tuple(range(n))
    raise InputError(
        f"labels holds {len(found)} different states, but n_states is {n}; name them all in states"
    )
