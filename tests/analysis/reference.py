"""The dense matrix, built entry by entry from `rho` and `jumps`, and chains to try."""

import mpmath
import numpy as np
from scipy.optimize import linear_sum_assignment

from hsmm import AugmentedChain, sojourns
from tests.support.random_models import random_chain

SWAP = [[0, 1], [1, 0]]


def dense(chain, ages):
    """The last age loops with its own ρ: exact for bounded laws and geometric tails."""
    n = chain.n_states
    jumps, matrix = np.reshape(chain.jumps, (-1, n, n)), np.zeros((ages, n, ages, n))
    for i, law in enumerate(chain.sojourns):
        longest = int(min(law.support()[1], ages))
        for k, rho in enumerate(law.rho(np.arange(1, ages + 1))):
            matrix[k, i, min(k + 1, ages - 1), i] += rho
            matrix[k, i, 0] += (1 - rho) * jumps[min(k, longest - 1, len(jumps) - 1), i]
    return matrix.reshape(ages * n, -1)


def dense_stationary(matrix):
    system = matrix.T - np.eye(len(matrix))
    system[0] = 1.0
    return np.linalg.solve(system, np.eye(len(matrix))[0])


def possible(chain, ages):
    """Which rows of the matrix can occur."""
    return np.array([law.logsf(np.arange(ages)) > -np.inf for law in chain.sojourns]).T.ravel()


def precise(matrix):
    """The matrix in mpmath, with rows that sum to 1 at its precision."""
    exact = mpmath.matrix(matrix.tolist())
    for i in range(exact.rows):
        exact[i, :] /= mpmath.fsum(exact[i, :])
    return exact


def by_modulus(values):
    return values[np.argsort(-np.abs(values), kind="stable")]


def mismatch(found, expected):
    """The largest distance when each value found is paired with its own expected one."""
    distances = np.abs(found[:, None] - expected)
    return distances[linear_sum_assignment(distances)].max()


def finite_chain(seed, **options):
    """A random chain whose laws are bounded or have geometric tails, and its number of ages."""
    rng = np.random.default_rng(seed)
    while True:
        chain = random_chain(rng, **options)
        if not any(isinstance(law, sojourns.NegativeBinomial) for law in chain.sojourns):
            return chain, len(chain.stationary())


def random_kernel(seed, states, ages, links=None):
    Q = np.random.default_rng(seed).random((ages, states, states))
    Q *= 1 - np.eye(states) if links is None else links
    return Q / Q.sum(axis=(0, 2))[:, None]


def nearly_reducible(link):
    """Three pairs of states in a line, joined by rare jumps."""
    rng = np.random.default_rng(1)
    jumps = np.kron(np.eye(3), SWAP).astype(float)
    jumps[1, 2], jumps[2, 1], jumps[3, 4], jumps[4, 3] = link, 3 * link, link**2, link / 7
    laws = [sojourns.Tabulated(rng.uniform(0.2, 0.9, 2)) for _ in range(6)]
    return AugmentedChain(laws, jumps / jumps.sum(axis=1, keepdims=True))
