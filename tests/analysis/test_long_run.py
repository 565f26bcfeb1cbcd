import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

from hsmm import AugmentedChain, sojourns
from hsmm.errors import InputError
from tests.analysis.reference import (
    SWAP,
    dense,
    dense_stationary,
    finite_chain,
    nearly_reducible,
    precise,
)
from tests.support.random_models import random_chain

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.HSMMWarning")


@pytest.mark.parametrize("seed", range(40))
def test_stationary_law_equals_a_dense_solve(seed):
    chain, ages = finite_chain(seed)
    expected = dense_stationary(dense(chain, ages)).reshape(ages, -1)
    assert_allclose(chain.stationary(), expected, rtol=0, atol=1e-12)
    assert_allclose(chain.occupancy(), expected.sum(axis=0), rtol=0, atol=1e-12)


@pytest.mark.parametrize("seed", range(10))
def test_last_row_holds_the_whole_tail(seed):
    chain = random_chain(np.random.default_rng(seed))
    expected = dense_stationary(dense(chain, 200)).reshape(200, -1)
    for max_age in (1, 4, None):
        law = chain.stationary(max_age=max_age)
        assert_allclose(law[:-1], expected[: len(law) - 1], rtol=0, atol=1e-12)
        assert_allclose(law[-1], expected[len(law) - 1 :].sum(axis=0), rtol=0, atol=1e-12)


def test_every_entry_is_accurate_when_nearly_reducible():
    chain = nearly_reducible(1e-14)
    with mpmath.workdps(80):
        system = precise(dense(chain, 3)).T - mpmath.eye(18)
        system[0, :] = mpmath.ones(1, 18)
        expected = np.array(mpmath.lu_solve(system, mpmath.eye(18)[:, 0]), dtype=float)
    assert expected.min() < 1e-14
    assert_allclose(chain.stationary().ravel(), expected.ravel(), rtol=1e-13)


@pytest.mark.parametrize("order", [1, -1])
def test_shares_may_span_more_than_doubles_do(order):
    P = np.eye(40, k=1) * 0.5 + np.eye(40, k=-1) * 0.5e-14
    P += np.diag(1 - P.sum(axis=1))
    shares = AugmentedChain.from_markov(P[::order, ::order]).occupancy()[::-order]
    assert_allclose(shares[:20], 1e-14 ** np.arange(20), rtol=1e-12)


def test_markov_chain_keeps_its_law():
    P = np.random.default_rng(0).dirichlet(np.ones(6), 6)
    chain = AugmentedChain.from_markov(P, initial="stationary")
    assert_allclose(chain.stationary(), [dense_stationary(P)], rtol=0, atol=1e-14)
    assert_allclose(chain.initial @ P, chain.initial)


def test_a_long_simulation_agrees():
    chain = random_chain(np.random.default_rng(5), states=4, absorbing=False)
    path = chain.sample(1_000_000, rng=0)
    entries = np.flatnonzero(np.diff(path, prepend=-1))
    ages = np.arange(len(path)) - np.repeat(entries, np.diff(entries, append=len(path)))
    seen = np.bincount(np.minimum(ages, 5) * 4 + path).reshape(6, 4) / len(path)
    assert_allclose(seen, chain.stationary(max_age=6), atol=2e-3)
    returns = [np.diff(entries[path[entries] == i]).mean() for i in range(4)]
    assert_allclose(returns, chain.mean_recurrence_times(), rtol=0.02)


def test_each_closed_class_has_its_law():
    jumps = np.zeros((5, 5))
    jumps[0, [1, 2, 4]], jumps[1, 3], jumps[3, 1], jumps[4, 0] = 1 / 3, 1, 1, 1
    geometric, may_stick = sojourns.Geometric(0.5), sojourns.Tabulated([0.5, 1], tail=True)
    laws = [geometric, geometric, sojourns.Absorbing(), sojourns.Geometric(0.75), may_stick]
    chain = AugmentedChain(laws, jumps)
    for method in (chain.stationary, chain.occupancy):
        with pytest.raises(InputError, match=r"3 closed classes.*stationary_laws"):
            method()
    found = np.array(chain.stationary_laws())
    assert_allclose(found.sum(axis=1), [[0, 1 / 3, 0, 2 / 3, 0], np.eye(5)[2], np.eye(5)[4]])
    assert_allclose(found.reshape(3, -1) @ dense(chain, 2), found.reshape(3, -1))
    assert_allclose(chain.mean_recurrence_times(), [np.inf, 6, np.inf, 6, np.inf])
    assert_allclose(chain.embedded()[4], [0.5, 0, 0, 0, 0])


def test_a_heavy_tail_counts_with_its_exact_mean():
    chain = AugmentedChain([sojourns.Power(1.5), sojourns.Geometric(0.8)], SWAP)
    cycle = special.zeta(1.5) + 5
    assert_allclose(chain.occupancy()[1], 5 / cycle, rtol=1e-13)
    expected = [1, 2**-1.5, special.zeta(1.5, 3)]
    assert_allclose(chain.stationary(max_age=3)[:, 0] * cycle, expected, rtol=1e-13)


def test_infinite_means():
    endless, geometric = sojourns.Power(1), sojourns.Geometric(0.8)
    chain = AugmentedChain([geometric, endless], SWAP, states="ab")
    assert chain.occupancy().tolist() == [0, 1]
    assert chain.mean_recurrence_times().tolist() == [np.inf, np.inf]
    with pytest.raises(InputError, match="'b' has an infinite mean"):
        chain.stationary()
    with pytest.raises(InputError, match="all have infinite means"):
        AugmentedChain([endless, endless], SWAP).occupancy()
    passing = AugmentedChain([endless, geometric, geometric], [[0, 1, 0], [0, 0, 1], [0, 1, 0]])
    assert_allclose(passing.stationary().sum(axis=0), [0, 0.5, 0.5])


def test_a_huge_support_costs_nothing():
    chain = AugmentedChain([sojourns.LinearFactor(-0.9e-9, 10**9), sojourns.Geometric(0.8)], SWAP)
    assert len(chain.stationary()) < 1000
    assert_allclose(chain.stationary().sum(axis=0), [2 / 3, 1 / 3], rtol=1e-6)
