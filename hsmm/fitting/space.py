"""The set of models that a fit searches, and the M-step within it."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.inference import ChainCounts
from hsmm.emissions.base import EmissionFamily
from hsmm.fitting.evidence import Expectation
from hsmm.hidden.model import HSMM
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family


@dataclass(frozen=True, eq=False)
class ModelSpace:
    """Families, and which jumps and first states are possible."""

    sojourns: tuple[Family, ...]
    emission: EmissionFamily
    band_starts: Ints
    """The first age of each band of ages that shares its jumps; [1] if age does not matter."""
    allowed: np.ndarray
    """(bands, S, S): the jumps that may be positive."""
    allowed_first: np.ndarray
    fixed: frozenset[str] = frozenset()
    """Which of "initial" and "jumps" keep their starting values."""

    @property
    def n_states(self) -> int:
        return len(self.sojourns)

    def with_sojourns(self, family: Family) -> Self:
        """The same space with `family` in every state that can be left."""
        leaves = np.asarray(self.allowed.any(axis=(0, 2)))
        families = (
            family if ends else own for own, ends in zip(self.sojourns, leaves, strict=True)
        )
        return dataclasses.replace(self, sojourns=tuple(families))

    def by_age(self, by_band: Floats) -> Floats:
        """Jumps by band, in the shape that a chain takes."""
        if len(self.band_starts) == 1:
            return by_band[0]
        return np.repeat(
            by_band, np.diff(self.band_starts, append=self.band_starts[-1] + 1), axis=0
        )

    def by_band(self, chain: AugmentedChain) -> Floats:
        """A member's jumps, as (bands, S, S)."""
        return chain._jumps_by_age[self.band_starts - 1]

    def bands_of(self, chain: AugmentedChain) -> Iterator[tuple[str, Floats]]:
        """Each band's ages in words (empty if there is one band), with its jumps."""
        spans = itertools.zip_longest(self.band_starts, self.band_starts[1:] - 1)
        for (first, last), jumps in zip(spans, self.by_band(chain), strict=True):
            if last is None:
                yield (f"ages {first}+" if first > 1 else ""), jumps
            else:
                yield (f"ages {first}-{last}" if last > first else f"age {first}"), jumps

    def maximise(self, step: Expectation) -> HSMM:
        """The M-step."""
        chain = step.model.chain
        laws = [
            in_equilibrium(partial(family.improve, law=law), counts, chain.start)
            for family, counts, law in zip(
                self.sojourns, step.counts.sojourns, chain.sojourns, strict=True
            )
        ]
        emission = self.emission.improve(step.model.emission, step.summaries)
        return HSMM(self.chain_from(step.counts, laws, chain), emission)

    def adopted(self, laws: Sequence[Sojourn], start: str) -> list[Sojourn]:
        """The member of each state's family that is closest to its law."""
        members = [family.adopt(law) for family, law in zip(self.sojourns, laws, strict=True)]
        for i, (family, law) in enumerate(zip(self.sojourns, laws, strict=True)):
            if not _suits(members[i], start):
                counts = AgeCounts.expected_of(law, law._reach(-15.0, 10**5) + 1)
                members[i] = in_equilibrium(partial(family.approximate, ignored=0.0), counts, start)
        return members

    def chain_from(
        self, counts: ChainCounts, laws: Sequence[Sojourn], like: AugmentedChain
    ) -> AugmentedChain:
        """The chain with these laws and the best jumps and first states for `counts`."""
        by_band = np.add.reduceat(counts.jumps, self.band_starts - 1)
        return self._chain(laws, by_band, counts.initial, like)

    def n_params(self, model: HSMM) -> int:
        laws = zip(self.sojourns, model.chain.sojourns, strict=True)
        count = sum(family.n_params(law) for family, law in laws)
        if "jumps" not in self.fixed:
            count += int(np.maximum(self.allowed.sum(axis=2) - 1, 0).sum())
        if "initial" not in self.fixed:
            count += int(self.allowed_first.sum()) - 1
        return count + self.emission.n_params(model.emission)

    def encode(self, model: HSMM) -> list[Floats]:
        """The parameters in parts: first states, jumps, the emission, and then each law.

        Probabilities appear as square roots, which keeps zeros at zero and lets the others
        approach it smoothly.
        """
        chain = model.chain
        return [
            np.sqrt(chain.initial),
            np.sqrt(self.by_band(chain)).ravel(),
            self.emission.encode(model.emission),
            *(
                family.encode(law)
                for family, law in zip(self.sojourns, chain.sojourns, strict=True)
            ),
        ]

    def decode(self, parts: Sequence[Floats | None], like: HSMM) -> HSMM:
        """The inverse of `encode`. A law whose part is None stays as it is in `like`."""
        initial, jumps, emission, *vectors = parts
        assert initial is not None and jumps is not None and emission is not None
        laws = [
            law if vector is None else family.decode(vector, law)
            for family, vector, law in zip(self.sojourns, vectors, like.chain.sojourns, strict=True)
        ]
        chain = self._chain(laws, jumps.reshape(self.allowed.shape) ** 2, initial**2, like.chain)
        return HSMM(chain, self.emission.decode(emission, like.emission))

    def _chain(
        self, laws: Sequence[Sojourn], jumps: Floats, initial: Floats, like: AugmentedChain
    ) -> AugmentedChain:
        changes: dict[str, Any] = {"sojourns": laws}
        if "jumps" not in self.fixed:
            changes["jumps"] = self.by_age(_normalised(jumps, self.by_band(like)))
        if "initial" not in self.fixed:
            changes["initial"] = _normalised(initial, like.initial)
        return like._replace(**changes)


def _normalised(counts: Floats, otherwise: Floats) -> Floats:
    """Rows scaled to sum to 1. A row with no counts keeps its old values."""
    totals = counts.sum(axis=-1, keepdims=True)
    return np.divide(counts, totals, out=otherwise.copy(), where=totals > 0)


def _suits(law: Sojourn, start: str) -> bool:
    return start == "fresh" or law._absorbing or law.mean() < math.inf


def in_equilibrium(fit: Callable[[AgeCounts], Sojourn], counts: AgeCounts, start: str) -> Sojourn:
    """`fit(counts)`, held to the finite mean that an equilibrium start needs of every state."""
    law = fit(counts)
    if counts.starts > 0 or _suits(law, start):
        return law
    # The least trace of a start in this state makes an infinite mean impossible.
    return fit(dataclasses.replace(counts, starts=1e-9))


def with_law(model: HSMM, state: int, law: Sojourn) -> HSMM:
    """`model` with one state's law replaced."""
    laws = list(model.chain.sojourns)
    laws[state] = law
    return HSMM(model.chain._replace(sojourns=laws), model.emission)


def reordered(model: HSMM, order: Ints) -> HSMM:
    """The model whose state i is this one's state order[i]. The labels stay in place."""
    chain = model.chain
    moved = chain._replace(
        sojourns=[chain.sojourns[i] for i in order],
        jumps=chain.jumps[..., order, :][..., order],
        initial=chain.initial[order],
    )
    return HSMM(moved, model.emission._reordered(order))
