"""The hidden semi-Markov model."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import decode, encode
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Ints, Seed
from hsmm._value import Value
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.inference import Scores, Sweeper, known_states
from hsmm.chain.sampling import sample_codes
from hsmm.emissions.base import Emission
from hsmm.errors import InputError
from hsmm.hidden import hmmlearn_models
from hsmm.hidden.forecast import Forecast
from hsmm.hidden.segments import segment_table
from hsmm.hidden.stream import Stream
from hsmm.hidden.traces import posterior_paths, predictions

if TYPE_CHECKING:
    import pandas as pd


class HSMM(Value):
    """A semi-Markov chain whose states are seen only through an emission.

    Methods take one sequence (an array, Series, DataFrame or flat list) or a list of them, and
    answer in kind. `lengths` splits one long array. NaN is a missing observation.

    Parameters
    ----------
    chain : AugmentedChain
    emission : Emission
        With one entry for each state of the chain.

    Examples
    --------
    >>> from hsmm import emissions, sojourns
    >>> laws = [sojourns.NegativeBinomial(5, 20), sojourns.LinearFactor(-0.02, 50)]
    >>> model = HSMM(AugmentedChain(laws, [[0, 1], [1, 0]]), emissions.Gaussian([0, 3], 1))
    >>> x, states = model.sample(1000, rng=0)
    >>> bool((model.viterbi(x) == states).mean() > 0.95)
    True
    """

    chain: AugmentedChain
    emission: Emission

    def __init__(self, chain: AugmentedChain, emission: Emission) -> None:
        if not isinstance(chain, AugmentedChain):
            raise InputError(f"chain must be an AugmentedChain, got {chain!r}")
        if not isinstance(emission, Emission):
            raise InputError(
                "emission must have its parameters, as in emissions.Gaussian(mean, std); "
                f"got {emission!r}"
            )
        if emission.n_states != chain.n_states:
            raise InputError(
                f"emission has {emission.n_states} states but chain has {chain.n_states}; "
                "give its parameters one entry for each state"
            )
        self._set(chain=chain, emission=emission)

    @classmethod
    def from_hmmlearn(cls, hmm: Any, *, states: Iterable[Any] | None = None) -> Self:
        """The same model as a Gaussian, mixture, Poisson or categorical HMM of hmmlearn.

        Its sojourns are geometric. To free them, name another family:
        `fit_hsmm(x, init=HSMM.from_hmmlearn(hmm), sojourn="negative-binomial")`.
        """
        return cls(hmmlearn_models.chain_of(hmm, states), hmmlearn_models.emission_of(hmm))

    def sample(self, n: int, *, rng: Seed = None) -> tuple[np.ndarray, np.ndarray]:
        """n random steps, as (observations, states)."""
        generator = _checks.generator(rng)
        codes = sample_codes(self.chain, _checks.integer("n", n), generator)
        return self.emission._sample(codes, generator), decode(codes, self.chain.states)

    def loglik(self, x: Any, *, states: Any = None, lengths: ArrayLike | None = None) -> float:
        """The log-likelihood, summed over sequences; -inf for impossible data.

        With `states` it is the joint score of `x` and that path, summed over any missing states.
        """
        sweeper, scores = self._prepare(x, lengths, "states", states)
        return sweeper.loglik(self.chain, scores)

    def filter(self, x: Any, *, labels: Any = None, lengths: ArrayLike | None = None) -> Any:
        """P(state | the observations up to each step), as (steps, S).

        `labels` gives the states known at some steps, with None or NaN at the others.
        """
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        return sweeper.data.restore(sweeper.filter(self.chain, scores).T, self.chain.states)

    def posterior(self, x: Any, *, labels: Any = None, lengths: ArrayLike | None = None) -> Any:
        """P(state | the whole sequence), as (steps, S). `labels` is as in `filter`."""
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        return sweeper.data.restore(sweeper.posterior(self.chain, scores).T, self.chain.states)

    def viterbi(self, x: Any, *, labels: Any = None, lengths: ArrayLike | None = None) -> Any:
        """The most probable path, as state labels. `labels` is as in `filter`."""
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        return sweeper.data.restore(decode(sweeper.viterbi(self.chain, scores), self.chain.states))

    def segments(
        self, x: Any, *, labels: Any = None, lengths: ArrayLike | None = None
    ) -> "pd.DataFrame":
        """The most probable path as a table, with one row for each sojourn.

        Returns
        -------
        DataFrame
            `sequence`, `state`, `start` and `stop` (positions in the sequence, as in a slice),
            `duration`, `censored` (whether the sojourn may reach past an end of the data) and
            `probability` (the state's posterior, averaged over the segment). For pandas input,
            `first_index` and `last_index` hold the index at the segment's first and last step.
        """
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        path = sweeper.viterbi(self.chain, scores)
        return segment_table(self.chain, sweeper.data, path, sweeper.posterior(self.chain, scores))

    def sample_posterior(
        self,
        x: Any,
        size: int | None = None,
        *,
        rng: Seed = None,
        labels: Any = None,
        lengths: ArrayLike | None = None,
    ) -> Any:
        """Whole paths drawn from P(path | x), as state labels.

        Without `size` it is one path, shaped as `viterbi`'s. With it, each of the `size` columns
        is a path. `labels` is as in `filter`.
        """
        count = 1 if size is None else _checks.integer("size", size, 1)
        generator = _checks.generator(rng)
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        codes = posterior_paths(self.chain, sweeper, scores(), count, generator)
        paths = decode(codes, self.chain.states)
        return sweeper.data.restore(paths[0] if size is None else paths.T)

    def stream(self, *, max_age: int | None = None) -> Stream:
        """A filter that takes one observation or a chunk at a time, in bounded memory.

        Past `max_age` a sojourn's ρ is held constant, with a warning once that may matter. By
        default bounded laws and geometric tails are exact, and other laws get 100,000 ages.
        """
        return Stream(self, max_age=max_age)

    def forecast(
        self, x: Any, n: int, *, labels: Any = None, lengths: ArrayLike | None = None
    ) -> Any:
        """The law of the n steps after `x`, as a `Forecast`; a list of them for several sequences.

        `labels` is as in `filter`.
        """
        n = _checks.integer("n", n, 1)
        sweeper, scores = self._prepare(x, lengths, "labels", labels)
        forecasts = Forecast._after_each(self, sweeper, scores(), n)
        return forecasts if sweeper.data.several or lengths is not None else forecasts[0]

    def _predicted(self, x: Any, lengths: ArrayLike | None = None) -> Floats:
        """P(state | the observations before each step), by (state, step)."""
        sweeper, scores = self._prepare(x, lengths, "labels", None)
        return predictions(self.chain, sweeper, scores())

    def _arguments(self) -> dict[str, Any]:
        return {"chain": self.chain, "emission": self.emission}

    def _prepare(self, x: Any, lengths: Any, name: str, path: Any) -> tuple[Sweeper, Scores]:
        data = read_sequences("x", x, lengths)
        values = self.emission._read(data)
        known = (
            None
            if path is None
            else encode(read_path(name, path, data), self.chain.states, "state")
        )
        return Sweeper(data), lambda: scores_of(self.emission, values, known)


def scores_of(emission: Emission, values: np.ndarray, known: Ints | None) -> Floats:
    """The emission's scores, with the other states ruled out wherever the state is known."""
    scores = emission._scores(values)
    if known is not None:
        scores += known_states(known, emission.n_states)
    return scores


def read_path(name: str, path: Any, data: Sequences) -> Sequences:
    """States that go step for step with `data`."""
    states = read_sequences(name, path)
    if states.bounds[-1] != data.bounds[-1] or (
        states.several and not np.array_equal(states.bounds, data.bounds)
    ):
        theirs, ours = (np.diff(each.bounds)[:8].tolist() for each in (states, data))
        raise InputError(
            f"{name} needs one entry for each step of {data.name}, but its lengths are "
            f"{theirs} against {ours}"
        )
    return states
