import pickle

import numpy as np
import pytest
from scipy import optimize

from hsmm import emissions as em
from tests.emissions.zoo import COVS, ZOO, Logistic, prepared, sample, score, settled

FREE = np.nan
HELD = [
    ("gaussian", em.Gaussian, {"mean": [1, FREE], "std": [FREE, 3]}),
    ("t", em.StudentT, {"df": [4, FREE], "scale": [FREE, 1]}),
    ("t", em.StudentT, {"loc": 1}),
    ("gamma", em.Gamma, {"shape": [2, FREE], "scale": [FREE, 1]}),
    ("gamma with zeros", em.Gamma, {"zero_mass": [0.1, FREE], "scale": [40, FREE]}),
    ("von mises", em.VonMises, {"mean": [0, FREE], "concentration": [FREE, 3]}),
    ("von mises", em.VonMises, {"mean": 0}),
    ("poisson", em.Poisson, {"rate": [1, FREE]}),
    ("negative binomial", em.NegativeBinomial, {"size": [1, FREE], "mean": [FREE, 300]}),
    ("categorical", em.Categorical, {"probs": [[0.5, FREE, FREE], [FREE] * 3]}),
    ("full", em.MultivariateGaussian, {"mean": [[1, FREE, FREE], [FREE, 0, 0]]}),
    ("full", em.MultivariateGaussian, {"cov": [COVS[1], np.full((3, 3), FREE)]}),
    ("mixture", em.GaussianMixture, {"std": 1, "weights": [[0.5, 0.5], [FREE, FREE]]}),
    ("autoregressive", em.Autoregressive, {"coefficients": [[FREE, 0], [0.1, FREE]]}),
    ("autoregressive", em.Autoregressive, {"intercept": [1, FREE], "coefficients": [[FREE] * 2]}),
    ("autoregressive", em.Autoregressive, {"std": [FREE, 2], "coefficients": [[FREE] * 2]}),
    ("vector autoregressive", em.Autoregressive, {"coefficients": [[[FREE, 0], [FREE, FREE]]]}),
    ("custom", Logistic, {"loc": [1, FREE]}),
]


def assert_is_the_maximum(family, emission, values, weights):
    def cost(vector):
        return -score(family.decode(vector, emission), values, weights)

    start, reached = family.encode(emission), score(emission, values, weights)
    assert -cost(start) == pytest.approx(reached, abs=1e-8)
    assert -optimize.minimize(cost, start, options={"maxiter": 5}).fun < reached + 1e-5


@pytest.mark.parametrize("name", ZOO)
def test_m_steps_reach_the_weighted_maximum(name):
    x, weights = sample(ZOO[name])
    family, values = prepared(ZOO[name]._own_family(), x)
    emission = settled(family, values, weights)
    assert score(emission, values, weights) > score(ZOO[name], values, weights)
    assert_is_the_maximum(family, emission, values, weights)
    assert not family.collapsed(emission)


@pytest.mark.parametrize(("name", "emission_type", "held"), HELD)
def test_fixed_parameters_stay_and_the_others_are_best(name, emission_type, held):
    x, weights = sample(ZOO[name])
    family, values = prepared(emission_type.family(**held), x)
    emission = settled(family, values, weights)
    for member in (emission, family.adopt(ZOO[name])):
        for parameter, given in held.items():
            found = member.params[parameter]
            np.testing.assert_array_equal(found, np.where(np.isnan(given), found, given))
    assert_is_the_maximum(family, emission, values, weights)
    assert family == pickle.loads(pickle.dumps(family))


def test_parameters_are_counted():
    expected = [4, 6, 4, 6, 4, 2, 4, 4, 18, 12, 12, 10, 22, 8, 18, 16, 4]
    families = [prepared(e._own_family(), sample(e)[0])[0] for e in ZOO.values()]
    assert [f.n_params(e) for f, e in zip(families, ZOO.values(), strict=True)] == expected


@pytest.mark.parametrize("name", ZOO)
def test_shares_add_up_and_an_unvisited_state_is_kept(name):
    start, (x, weights) = ZOO[name], sample(ZOO[name])
    x[:5], weights[1] = np.nan, 0.0
    family, values = prepared(start._own_family(), x)
    cuts = [slice(0, 5), slice(5, 6), slice(6, 150), slice(150, None), slice(None)]
    *parts, whole = (family.summarise(start, values[c], weights[:, c].copy()) for c in cuts)
    together, apart = (family.improve(start, s)._scores(values) for s in ([whole], parts))
    np.testing.assert_allclose(apart, together, rtol=1e-5, atol=1e-5)
    if name != "tied":
        np.testing.assert_allclose(apart[1], start._scores(values)[1])


@pytest.mark.parametrize("name", sorted(ZOO.keys() - {"custom"}))
def test_summaries_do_not_grow_with_the_data(name):
    x, weights = sample(ZOO[name], 20_000)
    family, values = prepared(ZOO[name]._own_family(), x)
    assert len(pickle.dumps(family.summarise(ZOO[name], values, weights))) < 8000


@pytest.mark.parametrize(
    "name", ["gaussian", "t", "gamma", "full", "tied", "mixture", "autoregressive", "custom"]
)
def test_units_do_not_matter(name):
    x, weights = sample(ZOO[name])
    x = np.round(x * 64) + 1  # exact in float32, and after the shift

    def encoded(data):
        family, values = prepared(ZOO[name]._own_family(), data)
        emission = settled(family, values, weights, 5)
        return emission._scores(values), family.encode(emission)

    scores, reals = encoded(x)
    for changed in [x * 1e-9, x.astype(np.float32), x * 1e9 if name == "gamma" else x + 1e9]:
        other_scores, other_reals = encoded(changed)
        np.testing.assert_allclose(np.diff(other_scores.T), np.diff(scores.T), rtol=1e-4, atol=1e-4)
        if name != "gamma":  # the log of its scale moves by a constant
            np.testing.assert_allclose(other_reals, reals, atol=1e-4)


@pytest.mark.parametrize(
    "name", ["gaussian", "t", "gamma", "von mises", "full", "mixture", "autoregressive", "custom"]
)
def test_a_state_of_ties_stops_at_the_floor_and_is_reported(name):
    x, weights = sample(ZOO[name])
    weights = (weights > 0.1) * 1.0
    x[weights[0] > 0] = 2.0
    family, values = prepared(ZOO[name]._own_family(), x)
    emission = settled(family, values, weights)
    assert list(family.collapsed(emission)) == [0]
    assert emission._scores(values).max() < 30


@pytest.mark.parametrize(
    ("truth", "family"),
    [
        (em.Gaussian([0, 3], 1), "student-t"),
        (em.Poisson([2, 1e7]), "negative-binomial"),
        (em.NegativeBinomial([0.05, 1e4], [1e6, 1e5]), "negative-binomial"),
        (em.StudentT([0.5, 1], 0, 1), "student-t"),
        (em.Gamma([0.02, 1e7], 1), "gamma"),
        (em.VonMises([3.14, -1], [1e6, 0]), "von-mises"),
    ],
    ids=repr,
)
def test_limits_of_a_family_are_reached(truth, family):
    x, weights = sample(truth, 2000)
    weights = np.where(weights > 0.1, weights, 0.0)
    family, values = prepared(family, x)
    emission = settled(family, values, weights)
    assert score(emission, values, weights) > (weights.T * truth.logpdf(x)).sum()
    assert_is_the_maximum(family, emission, values, weights)
