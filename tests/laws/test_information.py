"""Derivatives against high-precision ones of the paper's likelihood, and against differences."""

import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsmm import sojourns as s
from hsmm.errors import ImpossibleDataError, InputError
from hsmm.fitting import expected_loglik, hessian, kolmogorov_distance, l1_distance, score
from tests.laws.examples import LIGHT, LONG

K = np.arange(1, 3001)


@pytest.mark.parametrize(("n", "c"), [(1, 0.0), (2, 13.0), (3, 5.0), (3, 12.0), (4, 2.5)])
@pytest.mark.parametrize("scale", ["a", "b"])
def test_factor_derivatives_with_a_continuous_T(n, c, scale):
    a = 0.8 / max(((k - c) ** n - (10 - c) ** n for k in range(1, 10)), key=abs)
    law = s.PolynomialFactor(a, c, 10, n=n, shift=2) if n > 1 else s.LinearFactor(a, 10, shift=2)
    point = (a if scale == "a" else -a * (10 - c) ** n, c, 10)
    names, axes = ([scale, "c", "T"], [0, 1, 2]) if n > 1 else ([scale, "T"], [0, 2])

    def derivative(x, *along):
        def logpmf(size, c, T):
            a = size if scale == "a" else -size / (T - c) ** n
            rho = [a * ((k - c) ** n - (T - c) ** n) for k in range(1, x + 1)]
            return mp.log(mp.fprod(rho[:-1]) * (1 - rho[-1]))

        return float(mp.diff(logpmf, point, [along.count(axis) for axis in range(3)]))

    scores = np.array([[derivative(x, i) for i in axes] for x in range(1, 11)])
    information = scores.T * law.pmf(K[2:12]) @ scores
    assert_allclose(law.fisher_information(parameters=names), information, rtol=1e-9)
    assert_allclose(law.cramer_rao(50, parameters=names), np.linalg.inv(50 * information), 1e-6)
    sample = np.array([1, 4, 10])
    assert_allclose(score(law, sample + 2, parameters=names), scores[sample - 1].sum(0), rtol=1e-9)
    second = [[sum(derivative(x, i, j) for x in sample) for j in axes] for i in axes]
    assert_allclose(hessian(law, sample + 2, parameters=names), second, rtol=1e-9)


def moved(law, change):
    params, change = dict(law.params), list(change)
    for name, value in params.items():
        if np.ndim(value):
            params[name] = value + np.array(change)
        elif name in law._continuous():
            params[name] = value + change.pop(0)
    return type(law)(**params)


@pytest.mark.parametrize("law", LIGHT + LONG, ids=repr)
def test_derivatives_of_every_law(law):
    information = law.fisher_information()
    spread = np.sqrt(np.diag(information))
    scales, steps = np.outer(spread, spread), np.diag(1e-5 / spread)
    ages = np.arange(1, 30_000) if law in LONG else K[:400]
    ages = ages[law.pmf(ages) > 1e-30]
    pairs = [(moved(law, step), moved(law, -step)) for step in steps]
    scores = np.array([up.logpmf(ages) - down.logpmf(ages) for up, down in pairs])
    scores /= 2 * np.diag(steps)[:, None]
    assert_allclose(information / scales, scores * law.pmf(ages) @ scores.T / scales, atol=1e-5)
    data = {"durations": law.rvs(30, rng=0), "censored": K[:30] % 4 == 0, "weights": K[:30] / 15}

    def loglik(law):
        d = data["durations"]
        return data["weights"] @ np.where(data["censored"], law.logsf(d - 1), law.logpmf(d))

    first = [(loglik(up) - loglik(down)) / 2e-5 for up, down in pairs]
    assert_allclose(score(law, **data) / spread, first, atol=1e-5)
    second = [(score(up, **data) - score(down, **data)) / spread / 2e-5 for up, down in pairs]
    assert_allclose(hessian(law, **data) / scales, second, atol=1e-3)


def test_information_of_a_tail_with_no_mean():
    # Σ_k S(k) ρ'² / (ρ (1 - ρ)), which is Σ f(k) score(k)² summed by parts.
    k, m = np.arange(1.0, 10**6), 0.3
    dose = np.log1p(1 / k)
    head = (k**-m * dose**2 / np.expm1(m * dose)).sum()
    assert_allclose(s.Power(m).fisher_information(), [[head + 1e6**-m / m**2]], rtol=1e-6)


def test_boundaries_and_bad_requests():
    assert s.LinearFactor(-1 / 9, 10).fisher_information() == np.inf
    assert s.LinearFactor(0, 10).cramer_rao() == 0
    assert np.diag(s.PolynomialFactor(-0.1, 0, 2).cramer_rao()).tolist() == [np.inf] * 2
    with pytest.raises(InputError, match=r"parameters\[1\] is 'c'.*a, b, T"):
        s.LinearFactor(-0.1, 10).fisher_information(parameters=["a", "c"])
    with pytest.raises(InputError, match="in place of a"):
        s.LinearFactor(-0.1, 10).fisher_information(parameters=["a", "b"])
    with pytest.raises(ImpossibleDataError):
        score(s.LinearFactor(-0.1, 10), [11])


def test_expected_loglik():
    truth = s.LinearFactor(-0.1, 10)
    for law in (s.LinearFactor(-0.05, 12), s.Gamma(2, 2), s.Poisson(3)):
        assert_allclose(expected_loglik(law, truth), truth.pmf(K[:10]) @ law.logpmf(K[:10]))
    near = [expected_loglik(s.LinearFactor(-0.1 + h, 10), truth) for h in (-1e-5, 0, 1e-5)]
    assert_allclose(-np.diff(near, 2) / 1e-10, truth.fisher_information()[0], rtol=1e-5)
    long = s.Power(1.2)
    halves = (
        expected_loglik(s.Geometric(0.5), long),
        expected_loglik(s.NegativeBinomial(1, 2), long),
    )
    assert_allclose(halves, -math.log(2) * float(mp.zeta(1.2)), rtol=1e-9)
    for law, other in [
        (s.LinearFactor(-0.1, 9), truth),
        (s.Geometric(0.5, shift=1), truth),
        (s.Geometric(0.5), s.Power(1)),
        (s.Weibull(0.8, 3), s.Power(0.7)),
    ]:
        assert expected_loglik(law, other) == -math.inf


def test_distances():
    for p, q in itertools.pairwise(LIGHT):
        assert_allclose(l1_distance(p, q), np.abs(p.pmf(K) - q.pmf(K)).sum(), rtol=1e-12)
        assert_allclose(kolmogorov_distance(p, q), np.abs(p.cdf(K) - q.cdf(K)).max(), rtol=1e-12)
    # These survivals are furthest apart near age 1e9, and their pmfs cross only there.
    p, q = s.Power(0.04), s.Power(0.06)
    gap = (2 / 3) ** 2 - (2 / 3) ** 3
    assert_allclose([kolmogorov_distance(p, q), l1_distance(p, q)], [gap, 2 * gap], rtol=1e-9)
    assert l1_distance(s.Absorbing(), s.Geometric(0.5)) == pytest.approx(2)
