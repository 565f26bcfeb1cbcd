import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, special
from scipy.sparse.linalg import spsolve

from hsmm import AugmentedChain, sojourns
from hsmm.errors import InputError
from tests.analysis.reference import SWAP, dense, nearly_reducible, possible, precise
from tests.support.dense import Dense
from tests.support.random_models import random_chain

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.HSMMWarning")
AGES, STEPS = 300, 40


def starts(chain, rng):
    """Each way to give a start, with its distribution over the matrix's rows."""
    n = chain.n_states
    yield {}, np.exp(Dense(chain, AGES).first).T.ravel()
    weights = rng.random(AGES * n) * possible(chain, AGES) * (np.arange(AGES * n) < 9 * n)
    yield {"distribution": weights.reshape(AGES, n)[:9] / weights.sum()}, weights / weights.sum()
    row = np.flatnonzero(weights[::n])[-1]
    yield {"state": 0, "age": row + 1}, np.eye(1, AGES * n, row * n)[0]


@pytest.mark.parametrize("seed", range(20))
def test_everything_ahead_equals_the_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    chain = random_chain(rng)
    matrix, n = sparse.csr_array(dense(chain, AGES)), chain.n_states
    working, inside = list(range(n - 1)), np.tile(np.arange(n) < n - 1, AGES)
    times = spsolve(
        sparse.eye_array(inside.sum()) - matrix[inside][:, inside], np.ones(inside.sum())
    )
    for start, free in starts(chain, rng):
        mean, unfailed, ahead, first, alive = free[inside] @ times, free, [], [], []
        for _ in range(STEPS + 1):
            ahead.append(free.reshape(AGES, n).sum(axis=0))
            first.append(unfailed[~inside].sum())
            alive.append(unfailed[inside].sum())
            free, unfailed = free @ matrix, (unfailed * inside) @ matrix
        assert_allclose(chain.state_probabilities(STEPS, **start), ahead, atol=1e-14)
        assert_allclose(chain.first_passage(n - 1, STEPS, **start), first, atol=1e-14)
        assert_allclose(chain.reliability(working, STEPS, **start), alive, atol=1e-14)
        available = chain.availability(working, STEPS, **start)
        assert_allclose(available, np.array(ahead)[:, :-1].sum(axis=1), atol=1e-14)
        assert_allclose(chain.mean_first_passage([n - 1], **start), mean, rtol=1e-11)
        assert_allclose(chain.mean_time_to_failure(working, **start), mean, rtol=1e-11)


def test_a_rare_passage_in_high_precision():
    chain = nearly_reducible(1e-14)
    inside = np.flatnonzero(np.arange(18) % 6 != 5).tolist()
    with mpmath.workdps(80):
        matrix = precise(dense(chain, 3))
        within = mpmath.matrix([[matrix[i, j] for j in inside] for i in inside])
        expected = float(mpmath.lu_solve(mpmath.eye(15) - within, mpmath.ones(15, 1))[0])
    assert expected > 1e28
    assert chain.mean_first_passage(5, state=0) == pytest.approx(expected, rel=1e-13)


def test_a_long_simulation_agrees():
    chain = random_chain(np.random.default_rng(5), states=4, absorbing=False)
    path = chain.sample(1_000_000, rng=1)
    hits = np.flatnonzero(path == 3)
    entries = np.flatnonzero((path[1:] == 0) & (path[:-1] != 0)) + 1
    entries = entries[entries < hits[-1]]
    waits = hits[np.searchsorted(hits, entries)] - entries
    assert waits.mean() == pytest.approx(chain.mean_first_passage(3, state=0), rel=0.02)
    seen = np.bincount(waits, minlength=31)[:31] / len(waits)
    assert_allclose(seen, chain.first_passage(3, 30, state=0), atol=0.01)
    assert np.mean(path != 3) == pytest.approx(chain.availability([0, 1, 2]), abs=3e-3)


def test_heavy_tails_are_not_cut():
    laws = [sojourns.Power(1.5), sojourns.Geometric(0.8)]
    chain, age = AugmentedChain(laws, SWAP), 10**9
    expected = (age / (age + np.arange(5001))) ** 1.5
    assert_allclose(chain.reliability(0, 5000, state=0, age=age), expected, rtol=1e-11)
    mean = special.zeta(1.5, age) * age**1.5
    assert chain.mean_time_to_failure(0, state=0, age=age) == pytest.approx(mean)
    steady = AugmentedChain(laws, SWAP, initial="stationary", start="equilibrium")
    assert_allclose(
        steady.state_probabilities(3000), np.tile(steady.initial, (3001, 1)), rtol=1e-11
    )
    assert steady.mean_first_passage(1) == np.inf


def test_a_mean_is_infinite_only_if_the_way_there_may_be():
    geometric = sojourns.Geometric(0.5)
    jumps = [[0, 0.5, 0.5, 0], [0, 0, 0, 0], [0, 0, 0, 1], [1, 0, 0, 0]]
    chain = AugmentedChain([geometric, sojourns.Absorbing(), geometric, sojourns.Power(1)], jumps)
    assert chain.mean_first_passage(2, state=0) == np.inf
    assert chain.mean_first_passage(1, state=0) == np.inf
    assert chain.mean_first_passage([1, 3], state=0) == pytest.approx(3)
    assert chain.mean_first_passage(0, state=0) == 0
    assert chain.mean_time_to_failure(range(4)) == np.inf
    assert chain.first_passage(2, 200, state=0).sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    "law",
    [
        sojourns.LinearFactor(-0.05, 15, shift=3),
        sojourns.Tabulated([0.9, 0.2, 0.7], tail=True, shift=2),
        sojourns.NegativeBinomial(0.6, 7),
        sojourns.LogLogistic(6, 9, shift=4),
    ],
)
@pytest.mark.parametrize("age", [1, 2, 4, 9])
def test_remaining_time_is_the_conditional_law(law, age):
    left, steps = AugmentedChain([law, law], SWAP).remaining_time(1, age=age), np.arange(1, 20_000)
    pmf = law.pmf(steps + age - 1) / law.sf(age - 1)
    mean = pmf @ steps
    assert_allclose(left.pmf(steps[:50]), pmf[:50], rtol=1e-11)
    assert_allclose([left.mean(), left.var()], [mean, pmf @ (steps - mean) ** 2], rtol=1e-9)
    assert left.ppf(0.6) == steps[np.cumsum(pmf) >= 0.6][0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"working": "on"}, "working has 'on', which is none of the states"),
        ({"working": []}, "working is empty"),
        ({"n": -1}, "n must be at least 0"),
        ({"n": None, "state": "up"}, "takes no start"),
        ({"age": 2}, "give state too"),
        ({"state": "up", "age": 4}, "lasts at most 3"),
        ({"state": "up", "distribution": [1, 0]}, "not both"),
        ({"distribution": [0.5, 0.6]}, "sums to 1.1"),
        ({"distribution": [1, 0, 0]}, "a column for each"),
        ({"distribution": np.eye(4, 2, -3)}, r"distribution\[3, 0\]"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    chain = AugmentedChain([sojourns.Tabulated([0.5, 0.5])] * 2, SWAP, states=["up", "down"])
    with pytest.raises(InputError, match=message):
        chain.availability(**{"working": "up", "n": 3, **arguments})


def test_a_mask_is_not_taken_for_labels():
    with pytest.raises(InputError, match="none of the states"):
        AugmentedChain.from_markov(SWAP).reliability([True, False], 3)
