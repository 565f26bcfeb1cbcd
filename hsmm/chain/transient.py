"""State probabilities and passage times from a given start. No law is cut short for them."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats
from hsmm.chain.levels import Levels, tabulate
from hsmm.chain.long_run import Visits, occupancy
from hsmm.chain.origin import Origin, checked_origin, state_set
from hsmm.errors import InputError
from hsmm.kernels.propagate import advance
from hsmm.kernels.stationary import balance, reachable
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

_LOG_UNDERFLOW = -745.0


class Course(NamedTuple):
    """(steps, S) probabilities of entering each state, of being in it, and of being at age T."""

    entries: Floats
    totals: Floats
    oldest: Floats


def run(levels: Levels, mass: Floats, arrivals: Floats, allowed: np.ndarray) -> Course:
    """Move the (S, T) `mass` on in place, a step for each row of `arrivals` from outside."""
    course = Course(arrivals.copy(), np.empty(arrivals.shape), np.empty(arrivals.shape))
    tables = levels.stay, levels.leave, levels.jumps, levels.lengths
    advance(mass, *tables, allowed.astype(np.float64), *course)
    return course


def state_probabilities(
    chain: "AugmentedChain",
    n: int,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> Floats:
    """The probability of each state 0, 1, … n steps ahead.

    Parameters
    ----------
    n : int
        The number of steps.
    state, age : label and int, optional
        The present state, and the steps spent in it so far, the present one included (1 by
        default). Without a state or a distribution, the chain's own `initial` and `start` apply.
    distribution : array_like, (ages, S) or (S,), optional
        Instead of one state and age, the probability of each; row 0 is age 1.

    Returns
    -------
    ndarray, (n + 1, S)
        Row 0 is the present.

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> laws = [sojourns.Tabulated.from_pmf([0, 0.5, 0.5]), sojourns.Absorbing()]
    >>> chain = AugmentedChain(laws, [[0, 1], [0, 0]], states=["up", "down"])
    >>> chain.state_probabilities(2, state="up", age=2)
    array([[1. , 0. ],
           [0.5, 0.5],
           [0. , 1. ]])
    """
    origin = checked_origin(chain, state, age, distribution)
    return _follow(chain, origin, n, np.ones(chain.n_states, dtype=bool))[0]


def first_passage(
    chain: "AugmentedChain",
    targets: Any,
    n: int,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> Floats:
    """P(the chain is first in `targets` after exactly k steps), for k = 0 … n.

    `targets` is a state or a list of states. The start is given as for `state_probabilities`.
    """
    origin = checked_origin(chain, state, age, distribution)
    return _follow(chain, origin, n, ~state_set(chain, "targets", targets))[1]


def mean_first_passage(
    chain: "AugmentedChain",
    targets: Any,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> float:
    """The mean of `first_passage`; `inf` if the chain may never get there."""
    origin = checked_origin(chain, state, age, distribution)
    return _mean_time_within(chain, origin, ~state_set(chain, "targets", targets))


def reliability(
    chain: "AugmentedChain",
    working: Any,
    n: int,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> Floats:
    """P(the chain is in `working` states at all of the steps 0 … k), for k = 0 … n.

    `working` is a state or a list of states. The start is given as for `state_probabilities`.
    """
    origin = checked_origin(chain, state, age, distribution)
    return _follow(chain, origin, n, state_set(chain, "working", working))[0].sum(axis=1)


def availability(
    chain: "AugmentedChain",
    working: Any,
    n: int | None = None,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> Any:
    """P(the chain is in a `working` state at step k), for k = 0 … n; without n, in the long run.

    `working` is a state or a list of states. The start is given as for `state_probabilities`.
    """
    inside = state_set(chain, "working", working)
    if n is not None:
        ahead = state_probabilities(chain, n, state=state, age=age, distribution=distribution)
        return ahead[:, inside].sum(axis=1)
    if any(given is not None for given in (state, age, distribution)):
        raise InputError("long-run availability takes no start; give n, or leave the start out")
    return float(occupancy(chain)[inside].sum())


def mean_time_to_failure(
    chain: "AugmentedChain",
    working: Any,
    *,
    state: Any = None,
    age: int | None = None,
    distribution: ArrayLike | None = None,
) -> float:
    """The mean number of steps until the chain first leaves `working`: the sum of `reliability`."""
    origin = checked_origin(chain, state, age, distribution)
    return _mean_time_within(chain, origin, state_set(chain, "working", working))


def _follow(
    chain: "AugmentedChain", origin: Origin, n: int, inside: np.ndarray
) -> tuple[Floats, Floats]:
    """At steps 0 … n: the mass that has never left `inside`, by state, and that which leaves."""
    n = _checks.integer("n", n, 0, _checks.MAX_TABLE // chain.n_states)
    alive, arrivals = origin.first_sojourn(chain, n, inside)
    bands = len(chain._jumps_by_age)
    ages = max(_ages_within(law, n + 1, bands) for law in chain.sojourns)
    later = run(tabulate(chain, ages), np.zeros((chain.n_states, ages)), arrivals, inside)
    escaped = later.entries[:, ~inside].sum(axis=1)
    escaped[0] = origin.shares[~inside].sum()
    return alive + later.totals, escaped


def _ages_within(law: Sojourn, steps: int, bands: int) -> int:
    """The ages that tell a sojourn's fate, as far as doubles can, within so many steps."""
    limit = min(steps, law._longest or max(law._tail_start or steps, bands))
    return law._reach(_LOG_UNDERFLOW, limit)


def _mean_time_within(chain: "AugmentedChain", origin: Origin, inside: np.ndarray) -> float:
    """A restart on leaving makes the visits per passage a stationary law, found without loss."""
    first_time, onward = origin.first_means(chain, inside)
    if first_time in (0, math.inf):
        return first_time
    visits, codes = Visits.of(chain), np.flatnonzero(inside)
    cycle = np.zeros((len(codes) + 1, len(codes) + 1))
    cycle[0, 1:] = onward[codes]
    cycle[1:, 1:] = visits.embedded[np.ix_(codes, codes)]
    cycle[1:, 0] = visits.embedded[np.ix_(codes, ~inside)].sum(axis=1)
    reach = reachable(cycle)
    met = np.flatnonzero(reach[0])
    means = visits.means[codes[met[1:] - 1]]
    if not reach[met, 0].all() or (means == math.inf).any():
        return math.inf
    weights = balance(cycle[np.ix_(met, met)])
    with np.errstate(divide="ignore", over="ignore"):
        return float(first_time + weights[1:] @ means / weights[0])
