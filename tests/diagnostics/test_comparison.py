import json
import warnings
from importlib.resources import files

import numpy as np
import pandas as pd
import pytest

import hsmm
from hsmm import emissions
from hsmm.diagnostics import compare_chains, compare_hsmms, compare_sojourns
from hsmm.diagnostics.compare_observed import _dealt
from hsmm.errors import BoundaryWarning, InputError
from hsmm.fitting.sample import read_sample
from hsmm.sojourns import Geometric, LinearFactor, NegativeBinomial

TASKS = pd.read_csv(files("hsmm") / "data" / "task_times.csv").groupby("task")["duration"]
SOME = ["geometric", "negative-binomial", "linear"]
CHAIN = hsmm.AugmentedChain(
    [Geometric(0.8), NegativeBinomial(0.3, 6), LinearFactor(-0.1, 10)],
    (1 - np.eye(3)) / 2,
    states=["flat", "long", "short"],
)


@pytest.mark.parametrize(("task", "loglik"), [(1, -800.3589), (2, -871.1350), (3, -902.3932)])
def test_the_log_logistic_wins_on_the_papers_tasks(task, loglik):
    found = compare_sojourns(TASKS.get_group(task))
    assert found.table.loc[0, "sojourn"] == "log-logistic"
    assert found.best.loglik == pytest.approx(loglik, abs=1e-3)
    assert found.table["bic"].is_monotonic_increasing and "log-logistic" in str(found)


def test_a_searched_length_or_shift_is_a_parameter():
    families = {
        "both": "linear",
        "T": LinearFactor.family(shift=0),
        "neither": LinearFactor.family(T=10, shift=0),
        "law": LinearFactor(-0.1, 10),
    }
    table = compare_sojourns(families["law"].rvs(300, rng=0), families, criterion="aic").table
    counts = dict(zip(table["sojourn"], table["n_params"], strict=True))
    assert counts == {"both": 3, "T": 2, "neither": 1, "law": 0}
    np.testing.assert_allclose(table["delta"], table["aic"] - table["aic"].min())


def test_held_out_likelihood_is_leave_one_out_with_a_fold_for_each():
    durations = np.array([1, 2, 2, 3, 5, 8, 13])
    found = compare_sojourns(durations, "geometric", criterion="held-out", folds=7)
    laws = [Geometric(1 - 6 / (durations.sum() - d)) for d in durations]
    expected = sum(law.logpmf(d) for law, d in zip(laws, durations, strict=True))
    assert found.table.loc[0, "held_out"] == pytest.approx(expected)


def test_folds_share_out_weights_evenly():
    sample = read_sample([1, 2, 3, 4], [0, 0, 1, 0], [23, 2.5, 0.25, 4])
    parts = _dealt(sample, 5, np.random.default_rng(0))
    np.testing.assert_allclose(type(sample.counts).sum(parts).stays, sample.counts.stays)
    assert {part.exits[0] for part in parts} == {4, 5}


def test_a_loser_is_noted_and_only_the_winner_warns():
    durations, narrow = TASKS.get_group(1), LinearFactor.family(T=range(200, 210))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        found = compare_sojourns(durations, [LinearFactor.family(T=5), narrow, "negative-binomial"])
    assert list(found.table["bic"].isna()) == [False, False, True]
    assert "edge of its search" in found.notes[0] and "not fitted" in found.notes[1]
    assert json.loads(json.dumps(found.to_dict(), allow_nan=False))["table"][2]["bic"] is None
    with pytest.warns(BoundaryWarning, match="edge of its search"):
        compare_sojourns(durations, [narrow])


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
def test_each_state_gets_its_own_family_and_the_rows_add_up(start):
    paths = [CHAIN._replace(start=start).sample(1000, rng=seed) for seed in range(6)]
    families = {name: name for name in SOME} | {"linear": LinearFactor.family(shift=0)}
    found = compare_chains(paths, families, start=start)
    assert list(found.table.groupby("state")["sojourn"].first()) == SOME
    assert list(map(type, found.best.model.sojourns)) == list(map(type, CHAIN.sojourns))
    markov = hsmm.fit_chain(paths, "geometric", start=start)
    behind = found.table.query("sojourn == 'geometric'")["delta"].sum()
    assert markov.bic - found.best.bic == pytest.approx(behind)


