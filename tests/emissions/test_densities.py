import json
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from hsmm import emissions as em
from hsmm._sequences import read_sequences
from tests.emissions.zoo import COVS, MEANS, ZOO, sample

PEERS = {
    "gaussian": stats.norm([0, 4], [1, 2]),
    "t": stats.t([9, 30], [0, 4], [1, 2]),
    "gamma": stats.gamma([0.7, 6], scale=[1, 2]),
    "von mises": stats.vonmises([6, 1.5], [0.2, 3.1]),
    "poisson": stats.poisson([0.5, 6]),
    "negative binomial": stats.nbinom([2, 5], [2 / 5, 5 / 405]),
    "custom": stats.logistic([0, 5], [0.5, 1]),
}


@pytest.mark.parametrize("name", PEERS)
def test_densities_match_scipy(name):
    x, _ = sample(ZOO[name])
    peer = PEERS[name]
    expected = (peer.logpmf if hasattr(peer.dist, "pmf") else peer.logpdf)(x[:, None])
    np.testing.assert_allclose(ZOO[name].logpdf(x), np.nan_to_num(expected), rtol=1e-11)


def test_extreme_parameters_keep_their_digits():
    def gamma(x, k, scale):
        return (k - 1) * mp.log(x) - x / scale - mp.loggamma(k) - k * mp.log(scale)

    def poisson(x, rate):
        return x * mp.log(rate) - rate - mp.loggamma(x + 1)

    def negative_binomial(x, r, m):
        ways = mp.loggamma(x + r) - mp.loggamma(r) - mp.loggamma(x + 1)
        return ways + r * mp.log(r / (r + m)) + x * mp.log(m / (r + m))

    def t(x, df, loc, scale):
        peak = mp.loggamma((df + 1) / 2) - mp.loggamma(df / 2) - mp.log(df * mp.pi * scale**2) / 2
        return peak - (df + 1) / 2 * mp.log(1 + ((x - loc) / scale) ** 2 / df)

    def von_mises(x, mean, k):
        return k * mp.cos(x - mean) - mp.log(2 * mp.pi * mp.besseli(0, k))

    cases = [
        (em.Gamma, gamma, [(1e12 + 1e6, 1e12, 1), (1e-200, 0.01, 5), (1e-30, 1e5, 1)]),
        (em.Poisson, poisson, [(1e12 + 1e6, 1e12), (3, 1e-200), (1e8, 2)]),
        (em.NegativeBinomial, negative_binomial, [(7, 1e13, 5), (1e12, 1e-3, 3), (1, 2, 1e15)]),
        (em.StudentT, t, [(2, 1e13, 0, 1), (1e100, 0.1, 0, 1), (1, 201, 0, 1)]),
        (em.VonMises, von_mises, [(3.000001, 3, 1e10), (1, 0, 0)]),
    ]
    with mp.workdps(50):
        for emission_type, exact, points in cases:
            for x, *params in points:
                expected = float(exact(*map(mp.mpf, (x, *params))))
                assert emission_type(*params).logpdf([x])[0, 0] == pytest.approx(
                    expected, rel=1e-10
                )


def test_missing_columns_are_marginalised():
    x, _ = sample(ZOO["full"], 100, gaps=0.4)
    expected = np.zeros((len(x), 2))
    for t, row in enumerate(x):
        for i, (mean, cov) in enumerate(zip(np.array(MEANS), COVS, strict=True)):
            if (seen := ~np.isnan(row)).any():
                law = stats.multivariate_normal(mean[seen], cov[np.ix_(seen, seen)])
                expected[t, i] = law.logpdf(row[seen])
    np.testing.assert_allclose(ZOO["full"].logpdf(x), expected, rtol=1e-12)


def test_a_mixture_is_the_weighted_sum_of_its_components():
    x, params = np.array([-1.0, 4.0, 12.0]), ZOO["mixture"].params
    densities = stats.norm(params["mean"], params["std"]).pdf(x[:, None, None])
    expected = np.log((params["weights"] * densities).sum(axis=2))
    np.testing.assert_allclose(ZOO["mixture"].logpdf(x), expected, rtol=1e-12)
    assert np.isfinite(ZOO["mixture"].logpdf([1e8])).all()


