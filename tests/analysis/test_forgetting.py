import math
import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsmm import AugmentedChain, sojourns
from hsmm.errors import ConvergenceWarning, HorizonWarning, InputError
from tests.analysis.reference import (
    SWAP,
    by_modulus,
    dense,
    dense_stationary,
    finite_chain,
    nearly_reducible,
    possible,
)

pytestmark = pytest.mark.filterwarnings("error::hsmm.errors.HSMMWarning")


def distances(matrix, steps):
    """(steps + 1, starts)."""
    law, power, found = dense_stationary(matrix), np.eye(len(matrix)), []
    for _ in range(steps + 1):
        found.append(np.abs(power - law).sum(axis=1) / 2)
        power = power @ matrix
    return np.array(found)


@pytest.mark.parametrize("seed", range(25))
def test_curve_and_mixing_time_equal_dense_powers(seed):
    warnings.filterwarnings("ignore", "the age in an absorbing state|.*It waits for the age")
    chain, ages = finite_chain(seed)
    expected, starts = distances(dense(chain, ages), 250), possible(chain, ages)
    worst = expected[:, starts].max(axis=1)
    assert_allclose(chain.total_variation(250), worst, rtol=0, atol=1e-12)
    age, state = divmod(np.flatnonzero(starts)[-2], chain.n_states)
    from_one = chain.total_variation(250, state=state, age=age + 1)
    assert_allclose(from_one, expected[:, age * chain.n_states + state], rtol=0, atol=1e-12)
    for eps in (0.25, 0.01, 1e-6):
        if worst[-1] <= eps:
            assert chain.mixing_time(eps) == np.argmax(worst <= eps)
        else:
            assert chain.mixing_time(eps) > 250


def test_a_slow_chain_is_followed_through_many_windows():
    chain = nearly_reducible(0.01)
    matrix, steps = dense(chain, 3), chain.mixing_time()
    assert steps > 1000
    before, after = (np.linalg.matrix_power(matrix, n) for n in (steps - 1, steps))
    worst = [np.abs(each - dense_stationary(matrix)).sum(axis=1).max() for each in (before, after)]
    assert worst[0] > 2 * 0.25 >= worst[1]


def test_a_markov_chain_mixes_in_closed_form_however_slow():
    chain = AugmentedChain.from_markov([[1 - 1e-9, 1e-9], [3e-9, 1 - 3e-9]])
    assert chain.mixing_time() == pytest.approx(math.log(1 / 3) / math.log1p(-4e-9), abs=2)
    assert chain.mixing_time(0.8) == 0


def test_a_hopeless_wait_is_refused():
    chain = nearly_reducible(1e-14)
    with pytest.raises(InputError, match="relaxation_time"):
        chain.mixing_time()
    with pytest.warns(ConvergenceWarning) as caught:
        assert chain.forgetting().mixing_time is None
    assert any("spectral gap is below" in str(each.message) for each in caught)


@pytest.mark.parametrize(
    "chain",
    [
        AugmentedChain.from_markov(SWAP),
        AugmentedChain.from_markov(np.eye(2)),
        AugmentedChain([sojourns.Tabulated.from_pmf([0.5, 0, 0.5])] * 2, SWAP),
    ],
)
def test_no_false_mixing_time(chain):
    figures = chain.forgetting()
    assert chain.mixing_time() == figures.mixing_time == figures.relaxation_time == math.inf
    assert figures.gap == 0


def test_figures_beside_those_of_the_markov_chain():
    laws = [sojourns.LinearFactor(-0.1, 10, shift=8), sojourns.LinearFactor(-0.2, 6, shift=2)]
    chain = AugmentedChain(laws, SWAP)
    second = by_modulus(np.linalg.eigvals(dense(chain, 18)))[1]
    figures, period = chain.forgetting(), 2 * np.pi / abs(np.angle(second))
    assert_allclose(
        [figures.gap, 1 / figures.relaxation_time, figures.period, figures.damping],
        [1 - abs(second), 1 - abs(second), period, 1 - abs(second) ** period],
    )
    assert figures.markov.gap == pytest.approx(1 / laws[0].mean() + 1 / laws[1].mean())
    assert figures.markov.period is None
    assert figures.mixing_time == chain.mixing_time() > 5 * figures.markov.mixing_time
    assert figures.summary().loc["gap"].tolist() == [figures.gap, figures.markov.gap]
    assert f"{figures.period:.6g}" in str(figures)


def test_the_oscillation_may_lie_below_a_slower_mode():
    chain = nearly_reducible(0.01)
    values = by_modulus(np.linalg.eigvals(dense(chain, 3)))
    turning = values[np.abs(np.angle(values)) > 1e-9][0]
    assert abs(turning) < abs(values[2])
    assert chain.forgetting().period == pytest.approx(2 * np.pi / abs(np.angle(turning)))


@pytest.mark.parametrize("seed", range(8))
def test_markov_counterpart_keeps_means_and_shares(seed):
    chain, _ = finite_chain(seed)
    markov = chain.to_markov()
    assert len(markov.stationary()) == 1
    assert_allclose([law.mean() for law in markov.sojourns], [law.mean() for law in chain.sojourns])
    assert_allclose(markov.embedded(), chain.embedded())
    assert_allclose(markov.occupancy(), chain.occupancy())


def test_heavy_tails():
    chain = AugmentedChain([sojourns.Power(2.5), sojourns.Geometric(0.5)], SWAP)
    with pytest.warns(HorizonWarning, match="mixing time depends on max_age"):
        assert chain.mixing_time(max_age=400) > 3 * chain.mixing_time(max_age=100)
    endless = AugmentedChain([sojourns.Power(1), sojourns.Geometric(0.5)], SWAP)
    with pytest.warns(HorizonWarning):
        figures = endless.forgetting(max_age=100)
    assert (figures.mixing_time, figures.markov) == (math.inf, None)
    with pytest.raises(InputError, match="infinite mean"):
        endless.to_markov()


def test_the_lag_behind_absorption_is_reported():
    laws = [sojourns.Tabulated.from_pmf([0.5, 0.5]), sojourns.Absorbing()]
    chain = AugmentedChain(laws, [[0, 1], [0, 0]])
    with pytest.warns(HorizonWarning, match="first_passage"):
        assert chain.mixing_time() == 3
    with pytest.warns(HorizonWarning, match="first_passage"):
        np.testing.assert_allclose(chain.total_variation(3, state=0), [1, 1, 0.5, 0])


def test_a_wait_for_the_age_of_a_geometric_state_is_reported():
    chain = AugmentedChain([sojourns.Geometric(0.999), sojourns.LinearFactor(-0.01, 40)], SWAP)
    with pytest.warns(HorizonWarning, match="age in state 0"):
        assert chain.mixing_time() >= 39
