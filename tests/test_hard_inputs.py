"""Kinds of input that users of HMM and HSMM packages have reported as faults."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hsmm
from hsmm import HSMM, AugmentedChain, emissions, fit_chain, fit_hsmm, sojourns
from hsmm.errors import BoundaryWarning, ConvergenceWarning, ImpossibleDataError, InputError
from hsmm.fitting import restarts
from tests.support.dense import Dense

SWAP = 1 - np.eye(2)
LAWS = [sojourns.NegativeBinomial(4, 8), sojourns.LinearFactor(-0.04, 25)]
MODEL = HSMM(AugmentedChain(LAWS, SWAP), emissions.Gaussian([0, 3], 1))
X = MODEL.sample(400, rng=0)[0]
QUICK = {"n_init": 3, "rng": 0}
doubts_allowed = pytest.mark.filterwarnings("ignore::hsmm.errors.HSMMWarning")


def dense(model, x):
    params = model.emission.params
    scores = stats.norm.logpdf(np.asarray(x)[:, None], params["mean"], params["std"])
    return Dense(model.chain, len(x) + 1).run(np.nan_to_num(scores, nan=0.0))


@doubts_allowed
@pytest.mark.parametrize("outlier", [100, 1e8])
def test_an_outlier(outlier):
    x = X.copy()
    x[200] = outlier
    expected = dense(MODEL, x)
    assert MODEL.loglik(x) == pytest.approx(expected.loglik, rel=1e-13)
    np.testing.assert_allclose(MODEL.posterior(x), expected.posterior, atol=1e-9)
    fit = fit_hsmm(x, 3, **QUICK)
    assert np.isfinite(fit.loglik) and fit.loglik > MODEL.loglik(x)
    # No residue of the outlier's square reaches the states that do not hold it.
    assert np.sort(fit.model.emission.params["std"])[1] < 2


def test_an_outlier_that_a_state_with_no_exit_explains():
    chain = AugmentedChain([LAWS[0], sojourns.Absorbing()], [[0, 1], [0, 0]], initial=[1, 0])
    model, x = HSMM(chain, emissions.Gaussian(0, [1, 1e12])), [0.1, 0.2, 1e12, *X[:50]]
    assert model.loglik(x) == pytest.approx(dense(model, x).loglik, rel=1e-13)


@pytest.mark.parametrize("ring", [True, False])
def test_sharp_emissions_that_prefer_a_state_out_of_reach(ring):
    jumps = np.roll(np.eye(4), 1, 1) if ring else np.eye(4, k=1)
    laws = [
        sojourns.LinearFactor(-0.1, 8, shift=2) if row.any() else sojourns.Absorbing()
        for row in jumps
    ]
    chain = AugmentedChain(laws, jumps, initial=[1, 0, 0, 0])
    model = HSMM(chain, emissions.Gaussian(np.arange(4), 0.01))
    x = np.repeat([3.0, 2, 0, 3, 1], 6) + 0.01 * X[:30]
    expected = dense(model, x)
    assert model.loglik(x) == pytest.approx(expected.loglik, rel=1e-13)
    np.testing.assert_allclose(model.posterior(x), expected.posterior, atol=1e-8)


def test_an_observation_impossible_in_one_state():
    probs = np.array([[0.5, 0.5, 0], [0.2, 0.3, 0.5]])
    model, x = HSMM(MODEL.chain, emissions.Categorical(probs)), [0, 1, 0, 2, 0, 0, 1, 0, 0]
    with np.errstate(divide="ignore"):
        expected = Dense(model.chain, 10).run(np.log(probs.T[x]))
    np.testing.assert_allclose(model.posterior(x), expected.posterior, atol=1e-13)
    assert (model.posterior(x)[:, 0] > 0).tolist() == [step != 3 for step in range(9)]


def test_an_observation_impossible_in_all_states():
    model = HSMM(MODEL.chain, emissions.Categorical([[0.5, 0.5, 0], [0.2, 0.8, 0]]))
    x = [[0, 1], [1, 0, 2, 1]]
    assert model.loglik(x) == -np.inf
    for call in (model.viterbi, model.posterior, model.filter, lambda x: fit_hsmm(x, init=model)):
        with pytest.raises(ImpossibleDataError, match=r"x\[1\]\[2\] has probability zero"):
            call(x)


def test_a_stay_longer_than_any_before_or_than_T():
    expected = np.log(0.5) + stats.nbinom.logpmf(99_999, 4, 4 / 11)
    assert MODEL.chain.loglik([0] * 100_000 + [1]) == pytest.approx(expected, rel=1e-12)
    model = HSMM(MODEL.chain, emissions.Categorical(np.eye(2)))
    assert model.loglik([1] * 26) == -np.inf
    with pytest.raises(ImpossibleDataError, match=r"x\[25\].*T = 25"):
        model.viterbi([1] * 26)


def test_more_states_than_the_data_support():
    with pytest.raises(InputError, match="only 10 observations"):
        fit_hsmm(X[:10], 25)
    with pytest.warns(BoundaryWarning) as caught:
        fit = fit_hsmm(X[:14], 5, **QUICK)
    assert "use fewer states" in str(caught[0].message)
    assert fit.model.loglik(X[:14]) == pytest.approx(fit.loglik)


def test_a_constant_stretch_meets_a_floor_that_follows_the_scale():
    x, floors = np.concatenate([X[:100], np.full(100, 9.0), X[100:200]]), []
    for scale in (1, 1e-6):
        with pytest.warns(BoundaryWarning, match="floor"):
            fit = fit_hsmm(
                x * scale,
                init=HSMM(
                    MODEL.chain._replace(sojourns=[LAWS[0]] * 2),
                    emissions.Gaussian([scale, 9 * scale], scale),
                ),
            )
        floors.append(fit.model.emission.params["std"][1] / scale)
    assert 0 < floors[0] == pytest.approx(floors[1])


@pytest.mark.parametrize(
    ("change", "offset", "scale"),
    [
        (lambda x: x + 1e9, 1e9, 1),
        (lambda x: x * 1e-9, 0, 1e-9),
        (lambda x: x.astype(np.float32), 0, 1),
        (lambda x: x.astype(np.int16), 0, 1),
    ],
)
def test_units_and_types_do_not_change_the_fit(change, offset, scale):
    x = np.round(20 * X)
    plain, fit = fit_hsmm(x, 2, **QUICK), fit_hsmm(change(x), 2, **QUICK)
    assert fit.loglik + len(x) * np.log(scale) == pytest.approx(plain.loglik, abs=1e-4)
    means = (fit.model.emission.params["mean"] - offset) / scale
    np.testing.assert_allclose(means, plain.model.emission.params["mean"], atol=0.01)


def test_a_restart_that_fails_is_dropped_and_counted(monkeypatch):
    starting_model = restarts.starting_model

    def faulty(data, space, states, start, restart, rng):
        if restart == 2:
            raise FloatingPointError("no luck")
        return starting_model(data, space, states, start, restart, rng)

    monkeypatch.setattr(restarts, "starting_model", faulty)
    fit = fit_hsmm(X, 2, **QUICK)
    assert fit.loglik > MODEL.loglik(X) and "1 of the restarts failed" in fit.notes[-1]


def test_a_transition_matrix_given_as_jumps():
    with pytest.raises(InputError, match="from_markov"):
        AugmentedChain(LAWS, [[0.9, 0.1], [0.2, 0.8]])
    with pytest.raises(InputError, match=r"row 1 of jumps sums to 0\.9"):
        AugmentedChain(LAWS, [[0, 1], [0.9, 0]])


def test_the_iteration_limit():
    with pytest.warns(ConvergenceWarning, match="max_iter = 2"):
        assert not fit_hsmm(X, 2, max_iter=2, **QUICK).converged


@doubts_allowed
def test_structural_zeros_stay_and_the_last_state_absorbs():
    laws = [LAWS[0], LAWS[0], sojourns.Absorbing()]
    chain = AugmentedChain(laws, np.eye(3, k=1), initial=[1, 0, 0])
    init = HSMM(chain, emissions.Categorical([[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]]))
    x = [init.sample(30, rng=seed)[0] for seed in range(20)]
    fit = fit_hsmm(x, init=init)
    assert fit.history[0] == pytest.approx(init.loglik(x))
    assert np.array_equal(fit.model.chain.jumps, chain.jumps)
    assert fit.model.chain.initial.tolist() == [1, 0, 0]
    assert not fit.model.emission.params["probs"][[0, 2], [2, 0]].any()
    learnt = fit_hsmm(x, 3, emission="categorical", topology="left-to-right", **QUICK)
    assert learnt.model.chain.sojourns[2] == sojourns.Absorbing()


def test_a_recording_that_starts_in_mid_stay():
    laws = [sojourns.Tabulated.from_pmf([0, 0, 0, 1])] * 2
    assert AugmentedChain(laws, SWAP).loglik([0, 1, 1, 1, 1]) == -np.inf
    under_way = AugmentedChain(laws, SWAP, start="equilibrium")
    assert under_way.loglik([0, 1, 1, 1, 1]) == pytest.approx(np.log(1 / 8))


def test_sequences_of_any_lengths_in_any_order():
    parts = np.split(X, [1, 2, 150, 160])
    one, other = (fit_hsmm(each, 2, **QUICK) for each in (parts, parts[::-1]))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-6)
    np.testing.assert_allclose(*(f.model.emission.params["mean"] for f in (one, other)), atol=1e-5)
    with pytest.raises(InputError, match=r"x\[1\] is empty"):
        fit_hsmm([X, [], X], 2)


def test_a_flat_list_is_one_sequence_and_a_matrix_is_no_list():
    assert MODEL.loglik(X.tolist()) == MODEL.loglik(X) == MODEL.loglik(X[:, None])
    assert MODEL.loglik([[1, 2], [3, 4]]) == pytest.approx(
        MODEL.loglik([1, 2]) + MODEL.loglik([3, 4])
    )
    for call in (MODEL.loglik, lambda x: fit_hsmm(x, 2)):
        with pytest.raises(InputError, match=r"shape \(30, 10\)"):
            call(X[:300].reshape(30, 10))


def test_pandas_in_and_out():
    model = HSMM(MODEL.chain._replace(states=["low", "high"]), MODEL.emission)
    x = pd.Series(X[:20], index=pd.date_range("2020-01-01", periods=20), dtype="Float64")
    x.iloc[3] = pd.NA
    posterior, (path,) = model.posterior(x), model.viterbi([x.to_frame()])
    assert posterior.index.equals(x.index) and path.index.equals(x.index)
    assert list(posterior) == ["low", "high"] and set(path) <= {"low", "high"}
    np.testing.assert_array_equal(posterior, model.posterior(x.to_numpy(float, na_value=np.nan)))


def test_symbols_are_mapped_and_a_new_one_is_named():
    codes = np.digitize(X, [0.5, 2.5])
    forms = (codes, codes + 1, np.array(["a", "b", "c"])[codes].tolist())
    fits = [fit_hsmm(x, 2, emission="categorical", **QUICK) for x in forms]
    assert fits[0].loglik == fits[1].loglik == fits[2].loglik
    with pytest.raises(InputError, match=r"x\[1\] is 'z'"):
        fits[2].model.loglik(["a", "z"])


def test_missing_rows_and_columns_are_marginalised():
    x = np.where(np.arange(400) % 7 < 2, np.nan, X)
    assert MODEL.loglik(x) == pytest.approx(dense(MODEL, x).loglik, rel=1e-13)
    both = emissions.MultivariateGaussian([[0, 5], [3, -5]], [[[1, 0.6], [0.6, 2]]] * 2)
    rows = np.column_stack([x, np.full(400, np.nan)])
    assert HSMM(MODEL.chain, both).loglik(rows) == pytest.approx(MODEL.loglik(x), rel=1e-13)


def test_the_same_seed_gives_the_same_fit_with_states_in_order():
    one, two = (fit_hsmm(-X, 2, **QUICK) for _ in range(2))
    assert one.model == two.model
    for fit in (one, fit_hsmm(-X, 2, n_init=3, rng=1)):
        np.testing.assert_allclose(fit.model.emission.params["mean"], [-3, 0], atol=0.3)
    assert np.array_equal(MODEL.sample(50, rng=7), MODEL.sample(50, rng=np.random.default_rng(7)))


def test_saved_labels_keep_their_types(tmp_path):
    emission = emissions.Categorical([[0.9, 0.1], [0.3, 0.7]], symbols=[10, "10"])
    model = HSMM(MODEL.chain._replace(states=["10", 10]), emission)
    hsmm.save(model, tmp_path / "model.json")
    loaded, x = hsmm.load(tmp_path / "model.json"), model.sample(50, rng=0)[0]
    assert loaded == model and loaded.loglik(x) == model.loglik(x)
    assert [type(state) for state in loaded.chain.states] == [str, int]


def test_long_data_need_no_array_by_pairs_of_states_or_by_age():
    states, steps = 30, 100_000
    jumps = np.tile((1 - np.eye(states)) / (states - 1), (2, 1, 1))
    chain = AugmentedChain([sojourns.LinearFactor(-0.001, 1000)] * states, jumps)
    model = HSMM(chain, emissions.Gaussian(np.arange(states), 1))
    x = model.sample(steps, rng=0)[0]
    model.posterior(x[:10])
    tracemalloc.start()
    posterior = model.posterior(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * posterior.nbytes < steps * states**2 * 8 / 2


def test_reducible_and_periodic_chains():
    blocks = np.kron(np.eye(2), SWAP)
    reducible = AugmentedChain([sojourns.Geometric(0.5)] * 4, blocks)
    with pytest.raises(ValueError, match="closed class"):
        reducible.stationary()
    periodic = AugmentedChain([sojourns.Tabulated.from_pmf([0, 1])] * 2, SWAP)
    np.testing.assert_allclose(periodic.stationary(), 0.25)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert periodic.mixing_time() == reducible.mixing_time() == np.inf


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: sojourns.LinearFactor(-1e-13, 10**12), "1,000,000,000"),
        (lambda: sojourns.PolynomialFactor.family(T=range(1, 10**12)), "1,000,000,000"),
        (lambda: fit_hsmm(X, 10**6), "1,000"),
        (lambda: AugmentedChain([LAWS[0]] * 10**6, SWAP), "1,000"),
        (lambda: fit_chain(np.random.default_rng(0).random(10**5)), "1,000"),
        (lambda: fit_chain(X[:100]), "20"),
    ],
)
def test_sizes_past_a_limit_are_refused_by_name(call, limit):
    with pytest.raises(InputError, match=f"limit of {limit}"):
        call()


def test_a_huge_T_costs_nothing_at_ages_never_reached():
    huge = sojourns.LinearFactor.from_b(0.9, 10**9)
    models = [
        HSMM(AugmentedChain([law] * 2, SWAP, start="equilibrium"), MODEL.emission)
        for law in (huge, sojourns.Geometric(0.9))
    ]
    assert models[0].loglik(X) == pytest.approx(models[1].loglik(X), rel=1e-7)
