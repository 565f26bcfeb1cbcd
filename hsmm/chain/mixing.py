"""How fast the law of (state, age) approaches the stationary one, in total variation."""

import math
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm.chain.levels import Levels, tabulate
from hsmm.chain.long_run import Visits, stationary_at
from hsmm.chain.matrices import levels_or_warning
from hsmm.chain.origin import checked_origin
from hsmm.chain.renewal import Renewal
from hsmm.chain.spectrum import leading
from hsmm.chain.transient import run
from hsmm.errors import HorizonWarning, InputError
from hsmm.kernels.distance import worst_distance

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

_MAX_WORK = 2e11
"""Cells times steps: about a minute."""
_SMALLEST_EPS = 1e-12
_UNNOTICED = 0.02


class TooSlowError(InputError):
    """The chain cannot be followed for as many steps as it takes to mix."""


def total_variation(
    chain: "AugmentedChain",
    n: int,
    *,
    state: Any = None,
    age: int | None = None,
    max_age: int | None = None,
) -> Floats:
    """The distance of (state, age) from `stationary` after 0, 1, … n steps.

    Parameters
    ----------
    n : int
        The number of steps.
    state, age : label and int, optional
        The start, at age 1 by default. Without a state, each step shows the worst of all the
        states and ages that can occur.
    max_age : int, optional
        As for `transition_matrix`. Later ages count as one.
    """
    n = _checks.integer("n", n, 0, _checks.MAX_TABLE // chain.n_states**2)
    levels = levels_or_warning(chain, max_age)
    _warn_if_absorbed(levels, stacklevel=3)
    law = stationary_at(chain, levels).T.copy()
    if state is None and age is None:
        starts, worst = _Starts(levels, law), np.zeros(n + 1)
        starts.advance(n)
        starts.compare(0, worst, search=False)
        return np.minimum(worst, 1.0)
    origin = checked_origin(chain, state, age, None)
    mass, distances = np.zeros(law.shape), np.empty(n + 1)
    mass[:, min(origin.youngest, levels.ages) - 1] = origin.shares
    for step in range(n + 1):
        distances[step] = np.abs(mass - law).sum() / 2
        run(levels, mass, np.zeros((1, len(law))), np.ones(len(law)))
    return distances


def mixing_time(chain: "AugmentedChain", eps: float = 0.25, *, max_age: int | None = None) -> float:
    """The fewest steps after which `total_variation` is at most `eps` from every start.

    It is `inf` for a chain that never forgets: one that is periodic, has several closed classes,
    or has a recurrent state with an infinite mean. A `HorizonWarning` says when doubling
    `max_age` changes it by more than 2%.

    Examples
    --------
    >>> from hsmm import AugmentedChain
    >>> AugmentedChain.from_markov([[0.9, 0.1], [0.2, 0.8]]).mixing_time()
    3
    """
    return checked_mixing_time(chain, eps, max_age)


def checked_mixing_time(chain: "AugmentedChain", eps: float, max_age: int | None) -> float:
    """`mixing_time`, for a public method to call."""
    eps, levels = _checks.number("eps", eps, _SMALLEST_EPS, 1), chain._levels(max_age)
    steps = _mixing_time(chain, levels, eps)
    if steps < math.inf:
        _warn_if_absorbed(levels, stacklevel=4)
    # The age in a geometric tail is counted up to the last one too, and settles only there.
    padded = (levels.stay[:, -1] > 0) & (levels.leave[:, -1] > 0) & (levels.ages > 1)
    if (levels.cut | padded).any():
        longer = _mixing_time(chain, tabulate(chain, 2 * levels.ages), eps)
        if not math.isclose(longer, steps, rel_tol=_UNNOTICED):
            reason = (
                "Raise max_age; with a heavy tail it grows without bound, so use total_variation "
                "from the start that you care about"
                if levels.cut.any()
                else f"It waits for the age in state {chain.states[padded.argmax()]!r}, which in a "
                "geometric tail has no bearing on the future; see forgetting().relaxation_time"
            )
            warnings.warn(
                f"the mixing time depends on max_age: {steps:,} steps at {levels.ages:,}, and "
                f"{longer:,} at twice that. {reason}",
                HorizonWarning,
                stacklevel=3,
            )
    return steps


def _warn_if_absorbed(levels: Levels, stacklevel: int) -> None:
    if levels.ages > 1 and Visits.at(levels).traps.any():
        warnings.warn(
            f"the age in an absorbing state settles only at the last age, {levels.ages:,}, so "
            "the distance to the stationary law lags absorption by that many steps; for the time "
            "to absorption use first_passage",
            HorizonWarning,
            stacklevel=stacklevel,
        )


def _mixing_time(chain: "AugmentedChain", levels: Levels, eps: float) -> float:
    if not _converges(levels):
        return math.inf
    law = stationary_at(chain, levels).T.copy()
    if levels.ages == 1:
        return _by_squaring(levels.exits[0] + np.diag(levels.stay[:, 0]), law[:, 0], eps)
    starts, block, checked = _Starts(levels, law), 64, False
    work = 2 * len(law) * (law.size + 50 * len(law) + levels.jumps.size)
    while True:
        starts.advance(block)
        if starts.distance() <= eps:
            times = starts.series.shape[-1]
            first = starts.compare(times - block - 1, np.full(times, eps), search=True)
            if first < times:
                return starts.time - (times - 1 - first)
        starts.forget()
        block = min(block + block // 2, max(levels.ages, 2**18 // len(law) ** 2, 64))
        least = starts.time
        if not checked and starts.time * work > _MAX_WORK / 100:
            # The slowest mode alone needs this long, which spares a hopeless wait.
            gap, checked = 1 - abs(leading(levels, 2).values[1]), True
            least = int(math.log(0.5 / eps) * (1 / max(gap, 1e-16) - 1))
        if least * work > _MAX_WORK:
            raise TooSlowError(
                f"the chain needs over {least:.3g} steps to mix, too many to follow; use "
                "forgetting().relaxation_time, or a longer time step"
            )


def _converges(levels: Levels) -> bool:
    visits = Visits.at(levels)
    members, *others = visits.closed_classes()
    if others or visits.traps[members[0]]:
        return not others
    return visits.means[members].max() < math.inf and Renewal(levels, members).period == 1


def _by_squaring(matrix: Floats, law: Floats, eps: float) -> int:
    """The mixing time of a Markov chain, one binary digit at a time."""

    def far(power: Floats) -> bool:
        return bool(np.abs(power - law).sum(axis=1).max() / 2 > eps)

    def product(a: Floats, b: Floats) -> Floats:
        both = a @ b
        return both / both.sum(axis=1, keepdims=True)

    reached, steps, powers = np.eye(len(law)), 0, [matrix]
    if not far(reached):
        return 0
    while far(powers[-1]):
        if len(powers) > 1000:
            raise TooSlowError("the chain needs over 1e300 steps to mix; treat it as reducible")
        powers.append(product(powers[-1], powers[-1]))
    for digit in reversed(range(len(powers))):
        if far(further := product(reached, powers[digit])):
            reached, steps = further, steps + 2**digit
    return steps + 1


class _Starts:
    """The chain followed from age 1 and from age T of each state, which determine all starts."""

    def __init__(self, levels: Levels, law: Floats) -> None:
        n = len(law)
        self.levels, self.law, self.time = levels, law, 0
        self.masses = np.zeros((2 * n, *law.shape))
        self.masses[:n, :, 0] = np.eye(n)
        self.masses[n:, :, -1] = np.diag(levels.lengths == levels.ages)
        self.used = np.flatnonzero(self.masses.any(axis=(1, 2)))
        self.series = np.concatenate([self.masses[:, :, :1], self.masses[:, :, -1:]], axis=1)

    def advance(self, steps: int) -> None:
        n = len(self.law)
        added = np.zeros((2 * n, 2 * n, steps))
        for start in self.used:
            course = run(self.levels, self.masses[start], np.zeros((steps, n)), np.ones(n))
            added[start, :n], added[start, n:] = course.entries.T, course.oldest.T
        self.series, self.time = np.concatenate([self.series, added], axis=2), self.time + steps

    def forget(self) -> None:
        """Drop the times that later distances do not depend on."""
        self.series = self.series[:, :, -2 * self.levels.ages - 1 :]

    def distance(self) -> float:
        """The largest present distance among the starts that are followed."""
        return max(np.abs(self.masses[start] - self.law).sum() / 2 for start in self.used)

    def compare(self, first: int, worst: Floats, *, search: bool) -> int:
        levels, from_zero = self.levels, len(worst) == self.time + 1
        tables = levels.stay, levels.leave, levels.jumps, levels.lengths, levels.log_survival
        fresh, aged = np.split(self.series, 2)
        return worst_distance(fresh, aged, *tables, self.law, from_zero, first, worst, search)
