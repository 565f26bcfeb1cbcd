"""Each law against its definition, in high precision or by direct sums."""

import json
import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hsmm import sojourns as s
from hsmm.errors import InputError
from hsmm.kernels.ages import concavity_gap
from hsmm.sojourns.names import law_named, name_of
from tests.laws.examples import LIGHT, LONG, OwnPower

K = np.arange(1.0, 1501)


def direct_pmf(law, ages=K):
    stay = law.rho(ages)
    return np.append(1, np.cumprod(stay[:-1])) * (1 - stay)


def tails(law, t):
    """P(duration ≤ t) and P(duration > t), each with its own digits."""
    p = {name: mp.mpf(value) for name, value in law.params.items()}
    if t == 0:
        return mp.mpf(0), mp.mpf(1)
    t = mp.mpf(t)
    match law:
        case s.Weibull():
            dose = (t / p["scale"]) ** p["shape"]
            return -mp.expm1(-dose), mp.exp(-dose)
        case s.LogLogistic():
            odds = (t / p["scale"]) ** p["shape"]
            return odds / (1 + odds), 1 / (1 + odds)
        case s.LogNormal():
            z = (mp.log(t) - p["mu"]) / p["sigma"]
            return mp.ncdf(z), mp.ncdf(-z)
        case s.Power():
            return 1 - (t + 1) ** -p["m"], (t + 1) ** -p["m"]
        case s.Gamma():
            return gamma_tails(p["shape"], t / p["scale"])
        case s.Poisson():
            return gamma_tails(t, p["rate"])[::-1]
        case s.NegativeBinomial():
            q = p["size"] / (p["size"] + p["mean"] - 1)
            return mp.betainc(p["size"], t, 0, q, True), mp.betainc(t, p["size"], 0, 1 - q, True)


def gamma_tails(a, x):
    if x < a:
        lower = mp.gammainc(a, 0, x, regularized=True)
        return lower, 1 - lower
    upper = mp.gammainc(a, x, regularized=True)
    return 1 - upper, upper


@pytest.mark.parametrize(
    "law",
    [
        *(s.Weibull(*p) for p in [(0.3, 4), (1, 1e6), (12, 900)]),
        *(s.LogLogistic(*p) for p in [(0.5, 4), (200, 700)]),
        *(s.LogNormal(*p) for p in [(2, 0.5), (7, 0.02), (-1, 6), (20, 2)]),
        *(s.Gamma(*p) for p in [(0.01, 50), (2.5, 0.1), (900, 1), (3, 1e7)]),
        *(s.Poisson(rate) for rate in (1e-5, 7, 2000)),
        *(s.Power(m) for m in (0.1, 30)),
        *(s.NegativeBinomial(*p) for p in [(0.2, 30), (400, 600)]),
    ],
    ids=repr,
)
def test_hazards_keep_their_digits_at_both_ends(law):
    ages = [1, 2, 3, 30, 512, 513, 700, 1100, 2000, 5000]
    ages += [] if isinstance(law, s.NegativeBinomial) else [10**6, 10**12]
    expected = []
    with mp.workdps(60):
        for k in ages:
            (cdf0, sf0), (cdf1, sf1) = tails(law, k - 1), tails(law, k)
            leave = (cdf1 - cdf0 if cdf1 < 0.5 else sf0 - sf1) / sf0
            log_stay = mp.log1p(-leave) if leave < 0.5 else mp.log(sf1 / sf0)
            log_sf = mp.log1p(-cdf1) if cdf1 < 0.5 else mp.log(sf1)
            expected.append([log_stay, mp.log(leave * sf0), log_sf])
    log_stay, log_pmf, log_sf = np.array(expected, dtype=float).T
    close = {"rtol": 1e-9, "atol": 1e-300}
    assert_allclose(law._at(np.array(ages))[0], log_stay, **close)
    assert_allclose(law._table(5000).log_stay[np.array(ages[:10]) - 1], log_stay[:10], **close)
    assert_allclose(law.logpmf(ages), log_pmf, rtol=1e-11, atol=1e-11)
    assert_allclose(law.logsf(ages), log_sf, **close)


