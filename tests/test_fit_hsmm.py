"""Fitting hidden models: known optima, recovery, and the contract of each argument."""

import numpy as np
import pandas as pd
import pytest

from hsmm import HSMM, AugmentedChain, emissions, fit_chain, fit_hsmm, sojourns
from hsmm.errors import ConvergenceWarning, InputError
from hsmm.fitting import evidence

LINEAR, CUBIC = sojourns.LinearFactor.family, sojourns.PolynomialFactor.family
SWAP = 1 - np.eye(2)
EVEN = (1 - np.eye(3)) / 2
TRUTH = HSMM(
    AugmentedChain([sojourns.NegativeBinomial(5, 8), sojourns.NegativeBinomial(2, 14)], SWAP),
    emissions.Gaussian([0, 2.5], [1, 1.2]),
)
X, PATH = TRUTH.sample(1200, rng=0)


def cubic(u, c, T):
    return sojourns.PolynomialFactor(-u / ((T - c) ** 3 - (1 - c) ** 3), c, T)


@pytest.mark.parametrize(
    ("name", "column", "emission", "sojourn", "states", "best"),
    [
        ("earthquakes", "count", "poisson", "geometric", 2, -341.8787),
        ("earthquakes", "count", "poisson", "geometric", 3, -328.5275),
        ("earthquakes", "count", "poisson", LINEAR(T=60, shift=0), 2, -346.1699),
        ("earthquakes", "count", "poisson", CUBIC(T=60, shift=0), 2, -341.7335),
        ("geyser", "waiting", "gaussian", "geometric", 2, -1092.3995),
        ("geyser", "waiting", "gaussian", "geometric", 3, -1050.3262),
        ("geyser", "waiting", "gaussian", LINEAR(T=10, shift=0), 2, -1092.6513),
        ("geyser", "waiting", "gaussian", CUBIC(T=10, shift=0), 2, -1092.4050),
    ],
)
def test_best_known_optima(real_data, name, column, emission, sojourn, states, best):
    x = pd.read_csv(real_data / f"{name}.csv")[column]
    fit = fit_hsmm(x, states, emission=emission, sojourn=sojourn, rng=0)
    assert fit.converged and fit.loglik > best - 0.01
    assert fit.loglik == pytest.approx(fit.model.loglik(x), rel=1e-12) == fit.history[-1]
    assert (np.diff(fit.history) >= 0).all()


def test_cubic_sojourns_are_recovered():
    chain = AugmentedChain([cubic(0.99, 10, 40), cubic(0.95, 15, 38), cubic(0.999, 0, 43)], EVEN)
    truth = HSMM(chain, emissions.Gaussian([0, 2, 4], 1))
    x, ages = truth.sample(50_000, rng=0)[0], np.arange(1, 1000)
    fit = fit_hsmm(x, 3, sojourn="polynomial", rng=0)
    assert fit.loglik >= truth.loglik(x)
    for found, law in zip(fit.model.chain.sojourns, chain.sojourns, strict=True):
        assert np.abs(found.pmf(ages) - law.pmf(ages)).sum() < 0.1


def test_T_comes_down_and_the_shift_goes_up():
    laws = [sojourns.LinearFactor(-0.15, 6, shift=4), sojourns.LinearFactor(-0.1, 8)]
    emission = emissions.Gaussian([0, 3], 1)
    x, _ = HSMM(AugmentedChain(laws, SWAP), emission).sample(8000, rng=1)
    wide = HSMM(AugmentedChain([sojourns.LinearFactor(-0.02, 40)] * 2, SWAP), emission)
    found = fit_hsmm(x, init=wide).model.chain.sojourns
    assert found[0].support() == (5, 10) and found[1].support()[1] in (7, 8, 9)
    held = fit_hsmm(x, init=wide, sojourn=LINEAR(T=40, shift=0)).model.chain.sojourns
    assert [law.params["T"] for law in held] == [40, 40]


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize(
    "sojourn", ["geometric", "negative-binomial", "linear", "polynomial", "nonparametric"]
)
def test_no_plain_em_step_loses_likelihood(sojourn, start):
    """The history keeps the best so far, so this looks at the steps themselves."""
    parts = np.split(X[:600], 20)
    with pytest.warns(ConvergenceWarning):
        fit = fit_hsmm(parts, init=TRUTH, sojourn=sojourn, start=start, max_iter=0)
    steps, logliks, model = fit._observations.evidence(fit._space.emission), [], fit.model
    for _ in range(8):
        step = steps.expect(model)
        logliks.append(step.loglik)
        model = fit._space.maximise(step)
    assert np.diff(logliks).min() > -1e-9 and logliks[-1] > logliks[0] + 0.1


