from typing import ClassVar

import numpy as np
import pytest
from scipy import special, stats

import hsmm
from hsmm import emissions as em
from hsmm.errors import InputError
from tests.emissions.zoo import CHAIN, ZOO, Logistic, prepared, sample, settled


class Exponential(em.Custom):
    parameters: ClassVar = {"scale": "scale"}

    def log_density(self, x, scale):
        return np.where(x >= 0, -x / scale - np.log(scale), -np.inf)

    def draw(self, rng, size, scale):
        return rng.exponential(scale, size)

    def estimate(self, x, weights):
        return {"scale": np.average(x, weights=weights)}


class ZeroInflated(em.Custom):
    parameters: ClassVar = {"zero": "probability", "rate": "positive"}
    discrete = True

    def log_density(self, x, zero, rate):
        return np.log(zero * (x == 0) + (1 - zero) * stats.poisson.pmf(x, rate))

    def draw(self, rng, size, zero, rate):
        return rng.poisson(rate, size) * (rng.random(size) > zero)

    def cdf(self, x, zero, rate):
        return zero + (1 - zero) * special.pdtr(x, rate)


class WrappedCauchy(em.Custom):
    parameters: ClassVar = {"mean": "angle", "rho": "probability"}

    def log_density(self, x, mean, rho):
        return np.log((1 - rho**2) / (1 + rho**2 - 2 * rho * np.cos(x - mean)) / (2 * np.pi))

    def draw(self, rng, size, mean, rho):
        return np.angle(np.exp(1j * (mean - np.log(rho) * rng.standard_cauchy(size))))


class Pair(em.Custom):
    parameters: ClassVar = {"loc": "location", "scale": "scale"}
    n_columns = 2

    def log_density(self, x, loc, scale):
        return np.nansum(-(((x - loc) / scale) ** 2) / 2 - np.log(scale * np.sqrt(2 * np.pi)), 1)

    def draw(self, rng, size, loc, scale):
        return rng.normal(loc, scale, (size, 2))


SOUND = [
    ZOO["custom"],
    Exponential([1e-9, 1e-8]),
    ZeroInflated([0.5, 0.1], [3, 12]),
    WrappedCauchy([3.1, 0], [0.5, 0.9]),
    Pair([0, 3], 1),
]


@pytest.mark.parametrize("emission", SOUND, ids=lambda emission: type(emission).__name__)
def test_a_sound_emission_passes_and_is_recovered(emission):
    claims = em.check_emission(emission._reordered(np.array([0])))
    assert ("the density has a total of 1" in claims) == (emission.n_columns == 1)
    x, weights = sample(emission, 3000)
    family, values = prepared(type(emission), x)
    found = settled(family, values, weights * (weights > 0.1))
    gain = ((found.logpdf(x) - emission.logpdf(x)) * (weights.T > 0.1) * weights.T).sum()
    assert 0 < gain < 10


@pytest.mark.parametrize(
    ("base", "method", "faulty", "message"),
    [
        (Exponential, "log_density", lambda s, x, scale: -x / scale - np.log(scale), "total of"),
        (Logistic, "log_density", lambda s, x, loc, scale: -np.abs(x), "total of 2"),
        (Logistic, "log_density", lambda s, x, loc, scale: 0.0, r"gave shape \(\)"),
        (Logistic, "log_density", lambda s, x, loc, scale: np.log(x), "gave nan at x = -"),
        (
            Logistic,
            "log_density",
            lambda s, x, loc, scale: -x.std() * x**2,
            "depends on the others",
        ),
        (
            Logistic,
            "draw",
            lambda s, rng, size, loc, scale: rng.normal(loc, scale, size),
            "draw puts",
        ),
        (Logistic, "cdf", lambda s, x, loc, scale: special.ndtr(x), "cdf puts"),
        (Logistic, "moments", lambda s, loc, scale: (loc, scale**2), "a variance of 4"),
        (Exponential, "estimate", lambda s, x, weights: {"scale": x.mean()}, "weighted maximum"),
        (Exponential, "estimate", lambda s, x, weights: x.mean(), "must return a dict"),
        (
            Pair,
            "draw",
            lambda s, rng, size, loc, scale: rng.random((size, 2)),
            "fit the draws better",
        ),
    ],
)
def test_the_checker_names_each_fault(base, method, faulty, message):
    emission = type("Faulty", (base,), {method: faulty})(*[2.0] * len(base.parameters))
    with pytest.raises(InputError, match=message):
        em.check_emission(emission)


def test_a_wrong_estimate_cannot_lower_the_likelihood():
    wrong = type("Wrong", (Exponential,), {"estimate": lambda self, x, weights: {"scale": 1e3}})
    x, weights = sample(Exponential([1, 5]))
    right, found = (settled(*prepared(kind, x), weights) for kind in (Exponential, wrong))
    np.testing.assert_allclose(found.params["scale"], right.params["scale"], rtol=1e-4)


def test_a_registered_emission_is_fitted_by_name():
    x, _ = hsmm.HSMM(CHAIN, ZOO["custom"]).sample(600, rng=0)
    fit = hsmm.fit_hsmm(x, 2, emission="test-logistic", sojourn="geometric", n_init=2, rng=0)
    np.testing.assert_allclose(fit.model.emission.params["loc"], [0, 5], atol=0.3)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Exponential(1)._to_state(), "has no name to be saved under"),
        (lambda: em.Emission._from_state({"type": "x", "params": {}}), "register it first"),
        (lambda: em.Emission._from_state({"type": "gamma", "params": {}}), "do not suit"),
        (lambda: em.register("gamma")(Exponential), "belongs to another"),
        (lambda: em.register("test-logistic")(Exponential), "belongs to another"),
        (lambda: em.register(Exponential), "takes a name"),
        (lambda: Logistic(1, spread=2), "takes loc, scale"),
        (lambda: Logistic(1, [1, -1]), r"scale\[1\] is -1"),
        (lambda: type("Odd", (Logistic,), {"parameters": {"a": "big"}})(1), "one of the kinds"),
        (lambda: type("Odd", (em.Custom,), {"parameters": {"a": "real"}})(1), "log_density"),
        (lambda: ZeroInflated(0.5, 1).logpdf([0.5]), "whole numbers"),
        (lambda: Exponential(1)._cdf_bounds(np.ones(2)), "needs a method cdf"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
