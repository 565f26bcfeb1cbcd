"""With geometric sojourns the model is an HMM, and the answers are hmmlearn's."""

import numpy as np
import pytest
from hmmlearn import hmm

from hsmm import HSMM, AugmentedChain, emissions, fit_hsmm
from hsmm.errors import ConvergenceWarning

OPTIONS = {"init_params": "", "n_iter": 1}


def pair(kind, rng, start="fresh"):
    P, initial = rng.dirichlet(np.ones(3), 3) / 2 + np.eye(3) / 2, rng.dirichlet(np.ones(3))
    if kind == "gaussian":
        emission = emissions.Gaussian([0, 1.5, 4], [1, 0.7, 2])
        peer = hmm.GaussianHMM(3, covars_prior=0, **OPTIONS)
        peer.means_, peer.covars_ = np.array([[0], [1.5], [4]]), np.array([[1], [0.49], [4]])
    elif kind == "poisson":
        emission, peer = emissions.Poisson([1, 4, 9]), hmm.PoissonHMM(3, **OPTIONS)
        peer.lambdas_ = np.array([[1.0], [4], [9]])
    else:
        peer = hmm.CategoricalHMM(3, n_features=4, **OPTIONS)
        peer.emissionprob_ = rng.dirichlet(np.ones(4), 3)
        emission = emissions.Categorical(peer.emissionprob_)
    peer.startprob_, peer.transmat_ = initial, P
    return HSMM(AugmentedChain.from_markov(P, initial=initial, start=start), emission), peer


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("kind", ["gaussian", "poisson", "categorical"])
def test_same_answers(kind, start):
    rng = np.random.default_rng(0)
    model, peer = pair(kind, rng, start)
    x, lengths = model.sample(3000, rng=rng)[0][:, None], [1000, 1, 1999]
    assert model.loglik(x, lengths=lengths) == pytest.approx(peer.score(x, lengths), rel=1e-12)
    posterior = model.posterior(x, lengths=lengths)
    np.testing.assert_allclose(posterior, peer.predict_proba(x, lengths), atol=1e-10)
    path, (score, peer_path) = model.viterbi(x, lengths=lengths), peer.decode(x, lengths)
    assert model.loglik(x, states=path, lengths=lengths) == pytest.approx(score, rel=1e-12)
    if kind == "gaussian":  # discrete data give ties
        np.testing.assert_array_equal(path, peer_path)


@pytest.mark.parametrize("kind", ["gaussian", "poisson", "categorical"])
def test_same_em_step(kind):
    rng = np.random.default_rng(1)
    model, peer = pair(kind, rng)
    x = model.sample(2000, rng=rng)[0][:, None]
    with pytest.warns(ConvergenceWarning):
        fit = fit_hsmm(x, init=model, max_iter=1, lengths=[1500, 500])
    peer.fit(x, [1500, 500])
    stays = np.array([law.params["stay"] for law in fit.model.chain.sojourns])
    P = np.diag(stays) + (1 - stays)[:, None] * fit.model.chain.jumps
    np.testing.assert_allclose(P, peer.transmat_, atol=1e-10)
    np.testing.assert_allclose(fit.model.chain.initial, peer.startprob_, atol=1e-10)
    assert fit.loglik == pytest.approx(peer.score(x, [1500, 500]), rel=1e-11)
