"""The eigenvalues of the augmented chain, one communicating class at a time."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsmm import _checks
from hsmm.chain.levels import LONGEST_DEFAULT, Levels, tabulate
from hsmm.chain.long_run import Visits
from hsmm.chain.renewal import Renewal
from hsmm.chain.roots import ILL_CONDITIONED, Roots, largest_roots
from hsmm.errors import ConvergenceWarning, HorizonWarning
from hsmm.kernels.stationary import reachable

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

_LOG_UNNOTICED = math.log(1e-10)
_DOUBLINGS = 4


class Spectrum(NamedTuple):
    """Leading eigenvalues by falling modulus, and the levels that they belong to."""

    levels: Levels
    roots: Roots

    @property
    def log_exposure(self) -> np.ndarray:
        """By state, the size of the terms S(T) λ^-T that the horizon alters, at the last λ."""
        depth = -math.log(max(abs(self.roots.values[-1]), 1e-300))
        terms = self.levels.log_survival[:, -1] + depth * self.levels.ages
        return np.where(self.levels.cut & (depth > 0), terms, -np.inf)

    @property
    def settled(self) -> bool:
        """Whether the last eigenvalue would stay in place at a longer horizon."""
        return bool(self.log_exposure.max() < _LOG_UNNOTICED)

    def warn(self, chain: "AugmentedChain") -> None:
        """Voice any doubt to the caller of a public method."""
        moduli, levels = np.abs(self.roots.values), self.levels
        # A tail that fades more slowly than an eigenvalue adds larger ones as the horizon grows.
        limits = np.exp([-law._tail_rate for law in chain.sojourns])
        slow = levels.cut & (np.maximum(levels.stay[:, -1], limits) > moduli[-1] * (1 - 1e-9))
        exposed = (slow & (moduli[-1] < 1)) | (self.log_exposure >= _LOG_UNNOTICED)
        if exposed.any():
            i = max(np.flatnonzero(exposed), key=lambda i: (limits[i], self.log_exposure[i]))
            remedy = (
                "its tail is heavy, so the true spectral gap is zero"
                if limits[i] == 1
                else "compare with a larger max_age"
            )
            warnings.warn(
                f"the eigenvalues down to modulus {moduli[-1]:.6g} depend on max_age, here "
                f"{levels.ages:,}, because state {chain.states[i]!r} may last longer; {remedy}",
                HorizonWarning,
                stacklevel=3,
            )
        if (doubtful := self.roots.errors > ILL_CONDITIONED).any():
            warnings.warn(
                f"the eigenvalues of modulus up to {moduli[doubtful].max():.3g} may be wrong, "
                "since some are so ill-conditioned that rounding ρ moves them; use the larger ones",
                ConvergenceWarning,
                stacklevel=3,
            )


def eigenvalues(
    chain: "AugmentedChain", k: int | None = None, *, max_age: int | None = None
) -> np.ndarray:
    """The eigenvalues of `transition_matrix`, as complex numbers by falling modulus.

    Parameters
    ----------
    k : int, optional
        How many; all S T by default. The k largest are found without the others.
    max_age : int, optional
        The age from which an unbounded law is given a geometric tail. With `k`, the default is
        lengthened until the answer no longer depends on it, if that can be done.

    Warns
    -----
    HorizonWarning
        If the answer depends on `max_age`.
    ConvergenceWarning
        If some of the eigenvalues are too ill-conditioned for double precision.

    Examples
    --------
    >>> from hsmm import AugmentedChain
    >>> AugmentedChain.from_markov([[0.9, 0.1], [0.2, 0.8]]).eigenvalues().round(12)
    array([1. +0.j, 0.7+0.j])
    """
    spectrum = _spectrum(chain, k, max_age)
    spectrum.warn(chain)
    return spectrum.roots.values


def eigenvectors(
    chain: "AugmentedChain", k: int, *, max_age: int | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The k largest `eigenvalues`, less any that are zero, and the paper's Φ for each.

    Returns
    -------
    values : ndarray, (k,)
    vectors : ndarray, (k, ages, S)
        Left eigenvectors, which move as distributions do: `v.ravel() @ matrix` is
        `value * v.ravel()`. The moduli of each sum to 1, so the first is the stationary law.
    """
    spectrum = _spectrum(chain, _checks.integer("k", k, 1), max_age)
    spectrum.warn(chain)
    levels, values = spectrum.levels, spectrum.roots.values[spectrum.roots.values != 0]
    renewal = Renewal(levels, np.arange(chain.n_states), split=False)
    vectors = np.empty((len(values), levels.ages, chain.n_states), complex)
    for place, value in enumerate(values):
        repeats = np.count_nonzero(np.abs(values[:place] - value) < 1e-10)
        vectors[place] = _left_vector(levels, renewal, value, int(repeats))
    return values, vectors


