"""How far one sojourn law is from another."""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.series import atoms

_SPENT = 1e-16
_EVERY_AGE = 2**20
_GRID = 2**16
_OLDEST = 2**60


def l1_distance(p: Sojourn, q: Sojourn) -> float:
    """Σ |p.pmf(k) - q.pmf(k)|, from 0 to 2: twice the distance in total variation.

    Examples
    --------
    >>> from hsmm.sojourns import Tabulated
    >>> l1_distance(Tabulated.from_pmf([0.5, 0.5]), Tabulated.from_pmf([0, 0.5, 0.5]))
    1.0
    """
    return float(np.abs(np.diff(_survival_gaps(p, q), prepend=0.0, append=0.0)).sum())


def kolmogorov_distance(p: Sojourn, q: Sojourn) -> float:
    """The largest |p.cdf(k) - q.cdf(k)|."""
    return float(np.abs(_survival_gaps(p, q)).max())


def expected_loglik(law: Sojourn, truth: Sojourn) -> float:
    """The mean of `law.logpmf` over one duration drawn from `truth`; -inf where it diverges.

    It is largest at `law` = `truth`, where its curvature is Fisher's information.
    """
    _require_laws(law=law, truth=truth)
    if truth._tail_index == 0:
        raise InputError(f"truth, {truth!r}, may never end, so it gives no duration to score")
    if truth.support()[1] > law.support()[1] or (truth._tail_index <= 1 and law._tail_rate > 0):
        return -math.inf

    def log_surprise(ages: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(-_logpmf_between(law, ages))

    with np.errstate(over="ignore"):
        return 0.0 - float(sum(np.exp(part.log_terms).sum() for part in atoms(truth, log_surprise)))


def _logpmf_between(law: Sojourn, ages: Floats) -> Floats:
    """log pmf at real ages, which stand for stretches of whole ones."""
    if law._smooth_from and ages.min() >= law._smooth_from:
        own = ages - law._shift
        return law._log_survival(own) + law._log_stay_exit(own)[1]
    # A law that is known only at whole ages has a tail no longer than a geometric one.
    near = np.minimum(ages, 2.0**52)
    below = np.floor(near)
    share, low, high = near - below, law.logpmf(below), law.logpmf(np.ceil(near))
    with np.errstate(invalid="ignore"):
        return np.where(share > 0, (1 - share) * low + share * high, low) * (ages / near)


def _survival_gaps(p: Sojourn, q: Sojourn) -> Floats:
    """p.sf - q.sf until one of them is spent: at every age, and past a million on a fine grid."""
    _require_laws(p=p, q=q)
    gaps, first, last = [], 1, 256
    while first < _OLDEST:
        if last <= _EVERY_AGE:
            ages = np.arange(first, last + 1.0)
        else:
            ages = np.floor(np.geomspace(first, last, _GRID))
        one, other = p.sf(ages), q.sf(ages)
        gaps.append(one - other)
        if min(one[-1], other[-1]) < _SPENT:
            break
        first, last = last + 1, 4 * last
    return np.concatenate(gaps)


def _require_laws(**laws: Sojourn) -> None:
    for name, law in laws.items():
        if not isinstance(law, Sojourn):
            raise InputError(f"{name} must be a sojourn law, such as fit.model; got {law!r}")
