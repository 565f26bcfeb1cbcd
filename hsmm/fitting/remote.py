"""Data that stay on Dask workers. An iteration sends out a model and gets back counts.

Starting values, and what a family takes from the data (symbols, a floor), come from a *pilot*: a
sample of bounded size that is put together on one worker.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn, TypeVar

import numpy as np

from hsmm._labels import Labels
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Ints
from hsmm.chain.inference import Sweeper
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.errors import InputError
from hsmm.fitting.evidence import (
    Expectation,
    Given,
    Observations,
    expect_share,
    merged,
    score_share,
)
from hsmm.hidden.model import HSMM

R = TypeVar("R")

PILOT_STEPS = 100_000
_STRETCH = 100
_MOST_VALUES = 100_000


class RemoteGiven:
    """`Given`, for a list of futures or delayed loads that each hold one sequence or several."""

    def __init__(self, client: Any, x: Any, labels: Any) -> None:
        if not (hasattr(client, "submit") and hasattr(client, "compute")):
            raise InputError(
                f"client must be a dask.distributed.Client, got {client!r}; install the dask "
                "extra of hsmm-toolkit, and pass Client(address)"
            )
        items = _futures(client, "x", x)
        paths = [None] * len(items) if labels is None else _futures(client, "labels", labels)
        if len(paths) != len(items):
            raise InputError(f"labels has {len(paths)} entries, but x has {len(items)}")
        self._client = client
        self._parts = client.map(_given, range(len(items)), items, paths, pure=False)
        steps, counts = np.sum(client.gather(client.map(_size, self._parts)), axis=0).tolist()
        self._sizes = steps, counts, labels is not None
        samples = client.map(_sample, self._parts, share=min(1.0, PILOT_STEPS / steps))
        self._pilot = client.submit(_pilot, samples)

    def apply(self, function: Callable[[Given], R]) -> R:
        """`function` of the pilot."""
        return self._client.submit(function, self._pilot, pure=False).result()

    def read(self, emission: Emission, states: Labels) -> "RemoteObservations":
        options = {"emission": emission, "states": states, "pure": False}
        shares = self._client.map(Given.read, self._parts, **options)
        pilot = self._client.submit(Given.read, self._pilot, **options)
        return RemoteObservations(self._client, shares, pilot, *self._sizes)


@dataclasses.dataclass(frozen=True, eq=False)
class RemoteObservations:
    """`Observations`, as futures."""

    client: Any
    shares: list[Any]
    pilot: Any
    steps: int
    count: int
    labelled: bool

    def n_observed(self, family: EmissionFamily) -> int:
        return sum(self.each(Observations.n_observed, family=family))

    def apply(self, function: Callable[[Observations], R]) -> R:
        """`function` of the pilot."""
        return self.client.submit(function, self.pilot, pure=False).result()

    def evidence(self, family: EmissionFamily, jobs: int = 1) -> "RemoteEvidence":
        return RemoteEvidence(self, family)

    def each(self, function: Callable[..., R], **options: Any) -> list[R]:
        """`function` of every share, where it lives. The scheduler redoes what a worker loses."""
        return self.client.gather(self.client.map(function, self.shares, pure=False, **options))

    def __reduce__(self) -> tuple[Any, ...]:
        # A client does not pickle, and a stored fit should outlive its cluster.
        return type(self), (None, [], None, self.steps, self.count, self.labelled)

    def _not_here(self) -> NoReturn:
        raise InputError(
            "this fit's data stayed on the Dask workers; for plots and intervals, refit sequences "
            "in memory with init=fit.model"
        )

    data = values = known = property(_not_here)


class RemoteEvidence(NamedTuple):
    """`Evidence`, computed by the workers."""

    observations: RemoteObservations
    family: EmissionFamily

    def loglik(self, model: HSMM) -> float:
        return sum(self.observations.each(_score, model=model))

    def expect(self, model: HSMM) -> Expectation:
        parts = self.observations.each(_expect, family=self.family, model=model)
        return dataclasses.replace(merged(parts), model=model)


def _futures(client: Any, name: str, items: Any) -> list[Any]:
    if not isinstance(items, list | tuple) or not items or np.isscalar(items[0]):
        raise InputError(f"with client, {name} must be a list of futures or delayed sequences")
    # Futures and plain arrays pass through unchanged.
    return [client.compute([item], traverse=False)[0] for item in items]


def _given(place: int, x: Any, labels: Any) -> Given:
    return Given.of(read_sequences(f"x[{place}]", x), labels, f"labels[{place}]")


def _size(given: Given) -> tuple[int, int]:
    return len(given.data.values), given.data.count


def _score(share: Observations, model: HSMM) -> float:
    return score_share(share, Sweeper(share.data), model)


def _expect(share: Observations, family: EmissionFamily, model: HSMM) -> Expectation:
    return expect_share(share, Sweeper(share.data), family, model)


def _sample(given: Given, share: float) -> tuple[Given, Given]:
    """Evenly spaced stretches that make up `share` of the steps, and the rarities they miss."""
    steps = np.arange(len(given.data.values))
    stretch = max(1, min(_STRETCH, math.ceil(share * len(steps))))
    kept = steps[(steps // stretch * share) % 1 < share]
    columns = [*given.data.values.reshape(len(steps), -1).T]
    columns += [] if given.path is None else [given.path.values.reshape(-1)]
    rare = np.setdiff1d(np.concatenate([_rarities(column, kept) for column in columns]), kept)
    return _taken(given, kept, given.data.bounds), _taken(given, rare, np.append(steps, len(steps)))


def _rarities(column: np.ndarray, kept: Ints) -> Ints:
    """Steps with an extreme measurement, or with a symbol or count that `kept` lacks."""
    from pandas import factorize

    if column.dtype.kind == "f" and not np.array_equal(column, np.floor(column), equal_nan=True):
        return np.array([np.nanargmin(column), np.nanargmax(column)])
    codes, firsts = np.unique(all_codes := factorize(column)[0], return_index=True)
    return firsts[~np.isin(codes, all_codes[kept])][:_MOST_VALUES]


def _taken(given: Given, steps: Ints, cuts: Ints) -> Given:
    bounds = np.unique(np.searchsorted(steps, cuts))

    def taken(data: Sequences) -> Sequences:
        return dataclasses.replace(data, values=data.values[steps], bounds=bounds, indexes=[])

    return Given(taken(given.data), given.path and taken(given.path))


def _pilot(samples: list[tuple[Given, Given]]) -> Given:
    parts = [sample[kind] for kind in (0, 1) for sample in samples]

    def joined(name: str, each: list[Sequences]) -> Sequences:
        for part in each:
            if (part.values.shape[1:], part.columns) != (each[0].values.shape[1:], each[0].columns):
                raise InputError(f"{part.name} and {each[0].name} need the same columns")
        sizes = np.concatenate([np.diff(part.bounds) for part in each])
        whole = read_sequences(name, [part.values for part in each if len(part.values)])
        return dataclasses.replace(
            each[0],
            name=name,
            values=whole.values,
            bounds=np.append(0, np.cumsum(sizes)),
            several=True,
        )

    paths = [part.path for part in parts if part.path]
    data = joined("a sample of x", [part.data for part in parts])
    return Given(data, joined("a sample of labels", paths) if paths else None)
