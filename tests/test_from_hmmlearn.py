import numpy as np
import pytest

from hsmm import HSMM, AugmentedChain, emissions, fit_hsmm, sojourns
from hsmm.errors import InputError

hmm = pytest.importorskip("hmmlearn.hmm")
FORMS = ["full", "tied", "diag", "spherical"]
QUICK = {"n_iter": 3, "random_state": 0}


def levels(columns):
    rng = np.random.default_rng(0)
    return np.repeat(rng.integers(3, size=30), 8)[:, None] * rng.uniform(1, 3, columns), rng


def assert_same(peer, x):
    model = HSMM.from_hmmlearn(peer.fit(x))
    assert model.loglik(x) == pytest.approx(peer.score(x), rel=1e-10)
    np.testing.assert_allclose(model.posterior(x), peer.predict_proba(x), atol=1e-9)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("columns", [1, 2, 3])
def test_gaussians_and_mixtures(form, columns):
    means, rng = levels(columns)
    assert_same(hmm.GaussianHMM(3, covariance_type=form, **QUICK), rng.normal(means))
    assert_same(hmm.GMMHMM(3, n_mix=2, covariance_type=form, **QUICK), rng.normal(means))


@pytest.mark.parametrize("columns", [1, 2])
def test_counts(columns):
    means, rng = levels(columns)
    assert_same(hmm.PoissonHMM(3, **QUICK), rng.poisson(1 + means))


def test_symbols():
    means, rng = levels(1)
    assert_same(hmm.CategoricalHMM(3, **QUICK), rng.binomial(3, 1 / (1.2 + means)))


def test_parameters_set_by_hand_and_an_absorbing_state():
    peer = hmm.GaussianHMM(2, covariance_type="spherical")
    peer.startprob_, peer.transmat_ = [1, 0], [[0.75, 0.25], [0, 1]]
    peer.means_, peer.covars_ = np.array([[0.0], [3.0]]), [4.0, 9.0]
    model = HSMM.from_hmmlearn(peer, states=["before", "after"])
    assert model.chain.sojourns == (sojourns.Geometric(0.75), sojourns.Absorbing())
    assert model.emission == emissions.Gaussian([0, 3], [2, 3])


def test_it_is_a_starting_point():
    chain = AugmentedChain([sojourns.NegativeBinomial(20, 15)] * 2, [[0, 1], [1, 0]])
    x = HSMM(chain, emissions.Gaussian([0, 3], 1)).sample(1500, rng=0)[0][:, None]
    peer = hmm.GaussianHMM(2, n_iter=50, random_state=0).fit(x)
    fit = fit_hsmm(x, init=HSMM.from_hmmlearn(peer), sojourn="negative-binomial")
    assert fit.history[0] == pytest.approx(peer.score(x))
    assert fit.loglik > peer.score(x) + 20


def test_refusals():
    with pytest.raises(InputError, match="no transmat_"):
        HSMM.from_hmmlearn(hmm.GaussianHMM(2))
    with pytest.raises(InputError, match="Precomputed"):
        HSMM.from_hmmlearn(hmm.MultinomialHMM(2, **QUICK).fit(np.tile([[1, 2], [3, 0]], (9, 1))))
