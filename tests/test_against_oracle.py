"""The compiled sweeps against the dense pass, on random models and awkward data."""

import numpy as np
import pytest
from scipy import stats

from hsmm import HSMM, AugmentedChain, emissions, fit_sojourn, sojourns
from hsmm._sequences import read_sequences
from hsmm.chain.inference import Sweeper
from hsmm.errors import ImpossibleDataError
from hsmm.sojourns.names import FAMILIES
from tests.support.dense import Dense
from tests.support.random_models import random_chain, random_law


def gaussian_scores(model, x):
    params = model.emission.params
    scores = stats.norm.logpdf(x[:, None], params["mean"], params["std"])
    return np.where(np.isnan(scores), 0.0, scores)


def assert_agrees(model, x, ages=300):
    oracle, scores = Dense(model.chain, ages + len(x)), gaussian_scores(model, x)
    expected = oracle.run(scores)
    assert model.loglik(x) == pytest.approx(expected.loglik, rel=1e-11, abs=1e-11)
    np.testing.assert_allclose(model.posterior(x), expected.posterior, rtol=0, atol=1e-9)
    np.testing.assert_allclose(model.filter(x), expected.filter, rtol=0, atol=1e-9)
    path, best = model.viterbi(x), oracle.best_score(scores)
    assert oracle.path_score(scores, path) == pytest.approx(best, rel=1e-11, abs=1e-11)
    assert model.loglik(x, states=path) == pytest.approx(best, rel=1e-11, abs=1e-11)


@pytest.mark.parametrize("seed", range(80))
def test_random_models(seed):
    rng = np.random.default_rng(seed)
    chain = random_chain(rng)
    n, spacing = int(rng.choice([1, 2, 9, 70])), rng.choice([0.0, 0.5, 2, 15, 40, 300])
    emission = emissions.Gaussian(
        spacing * np.arange(chain.n_states), rng.uniform(0.8, 1.3, chain.n_states)
    )
    model = HSMM(chain, emission)
    x, _ = model.sample(n, rng=rng)
    if seed % 2:  # data that the model would never give: the best path fights the emissions
        states = np.repeat(rng.integers(chain.n_states, size=n), rng.integers(1, 40))[:n]
        x = spacing * states + rng.normal(size=n)
    if seed % 3 == 0:
        x[rng.integers(n)] = rng.choice([100.0, -1e3])
    if seed % 5 == 0:
        x[rng.random(n) < 0.3] = np.nan
    assert_agrees(model, x)


@pytest.mark.parametrize("seed", range(30))
def test_scores_that_rule_states_out(seed):
    rng = np.random.default_rng([1, seed])
    chain = random_chain(rng)
    scores = np.where(
        rng.random((40, chain.n_states)) < 0.12, -np.inf, rng.normal(size=(40, chain.n_states))
    )
    expected = Dense(chain, 340).run(scores)
    sweeper = Sweeper(read_sequences("x", np.zeros(40)))
    assert sweeper.loglik(chain, scores.T.copy) == pytest.approx(expected.loglik, rel=1e-11)
    if expected.loglik == -np.inf:
        for method in (sweeper.posterior, sweeper.viterbi):
            with pytest.raises(ImpossibleDataError, match=r"x\[\d+\]"):
                method(chain, scores.T.copy)
        return
    _, posterior, counts = sweeper.expect(chain, scores.T.copy)
    np.testing.assert_allclose(posterior.T, expected.posterior, atol=1e-10)
    np.testing.assert_allclose(counts.jumps, expected.jumps, atol=1e-10)
    np.testing.assert_allclose(counts.initial, expected.posterior[0], atol=1e-10)