@pytest.mark.parametrize("law", LIGHT + LONG, ids=repr)
def test_distribution_follows_from_rho(law):
    pmf = direct_pmf(law)
    assert_allclose(law.pmf(K), pmf, atol=1e-14)
    assert_allclose(law.cdf(K + 0.5), np.cumsum(pmf), atol=1e-13)
    assert_allclose(law.sf(K), np.cumprod(law.rho(K)), atol=1e-14)
    levels = np.array([1e-4, 0.123, 0.51, 0.987])
    assert_allclose(law.ppf(levels), np.searchsorted(np.cumsum(pmf), levels) + 1)
    assert law.support()[0] == np.flatnonzero(pmf)[0] + 1
    assert law.pmf([0, -1, 2.5]).tolist() == [0, 0, 0]
    assert_allclose(law.shifted(4).pmf(K + 4), pmf, atol=1e-14)
    draws = law.rvs(20_000, rng=1)
    assert np.abs(np.searchsorted(np.sort(draws), K, "right") / 20_000 - law.cdf(K)).max() < 0.015


@pytest.mark.parametrize("law", LIGHT, ids=repr)
def test_moments_and_generating_functions(law):
    pmf = direct_pmf(law)
    assert_allclose([law.mean(), law.var()], [pmf @ K, pmf @ (K - pmf @ K) ** 2], rtol=1e-11)
    falling = np.ones(len(K))
    for n in range(5):
        assert_allclose(law.moment(n), pmf @ K**n, rtol=1e-11)
        assert_allclose(law.factorial_moment(n), pmf @ falling, rtol=1e-11)
        t, z = np.array([-2, 0.0, 0.08]), np.array([-1, -0.6, 0.3, 1.08])
        assert_allclose(law.mgf(t, derivative=n), np.exp(np.outer(t, K)) @ (pmf * K**n), rtol=1e-10)
        terms = z[:, None] ** (K - n).clip(0) * pmf * falling
        errors = np.abs(law.pgf(z, derivative=n) - terms.sum(axis=1))
        assert (errors <= 1e-10 * np.abs(terms).sum(axis=1)).all()
        assert_allclose(law.pgf(0, derivative=n), math.factorial(n) * law.pmf(n))
        falling = falling * (K - n)
    for age in (1, 2, 4):
        left = pmf[age - 1 :] @ K[: len(K) - age + 1] / pmf[age - 1 :].sum()
        assert_allclose(law._mean_residual(age), left, rtol=1e-11)


@pytest.mark.parametrize("kind", [s.Power, OwnPower])
@pytest.mark.parametrize("m", [0.5, 1, 1.01, 2, 3, 4.5])
def test_power_moments_exist_only_below_m(kind, m):
    law = kind(m)
    for n in range(1, 6):
        # E[X^n] = Σ (k^n - (k - 1)^n) k^-m
        terms = (math.comb(n, j) * (-1) ** (n - j + 1) * mp.zeta(m - j) for j in range(n))
        expected = float(sum(terms)) if n < m else math.inf
        assert_allclose(law.moment(n), expected, rtol=1e-9 if kind is s.Power else 1e-6)
        assert (law.factorial_moment(n) == math.inf) == (n >= m)
    assert (law.var() == math.inf) == (m <= 2)
    assert_allclose(law.mean(), law.moment(1), rtol=1e-7)
    assert law.mgf(1e-9) == math.inf and law.mgf(0) == 1 and np.isnan(law.pgf(-1.1))
    assert_allclose(law.sf(10**12 - 1), 1e12**-m, rtol=1e-6)
    for z in (0.999999, -0.9999, -1):
        assert_allclose(law.pgf(z), float(mp.re(1 + mp.polylog(m, z) * (1 - 1 / mp.mpf(z)))), 1e-7)


