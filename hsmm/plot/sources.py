"""From whatever a user holds (a law, a chain, a model or a fit) to what a plot draws."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._labels import encode
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Seed
from hsmm._value import show
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.inference import Sweeper
from hsmm.chain.runs import EDGE, runs_of
from hsmm.errors import InputError
from hsmm.fitting.duration_fit import DurationFit
from hsmm.fitting.evidence import Observations
from hsmm.fitting.model_fit import ModelFit
from hsmm.fitting.observed import StateItself
from hsmm.hidden.model import HSMM, scores_of
from hsmm.hidden.traces import posterior_paths
from hsmm.plot.style import colour, state_names
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts

_MOST_PATHS, _STEPS_DRAWN = 50, 500_000


@dataclass(frozen=True, eq=False)
class Stays:
    """A sojourn law, with the durations that it was fitted to if there are any."""

    law: Sojourn
    name: str = ""
    colour: str = colour(0)
    counts: AgeCounts | None = None
    inferred: bool = False
    """Whether the counts come from the posterior of hidden states."""
    step: float | None = None

    @property
    def unit(self) -> str:
        return f"steps of {self.step:g}" if self.step else "steps"

    @property
    def origin(self) -> str:
        """What the counts are, for a legend."""
        return "posterior paths" if self.inferred else "observed"


def stays_of(source: Any, state: Any, rng: Seed, *, all_data: bool = False) -> list[Stays]:
    """One state of `source`, or all. Several come without their data, unless `all_data`."""
    if isinstance(source, Stays):
        return [source]
    if isinstance(source, DurationFit | Sojourn):
        if state is not None:
            raise InputError("state picks one law of a chain, but this is a single law; drop it")
        if isinstance(source, Sojourn):
            return [Stays(source)]
        return [Stays(source.model, counts=source._sample.counts, step=source.step)]
    chain = chain_of(source, "a sojourn law, a chain, an HSMM or a fit")
    chosen = range(chain.n_states) if state is None else [place("state", state, chain.states)]
    names = state_names(chain.states)
    stays = [Stays(chain.sojourns[i], names[i], colour(i)) for i in chosen]
    if not isinstance(source, ModelFit) or (len(stays) > 1 and not all_data):
        return stays
    counts, hidden = _counts_by_state(source, rng), isinstance(source.model, HSMM)
    return [
        dataclasses.replace(own, counts=counts[i], inferred=hidden)
        for i, own in zip(chosen, stays, strict=True)
    ]


def chain_of(source: Any, wanted: str = "a chain, an HSMM or a fit of one") -> AugmentedChain:
    model = source.model if isinstance(source, ModelFit) else source
    chain = model.chain if isinstance(model, HSMM) else model
    if not isinstance(chain, AugmentedChain):
        raise InputError(f"source must be {wanted}; got {type(source).__name__}")
    return chain


def model_and_data(source: Any, x: Any, lengths: Any) -> tuple[HSMM, Observations]:
    """`x`, or else a fit's own data. A chain becomes a model that emits its state."""
    chain = chain_of(source)
    if x is None:
        if not isinstance(source, ModelFit):
            raise InputError("a model holds no data; give x, or plot the fit")
        if lengths is not None:
            raise InputError("lengths splits x, so it needs x")
        own = source._observations
        return source._hidden, Observations(own.data, own.values, own.known)
    model = source.model if isinstance(source, ModelFit) else source
    data = read_sequences("x", x, lengths)
    if isinstance(model, HSMM):
        return model, Observations(data, model.emission._read(data))
    codes = encode(data, chain.states, "state")
    return HSMM(chain, StateItself(chain.n_states)), Observations(data, codes)


def end_to_end(data: Sequences, steps: int | None = None) -> dict[str, Any]:
    """The data, or their first `steps`, as the arguments `x` and `lengths`."""
    import pandas as pd

    values = data.values[:steps]
    x = values if data.columns is None else pd.DataFrame(values, columns=list(data.columns))
    return {"x": x, "lengths": np.diff(np.unique(data.bounds.clip(max=len(values))))}


def column_of(data: Sequences, column: Any) -> tuple[int, Any]:
    """The position and the name of a column, which is the first by default."""
    width = data.values.shape[1] if data.values.ndim == 2 else 1
    names = data.columns or range(width)
    if column is None or (column not in names and isinstance(column, int | np.integer)):
        position = _checks.integer("column", column or 0, 0, width - 1)
    else:
        position = place("column", column, names)
    if data.columns:
        return position, data.columns[position]
    return position, f"column {position}" if width > 1 else None


def place(name: str, label: Any, labels: Sequence[Any]) -> int:
    if (np.ndim(label) > 0 and not isinstance(label, tuple)) or label not in labels:
        raise InputError(f"{name} must be one of {show(tuple(labels))}; got {label!r}")
    return labels.index(label)


def require_type(given: Any, kind: type, name: str, wanted: str) -> None:
    if not isinstance(given, kind):
        raise InputError(f"{name} must be {wanted}; got {type(given).__name__}")


def _counts_by_state(fit: ModelFit[Any], rng: Seed) -> list[AgeCounts | None]:
    """The sojourns whose beginning is seen: in the data, or averaged over posterior paths.

    The most probable path would not do, as it leaves out short sojourns.
    """
    model, seen = model_and_data(fit, None, None)
    if isinstance(fit.model, HSMM):
        count = min(max(_STEPS_DRAWN // seen.steps, 1), _MOST_PATHS)
        scores = scores_of(model.emission, seen.values, seen.known)
        generator = _checks.generator(rng)
        paths = posterior_paths(model.chain, Sweeper(seen.data), scores, count, generator)
    else:
        paths = seen.values[None]
    starts = seen.data.bounds[:-1] + seen.steps * np.arange(len(paths))[:, None]
    runs = runs_of(paths.ravel(), np.append(starts, paths.size))
    begun = (runs.before >= 0) | ((runs.before == EDGE) & (model.chain.start == "fresh"))
    counts: list[AgeCounts | None] = []
    for i in range(model.chain.n_states):
        own = np.flatnonzero(begun & (runs.state == i))
        weights = np.full(len(own), 1 / len(paths))
        table = AgeCounts.from_durations(runs.length[own], runs.after[own] < 0, weights)
        counts.append(table if len(own) else None)
    return counts