@pytest.mark.parametrize("seed", range(24))
def test_counts_give_the_score(seed):
    """Fisher's identity: the expected counts have the same slope as the log-likelihood."""
    rng = np.random.default_rng([2, seed])
    chain = random_chain(rng, absorbing=False)
    tail, stay = seed % 2 == 0, rng.uniform(0.3, 0.9, 7)

    def law(step):
        if seed % 3 == 0:
            return sojourns.NegativeBinomial(0.7 + seed / 8 + step, 4 + step)
        return sojourns.Tabulated(stay + step * np.cos(np.arange(7)), tail=tail, shift=seed % 4)

    def with_law(step):
        return chain._replace(sojourns=[law(step), *chain.sojourns[1:]])

    scores = rng.normal(size=(chain.n_states, 48))
    sweeper = Sweeper(read_sequences("x", np.zeros(48), lengths=[1, 3, 14, 30]))
    counts = sweeper.expect(with_law(0), scores.copy)[2].sojourns[0]
    up, down = (sweeper.loglik(with_law(step), scores.copy) for step in (1e-6, -1e-6))
    assert counts.loglik(law(1e-6)) - counts.loglik(law(-1e-6)) == pytest.approx(
        up - down, abs=1e-12
    )


@pytest.mark.parametrize("seed", range(24))
def test_long_runs_of_plain_steps(seed):
    """Windows of many vectors, whose weights outgrow a float every few batches."""
    rng = np.random.default_rng([9, seed])
    T, stay = int(rng.integers(20, 90)), rng.uniform(0.8, 0.99, 90)
    chain = random_chain(rng, absorbing=False)

    def with_laws(step):
        law = sojourns.Tabulated(stay[:T] + step * np.cos(np.arange(T)), shift=seed % 3)
        others = [sojourns.NegativeBinomial(6, 15), *chain.sojourns[2:]]
        return chain._replace(sojourns=[law, *others])

    spacing = [0.3, 1.5, 4, 9][seed % 4]
    model = HSMM(with_laws(0), emissions.Gaussian(spacing * np.arange(chain.n_states), 1))
    x = model.sample(400, rng=rng)[0]
    assert_agrees(model, x, ages=0 if chain.start == "fresh" else 300)
    sweeper, scores = Sweeper(read_sequences("x", x)), gaussian_scores(model, x).T
    counts = sweeper.expect(model.chain, scores.copy)[2].sojourns[0]
    chains = with_laws(1e-7), with_laws(-1e-7)
    up, down = (sweeper.loglik(c, scores.copy) - counts.loglik(c.sojourns[0]) for c in chains)
    assert up == pytest.approx(down, abs=1e-11, rel=0)


def test_many_states():
    rng = np.random.default_rng(3)
    model = HSMM(
        random_chain(rng, states=19, bounded=True), emissions.Gaussian(2 * np.arange(19), 1)
    )
    assert_agrees(model, model.sample(120, rng=rng)[0], ages=35)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize(
    "law",
    [
        sojourns.NegativeBinomial(1e6, 3),  # the pmf falls below 1e-308 within the stay
        sojourns.NegativeBinomial(0.3, 1.2),
        sojourns.LinearFactor(-0.3 / 5000, 5000),
        sojourns.Tabulated([1, 0.5, 1, 1e-200, 0.3], tail=True),
    ],
    ids=repr,
)
def test_a_stay_far_longer_than_the_law_expects(law, start):
    rng = np.random.default_rng(4)
    chain = AugmentedChain([law, random_law(rng, bounded=True)], 1 - np.eye(2), start=start)
    x = np.concatenate([rng.normal(size=1100), 200 + rng.normal(size=3), rng.normal(size=30)])
    assert_agrees(HSMM(chain, emissions.Gaussian([0, 200], 1)), x, ages=200)


def test_a_pmf_that_starts_below_the_range_of_floats():
    laws = [sojourns.NegativeBinomial(1e7, 900), sojourns.Geometric(0.5)]
    x = 60.0 * np.repeat([0, 1, 0, 1, 0], [5, 2, 300, 3, 20])
    assert_agrees(HSMM(AugmentedChain(laws, 1 - np.eye(2)), emissions.Gaussian([0, 60], 1)), x, 0)