@pytest.mark.parametrize(
    "law",
    [s.LogLogistic(1.05, 40), s.LogLogistic(3, 7), s.LogNormal(1, 3), s.Weibull(0.2, 3)],
    ids=repr,
)
@pytest.mark.parametrize("age", [1, 3000])
def test_long_tails_are_summed_whole(law, age):
    # The head directly, and the rest by Euler and Maclaurin.
    end = 20_000
    with mp.workdps(25):
        cuts = [mp.log(end - 0.5), *(10 * 1.6**j for j in range(1, 12))]
        rest = mp.quad(lambda y: mp.exp(y) * tails(law, mp.exp(y))[1], cuts)
    rest = float(rest) + (law.sf(end) - law.sf(end - 1)) / 24
    expected = (law.sf(np.arange(age - 1, end)).sum() + rest) / law.sf(age - 1)
    assert_allclose(law._mean_residual(age), expected, rtol=1e-10)


@pytest.mark.parametrize(
    ("law", "continuous"),
    [
        (s.Gamma(1e8, 0.01), stats.gamma(1e8, scale=0.01)),
        (s.Weibull(3000, 7e4), stats.weibull_min(3000, scale=7e4)),
        (s.LogNormal(20, 1e-4), stats.lognorm(1e-4, scale=math.exp(20))),
        (s.LogNormal(9, 4), stats.lognorm(4, scale=math.exp(9))),
    ],
    ids=["gamma", "weibull", "narrow lognormal", "wide lognormal"],
)
def test_far_peaks_are_found(law, continuous):
    assert_allclose([law.mean(), law.moment(1)], continuous.mean() + 0.5, rtol=1e-9)
    assert_allclose(law.var(), continuous.var() + 1 / 12, rtol=1e-6)


def test_generating_functions_diverge_at_the_tail_rate():
    geometric, t = s.Geometric(0.5), math.log(2)
    assert_allclose(geometric.mgf(t - 1e-7), 1 / math.expm1(1e-7), rtol=1e-7)
    assert geometric.mgf([t, 1]).tolist() == [math.inf] * 2 == geometric.pgf([2, 3]).tolist()
    assert_allclose(s.Geometric(1 - 2**-40).moment(2), 2.0**81 - 2.0**40, rtol=1e-11)
    assert_allclose(s.NegativeBinomial(2, 3).pgf([1.99, 2]), [1.99 * 1e4, math.inf], rtol=1e-9)
    assert_allclose(s.Poisson(3000).pgf(1.2), 1.2 * math.exp(600), rtol=1e-9)
    assert s.Gamma(2, 4).mgf(0.25) == s.LogNormal(0, 1).mgf(1e-6) == math.inf
    never = s.Tabulated([0.5, 1.0], tail=True)
    assert never.mean() == never.moment(2) == s.Absorbing().var() == math.inf
    assert_allclose(never.pgf(0.5), 0.25)


@pytest.mark.parametrize("law", [*LIGHT, *LONG, s.ExpPolynomial([1, -0.02, 1.1e-4])], ids=repr)
@pytest.mark.parametrize("reach", [3, 40, 20_000])
def test_concavity_gap_is_a_bound(law, reach):
    log_pmf = law._table(reach).log_pmf
    log_pmf = log_pmf[log_pmf > -np.inf]
    if len(log_pmf):
        assert law._concavity_gap(reach) >= concavity_gap(log_pmf) - 1e-6


def test_any_pmf_gives_back_its_rho():
    law = s.PolynomialFactor.from_b(0.7, 4, 15)
    assert_allclose(s.Tabulated.from_pmf(law.pmf(K[:20])).rho(K[:15]), law.rho(K[:15]), atol=1e-14)
    assert_allclose(s.Tabulated.from_pmf([0.5, 0, 0.5]).rho([1, 2, 3]), [0.5, 1, 0])
    assert_allclose(s.Tabulated.from_pmf([0.5, 0.1], tail=True).pmf([2, 3]), [0.1, 0.08])