def test_lags_stay_inside_a_sequence_and_stop_at_a_gap():
    x = np.array([1, 2, 4, np.nan, 1, 0, 3, 2, 5, 1, 2])
    scores = ZOO["autoregressive"].logpdf(x, lengths=[8, 3])
    scored = np.array([2, 6, 7, 10])
    means = np.column_stack([x[scored - 1], x[scored - 2]]) @ [[0.5, -0.4], [0.2, 0.1]] + [0, 3]
    np.testing.assert_allclose(scores[scored], stats.norm(means, [0.5, 1]).logpdf(x[scored, None]))
    assert not np.delete(scores, scored, axis=0).any()


def test_a_vector_autoregression_marginalises_only_the_present_step():
    emission, x = ZOO["vector autoregressive"], np.array([[1, 2], [0, 1], [np.nan, 3], [1, 1]])
    scores = emission.logpdf(x)
    for i, (intercept, (matrix,), cov) in enumerate(zip(*emission.params.values(), strict=True)):
        whole = stats.multivariate_normal(intercept + matrix @ x[0], cov).logpdf(x[1])
        part = stats.norm((intercept + matrix @ x[1])[1], cov[1, 1] ** 0.5).logpdf(3)
        np.testing.assert_allclose(scores[:, i], [0, whole, part, 0])


def test_a_sample_goes_on_from_earlier_observations():
    quiet = em.Independent([em.Gaussian([7], 1e-9), em.Autoregressive(1, [[0.5, 0.25]], 1e-9)])
    rng, states = np.random.default_rng(0), np.zeros((3, 2), int)
    paths = quiet._sample_paths(states, rng, np.array([[0, 99], [0, 4], [0, 8]]))
    np.testing.assert_allclose(paths, [[[7, 6], [7, 6]]] * 3)
    with pytest.raises(ValueError, match="last 2 observations"):
        quiet._sample_paths(states, rng, np.array([[0, np.nan], [0, 8]]))


def test_independent_columns_add_up():
    x, _ = sample(ZOO["independent"], gaps=0.3)
    first, pair, last = ZOO["independent"].params["parts"]
    expected = first.logpdf(x[:, 0]) + pair.logpdf(x[:, 1:3]) + last.logpdf(x[:, 3])
    np.testing.assert_allclose(ZOO["independent"].logpdf(x), expected)


@pytest.mark.parametrize("name", sorted(ZOO.keys() - {"categorical"}))
def test_draws_follow_the_distribution_function_and_the_moments(name):
    emission, rng, n = ZOO[name], np.random.default_rng(1), 20_000
    for state in range(2):
        x = emission._sample(np.full(n, state), rng)
        values = emission._read(read_sequences("x", x))
        for column in range(min(emission._n_columns, 3)):
            below, up_to = (bound[state] for bound in emission._cdf_bounds(values, column))
            uniform = (below + rng.random(n) * (up_to - below))[emission._lags :]
            assert stats.kstest(uniform, "uniform").pvalue > 1e-4
            mean, variance = (np.atleast_1d(m[state])[column] for m in emission._moments())
            assert np.isnan(mean) == (name == "von mises" or emission._lags > 0)
            if not np.isnan(mean):
                drawn = x.reshape(n, -1)[:, column].astype(float)
                assert drawn.mean() == pytest.approx(mean, abs=4 * np.sqrt(variance / n))
                assert drawn.var() == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("emission", [*ZOO.values(), em.Precomputed(3)], ids=[*ZOO, "precomputed"])
def test_an_emission_is_a_value(emission):
    saved = json.loads(json.dumps(emission._to_state(), allow_nan=False))
    copies = [em.Emission._from_state(saved), pickle.loads(pickle.dumps(emission))]
    for copy in [*copies, type(emission)(**emission.params)]:
        assert (copy, hash(copy), repr(copy)) == (emission, hash(emission), repr(emission))
        assert not any(v.flags.writeable for v in copy.params.values() if hasattr(v, "flags"))


@pytest.mark.parametrize("name", ZOO)
def test_reordering_the_states_reorders_the_scores(name):
    x, _ = sample(ZOO[name], 40)
    swapped = ZOO[name]._reordered(np.array([1, 0]))
    np.testing.assert_allclose(swapped.logpdf(x), ZOO[name].logpdf(x)[:, ::-1])
    assert list(ZOO[name]._sort_key()) == list(swapped._sort_key()[::-1])
