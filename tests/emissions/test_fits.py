import numpy as np
import pandas as pd
import pytest

import hsmm
from benchmarks import real_data as benchmark
from hsmm import emissions as em
from hsmm.errors import BoundaryWarning, HSMMWarning, InputError
from tests.emissions.zoo import CHAIN, ZOO


def fit(x, emission, n_states=2, **options):
    quick = {"sojourn": "geometric", "n_init": 3, "rng": 0}
    return hsmm.fit_hsmm(x, n_states, emission=emission, **quick | options)


@pytest.mark.parametrize("name", ZOO)
def test_a_models_own_sample_fits(name):
    truth = hsmm.HSMM(CHAIN, ZOO[name])
    x = [truth.sample(n, rng=n)[0] for n in (400, 1, 200)]
    found = fit(x, ZOO[name]._own_family(), tol=1e-3)
    assert found.converged
    assert found.loglik == pytest.approx(found.model.loglik(x))
    assert 0 < found.loglik - truth.loglik(x) < found.n_params + 8
    assert np.diff(found.model.emission._sort_key()) > 0


@pytest.mark.parametrize(
    "family", ["multivariate-gaussian", "gaussian-mixture", "autoregressive", ["gaussian"] * 2]
)
def test_a_fit_remembers_the_names_of_its_columns(family, tmp_path):
    truth = hsmm.HSMM(CHAIN, em.MultivariateGaussian([[0, 50], [4, 60]], np.eye(2)))
    rows = truth.sample(300, rng=0)[0]
    table = pd.DataFrame(rows, columns=["a", "b"])
    found = fit(table, family, tol=1e-3)
    hsmm.save(found, tmp_path / "model.json")
    model, shuffled = hsmm.load(tmp_path / "model.json"), table[["b", "a"]].assign(c=1.0)
    assert model == found.model
    for x in (shuffled, rows):
        assert model.loglik(x) == pytest.approx(found.loglik)
    assert hsmm.fit_hsmm(shuffled, init=model, tol=1e-3).history[0] == pytest.approx(found.loglik)
    with pytest.raises(InputError, match="no column 'b'"):
        model.loglik(table.rename(columns={"b": "c"}))


def test_log_likelihoods_from_elsewhere_give_the_same_answers():
    truth = hsmm.HSMM(CHAIN, ZOO["gaussian"])
    x, _ = truth.sample(300, rng=0)
    x[10:20] = np.nan
    scores = np.where(np.isnan(x)[:, None], np.nan, truth.emission.logpdf(x))
    given = hsmm.HSMM(CHAIN, em.Precomputed(2))
    np.testing.assert_allclose(given.posterior(scores), truth.posterior(x))
    theirs, ours = fit(scores, "precomputed"), fit(x, truth.emission)
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-3)
    assert (theirs.n_obs, theirs.n_params) == (290, ours.n_params)


def test_starts_follow_fixed_parameters():
    means = np.array([12.0, 0, 18, 6, 24])
    chain = hsmm.AugmentedChain.from_markov(0.85 * np.eye(5) + 0.03)
    x, states = hsmm.HSMM(chain, em.Gaussian(means, 1)).sample(600, rng=0)
    held = em.Gaussian.family(mean=np.where(means < 15, means, np.nan))
    found = fit(x, held, 5, n_init=1).model
    assert (found.viterbi(x) == states)[means[states] < 15].mean() > 0.98


def test_named_columns_are_picked_from_a_table():
    truth = hsmm.HSMM(CHAIN, em.Independent([ZOO["gamma with zeros"], ZOO["von mises"]]))
    table = pd.DataFrame(truth.sample(300, rng=0)[0], columns=["step", "turn"])
    shuffled = table.assign(animal="a")[["turn", "animal", "step"]]
    named = fit(shuffled, {"step": "gamma", "turn": "von-mises"})
    assert named.loglik == pytest.approx(fit(table, ["gamma", "von-mises"]).loglik)
    assert named.model.loglik(table) == pytest.approx(named.loglik)
    assert named.model.emission._angles() == {"turn: mean"}
    assert "step: zero_mass" in named.model.emission._by_state()


