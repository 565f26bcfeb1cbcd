"""markov_test and semi_markov_test: size, power, what they say, and what they refuse."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import calibration as study
from hsmm import AugmentedChain, markov_test
from hsmm.diagnostics import semi_markov_test
from hsmm.errors import BoundaryWarning, InputError
from hsmm.sojourns import Geometric, LinearFactor, NegativeBinomial, Tabulated

LINEAR = study.two_states(LinearFactor(-0.1, 10))


def pvalues(test, data_sets, count, **options):
    rng = np.random.default_rng(0)
    return np.array([test(x, rng=rng, **options).pvalue for x in data_sets(count, rng)])


def assert_calibrated(found):
    for level in (0.05, 0.25, 0.5):
        assert stats.binomtest(int((found <= level).sum()), len(found), level).pvalue > 0.001


@pytest.mark.parametrize(
    ("case", "options"),
    [
        ("2 states, 50 steps", {"n_resamples": 39}),
        ("5 states, 2,000 steps, 5% missing", {"n_resamples": 39}),
        ("3 states, 20 subjects of 100 steps, each its own chain", {"n_resamples": 39}),
        ("3 states, 20 subjects of 100 steps, each its own chain", {"method": "chi2"}),
        ("5 states, 200 sequences of 12 steps", {"method": "bootstrap", "n_resamples": 39}),
    ],
)
@pytest.mark.filterwarnings("ignore:no p-value")
def test_size(case, options):
    assert_calibrated(pvalues(markov_test, study.size()[2][case], 200, **options))


@pytest.mark.parametrize(
    ("case", "least"),
    [("linear (a = -0.1, T = 10), 150 steps", 0.85), ("jumps by age, 3 states, 2,000 steps", 0.8)],
)
def test_power(case, least):
    found = pvalues(markov_test, study.power()[2][case], 100, n_resamples=199)
    assert np.mean(found <= 0.05) >= least


@pytest.mark.parametrize("method", ["exact", "bootstrap", "chi2"])
def test_the_table_says_which_state_and_which_way(method):
    laws = {
        "no change seen": Geometric(0.8),
        "rises": NegativeBinomial(4, 8),
        "falls": NegativeBinomial(0.4, 8),
        "rises, then falls": Tabulated([0.95, 0.8, 0.6, 0.6, 0.8, 0.92], tail=True),
        "falls, then rises": Tabulated([0.7, 0.9, 0.95, 0.95, 0.9, 0.9, 0.8, 0.5], tail=True),
    }
    chain = AugmentedChain(laws.values(), np.roll(np.eye(5), 1, axis=1), states=laws)
    table = markov_test(chain.sample(20_000, rng=0), method=method, rng=0).per_state
    assert list(table["hazard"]) == list(table.index)
    ratio = table["hazard_ratio"]
    assert ratio["falls"] < 0.7 < ratio["no change seen"] < 1.3 < ratio["rises"]
    assert table["destination_pvalue"].isna().all()


def test_the_hazard_ratio_is_the_true_one():
    # The fitted geometric law has its median at age 5, where this hazard doubles.
    chain = study.two_states(Tabulated([0.9] * 5 + [0.8], tail=True))
    table = markov_test(chain.sample(200_000, rng=0), method="chi2").per_state
    np.testing.assert_allclose(table["hazard_ratio"], 2, rtol=0.06)
    np.testing.assert_allclose(table["mean_duration"], chain.sojourns[0].mean(), rtol=0.03)


def test_durations_and_destinations_are_told_apart():
    by_age = markov_test(study.turning_cycle(Geometric(0.8)).sample(5000, rng=0), rng=0)
    assert list(by_age.components["pvalue"] <= 0.05) == [False, True]
    assert "next state depends" in by_age.verdict and "not geometric" not in by_age.verdict

    wild = AugmentedChain([NegativeBinomial(0.1, 10)] * 3, (1 - np.eye(3)) / 2)
    results = [markov_test(wild.sample(5000, rng=seed), method="chi2") for seed in range(100)]
    assert_calibrated(np.array([r.components.loc["destinations", "pvalue"] for r in results]))


def test_a_short_panel_is_sent_to_the_bootstrap():
    rng = np.random.default_rng(0)
    (panel,) = study.samples(LINEAR, 6, 1, rng, sequences=100)
    assert "method='bootstrap'" in " ".join(markov_test(panel, rng=0).notes)
    pooled = markov_test(panel, method="bootstrap", rng=0)
    assert pooled.rejected and "share one chain" in pooled.notes[0]


def test_every_form_of_input_gives_one_answer():
    path = LINEAR.sample(90, rng=0)
    parts = [path[:40], path[40:]]
    forms = [
        (path, {"lengths": [40, 50]}),
        (np.insert(path.astype(float), 40, [np.nan] * 3), {}),
        ([pd.Series(part).map({0: "dry", 1: "wet"}) for part in parts], {}),
        ([part.tolist() for part in parts], {}),
    ]
    for test in (markov_test, semi_markov_test):
        expected = test(parts, rng=1)
        for form, options in forms:
            result = test(form, rng=1, **options)
            assert (result.statistic, result.pvalue) == (expected.statistic, expected.pvalue)


@pytest.mark.parametrize("method", ["exact", "bootstrap", "chi2"])
@pytest.mark.parametrize(
    ("path", "reason"),
    [("a", "never ends"), ("aaaa", "never ends"), ("aabbbaab", "too few"), ("ab" * 99, "too few")],
)
def test_thin_data_get_a_reason_and_no_number(path, reason, method):
    with pytest.warns(BoundaryWarning, match=reason) as caught:
        result = markov_test(list(path), method=method, rng=0)
    assert caught[0].filename == __file__
    assert np.isnan(result.pvalue) and not result.rejected
    assert reason in str(result) and "p = " not in str(result)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["pvalue"] is None


def test_a_state_that_never_ends_leaves_the_others_tested():
    result = markov_test([*LINEAR.sample(500, rng=0), *[2] * 30], rng=0)
    assert result.rejected and list(result.per_state["pvalue"].isna()) == [False, False, True]
    assert "never ends" in result.notes[0] and "state 2" in result.notes[0]


def test_a_result_prints_saves_and_keeps_labels_as_text():
    path = np.array(["<b>", "$"])[LINEAR.sample(500, rng=0)]
    result = markov_test(path, n_resamples=9, rng=0)
    assert "cannot fall below 0.1" in str(result)
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert [row["state"] for row in result.to_dict()["per_state"]] == ["$", "<b>"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "g"}, "method must be one of"),
        ({"n_resamples": 0}, "n_resamples must be at least 1"),
        ({"method": "chi2", "n_resamples": 99}, "leave n_resamples out"),
        ({"alpha": 5}, "alpha must lie"),
        ({"alpha": 0}, "alpha must lie"),
        ({"rng": "seed"}, "rng must be"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(InputError, match=message):
        markov_test([0, 1, 1, 0], **options)


@pytest.mark.parametrize(
    "case",
    ["size: the same, 2,000 steps", "size: 20 subjects of 100 steps, each its own chain"],
)
def test_semi_markov_size(case):
    assert_calibrated(pvalues(semi_markov_test, study.semi_markov()[2][case], 150, n_resamples=39))


def test_semi_markov_test_names_the_memory():
    rng = np.random.default_rng(0)
    states = np.cumsum(rng.choice([-1, 1], 900)) % 3
    by_entry = np.repeat(states, 1 + rng.poisson(2 + 2 * (np.diff(states, prepend=0) % 3 == 1)))
    paths = {
        "succession": next(study.with_memory(1, rng, persistence=0.5, visits=900)),
        "entry": by_entry,
        "order": next(study.with_memory(1, rng, going_back=0.7, visits=900)),
    }
    results = {name: semi_markov_test(path, rng=0) for name, path in paths.items()}
    for name, result in results.items():
        assert list(result.components.index[result.components["pvalue"] < 0.01]) == [name]
    assert results["succession"].per_state["r_previous"].between(0.1, 0.45).all()


@pytest.mark.parametrize("path", ["a", "aabbbaab", "aabbb" * 20])
def test_semi_markov_test_with_nothing_to_reorder(path):
    with pytest.warns(BoundaryWarning, match="too few"):
        assert np.isnan(semi_markov_test(list(path), rng=0).pvalue)


def test_public_data(real_data):
    nights = [n for _, n in pd.read_csv(real_data / "sleep_dodh.csv").groupby("night")["stage"]]
    sleep = markov_test(nights, rng=0)
    assert sleep.pvalue == 0.001 and sleep.per_state.loc["W", "hazard"] == "falls"
    rain = pd.read_csv(real_data / "rain_snoqualmie_january.csv")
    assert not markov_test([year for _, year in rain.groupby("year")["state"]], rng=0).rejected
    work = pd.read_csv(real_data / "mvad_wide.csv").drop(columns=["id", "weight"])
    assert markov_test(list(work.to_numpy()), rng=0).pvalue == 0.001
