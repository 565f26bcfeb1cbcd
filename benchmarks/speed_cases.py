"""The models that speed.py times, and the same models in other packages."""

import numpy as np
from hmmlearn.hmm import GaussianHMM
from scipy.optimize import brentq

from hsmm import HSMM, AugmentedChain, emissions, sojourns

SIZES = [(3, 50), (5, 200), (10, 1000)]
SIZE = 6


def cubic(mean, longest):
    centre = longest / 10

    def law(u):
        a = -u / ((longest - centre) ** 3 - (1 - centre) ** 3)
        return sojourns.PolynomialFactor(a, centre, longest)

    return law(brentq(lambda u: law(u).mean() - mean, 0.1, 1))


def table(mean, longest):
    pmf = sojourns.NegativeBinomial(SIZE, mean).pmf(np.arange(1, longest + 1))
    return sojourns.Tabulated.from_pmf(pmf / pmf.sum())


LAWS = {
    "cubic factor": cubic,
    "negative binomial": lambda mean, longest: sojourns.NegativeBinomial(SIZE, mean),
    "nonparametric": table,
    "geometric": lambda mean, longest: sojourns.Geometric(1 - 1 / mean),
}


def model(family, states, longest, spacing):
    """Mean durations from an eighth to a quarter of the longest; means `spacing` sd apart."""
    laws = [LAWS[family](mean, longest) for mean in np.linspace(longest / 8, longest / 4, states)]
    chain = AugmentedChain(laws, (1 - np.eye(states)) / (states - 1))
    return HSMM(chain, emissions.Gaussian(spacing * np.arange(states), 1))


def as_hmmlearn(ours, iterations, **options):
    """The HMM with the same mean durations."""
    chain = ours.chain
    peer = GaussianHMM(chain.n_states, n_iter=iterations, tol=-np.inf, init_params="", **options)
    leave = np.array([1 / law.mean() for law in chain.sojourns])
    peer.startprob_, peer.transmat_ = (
        chain.initial,
        np.diag(1 - leave) + leave[:, None] * chain.jumps,
    )
    peer.means_, peer.covars_ = ours.emission.params["mean"][:, None], np.ones((len(leave), 1))
    return peer


def as_chadhmm(ours, longest):
    """The same HSMM. The package's own setters refuse valid values, hence `_params`."""
    import torch
    from chadhmm.hsmm import GaussianHSMM

    torch.set_num_threads(1)
    chain, ages = ours.chain, np.arange(1, longest + 1)
    peer = GaussianHSMM(chain.n_states, 1, longest, seed=0)
    pmf = np.array([law.pmf(ages) for law in chain.sojourns])
    for name, values in {"pi": chain.initial, "A": chain.jumps, "D": pmf}.items():
        peer._params[name].logits = torch.tensor(values).log()
    means = torch.tensor(ours.emission.params["mean"])[:, None]
    covariances = torch.ones((chain.n_states, 1, 1), dtype=torch.float64)
    peer._params["emission_pdf"] = torch.distributions.MultivariateNormal(means, covariances)
    return peer
