"""hidden_markov_test, its sequential bootstrap, and pseudo-residuals."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm
from benchmarks import calibration as study
from hsmm import HSMM, AugmentedChain, emissions, hidden_markov_test
from hsmm.diagnostics import hidden, pseudo_residuals
from hsmm.diagnostics.bootstrap import bootstrap
from hsmm.errors import BoundaryWarning, InputError
from hsmm.sojourns import Geometric, NegativeBinomial

MARKOV = AugmentedChain.from_markov([[0.9, 0.1], [0.2, 0.8]])
MIXED = AugmentedChain([NegativeBinomial(20, 10), Geometric(0.8)], study.SWAP)
APART = emissions.Gaussian([0, 4], 1)


def uniform(rng):
    return rng.random(1)


def test_stopping_early_keeps_the_pvalue_valid_and_the_verdict():
    quick, full = (
        [
            bootstrap(uniform(rng), uniform, 19, rng, jobs=1, progress=False, enough=enough)
            for rng in map(np.random.default_rng, range(600))
        ]
        for enough in (2, None)
    )
    found = np.array([each.pvalues[0] for each in quick])
    assert list(found <= 0.1) == [each.pvalues[0] <= 0.1 for each in full]
    assert np.mean([each.n_resamples for each in quick]) < 8
    for level in (0.05, 0.1, 2 / 8, 2 / 4, 2 / 3):
        assert stats.binomtest(int((found <= level).sum()), 600, level).pvalue > 0.001


def test_a_resample_that_fails_counts_against_rejection():
    def failing(rng):
        raise ArithmeticError("no fit")

    found = bootstrap(np.ones(1), failing, 9, np.random.default_rng(0), jobs=1, progress=False)
    assert found.pvalues[0] == 1 and "9 resamples could not be fitted" in found.notes[0]


def test_it_finds_the_state_that_is_not_geometric():
    x, _ = HSMM(MIXED, APART).sample(800, rng=0)
    result = hidden_markov_test(x, 2, n_resamples=19, rng=0)
    fits = [hsmm.fit_hsmm(x, 2, sojourn=name, rng=0) for name in ("negative-binomial", "geometric")]
    assert result.statistic == pytest.approx(2 * (fits[0].loglik - fits[1].loglik), abs=0.02)
    assert result.pvalue == 0.05 and list(result.per_state["hazard"]) == ["rises", "no change seen"]
    np.testing.assert_allclose(result.per_state["mean_duration"], [10, 5], rtol=0.25)


def test_size():
    rng = np.random.default_rng(0)
    data_sets = study.observations(HSMM(MARKOV, APART), 200, 20, rng)
    found = [
        hidden_markov_test(x, 2, n_init=1, n_resamples=3, alpha=0.25, rng=rng) for x in data_sets
    ]
    assert stats.binomtest(sum(result.rejected for result in found), 20, 0.25).pvalue > 0.01


def test_age_bands_find_jumps_that_depend_on_age():
    model = HSMM(study.turning_cycle(Geometric(0.8)), emissions.Gaussian([0, 6, 12], 1))
    x, _ = model.sample(2000, rng=0)
    result = hidden_markov_test(x, 3, sojourn="geometric", age_bands=[3], n_resamples=19, rng=0)
    assert result.rejected and result.statistic > stats.chi2.isf(0.001, 3)


def test_resamples_keep_lengths_and_gaps_and_workers_change_nothing(monkeypatch):
    model = HSMM(MARKOV, emissions.Poisson([1, 9]))
    x = [model.sample(n, rng=n)[0].astype(float) for n in (150, 1, 60)]
    x[0][20:30] = np.nan
    options = {"emission": "poisson", "n_init": 1, "n_resamples": 19, "alpha": 0.2, "rng": 0}
    side_by_side = hidden_markov_test(x, 2, n_jobs=2, **options)

    seen, null = [], hidden._Procedure.null

    def watched(procedure, data, rng):
        seen.append((procedure, data))
        return null(procedure, data, rng)

    monkeypatch.setattr(hidden._Procedure, "null", watched)
    alone = hidden_markov_test(x, 2, **options)
    assert alone.to_dict() == side_by_side.to_dict()
    assert len(seen) == alone.n_resamples + 1 < 20
    for procedure, data in seen:
        assert procedure is seen[0][0] and list(data.bounds) == [0, 150, 151, 211]
        assert list(np.flatnonzero(np.isnan(data.values))) == list(range(20, 30))


def test_one_change_of_state_gets_no_number():
    x = np.random.default_rng(0).normal(np.repeat([0, 20], 50))
    with pytest.warns(BoundaryWarning, match="too few sojourns"):
        assert np.isnan(hidden_markov_test(x, 2, rng=0).pvalue)


@pytest.mark.parametrize(
    ("x", "n_states", "options", "message"),
    [
        ([0.0, 1, 2], 1, {}, "n_states must be at least 2"),
        ([0.0, 1, 2], 5, {}, "only 3 observations"),
        ([0.0, 1, 2], 2, {"sojourn": "geometric"}, "the HMM itself"),
        (["a", "b"], 2, {}, "categorical"),
    ],
)
def test_bad_arguments_are_named(x, n_states, options, message):
    with pytest.raises(InputError, match=message):
        hidden_markov_test(x, n_states, **options)


def test_residuals_are_the_forecast_distribution_function():
    """For counts, the likelihood of each prefix with every smaller last value gives the bounds."""
    model, x = HSMM(MIXED, emissions.Poisson([1, 6])), [0, 2, np.nan, 7, 5, 1, 9]
    levels = stats.norm.cdf([pseudo_residuals(model, x, rng=seed) for seed in range(200)])
    assert np.isnan(levels[:, 2]).all()
    for t in (1, 3, 4, 6):
        logs = [model.loglik([*x[:t], k]) - model.loglik(x[:t]) for k in range(x[t] + 1)]
        low, high = np.cumsum(np.exp(logs))[-2:]
        within = (levels[:, t] - low) / (high - low)
        assert 0 <= within.min() < 0.05 and 0.95 < within.max() <= 1


def test_residuals_are_white_under_the_true_model_alone():
    model = HSMM(study.two_states(NegativeBinomial(20, 10)), emissions.Gaussian([0, 2], 1))
    x, _ = model.sample(20_000, rng=0)
    wrong = HSMM(study.two_states(Geometric(0.9)), model.emission)
    right, misled = (pd.Series(pseudo_residuals(each, x)) for each in (model, wrong))
    assert stats.kstest(right, "norm").pvalue > 0.01
    assert abs(right.autocorr(10)) < 0.025 < abs(misled.autocorr(10))


def test_residuals_keep_the_form_of_x_and_survive_an_outlier():
    x = pd.Series([0.0, 1e8, -1e8, 4.0], index=list("abcd"))
    (scores, _) = pseudo_residuals(HSMM(MARKOV, APART), [x, x])
    assert list(scores.index) == list("abcd") and scores.name == "residual"
    assert scores["b"] > 7.9 and scores["c"] < -7.9 and abs(scores["d"]) < 3
    with pytest.raises(InputError, match="no distribution function"):
        pseudo_residuals(HSMM(MARKOV, emissions.Categorical([[0.5, 0.5]] * 2)), [0, 1])


def test_named_columns_are_picked_from_a_wider_frame():
    counts, sizes = emissions.Poisson([1, 9]), emissions.Gaussian([0, 4], 1)
    model = HSMM(MIXED, emissions.Independent([counts, sizes], columns=["count", "size"]))
    rows, _ = model.sample(300, rng=0)
    frame = pd.DataFrame({"note": "text", "size": rows[:, 1], "count": rows[:, 0]})
    scores = pseudo_residuals(model, frame, rng=0)
    assert list(scores) == ["count", "size"]
    np.testing.assert_allclose(scores, pseudo_residuals(model, rows, rng=0))
    families = {"count": "poisson", "size": "gaussian"}
    result = hidden_markov_test(frame, 2, emission=families, n_init=1, n_resamples=3, rng=0)
    assert result.pvalue == 0.25