def leading(levels: Levels, k: int) -> Roots:
    """The k largest eigenvalues. Among equal moduli the slowest rotation comes first."""
    roots = Roots.joined([*_by_class(levels, k)])
    missing = np.zeros(max(k - len(roots.values), 0))
    roots = Roots.joined([roots, Roots(missing + 0j, missing)])
    values = roots.values
    order = np.lexsort((-values.imag, np.abs(np.angle(values)), -np.abs(values).round(14)))
    return roots.take(order[:k])


def at_long_horizon(
    chain: "AugmentedChain", max_age: int | None, find: Callable[[Levels], Roots]
) -> Spectrum:
    """What `find` gives, with the default horizon doubled for as long as that helps."""
    levels = chain._levels(max_age)
    best = Spectrum(levels, find(levels))
    for _ in range(_DOUBLINGS if max_age is None else 0):
        if best.settled or best.levels.ages > LONGEST_DEFAULT / 2:
            break
        levels = tabulate(chain, 2 * best.levels.ages)
        longer = Spectrum(levels, find(levels))
        # The roots that a horizon adds lie on a ring, which may shrink and uncover true ones.
        before, after = abs(best.roots.values[-1]), abs(longer.roots.values[-1])
        creeps = 1 - after < 0.8 * (1 - before)
        settles = longer.log_exposure.max() < best.log_exposure.max() - 1
        if after >= before and (creeps or not settles):
            break
        best = longer
    return best


def _spectrum(chain: "AugmentedChain", k: int | None, max_age: int | None) -> Spectrum:
    levels = chain._levels(max_age)
    if k is None:
        return Spectrum(levels, leading(levels, levels.stay.size))
    count = _checks.integer("k", k, 1, levels.stay.size)
    return at_long_horizon(chain, max_age, lambda levels: leading(levels, count))


def _by_class(levels: Levels, k: int) -> Iterator[Roots]:
    visits = Visits.at(levels)
    closed = [members[0] for members in visits.closed_classes() if not visits.traps[members[0]]]
    reach = reachable(visits.embedded)
    firsts = (reach & reach.T).argmax(axis=1)
    for first in np.unique(firsts):
        members = np.flatnonzero(firsts == first)
        renewal = Renewal(levels, members)
        yield _exact(np.array(renewal.split_roots, complex))
        if len(members) > 1:
            yield _class_roots(renewal, k, members[0] in closed)


def _class_roots(renewal: Renewal, k: int, closed: bool) -> Roots:
    period = renewal.period if closed else 0
    turns = np.arange(period) - (period - 1) // 2
    unity = np.where(2 * turns == period, -1, np.exp(2j * np.pi * turns / max(period, 1)))
    if k <= period:
        return _exact(unity)
    if len(renewal.powers) == 2 and not renewal.factors.any():  # one age each: a Markov chain
        jumps = renewal.weights * np.exp(renewal.logs[:, 1:])
        matrix = np.diag(renewal.loops)
        np.add.at(matrix, renewal.rows, jumps)
        roots = _exact(np.linalg.eigvals(matrix).astype(complex))
    else:
        roots = largest_roots(renewal, k)
    values = roots.values / np.maximum(np.abs(roots.values), 1.0)
    for root in unity:
        values[np.abs(values - root).argmin()] = root
    return Roots(values, roots.errors)


def _exact(values: np.ndarray) -> Roots:
    return Roots(values, np.zeros(len(values)))


def _left_vector(levels: Levels, renewal: Renewal, value: complex, repeats: int) -> np.ndarray:
    """Φ(t) = D(t - 1) Φ(t - 1) / λ, from a null vector of M(λ); another one for each repeat."""
    matrix, log_scales = renewal.matrix(value)
    left, singular, _ = np.linalg.svd(matrix)
    independent = max(int((singular < 1e-9).sum()), 1)
    null = left[:, -1 - repeats % independent].conj()
    logs = levels.log_survival.T - np.arange(levels.ages)[:, None] * np.log(value) - log_scales
    vector = np.tile(null, (levels.ages, 1))
    vector[:-1] *= 1 - renewal.loops / value
    with np.errstate(divide="ignore"):
        logs += np.log(vector)
    vector = np.exp(logs - logs.real.max())
    peak = vector.flat[np.abs(vector).argmax()]
    return vector * (abs(peak) / peak / np.abs(vector).sum())