def test_an_old_sojourn_that_is_the_only_way_to_a_state():
    """Only a stay of exactly 30 steps reaches state 2, though younger ones are far more likely."""
    jumps = np.tile([[0, 1.0, 0], [1, 0, 0], [1, 0, 0]], (31, 1, 1))
    jumps[29, 0] = [0, 0, 1]
    chain = AugmentedChain([sojourns.NegativeBinomial(50, 2)] * 3, jumps)
    x = np.append(np.zeros(60), [80.0, 80.0])
    assert_agrees(HSMM(chain, emissions.Gaussian([0, 0.5, 80], 1)), x, ages=0)


def test_a_second_hump_keeps_old_sojourns_alive():
    pmf = np.array([0.5, *[1e-40] * 48, 0.5])
    chain = AugmentedChain(
        [sojourns.Tabulated.from_pmf(pmf), sojourns.Geometric(0.3)], 1 - np.eye(2)
    )
    model = HSMM(chain, emissions.Gaussian([0, 1], 1))
    assert_agrees(model, model.sample(300, rng=5)[0], ages=0)


def test_several_sequences_are_independent():
    rng = np.random.default_rng(6)
    model = HSMM(random_chain(rng, states=3, start="equilibrium"), emissions.Gaussian([0, 1, 2], 1))
    parts = [model.sample(n, rng=rng)[0] for n in (40, 1, 90, 7)]
    assert model.loglik(parts) == pytest.approx(sum(map(model.loglik, parts)), rel=1e-13)
    for method in (model.posterior, model.filter, model.viterbi):
        for together, part in zip(method(parts), parts, strict=True):
            np.testing.assert_allclose(together, method(part), atol=1e-13)
        joined = method(np.concatenate(parts), lengths=[40, 1, 90, 7])
        np.testing.assert_array_equal(joined, np.concatenate(method(parts)))


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize(
    "law",
    [
        sojourns.Tabulated.from_pmf([0.25, 0.25, *[0] * 97, 0.5]),
        sojourns.Tabulated.from_pmf(
            stats.poisson.pmf(np.arange(400)[:, None], [3, 250]).mean(axis=1)
        ),
        sojourns.Tabulated([0.5, 0.5, 1, 1], tail=True),
    ],
    ids=["gap", "two humps", "never ends"],
)
def test_mass_beyond_the_end_of_the_data_keeps_a_sojourn_alive(law, start):
    start = start if law.mean() < np.inf else "fresh"
    chain = AugmentedChain([law, sojourns.Geometric(0.5)], 1 - np.eye(2), start=start)
    assert_agrees(HSMM(chain, emissions.Gaussian([0, 2], 1)), np.zeros(60), ages=400)


@pytest.mark.parametrize("back", [0, 400])
@pytest.mark.parametrize(
    "law",
    [sojourns.NegativeBinomial(5, 12), sojourns.Weibull(1.2, 8), sojourns.Poisson(9)],
    ids=repr,
)
def test_a_state_left_for_good(law, back):
    """Its faint late entries are dropped, also where the data then return to an earlier state."""
    chain = AugmentedChain([law, law, sojourns.Absorbing()], np.eye(3, k=1), initial=[1, 0, 0])
    x = np.repeat([0.0, 3, 6, 0, 3], [10, 10, 1100 - 2 * back, back, back])
    x += np.random.default_rng(7).normal(size=len(x))
    assert_agrees(HSMM(chain, emissions.Gaussian([0, 3, 6], 1)), x, ages=0)


@pytest.mark.parametrize("steps", [25, 250])
@pytest.mark.parametrize(
    "name", [name for name in FAMILIES if name != "absorbing" and "test" not in name]
)
def test_every_family(name, steps):
    """Fitted to two humps, so that the flexible ones are far from log-concave."""
    rng = np.random.default_rng(8)
    law = fit_sojourn(1 + rng.poisson(np.repeat([2, 70], 150)), name).model
    chain = AugmentedChain([law, sojourns.Geometric(0.5)], 1 - np.eye(2))
    model = HSMM(chain, emissions.Gaussian([0, 2], 1))
    x = rng.normal(2 * (np.arange(steps) % 60 > 55))
    assert_agrees(model, x, ages=0)
    stream = model.stream()
    stream.update(x)
    assert stream.loglik == pytest.approx(model.loglik(x), rel=1e-11)
