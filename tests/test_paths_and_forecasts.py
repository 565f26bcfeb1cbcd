from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hsmm import HSMM, AugmentedChain, emissions, sojourns
from hsmm.errors import ImpossibleDataError, InputError
from tests.support.dense import Dense, enumerate_paths
from tests.support.random_models import random_chain
from tests.test_stream import SWAP, fed, random_case, two_states


def assert_frequencies(frequencies, probabilities, size):
    """Each is within its binomial range, which a right sampler leaves once in 1e9."""
    low, high = stats.binom.interval(1 - 1e-9, size, np.clip(probabilities, 0, 1))
    counts = np.round(np.asarray(frequencies) * size)
    assert ((low <= counts) & (counts <= high)).all()


def shares(paths, n_states, axis):
    return (paths[..., None] == np.arange(n_states)).mean(axis=axis)


@pytest.mark.parametrize("seed", range(20))
def test_whole_paths_follow_the_enumerated_posterior(seed):
    rng = np.random.default_rng(seed)
    model = HSMM(random_chain(rng, states=3, bounded=True), emissions.Gaussian([0, 1, 2], 1.5))
    x = model.sample(5, rng=rng)[0]
    joint = enumerate_paths(model.chain, model.emission.logpdf(x))
    drawn = Counter(map(tuple, model.sample_posterior(x, 20_000, rng=rng).T.tolist()))
    probabilities = np.array(list(joint.values())) / sum(joint.values())
    assert_frequencies([drawn[path] / 20_000 for path in joint], probabilities, 20_000)


@pytest.mark.parametrize("seed", range(40))
def test_paths_average_to_the_posterior(seed):
    model, x, rng = random_case(seed, n=150)
    paths = model.sample_posterior(x, 3000, rng=rng, lengths=[100, 50])
    posterior = model.posterior(x, lengths=[100, 50])
    assert_frequencies(shares(paths, model.chain.n_states, 1), posterior, 3000)
    assert model.loglik(x, states=paths[:, 0], lengths=[100, 50]) > -np.inf


def test_paths_through_wild_outliers_and_long_stays():
    model = two_states(sojourns.NegativeBinomial(0.5, 900, shift=5), [3, 4], start="equilibrium")
    x = model.sample(6000, rng=0)[0]
    x[[10, 3000]] = 1e8
    paths = model.sample_posterior(x, 1000, rng=1)
    assert_frequencies(shares(paths, 2, 1), model.posterior(x), 1000)


def test_paths_come_back_as_the_data_came():
    model = two_states(sojourns.Geometric(0.8), states=["low", "high"])
    x = pd.Series([0.0, 1.0, 2.0], index=list("abc"))
    assert model.sample_posterior(x, rng=0).index.equals(x.index)
    frame, array = model.sample_posterior([x, np.zeros(2)], 50, labels=[[None] * 3, ["high"] * 2])
    assert frame.shape == (3, 50)
    assert (array == "high").all()
    assert model.sample_posterior(x, 9, rng=3).equals(model.sample_posterior(x, 9, rng=3))
    with pytest.raises(InputError, match="past the limit"):
        model.sample_posterior(x, 10**12)


def test_impossible_data_name_their_place():
    model = HSMM(two_states(sojourns.Geometric(0.8)).chain, emissions.Poisson([0, 0]))
    for ask in (model.sample_posterior, model.forecast):
        with pytest.raises(ImpossibleDataError, match=r"x\[1\]\[2\]"):
            ask([[0, 0], [0, 0, 1]], 2)


@pytest.mark.parametrize("seed", range(30))
def test_forecasts_equal_the_oracle(seed):
    model, x, rng = random_case(seed, n=1 + seed)
    scores = model.emission.logpdf(np.append(x, np.full(20, np.nan)))
    expected = Dense(model.chain, 400).run(scores).filter[-20:]
    for forecast in (model.forecast(x, 20), fed(model, x).forecast(20)):
        np.testing.assert_allclose(forecast.probabilities, expected, atol=1e-8)
        states = forecast.sample(4000, rng=rng)[1]
        assert_frequencies(shares(states, model.chain.n_states, 0), expected, 4000)


