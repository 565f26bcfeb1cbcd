"""One emission of each kind, and the steps of EM on weights that stay as they are."""

from typing import ClassVar

import numpy as np

from hsmm import AugmentedChain, emissions, sojourns
from hsmm._sequences import read_sequences
from hsmm.emissions.names import as_family

CHAIN = AugmentedChain([sojourns.Geometric(0.9)] * 2, [[0, 1], [1, 0]])
MEANS = [[0, 1, 2], [3, -2, 2]]
COVS = np.array([[[1, 0.6, -0.3], [0.6, 2, 0.2], [-0.3, 0.2, 0.5]], np.diag([2, 1, 0.3]) + 0.4])
WEIGHTS = [[0.3, 0.7], [0.5, 0.5]]


@emissions.register("test-logistic")
class Logistic(emissions.Custom):
    parameters: ClassVar = {"loc": "location", "scale": "scale"}

    def log_density(self, x, loc, scale):
        z = np.abs(x - loc) / scale
        return -z - 2 * np.log1p(np.exp(-z)) - np.log(scale)

    def draw(self, rng, size, loc, scale):
        return rng.logistic(loc, scale, size)

    def cdf(self, x, loc, scale):
        return (1 + np.tanh((x - loc) / scale / 2)) / 2

    def moments(self, loc, scale):
        return loc, (np.pi * scale) ** 2 / 3


ZOO = {
    "gaussian": emissions.Gaussian([0, 4], [1, 2]),
    "t": emissions.StudentT([9, 30], [0, 4], [1, 2]),
    "gamma": emissions.Gamma([0.7, 6], [1, 2]),
    "gamma with zeros": emissions.Gamma([2, 6], [0.5, 2], zero_mass=[0.3, 0.05]),
    "von mises": emissions.VonMises([0.2, 3.1], [6, 1.5]),
    "poisson": emissions.Poisson([0.5, 6]),
    "negative binomial": emissions.NegativeBinomial([2, 5], [3, 400]),
    "categorical": emissions.Categorical(
        [[0.8, 0.1, 0.1], [0.1, 0.2, 0.7]], symbols=[10, "10", "a"]
    ),
    "full": emissions.MultivariateGaussian(MEANS, COVS),
    "diagonal": emissions.MultivariateGaussian(
        MEANS, [[1, 2, 3], [2, 1, 1]], covariance="diagonal"
    ),
    "tied": emissions.MultivariateGaussian(MEANS, COVS[0], covariance="tied"),
    "mixture": emissions.GaussianMixture(WEIGHTS, [[0, 5], [10, 16]], [[1, 0.7], [1, 1.5]]),
    "mixture of rows": emissions.GaussianMixture(
        WEIGHTS, [[[0, 0], [5, 5]], [[10, 0], [15, -6]]], cov=np.tile(COVS[0, :2, :2], (2, 2, 1, 1))
    ),
    "autoregressive": emissions.Autoregressive([0, 3], [[0.5, 0.2], [-0.4, 0.1]], [0.5, 1]),
    "vector autoregressive": emissions.Autoregressive(
        [[0, 1], [3, 0]],
        [[[[0.5, 0.3], [-0.3, 0.5]]], [[[-0.2, 0], [0.6, 0.1]]]],
        cov=COVS[:, :2, :2],
    ),
    "independent": emissions.Independent(
        [
            emissions.Gamma([1, 5], 1),
            emissions.MultivariateGaussian([[0, 0], [1, 2]], COVS[0, :2, :2]),
            emissions.Categorical([[0.8, 0.2], [0.3, 0.7]], symbols=["a", "b"]),
        ]
    ),
    "custom": Logistic([0, 5], [0.5, 1]),
}


def sample(emission, n=400, seed=0, gaps=0.1):
    """Observations with cells missing at random, and weights that favour the true states."""
    rng = np.random.default_rng(seed)
    states = np.arange(n) // 20 % 2
    x = emission._sample(states, rng)
    x = x.astype(float if x.dtype.kind in "if" else object)
    x[rng.random(x.shape) < gaps] = np.nan
    return x, (states == np.arange(2)[:, None]) * rng.uniform(0.5, 1, n) + 0.001


def prepared(family, x):
    """The family settled on `x`, and `x` as it reads it."""
    data = read_sequences("x", x)
    family = as_family(family).for_data(data)
    return family, family.template(2)._read(data)


def score(emission, values, weights):
    return float((weights * emission._scores(values)).sum())


def settled(family, values, weights, steps=60):
    """Where repeated M-steps lead. None of them may lose."""
    emission = family.first_guess(family.template(2), values, weights)
    for _ in range(steps):
        before = score(emission, values, weights)
        emission = family.improve(emission, [family.summarise(emission, values, weights)])
        gain = score(emission, values, weights) - before
        assert gain > -1e-6
        if gain < 1e-10:
            break
    return emission
