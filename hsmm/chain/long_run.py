"""The long run: Π(1) balances the embedded chain, and Π(t) = D(t - 1) Π(t - 1)."""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm._value import show
from hsmm.chain.levels import Levels, tabulate
from hsmm.errors import InputError
from hsmm.kernels.stationary import balance, reachable, survival_and_embedded

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain


class Visits(NamedTuple):
    """The chain from one sojourn to the next."""

    survival: Floats
    """(T, S): P(duration ≥ k)."""
    means: Floats
    embedded: Floats
    traps: np.ndarray
    """The states in which a sojourn may last for ever."""

    @classmethod
    def at(cls, levels: Levels) -> "Visits":
        survival, head, embedded = survival_and_embedded(
            levels.stay, levels.leave, levels.jumps, levels.ends
        )
        means = levels.residual.copy()
        np.multiply(means, survival[-1], out=means, where=means < math.inf)
        return cls(survival, head + means, embedded, levels.ends < 1)

    @classmethod
    def of(cls, chain: "AugmentedChain") -> "Visits":
        """On as few ages as the jumps need."""
        return cls.at(tabulate(chain, len(chain._jumps_by_age)))

    def closed_classes(self) -> list[Ints]:
        """The sets of states that are never left. A trap is one by itself."""
        reach = reachable(self.embedded)
        if reach.all() and not self.traps.any():
            return [np.arange(len(reach))]
        closed = ~(reach & (~reach.T | self.traps)).any(axis=1)
        firsts = self.traps | (closed & (reach.argmax(axis=1) == np.arange(len(reach))))
        return [
            np.array([i]) if self.traps[i] else np.flatnonzero(reach[i])
            for i in np.flatnonzero(firsts)
        ]

    def frequencies(self, members: Ints) -> Floats:
        """How often each state is entered in one closed class, up to a factor."""
        frequencies = np.zeros(len(self.means))
        frequencies[members] = balance(self.embedded[members[:, None], members])
        return frequencies


def stationary(chain: "AugmentedChain", *, max_age: int | None = None) -> Floats:
    """The stationary law of (state, age), with a small relative error in every entry.

    Parameters
    ----------
    max_age : int, optional
        The number of rows. The last holds that age and all later ones, so the law is exact for
        any choice.

    Returns
    -------
    ndarray, (ages, S)

    Raises
    ------
    InputError
        If there are several closed classes (see `stationary_laws`), or if a recurrent state has
        an infinite mean (see `occupancy`).

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> laws = [sojourns.Tabulated([1.0, 0.0]), sojourns.Geometric(0.5)]
    >>> AugmentedChain(laws, [[0, 1], [1, 0]]).stationary()
    array([[0.25, 0.25],
           [0.25, 0.25]])
    """
    return stationary_at(chain, chain._levels(max_age))


def stationary_laws(chain: "AugmentedChain", *, max_age: int | None = None) -> list[Floats]:
    """One `stationary` law for each closed class, in the order of their first states."""
    levels = chain._levels(max_age)
    visits = Visits.at(levels)
    return [
        _law(chain, levels, visits._replace(survival=visits.survival.copy()), members)
        for members in visits.closed_classes()
    ]


def occupancy(chain: "AugmentedChain") -> Floats:
    """The long-run share of time in each state, from the exact mean durations.

    A recurrent state with an infinite mean takes all of it.
    """
    visits = Visits.of(chain)
    members = _only_class(chain, visits)
    endless = members[visits.means[members] == math.inf]
    if len(endless) > 1:
        raise InputError(
            f"the states {_named(chain, endless)} all have infinite means, so the means do not "
            "settle their long-run shares; use state_probabilities(n) for a finite time"
        )
    shares = np.zeros(chain.n_states)
    if len(endless):
        shares[endless] = 1.0
    else:
        shares[members] = visits.frequencies(members)[members] * visits.means[members]
    return shares / shares.sum()


def mean_recurrence_times(chain: "AugmentedChain") -> Floats:
    """The mean time from one entry into each state to the next; `inf` if that may never come."""
    visits, times = Visits.of(chain), np.full(chain.n_states, math.inf)
    for members in visits.closed_classes():
        if (visits.means[members] < math.inf).all():
            frequencies = visits.frequencies(members)[members]
            with np.errstate(divide="ignore", over="ignore"):
                times[members] = frequencies @ visits.means[members] / frequencies
    return times


def stationary_at(chain: "AugmentedChain", levels: Levels) -> Floats:
    """`stationary` on given levels."""
    visits = Visits.at(levels)
    return _law(chain, levels, visits, _only_class(chain, visits))


def _law(chain: "AugmentedChain", levels: Levels, visits: Visits, members: Ints) -> Floats:
    """The law of one class, written over `visits.survival`."""
    law = visits.survival
    if visits.traps[members[0]]:
        law[:] = 0.0
        law[-1, members] = 1.0
        return law
    means = visits.means[members]
    if means.max() == math.inf:
        raise InputError(
            f"state {chain.states[members[means.argmax()]]!r} has an infinite mean duration, so "
            "the age grows without bound and there is no stationary law; see occupancy() for the "
            "long-run shares, or state_probabilities(n)"
        )
    frequencies = visits.frequencies(members)
    law *= frequencies / (frequencies[members] @ means)
    law[-1, members] *= levels.residual[members]
    return law


def _only_class(chain: "AugmentedChain", visits: Visits) -> Ints:
    classes = visits.closed_classes()
    if len(classes) > 1:
        raise InputError(
            f"the chain has {len(classes)} closed classes, among them {_named(chain, classes[0])} "
            f"and {_named(chain, classes[1])}, so the long run depends on the start; "
            "stationary_laws() gives one law for each"
        )
    return classes[0]


def _named(chain: "AugmentedChain", codes: Ints) -> str:
    return show([chain.states[i] for i in codes])
