"""The augmented chain Z = (state, age).

From (i, k) it moves to (i, k + 1) with probability ρ_i(k), or to (j, 1), j ≠ i, with probability
(1 - ρ_i(k)) J_ij(k). The second is the paper's A_ij(k).
"""

import math
from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels, checked_labels, decode, encode
from hsmm._sequences import read_sequences
from hsmm._types import Floats, Seed
from hsmm._value import Value, show
from hsmm.chain import (
    long_run,
    matrices,
    memory,
    mixing,
    polynomial,
    remaining,
    spectrum,
    transient,
)
from hsmm.chain.inference import Sweeper, known_states
from hsmm.chain.levels import Levels, horizon, tabulate
from hsmm.chain.sampling import sample_codes
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.geometric import Absorbing, Geometric

STARTS = ("fresh", "equilibrium")


class AugmentedChain(Value):
    """A semi-Markov chain: a sojourn law for each state, and where each state goes next.

    Parameters
    ----------
    sojourns : sequence of Sojourn
        One law for each state. Families and supports may differ.
    jumps : array_like, (S, S) or (K, S, S)
        Row i is the law of the next state on leaving i, so the diagonal is zero, as is the row of
        an absorbing state. With K slices it depends on the age at leaving, and the last slice
        holds for all later ages.
    initial : array_like or "stationary", optional
        The probabilities of the first state; uniform by default.
    start : {"fresh", "equilibrium"}
        Whether the first sojourn begins at the first step, or is already under way, at age k with
        probability proportional to P(duration ≥ k).
    states : sequence, optional
        Labels; by default those of a DataFrame in `jumps`, or else 0 … S - 1.

    Examples
    --------
    >>> from hsmm.sojourns import Tabulated
    >>> two, three = Tabulated.from_pmf([0, 1]), Tabulated.from_pmf([0, 0, 1])
    >>> chain = AugmentedChain([two, three], [[0, 1], [1, 0]], initial=[1, 0], states="ab")
    >>> "".join(chain.sample(8, rng=0))
    'aabbbaab'
    """

    sojourns: tuple[Sojourn, ...]
    jumps: Floats
    initial: Floats
    start: str
    states: Labels

    def __init__(
        self,
        sojourns: Iterable[Sojourn],
        jumps: ArrayLike,
        *,
        initial: ArrayLike | str | None = None,
        start: str = "fresh",
        states: Iterable[Any] | None = None,
    ) -> None:
        laws = _checked_laws(sojourns)
        jumps, states = _by_label("jumps", jumps, states)
        self._set(
            sojourns=laws,
            jumps=_checked_jumps(jumps, laws),
            start=_checks.choice("start", start, STARTS),
            states=checked_labels("states", states, len(laws)),
        )
        for place, law in enumerate(laws if start == "equilibrium" else ()):
            if not law._absorbing and law.mean() == math.inf:
                raise InputError(
                    f"sojourns[{place}], {law!r}, has an infinite mean, so the chain has no "
                    "equilibrium; use start='fresh'"
                )
        self._set(initial=self._checked_initial(initial))

    @classmethod
    def from_markov(
        cls,
        P: ArrayLike,
        *,
        initial: ArrayLike | str | None = None,
        start: str = "fresh",
        states: Iterable[Any] | None = None,
    ) -> Self:
        """The Markov chain with transition matrix P: its sojourns are geometric."""
        P, states = _by_label("P", P, states)
        matrix = _checks.floats("P", P, 2)
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"P must be square, got shape {matrix.shape}")
        jumps = _checks.probabilities("P", matrix)
        stays = jumps.diagonal().copy()
        np.fill_diagonal(jumps, 0.0)
        leaves = jumps.sum(axis=1)
        laws = [
            Geometric._from_both(stay, leave) if leave > 0 else Absorbing()
            for stay, leave in zip(stays.tolist(), leaves.tolist(), strict=True)
        ]
        jumps /= np.where(leaves > 0, leaves, 1.0)[:, None]
        return cls(laws, jumps, initial=initial, start=start, states=states)

    @classmethod
    def from_kernel(
        cls,
        Q: ArrayLike,
        *,
        initial: ArrayLike | str | None = None,
        start: str = "fresh",
        states: Iterable[Any] | None = None,
    ) -> Self:
        """The chain with Q[t - 1, i, j] = P(a sojourn in i lasts t steps and then jumps to j).

        Durations may depend on the destination. A state whose entries are all zero is absorbing.
        """
        return cls(*matrices.laws_and_jumps(Q), initial=initial, start=start, states=states)

    @property
    def n_states(self) -> int:
        return len(self.sojourns)

    def sample(self, n: int, *, rng: Seed = None) -> np.ndarray:
        """A random path of n state labels."""
        codes = sample_codes(self, _checks.integer("n", n), _checks.generator(rng))
        return decode(codes, self.states)

    def loglik(self, sequences: Any, *, lengths: ArrayLike | None = None) -> float:
        """The log-likelihood of observed sequences of states, summed over any missing steps.

        The last sojourn of each sequence is right-censored. `lengths` splits one long array.
        """
        data = read_sequences("sequences", sequences, lengths)
        codes = encode(data, self.states, "state")
        return Sweeper(data).loglik(self, lambda: known_states(codes, self.n_states))

    # Each analysis is a function of a chain, in the module of its topic.
    transition_matrix = matrices.transition_matrix
    blocks = matrices.blocks
    kernel = matrices.kernel
    embedded = matrices.embedded

    stationary = long_run.stationary
    stationary_laws = long_run.stationary_laws
    occupancy = long_run.occupancy
    mean_recurrence_times = long_run.mean_recurrence_times

    matrix_polynomial = polynomial.matrix_polynomial
    determinant = polynomial.determinant
    determinant_coefficients = polynomial.determinant_coefficients
    eigenvalues = spectrum.eigenvalues
    eigenvectors = spectrum.eigenvectors

    total_variation = mixing.total_variation
    mixing_time = mixing.mixing_time
    forgetting = memory.forgetting
    to_markov = memory.to_markov

    state_probabilities = transient.state_probabilities
    first_passage = transient.first_passage
    mean_first_passage = transient.mean_first_passage
    reliability = transient.reliability
    availability = transient.availability
    mean_time_to_failure = transient.mean_time_to_failure
    remaining_time = remaining.remaining_time

    def _levels(self, max_age: int | None) -> Levels:
        """The chain on finitely many ages. The latest table is kept, since most methods need it."""
        ages = None if max_age is None else horizon(self, max_age)
        kept = self.__dict__.get("_kept_levels")
        if kept is None or kept[0] != ages:
            kept = ages, tabulate(self, ages or horizon(self, None))
            self._set(_kept_levels=kept)
        return kept[1]

    def __getstate__(self) -> dict[str, Any]:
        return self._arguments()

    @property
    def _jumps_by_age(self) -> Floats:
        """`jumps` as (K, S, S)."""
        return self.jumps.reshape(-1, self.n_states, self.n_states)

    def _arguments(self) -> dict[str, Any]:
        return {
            name: getattr(self, name)
            for name in ("sojourns", "jumps", "initial", "start", "states")
        }

    def _replace(self, **changes: Any) -> Self:
        return type(self)(**{**self._arguments(), **changes})

    def _checked_initial(self, initial: ArrayLike | str | None) -> Floats:
        if initial is None:
            return np.full(self.n_states, 1 / self.n_states)
        if isinstance(initial, str):
            _checks.choice("initial", initial, ["stationary"])
            return self.occupancy()
        shares = _checks.floats("initial", initial, 1)
        if len(shares) != self.n_states:
            raise InputError(f"initial has {len(shares)} entries for {self.n_states} states")
        return _checks.probabilities("initial", shares)