@pytest.mark.parametrize("seed", range(6))
def test_predictions_are_the_filter_with_the_step_left_out(seed):
    model, x, _ = random_case(seed, n=20)
    expected = [model.filter(np.append(x[:t], np.nan))[-1] for t in range(20)]
    np.testing.assert_allclose(model._predicted([x, x]).T, expected * 2, atol=1e-12)


def test_forecasts_of_observations():
    model = two_states(sojourns.NegativeBinomial(4, 6), [1, 0.5])
    x = model.sample(30, rng=0)[0]
    forecast, grid = model.forecast(x, 8), np.linspace(-9, 9, 3601)
    masses = forecast.pdf(grid) * 0.005
    np.testing.assert_allclose(forecast.mean(), masses @ grid, atol=1e-10)
    np.testing.assert_allclose(forecast.std() ** 2 + forecast.mean() ** 2, masses @ grid**2)
    gain = model.loglik([*x, np.nan, np.nan, 0.7]) - model.loglik(x)
    assert forecast.pdf(0.7)[2] == pytest.approx(np.exp(gain))
    for level, quantiles in zip([0.1, 0.9], forecast.quantile([0.1, 0.9], rng=0), strict=True):
        below = stats.norm.cdf(quantiles[:, None], [0, 2], [1, 0.5])
        np.testing.assert_allclose((below * forecast.probabilities).sum(1), level, atol=0.015)
    assert list(forecast.summary()) == ["P(0)", "P(1)", "mean", "std"]


def test_forecasts_of_symbols_and_of_several_sequences():
    chain = AugmentedChain([sojourns.Tabulated.from_pmf([0, 1])] * 2, SWAP, initial=[1, 0])
    model = HSMM(chain, emissions.Categorical([[0.9, 0.1], [0.2, 0.8]], symbols="ab"))
    first, second = model.forecast([["a"], ["a", "a"]], 2)
    np.testing.assert_allclose(first.pdf(["a", "b"]), [[0.9, 0.1], [0.2, 0.8]])
    np.testing.assert_allclose(second.pdf("b"), [0.8, 0.8])
    np.testing.assert_allclose(model.stream().forecast(3).probabilities[:, 0], [1, 1, 0])
    with pytest.raises(InputError, match="no mean"):
        first.mean()
    with pytest.raises(InputError, match="no quantiles"):
        first.quantile(0.5)


def test_segments_spell_out_the_best_path():
    model = two_states(sojourns.NegativeBinomial(4, 9), states="ab", start="equilibrium")
    x = [
        pd.Series(model.sample(n, rng=n)[0], index=pd.date_range(str(1900 + n), periods=n))
        for n in (60, 1, 45)
    ]
    table = model.segments(x)
    for q, (path, posterior) in enumerate(zip(model.viterbi(x), model.posterior(x), strict=True)):
        own = table[table.sequence == q]
        assert own.state.repeat(own.duration).tolist() == path.tolist()
        assert own.censored.tolist() == [k in (0, len(own) - 1) for k in range(len(own))]
        for row in own.itertuples():
            stretch = posterior[row.state].iloc[row.start : row.stop]
            assert row.probability == pytest.approx(stretch.mean())
            assert (row.first_index, row.last_index) == (stretch.index[0], stretch.index[-1])
    assert "first_index" not in model.segments(np.zeros(4), lengths=[2, 2])


def test_an_autoregression_goes_on_from_its_last_observations():
    chain = AugmentedChain([sojourns.Absorbing()], [[0]])
    model = HSMM(chain, emissions.Autoregressive([1.0], [[0.5, 0.25]], 1e-9))
    for forecast in (model.forecast([0, 4, 8], 2), fed(model, [0, 4, 8]).forecast(2)):
        np.testing.assert_allclose(forecast.quantile(0.5, size=9), [6, 6], atol=1e-7)
        with pytest.raises(InputError, match="no closed form"):
            forecast.mean()
    with pytest.raises(InputError, match="the last 2"):
        model.forecast([1.0], 2).sample()