@pytest.mark.parametrize("family", ["multivariate-gaussian", "tied-gaussian"])
def test_a_copied_column_is_reported(family):
    x, _ = hsmm.HSMM(CHAIN, ZOO["gaussian"]).sample(200, rng=0)
    with pytest.warns(BoundaryWarning, match="dependent columns"):
        assert np.isfinite(fit(np.column_stack([x, 2 * x]), family).loglik)


@pytest.mark.filterwarnings("ignore::hsmm.errors.HSMMWarning")
@pytest.mark.parametrize(
    "name", ["t", "gamma", "negative binomial", "full", "mixture", "autoregressive"]
)
def test_one_huge_value_breaks_nothing(name):
    x, _ = hsmm.HSMM(CHAIN, ZOO[name]).sample(200, rng=0)
    x[70] = 1e8
    found = fit(x, ZOO[name]._own_family(), tol=1e-2)
    assert found.loglik == pytest.approx(found.model.loglik(x))
    assert not any("failed" in note for note in found.notes)


def test_degrees_are_doubted():
    with pytest.warns(HSMMWarning, match="takes radians"):
        fit(np.random.default_rng(0).uniform(-180, 180, 50), "von-mises", 1)


ROWS = np.ones((30, 10))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fit(ROWS, None), r"shape \(30, 10\).*multivariate-gaussian"),
        (lambda: fit(ROWS, ["gamma", "poisson"]), "families for 2 columns"),
        (lambda: fit(ROWS, "precomputed"), "n_states has 2, emission has 10"),
        (lambda: fit(np.ones((3, 10**5)), "multivariate-gaussian"), "limit is 1 to 1,000"),
        (lambda: fit([1, 2, -3], "gamma"), r"x\[2\] is -3"),
        (lambda: fit([1, 2.5], "negative-binomial"), r"x\[1\] is 2.5.*counts"),
        (lambda: fit([1, 1e300], "poisson"), "past the limit"),
        (lambda: fit([1, 2, 1e300], "gaussian"), r"limit of 1e\+150"),
        (lambda: fit([1, np.inf], "student-t"), "must be finite"),
        (lambda: fit(["a", "b"], "von-mises"), "categorical"),
        (lambda: fit([ROWS[:, :2], -ROWS[:, :2]], ["gaussian", "gamma"]), r"column 1: x\[1\]\[0\]"),
        (lambda: fit(pd.DataFrame({"a": [1, 2]}), {"b": "gamma"}), "no column 'b'"),
        (lambda: fit([1, 2, 3], em.Autoregressive.family(lags=3)), "longest sequence has 3"),
        (lambda: fit([1, 2, 3], em.Gaussian.family(mean=[1, 2, 3])), r"needs \(2,\)"),
        (lambda: fit([1, 2, 3], em.Gaussian.family(std=-1)), "above 0"),
        (lambda: em.Gaussian.family(sigma=1), "no parameter 'sigma'"),
        (lambda: em.Autoregressive.family(lags=10**12), "past the limit"),
        (lambda: em.GaussianMixture.family(n_components=10**6), "past the limit"),
        (lambda: em.Gamma(1, 1).logpdf([1, 0]), r"x\[1\] is 0.*zero_mass"),
        (lambda: em.MultivariateGaussian([[0, 0]], [[1, 2], [2, 1]]), "positive definite"),
        (lambda: em.MultivariateGaussian([[0, 0]], [[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: em.MultivariateGaussian([[0, 0]], [[1, 1]]), "covariance='diagonal'"),
        (lambda: ZOO["full"].logpdf(ROWS), "takes 3 columns"),
        (lambda: em.Precomputed(2).logpdf(np.array([[0, np.nan]])), "use -inf"),
        (lambda: em.Independent([em.Poisson([1, 2]), em.Poisson(1)]), "number of states"),
        (lambda: ZOO["categorical"]._cdf_bounds(np.zeros(1, int)), "no distribution function"),
        (lambda: ZOO["full"]._cdf_bounds(np.zeros((1, 3))), "choose one"),
    ],
)
def test_bad_input_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


@pytest.mark.parametrize("name", ["elk", "geyser"])
def test_real_data_reach_one_optimum_from_two_seeds(real_data, name):
    first, second = (benchmark.fit(real_data, name, rng=seed) for seed in range(2))
    assert first.converged
    assert first.loglik == pytest.approx(second.loglik, abs=benchmark.AGREEMENT)
    assert first.loglik > benchmark.fit(real_data, name, sojourn="geometric", rng=0).loglik