def test_held_out_sequences_are_scored_under_the_fit_to_the_others():
    chain = hsmm.AugmentedChain(CHAIN.sojourns[:2], [[0, 1], [1, 0]], initial=[1, 0])
    paths = [chain.sample(300, rng=seed) for seed in range(2)]
    table = compare_chains(paths, "negative-binomial", criterion="held-out", folds=2).table
    expected = sum(hsmm.fit_chain(a).model.loglik(b) for a, b in (paths, paths[::-1]))
    assert table["held_out"].sum() == pytest.approx(expected)


def test_gaps_and_a_state_that_never_ends():
    path = [*CHAIN.sample(600, rng=0), *["end"] * 5]
    path[100:103] = [None] * 3
    with pytest.warns(BoundaryWarning, match="absorbing"):
        found = compare_chains(path, SOME[:2])
    assert set(found.table["state"]) == set(CHAIN.states) and found.best.n_obs == 602
    assert "'end' has no whole sojourn" in found.notes[0] and "follow a gap" in found.notes[-1]


@pytest.mark.parametrize("options", [{}, {"criterion": "held-out", "folds": 2}])
def test_hidden_models_are_ranked_by_states_and_family(options):
    chain = hsmm.AugmentedChain([NegativeBinomial(9, 12)] * 2, [[0, 1], [1, 0]])
    x, _ = hsmm.HSMM(chain, emissions.Poisson([1, 7])).sample(600, rng=0)
    found = compare_hsmms(x, [1, 2], emission="poisson", n_init=2, rng=0, **options)
    assert list(found.table["sojourn"]) == ["negative-binomial", "geometric", "absorbing"]
    assert found.best.model.loglik(x) == pytest.approx(found.table.loc[0, "loglik"])
    if options:
        halves = [(x[:300], x[300:]), (x[300:], x[:300])]
        expected = sum(emissions.Poisson([a.mean()]).logpdf(b).sum() for a, b in halves)
        assert found.table.loc[2, "held_out"] == pytest.approx(expected)


def test_a_collapsed_state_does_not_win():
    x = np.append(np.random.default_rng(0).normal(size=150), [5.0] * 15)
    found = compare_hsmms(x, [1, 2], "geometric", n_init=1, rng=0)
    assert list(found.table["n_states"]) == [1, 2] and found.table.loc[1, "delta"] < 0
    assert "collapsed" in found.notes[-1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: compare_sojourns([1, 2], []), "sojourns is empty"),
        (lambda: compare_sojourns([1, 2], ["cubic"]), "must be one of"),
        (lambda: compare_sojourns([1, 2], SOME, criterion="dic"), "criterion must be"),
        (lambda: compare_sojourns([1, 2], SOME, folds=3), "folds belongs to"),
        (lambda: compare_sojourns([1, 2], SOME, censored=[1, 1]), "every duration is censored"),
        (lambda: compare_chains([0, 0, 0], SOME), "none to rank"),
        (lambda: compare_hsmms([0.0, 1.0], []), "n_states is empty"),
        (lambda: compare_hsmms([[0.0], [1, np.inf]], 2), r"x\[1\]\[1\] is inf"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_without_a_finite_held_out_score_the_report_says_that_bic_ranked():
    found = compare_sojourns(
        [1, 2, 2, 3, 3, 40], ["nonparametric", "linear"], criterion="held-out", folds=6
    )
    assert (found.table["held_out"] == -np.inf).all() and found.table["bic"].is_monotonic_increasing
    assert str(found).startswith("Best by BIC, as no candidate")
