"""The gradient and the Hessian of the log-likelihood of durations."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from hsmm._types import Floats
from hsmm.errors import ImpossibleDataError, InputError
from hsmm.fitting.sample import read_sample
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.information import Slopes, chosen, times


def score(
    law: Sojourn,
    durations: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    parameters: Iterable[str] | None = None,
) -> Floats:
    """The gradient of the log-likelihood at `law`.

    The data are as in `fit_sojourn`, and `parameters` as in `law.fisher_information`.

    Examples
    --------
    >>> from hsmm.sojourns import Geometric
    >>> score(Geometric(0.5), [1, 2, 6])
    array([6.])
    """
    slopes, stays, exits = _slopes(
        law, read_sample(durations, censored, weights).counts, parameters
    )
    return (times(stays[:, None], slopes.stay) + times(exits[:, None], slopes.exit)).sum(axis=0)


def hessian(
    law: Sojourn,
    durations: ArrayLike,
    *,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    parameters: Iterable[str] | None = None,
) -> Floats:
    """The second derivatives of the log-likelihood at `law`; the arguments are those of `score`."""
    return hessian_of(law, read_sample(durations, censored, weights).counts, parameters)


def hessian_of(law: Sojourn, counts: AgeCounts, parameters: Iterable[str] | None) -> Floats:
    """`hessian`, from counts."""
    slopes, stays, exits = _slopes(law, counts, parameters)
    return slopes.curvature(stays, exits)


def _slopes(
    law: Sojourn, counts: AgeCounts, parameters: Iterable[str] | None
) -> tuple[Slopes, Floats, Floats]:
    if not isinstance(law, Sojourn):
        raise InputError(f"law must be a sojourn law, such as fit.model; got {law!r}")
    if not (names := chosen(law, parameters)):
        raise InputError(f"there is no continuous parameter of {law!r} to differentiate in")
    if counts.loglik(law) == -np.inf:
        raise ImpossibleDataError(f"the durations are impossible under {law!r}; try another law")
    # One age at least, in case every duration was censored within the shift.
    stays, exits = np.zeros((2, max(len(counts) - law._shift, 1)))
    seen = len(counts.stays[law._shift :])
    stays[:seen], exits[:seen] = counts.stays[law._shift :], counts.exits[law._shift :]
    return law._slopes(names, np.arange(1, len(stays) + 1)), stays, exits
