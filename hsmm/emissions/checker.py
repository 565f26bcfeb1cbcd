"""Checks that the methods of a user's own emission agree with each other."""

import itertools
import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

from hsmm import _checks
from hsmm._sequences import read_sequences
from hsmm._types import Floats, Seed
from hsmm.emissions.custom import Custom, _estimate, _score
from hsmm.emissions.parametric import ParametricFamily
from hsmm.errors import InputError

_DRAWS = 20_000
_CELLS = 20
_MOST_TERMS = 10**6
_TOLERANCE = 1e-4
# In standard errors, so that a sound emission all but never fails by chance.
_TOO_FAR = 6.0


def check_emission(emission: Custom, *, rng: Seed = 0) -> list[str]:
    """Check an emission of your own, in each state, at the parameters that it holds.

    Parameters
    ----------
    emission : Custom
        It needs `draw`.
    rng : int or numpy.random.Generator
        Seeds the draws.

    Returns
    -------
    list of str
        What holds. If anything does not, an `InputError` lists each fault.
    """
    if not isinstance(emission, Custom):
        raise InputError(
            f"check_emission takes a Custom emission with its parameters; got {emission!r}"
        )
    generator, faults = _checks.generator(rng), []
    for state in range(emission.n_states):
        alone = emission._reordered(np.array([state]))
        x = alone._read(read_sequences("draw", alone._sample(np.zeros(_DRAWS, int), generator)))
        faults += [f"\n- state {state}: {fault}" for fault in _faults(alone, x)]
    if faults:
        raise InputError(f"{emission!r} fails its check:{''.join(faults)}")
    claims = ["log_density scores each observation on its own", "the draws fit their parameters"]
    if emission.n_columns == 1:
        methods = [name for name in ("draw", "cdf", "moments") if hasattr(emission, name)]
        claims += ["the density has a total of 1", *(f"{name} agrees with it" for name in methods)]
    return claims + ["estimate finds the weighted maximum"] * hasattr(emission, "estimate")


def _faults(emission: Custom, x: Floats) -> Iterator[str]:
    scores = emission._scores(x)[0]
    if np.isnan(x).any() or np.isinf(scores).any():
        yield "draw gives values that are NaN, or that log_density holds impossible"
        return
    if not np.allclose(emission._scores(x[:7])[0], scores[:7]):
        yield "log_density of one observation depends on the others"
        return
    if emission.n_columns == 1:
        yield from _law_faults(emission, x)
    yield from _fit_faults(emission, x)


def _law_faults(emission: Custom, x: Floats) -> Iterator[str]:
    cuts = np.unique(np.quantile(x, np.linspace(0, 1, _CELLS + 1), method="lower"))
    masses = (_sums if emission.discrete else _integrals)(emission, cuts)
    if not abs(masses.sum() - 1) < _TOLERANCE:
        yield (
            f"the density has a total of {masses.sum():.6g}, not 1; check its constant, and that "
            "log_density is -inf outside the support"
        )
        return
    up_to = np.cumsum(masses)[:-1]
    drawn = np.searchsorted(np.sort(x), cuts, side="right") / len(x)
    if np.abs(drawn - up_to).max() > _TOO_FAR / 2 / np.sqrt(len(x)):
        yield _disagreement("draw", cuts, drawn, up_to)
    if hasattr(emission, "cdf"):
        stated = emission._cdf_bounds(cuts)[1][0]
        if np.abs(stated - up_to).max() > _TOLERANCE:
            yield _disagreement("cdf", cuts, stated, up_to)
    (mean,), (variance,) = emission._moments()
    for name, value, terms in (("mean", mean, x), ("variance", variance, (x - x.mean()) ** 2)):
        slack = 2 * _TOO_FAR * terms.std() / np.sqrt(len(x)) + 1e-3 * abs(value)
        if abs(terms.mean() - value) > slack:  # never for NaN or inf
            yield f"moments gives a {name} of {value:.6g}, but the draws have {terms.mean():.6g}"


def _disagreement(method: str, cuts: Floats, found: Floats, expected: Floats) -> str:
    worst = np.argmax(np.abs(found - expected))
    return (
        f"{method} puts {found[worst]:.4f} at or below {cuts[worst]:.6g}, "
        f"but log_density puts {expected[worst]:.4f}"
    )


def _density(emission: Custom, x: Floats) -> Floats:
    """NaN, which a formula often gives outside its support, counts as nothing."""
    with np.errstate(all="ignore"):
        density = np.exp(emission.log_density(x, **emission._of_state(0)))
    return np.where(np.isnan(density), 0.0, density)


def _sums(emission: Custom, cuts: Floats) -> np.ndarray:
    """The probability up to the first cut, between cuts, and past the last."""
    reach = min(100 * (cuts[-1] - cuts[0] + 10), _MOST_TERMS)
    _checks.integer("the range of the draws", cuts[-1] - cuts[0], 0, 10 * _MOST_TERMS)
    values = np.arange(cuts[0] - reach, cuts[-1] + reach)
    return np.bincount(np.searchsorted(cuts, values), _density(emission, values))


def _integrals(emission: Custom, cuts: Floats) -> Floats:
    """As `_sums`. The tails are taken in widening pieces; an angle's stop at a full turn."""
    from scipy.integrate import quad

    def mass(*edges: float) -> float:
        return sum(
            quad(lambda x: _density(emission, np.array([x]))[0], low, high)[0]
            for low, high in itertools.pairwise(edges)
        )

    reach = np.append(0.0, (cuts[-1] - cuts[0]) * 10.0 ** np.arange(-9, 7))
    if emission._angles():
        reach = np.array([0.0, max(np.pi - (cuts[-1] - cuts[0]) / 2, 0.0)])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a failure shows in the total
        inner = itertools.starmap(mass, itertools.pairwise(cuts))
        return np.array([mass(*(cuts[0] - reach[::-1])), *inner, mass(*(cuts[-1] + reach))])


def _fit_faults(emission: Custom, x: Floats) -> Iterator[str]:
    family = emission.family().for_data(read_sequences("draw", x))
    assert isinstance(family, ParametricFamily)

    def shortfall(start: Custom, weights: Floats) -> float:
        score = partial(_score, emission, x, weights)
        return score(**family.climbed(start, {0: score})._of_state(0)) - score(**start._of_state(0))

    if (gain := shortfall(emission, np.ones(len(x)))) > _TOO_FAR**2 + len(emission._names):
        yield f"other parameters fit the draws better, by {gain:.4g} in log-likelihood"
    if hasattr(emission, "estimate"):
        # Weights that lean on the values show up an estimate that ignores them.
        first = x.reshape(len(x), -1)[:, 0]
        weights = np.where(first > np.median(first), 1.0, 0.3)
        estimated = type(emission)(**_estimate(emission, x, weights))
        if not (gain := shortfall(estimated, weights)) < 0.01:
            yield f"estimate is {gain:.4g} in log-likelihood short of the weighted maximum"
