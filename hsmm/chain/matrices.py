"""The matrices of the paper: A(t), D(t), Q(t) = D(1) … D(t - 1) A(t), and the whole of them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats
from hsmm.chain.levels import Levels, at_ages, horizon, tabulate
from hsmm.chain.long_run import Visits
from hsmm.errors import HorizonWarning, InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.geometric import Absorbing
from hsmm.sojourns.tabulated import Tabulated

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

_UNNOTICED = 1e-12


def blocks(chain: "AugmentedChain", *, max_age: int | None = None) -> tuple[Floats, Floats]:
    """The blocks (A, D) of `transition_matrix`, each (ages, S, S).

    From age t, A[t - 1] leads to age 1 of another state, and the diagonal D[t - 1] to age t + 1.
    """
    levels = levels_or_warning(chain, max_age)
    return levels.exits, levels.stay.T[:, :, None] * np.eye(chain.n_states)


def transition_matrix(chain: "AugmentedChain", *, max_age: int | None = None) -> Any:
    """The row-stochastic matrix of (state, age), as a scipy sparse array.

    The index is (age - 1) * S + state. The last age, `max_age` if it is given, loops on itself
    where a law goes on; a `HorizonWarning` says when that changes the law.
    """
    from scipy import sparse

    levels, n = levels_or_warning(chain, max_age), chain.n_states
    size = n * levels.ages
    rows = np.arange(size)
    older = np.where(rows < size - n, rows + n, rows)
    stays = sparse.csr_array((levels.stay.T.ravel(), (rows, older)), shape=(size, size))
    jump_rows = at_ages(np.arange(levels.jumps.size // n).reshape(-1, n), rows[::n] // n + 1)
    exits = sparse.csr_array(levels.jumps.reshape(-1, n))[jump_rows.ravel()]
    exits.data *= np.repeat(levels.leave.T.ravel(), np.diff(exits.indptr))
    exits.resize((size, size))
    return exits + stays


def kernel(chain: "AugmentedChain", *, max_age: int | None = None) -> Floats:
    """Q[t - 1, i, j] = P(a sojourn in i lasts t steps and ends by a jump to j).

    The last slice also holds all longer sojourns, with a `HorizonWarning` if they are not
    negligible, so Q always sums to `embedded`.
    """
    levels = tabulate(chain, horizon(chain, max_age, unroll=True))
    survival = Visits.at(levels).survival
    Q = survival[:, :, None] * levels.exits
    Q[-1] = (survival[-1] * levels.ends)[:, None] * levels.jumps[-1]
    longer = survival[-1] * levels.ends * levels.stay[:, -1]
    if longer.max() > _UNNOTICED:
        warnings.warn(
            f"state {chain.states[longer.argmax()]!r} outlasts {levels.ages:,} steps with "
            f"probability about {longer.max():.2g}, which the last slice holds; raise max_age",
            HorizonWarning,
            stacklevel=2,
        )
    return Q


def embedded(chain: "AugmentedChain") -> Floats:
    """Σ_t Q(t): the law of the next state, whatever the duration. An absorbing row is zero."""
    return Visits.of(chain).embedded


def levels_or_warning(chain: "AugmentedChain", max_age: int | None) -> Levels:
    """The levels, for a public method whose answer changes with the law past the horizon."""
    levels = chain._levels(max_age)
    affected = np.exp(levels.log_survival[:, -1]) * levels.cut
    if affected.max() > _UNNOTICED:
        warnings.warn(
            f"state {chain.states[affected.argmax()]!r} reaches age {levels.ages:,} with "
            f"probability {affected.max():.2g}, and is given a geometric tail from there; "
            "raise max_age",
            HorizonWarning,
            stacklevel=3,
        )
    return levels


def laws_and_jumps(given: ArrayLike) -> tuple[list[Sojourn], Floats]:
    """The sojourn laws and the jumps by age that make up a kernel Q."""
    Q = _checks.floats("Q", given, 3)
    if Q.shape[1] != Q.shape[2]:
        raise InputError(f"Q must have shape (ages, S, S), got {Q.shape}")
    _checks.require("Q", Q, Q >= 0, "probabilities cannot be negative")
    _checks.require(
        "Q",
        Q,
        (Q == 0) | ~np.eye(Q.shape[1], dtype=bool),
        "the diagonal must be zero, since a sojourn ends by a jump to another state. For a Markov "
        "transition matrix use AugmentedChain.from_markov",
    )
    pmfs = Q.sum(axis=2)
    laws: list[Sojourn] = []
    for i, pmf in enumerate(pmfs.T):
        if pmf.any():
            laws.append(Tabulated.from_pmf(_checks.probabilities(f"Q[:, {i}, :]", pmf)))
        else:
            laws.append(Absorbing())
    jumps = Q / np.where(pmfs > 0, pmfs, 1.0)[:, :, None]
    # Destinations that differ by rounding alone do not depend on age.
    usual = jumps[pmfs.argmax(axis=0), np.arange(len(laws))]
    if (np.isclose(jumps, usual, rtol=1e-14, atol=0).all(axis=2) | (pmfs == 0)).all():
        return laws, usual
    return laws, jumps