def test_init_is_used_exactly_and_tol_zero_runs_every_iteration():
    with pytest.warns(ConvergenceWarning):
        fit = fit_hsmm(X, init=TRUTH, max_iter=40, tol=0)
    assert fit.history[0] == pytest.approx(TRUTH.loglik(X), rel=1e-13)
    assert len(fit.history) == 41 and not fit.converged


def test_a_markov_start_for_negative_binomial_sojourns_loses_nothing():
    markov = fit_hsmm(X, 2, sojourn="geometric", rng=0)
    fit = fit_hsmm(X, init=markov.model, sojourn="negative-binomial")
    assert fit.history[0] == pytest.approx(markov.loglik, rel=1e-12)
    assert fit.loglik > markov.loglik + 5 and fit.n_params == markov.n_params + 2 == 9


@pytest.mark.parametrize("part", ["initial", "jumps", "sojourns", "emission"])
def test_fixed_parts_stay(part):
    chain = AugmentedChain([sojourns.Geometric(0.9)] * 3, EVEN)
    init = HSMM(chain, emissions.Gaussian([-1, 1, 3], 1))
    fit = fit_hsmm(X[:300], init=init, fixed=[part])

    def of(model, name):
        return np.array(model.emission if name == "emission" else getattr(model.chain, name))

    for name in ("initial", "jumps", "sojourns", "emission"):
        assert np.array_equal(of(fit.model, name), of(init, name)) == (name == part)
    assert fit.n_params == 14 - {"initial": 2, "jumps": 3, "sojourns": 3, "emission": 6}[part]


def test_full_labels_give_the_supervised_fit():
    names = np.array(["rest", "move"])[PATH]
    fit = fit_hsmm(X, labels=names, rng=0, n_init=2)
    assert fit.model.chain.states == ("move", "rest")
    means = [X[names == state].mean() for state in ("move", "rest")]
    np.testing.assert_allclose(fit.model.emission.params["mean"], means)
    for ours, theirs in zip(fit.model.chain.sojourns, fit_chain(names).model.sojourns, strict=True):
        assert ours.params == pytest.approx(theirs.params, rel=1e-3)
    assert fit.loglik == pytest.approx(fit.model.loglik(X, states=names), rel=1e-12)


def test_a_few_labels_name_the_states():
    labels = np.full(len(X), None)
    labels[np.flatnonzero(PATH == 1)[::100]] = "high"
    fit = fit_hsmm(X, labels=labels, states=["high", "low"], rng=0, n_init=3)
    np.testing.assert_allclose(fit.model.emission.params["mean"], [2.5, 0], atol=0.2)
    assert (fit.model.viterbi(X, labels=labels)[labels == "high"] == "high").all()


def test_a_family_for_each_state_goes_to_the_state_that_it_suits():
    laws = [sojourns.Geometric(0.85), sojourns.LinearFactor(-0.1, 10, shift=8)]
    x, _ = HSMM(AugmentedChain(laws, SWAP), emissions.Gaussian([0, 2], 1)).sample(1500, rng=2)
    fit = fit_hsmm(x, sojourn=["linear", "geometric"], rng=0, n_init=2)
    np.testing.assert_allclose(fit.model.emission.params["mean"], [2, 0], atol=0.2)


@pytest.mark.parametrize("topology", ["cyclic", "left-to-right", [[0, 1, 0], [1, 0, 1], [0, 1, 0]]])
def test_topologies(topology):
    jumps = {"cyclic": np.roll(np.eye(3), 1, 1), "left-to-right": np.eye(3, k=1)}.get(str(topology))
    jumps = np.array([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]) if jumps is None else jumps
    laws = [
        sojourns.NegativeBinomial(6, 10) if row.any() else sojourns.Absorbing() for row in jumps
    ]
    truth = HSMM(AugmentedChain(laws, jumps, initial=[1, 0, 0]), emissions.Gaussian([2, 4, 0], 1))
    x = [truth.sample(50, rng=seed)[0] for seed in range(15)]
    fit = fit_hsmm(x, 3, topology=topology, rng=0, n_init=4)
    assert fit.loglik > truth.loglik(x)
    allowed = np.triu(np.ones((3, 3)), 1) if topology == "left-to-right" else jumps
    assert not fit.model.chain.jumps[allowed == 0].any()