@pytest.mark.parametrize("n", [1, 2, 3, 4, 7])
@pytest.mark.parametrize("c", [-6.0, 3.5, 5.5, 7, 9.5, 14.0])
def test_factor_laws_are_valid_exactly_where_rho_is(n, c):
    shape = (K[:9] - c) ** n - (10 - c) ** n
    for share in (-1.01, -1, -0.3, 0.3, 1, 1.01):
        a = share / np.abs(shape).max()
        if ((a * shape >= 0) & (a * shape <= 1 + 1e-12)).all():
            by_b = s.PolynomialFactor.from_b(-a * (10 - c) ** n, c, 10, n=n)
            for law in (s.PolynomialFactor(a, c, 10, n=n), by_b):
                assert_allclose(law.sf(K[:9]), np.cumprod(a * shape), atol=1e-12)
        else:
            with pytest.raises(InputError, match=r"must (lie in|be at most)"):
                s.PolynomialFactor(a, c, 10, n=n)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: s.LinearFactor(-0.2, 10), r"\[-0.1111111111, 0\]"),
        (lambda: s.LinearFactor.from_b(1.2, 10), r"\[0, 1.111111111\]"),
        (lambda: s.FreePolynomial([0.5, 0.1], 10), r"a must lie in \[-0.05555555556, 0.05555"),
        (lambda: s.FreePolynomial([-0.13, 0.13], 10), r"b must lie in \[-0.125, 1.125\]"),
        (lambda: s.FreePolynomial([0.9, -0.4, 0.04], 9), r"ρ\(5\)"),
        (lambda: s.ExpPolynomial([1, 0, -1e-12]), "g must lie in"),
        (lambda: s.Weibull(0, 1), "shape must be above 0"),
        (lambda: s.LogNormal(0, -1), "sigma must lie in"),
        (lambda: s.Smooth([1, 2, 3, 4], 5, 5), "last must be at least 6"),
        (lambda: s.Geometric(0.5).shifted(-1), "steps must be at least 0"),
        (lambda: s.Geometric(0.5).mgf([0, np.nan]), r"t\[1\]"),
    ],
)
def test_invalid_parameters_are_refused_with_the_range(build, message):
    with pytest.raises(InputError, match=message):
        build()


LIMITS = [
    s.PolynomialFactor._from_shape(0.7, 0.0, 12, 3, 1),
    s.PolynomialFactor._from_shape(0.0, 0.3, 12, 3, 0),
    s.LinearFactor._from_shape(1 - 1e-15, 0.0, 10**7, 1, 0),
    s.Geometric._from_both(1.0, 1e-30),
    s.Tabulated.from_pmf([1e-40, 0.3, 0.7]),
    s.Absorbing(),
]


@pytest.mark.parametrize("law", LIGHT + LONG + LIMITS, ids=repr)
def test_state_and_pickle_come_back_exactly(law):
    text = json.dumps(law._to_state(), allow_nan=False)
    for copy in (
        law_named(name_of(law))._from_state(json.loads(text)),
        pickle.loads(pickle.dumps(law)),
    ):
        assert copy == law and hash(copy) == hash(law)
        assert np.array_equal(copy.logpmf(K), law.logpmf(K))


def test_edits_to_a_state_win_over_its_exact_fields():
    law = s.PolynomialFactor(-1e-3, 4, 10)
    for edit in ({"a": -2e-3}, {"c": 5.0}, {"T": 11}, {"n": 1}, {"shift": 2}):
        edited = law._from_state(law._to_state() | edit)
        assert_allclose(edited.pmf(K), s.PolynomialFactor(**law.params | edit).pmf(K), atol=1e-14)
    assert s.Geometric._from_state(LIMITS[3]._to_state() | {"stay": 0.5}).mean() == 2
    table = s.Tabulated._from_state(LIMITS[4]._to_state() | {"stay": [0.5, 0.7, 0.0]})
    assert table.pmf(1) == 0.5
    for bad in ({"typo": 1}, {"a": "x"}, {"exact": []}, {"exact": {"u": 2, "bend": 0}}):
        with pytest.raises(InputError):
            law._from_state(law._to_state() | bad)
