"""Seeded random laws and chains that cover every feature at once."""

import numpy as np

from hsmm import AugmentedChain, sojourns


def random_law(rng, bounded=False):
    shift, T = int(rng.choice([0, 0, 1, 4])), int(rng.integers(1, 25))
    u = rng.choice([1.0, rng.random(), rng.random() ** 0.1])
    kind = rng.integers(3 if bounded else 6)
    if kind == 0:
        return sojourns.LinearFactor(-u / max(T - 1, 1), T, shift=shift)
    if kind == 1:
        n, T = int(rng.integers(2, 6)), T + 2
        c = rng.uniform(-T, 2 * T if n % 2 else T / 2)
        extreme = ((T - c) ** n - (np.arange(1, T) - c) ** n).max()
        return sojourns.PolynomialFactor(-u / extreme, c, T, n=n, shift=shift)
    if kind in (2, 3):
        stay = np.where(rng.random(T) < rng.choice([0, 0.3]), 1.0, rng.random(T) ** 0.3)
        stay[-1] = rng.uniform(0.1, 0.8)
        return sojourns.Tabulated(stay, tail=kind == 3, shift=shift)
    if kind == 4:
        return sojourns.Geometric(rng.uniform(0, 0.8), shift=shift)
    size = rng.choice([0.6, 1.0, 3.0, 200.0])
    return sojourns.NegativeBinomial(size, shift + 1 + rng.uniform(0.1, 3), shift=shift)


def random_chain(rng, *, states=None, bounded=False, absorbing=True, **fixed):
    """Its laws all have less than 1e-20 of their mass past age 300."""
    states = states or int(rng.integers(2, 5))
    laws = [random_law(rng, bounded) for _ in range(states)]
    bands = int(rng.choice([1, 1, 2, 6]))
    jumps = rng.random((bands, states, states)) * (rng.random((bands, states, states)) < 0.7)
    jumps += 0.05 * np.roll(np.eye(states), 1, axis=1)
    jumps *= 1 - np.eye(states)
    jumps /= jumps.sum(axis=2, keepdims=True)
    if absorbing and rng.random() < 0.25:
        laws[-1], jumps[:, -1] = sojourns.Absorbing(), 0.0
    initial = rng.dirichlet(np.ones(states)) if rng.random() < 0.7 else np.eye(states)[0]
    options = {"initial": initial, "start": str(rng.choice(["fresh", "equilibrium"])), **fixed}
    return AugmentedChain(laws, jumps if bands > 1 else jumps[0], **options)
