"""The result of fitting a chain or a hidden model, and how it is shown."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from hsmm._types import Floats
from hsmm.chain.augmented import AugmentedChain
from hsmm.fitting.evidence import Observations
from hsmm.fitting.result import Fit
from hsmm.fitting.space import ModelSpace
from hsmm.hidden.model import HSMM

if TYPE_CHECKING:
    import pandas as pd

Model = TypeVar("Model", AugmentedChain, HSMM)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelFit(Fit[Model]):
    """A `Fit` of a chain or of a hidden model."""

    _hidden: HSMM
    """The model that EM saw. For observed states its emission is the state itself."""
    _space: ModelSpace
    _observations: Observations
    _sojourns_seen: Floats
    """The observed or expected number of sojourns in each state."""

    def summary(self) -> "pd.DataFrame":
        import pandas as pd

        values = parameters(self._hidden, self._space)
        index = pd.MultiIndex.from_tuples(list(values), names=["state", "parameter"])
        return pd.DataFrame({"estimate": list(values.values())}, index=index)

    def _title(self) -> str:
        kind = "Hidden semi-Markov model" if isinstance(self.model, HSMM) else "Semi-Markov chain"
        chain, count = self._hidden.chain, self._observations.data.count
        return (
            f"{kind}: {_plural(chain.n_states, 'state')}, {chain.start} start, "
            f"{_plural(int(self.n_obs), 'step')} in {_plural(count, 'sequence')}"
        )

    def _body(self) -> str:
        chain = self._hidden.chain
        names: list[str] = [str(label) for label in chain.states]
        emission = self._hidden.emission._by_state()
        parts = [
            _table(
                {
                    "state": names,
                    "sojourns": [f"{n:.1f}".removesuffix(".0") for n in self._sojourns_seen],
                    "mean stay": [f"{law.mean():.4g}" for law in chain.sojourns],
                    "sd": [f"{law.std():.4g}" for law in chain.sojourns],
                    "law": [repr(law) for law in chain.sojourns],
                },
                left=("state", "law"),
            )
        ]
        if emission:
            columns = {name: [f"{v:.5g}" for v in values] for name, values in emission.items()}
            heading = f"{type(self._hidden.emission).__name__} emission"
            parts.append(f"{heading}\n{_table({'state': names, **columns})}")
        for ages, jumps in self._space.bands_of(chain):
            rows = np.vstack([jumps, chain.initial])
            columns = {f"to {n}": [f"{p:.3f}" for p in rows[:, j]] for j, n in enumerate(names)}
            heading = f"Jumps at {ages}" if ages else "Jumps"
            parts.append(
                f"{heading}\n{_table({'from': [*names, '(start)'], **columns}, ('from',))}"
            )
        return "\n\n".join(parts)


def parameters(model: HSMM, space: ModelSpace) -> dict[tuple[Any, str], float]:
    """Every number of a model, by (state, name)."""
    chain, values = model.chain, {}
    emission = model.emission._by_state()
    for i, (state, law) in enumerate(zip(chain.states, chain.sojourns, strict=True)):
        values[state, "mean duration"] = law.mean()
        for name, value in law.params.items():
            if np.ndim(value):
                values |= {(state, f"sojourn {name}[{k}]"): v for k, v in enumerate(value, 1)}
            else:
                values[state, f"sojourn {name}"] = value
        values |= {(state, f"emission {name}"): column[i] for name, column in emission.items()}
        for ages, jumps in space.bands_of(chain):
            for j in np.flatnonzero(space.allowed[:, i].any(axis=0)):
                name = f"jump to {chain.states[j]}" + (f" at {ages}" if ages else "")
                values[state, name] = jumps[i, j]
        values[state, "initial"] = chain.initial[i]
    return {key: float(value) for key, value in values.items()}


def _plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _table(columns: dict[str, list[str]], left: tuple[str, ...] = ("state",)) -> str:
    padded = []
    for name, cells in columns.items():
        width = max(map(len, [name, *cells]))
        pad = str.ljust if name in left else str.rjust
        padded.append([pad(cell, width) for cell in [name, *cells]])
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))