def test_jumps_that_depend_on_age_are_learnt():
    early, late = (
        np.roll(np.eye(3), 1, 1) * p + np.roll(np.eye(3), 2, 1) * (1 - p) for p in (0.9, 0.2)
    )
    chain = AugmentedChain([sojourns.Geometric(0.8)] * 3, [early] * 3 + [late])
    x, _ = HSMM(chain, emissions.Gaussian([0, 3, 6], 1)).sample(8000, rng=3)
    fit = fit_hsmm(x, 3, sojourn="geometric", age_bands=[3], rng=0, n_init=1)
    np.testing.assert_allclose(fit.model.chain.jumps, chain.jumps, atol=0.12)
    assert fit_hsmm(x, init=fit.model).n_params == fit.n_params


def test_one_state():
    fit = fit_hsmm(X, 1, n_init=1)
    assert fit.model.chain.sojourns == (sojourns.Absorbing(),) and fit.n_params == 2
    assert fit.loglik == pytest.approx(-len(X) / 2 * (np.log(2 * np.pi * X.var()) + 1))


@pytest.mark.parametrize("steps", [1200, 90_000])
def test_workers_change_nothing(steps):
    x = np.split(TRUTH.sample(steps, rng=4)[0], 6)
    one, two = (fit_hsmm(x, 2, n_init=2, rng=0, n_jobs=jobs, tol=0.01) for jobs in (1, 2))
    assert one.model == two.model and np.array_equal(one.history, two.history)


@pytest.mark.parametrize("after", [4, 40])
def test_an_interrupted_fit_returns_its_best_model(monkeypatch, after):
    expect, seen = evidence.Evidence.expect, []

    def interrupted(self, model):
        seen.append(None if len(seen) == after else expect(self, model))
        if seen[-1] is None:
            raise KeyboardInterrupt
        return seen[-1]

    monkeypatch.setattr(evidence.Evidence, "expect", interrupted)
    with pytest.warns(ConvergenceWarning, match="interrupted"):
        fit = fit_hsmm(X, 2, rng=0)
    assert not fit.converged and isinstance(fit.model.chain.sojourns[0], sojourns.NegativeBinomial)
    assert fit.loglik >= max(step.loglik for step in seen[: after - 1]) - 1e-9


def test_the_progress_bar_is_on_standard_error_when_asked(capsys):
    fit_hsmm(X, init=TRUTH)
    assert capsys.readouterr() == ("", "")
    fit_hsmm(X, init=TRUTH, progress=True)
    out, err = capsys.readouterr()
    assert out == "" and "EM" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "n_states is missing"),
        ({"n_states": 3, "init": TRUTH}, "n_states has 3, init has 2"),
        ({"init": TRUTH, "n_init": 5}, "n_init"),
        ({"init": TRUTH, "emission": "poisson"}, "init has a Gaussian"),
        ({"init": TRUTH, "topology": "left-to-right"}, "topology forbids"),
        ({"n_states": 2, "fixed": ["jumps"]}, "needs init"),
        ({"n_states": 2, "labels": [0, 1]}, "one entry for each step"),
        ({"n_states": 2, "tol": -1}, "tol"),
        ({"n_states": 2, "rng": "seed"}, "rng"),
        ({"n_states": 2, "age_bands": [5, 2]}, "must rise"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit_hsmm(X, **options)


def test_a_heavy_tail_in_equilibrium_starts_with_a_finite_mean():
    fit = fit_hsmm(np.split(X, 8), init=TRUTH, sojourn="power", start="equilibrium")
    assert all(law.mean() < np.inf for law in fit.model.chain.sojourns) and fit.converged


def test_the_shift_of_a_geometric_law_is_found():
    laws = [sojourns.Geometric(0.7, shift=5), sojourns.Geometric(0.8)]
    x, _ = HSMM(AugmentedChain(laws, SWAP), emissions.Gaussian([0, 2], 1)).sample(4000, rng=5)
    init = HSMM(AugmentedChain([sojourns.Geometric(0.9)] * 2, SWAP), emissions.Gaussian([0, 2], 1))
    fit = fit_hsmm(x, init=init, sojourn=sojourns.Geometric.family(shift=range(10)))
    assert [law.support()[0] for law in fit.model.chain.sojourns] == [6, 1]