def _by_label(name: str, matrix: Any, states: Iterable[Any] | None) -> tuple[Any, Any]:
    """A matrix and its states. A DataFrame names them, and its columns may be in any order."""
    if not hasattr(matrix, "columns"):
        return matrix, states
    rows, columns = list(matrix.index), list(matrix.columns)
    if set(rows) != set(columns):
        if set(rows) & set(columns):
            raise InputError(
                f"{name} has the rows {show(rows)} but the columns {show(columns)}; give every "
                "state a row and a column"
            )
        return matrix, states
    states = rows if states is None else list(states)
    order = states if set(states) == set(rows) else rows
    return matrix.loc[order, order], states


def _checked_laws(sojourns: Iterable[Sojourn]) -> tuple[Sojourn, ...]:
    if not isinstance(sojourns, Iterable):
        raise InputError(f"sojourns must be a list with one law for each state, got {sojourns!r}")
    laws = tuple(sojourns)
    _checks.integer("the number of sojourns", len(laws), 1, _checks.MAX_STATES)
    for place, law in enumerate(laws):
        if not isinstance(law, Sojourn):
            raise InputError(
                f"sojourns[{place}] is {law!r}; give a law with its parameters, such as "
                "sojourns.Geometric(0.9)"
            )
    return laws


def _checked_jumps(given: ArrayLike, laws: tuple[Sojourn, ...]) -> Floats:
    jumps, n = _checks.floats("jumps", given, (2, 3)), len(laws)
    if jumps.shape[-2:] != (n, n):
        raise InputError(
            f"jumps has shape {jumps.shape}; {n} sojourn laws need ({n}, {n}) or (ages, {n}, {n})"
        )
    _checks.require(
        "jumps",
        jumps,
        (jumps == 0) | ~np.eye(n, dtype=bool),
        "the diagonal must be zero, since the sojourn law decides staying. For a Markov "
        "transition matrix use AugmentedChain.from_markov",
    )
    by_age = jumps.reshape(-1, n, n)
    # A row may be empty where its state cannot be left.
    unused = np.zeros((len(by_age), n), dtype=bool)
    for i, law in enumerate(laws):
        if isinstance(law, Absorbing) and by_age[:, i].any():
            raise InputError(f"row {i} of jumps must be all zero, since that state is Absorbing")
        if not by_age[:, i].any(axis=1).all():
            table = law._table(len(by_age))
            unused[:, i] = table.log_pmf == -np.inf
            unused[-1, i] &= law.logsf(len(by_age)) == -np.inf or _never_leaves(law, len(by_age))
            if len(by_age) == 1 and not unused[0, i]:
                raise InputError(
                    f"row {i} of jumps is all zero, but {law!r} ends; give that state somewhere "
                    "to go, or make it sojourns.Absorbing()"
                )
    return _checks.probabilities("jumps", jumps, may_be_zero=unused.reshape(jumps.shape[:-1]))


def _never_leaves(law: Sojourn, age: int) -> bool:
    """Whether ρ is 1 from `age` on."""
    if law._tail_start is None:
        return False
    return bool((law._table(max(age, law._tail_start)).log_exit[age - 1 :] == -np.inf).all())
