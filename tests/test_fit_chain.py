"""Fitting observed states."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import expit

from hsmm import AugmentedChain, fit_chain, fit_sojourn, sojourns
from hsmm.errors import BoundaryWarning, HSMMWarning, ImpossibleDataError, InputError
from hsmm.sojourns.counts import AgeCounts

SWAP = 1 - np.eye(2)
LINEAR = sojourns.LinearFactor.family(T=10, shift=0)


def test_geometric_sojourns_give_the_transition_counts():
    P = np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.1, 0.1, 0.8]])
    path = AugmentedChain.from_markov(P).sample(2000, rng=0)
    counts = pd.crosstab(path[:-1], path[1:]).to_numpy()
    estimate = counts / counts.sum(axis=1, keepdims=True)
    fit = fit_chain(path, "geometric")
    np.testing.assert_allclose([law.rho(1) for law in fit.model.sojourns], estimate.diagonal())
    assert fit.loglik == pytest.approx((counts * np.log(estimate)).sum(), rel=1e-12)
    assert (fit.n_params, fit.converged) == (8, True)
    assert fit.bic == pytest.approx(8 * np.log(2000) - 2 * fit.loglik)


@pytest.mark.parametrize("gaps", [0, 0.3])
@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize(
    ("family", "law", "size"),
    [
        (LINEAR, lambda v: sojourns.LinearFactor(-expit(v[0]) / 9, 10), 1),
        (
            "negative-binomial",
            lambda v: sojourns.NegativeBinomial(np.exp(v[0]), 1 + np.exp(v[1])),
            2,
        ),
        (
            sojourns.Tabulated.family(T=2, tail=True),
            lambda v: sojourns.Tabulated(expit(v), tail=True),
            2,
        ),
    ],
    ids=["linear", "negative-binomial", "tail"],
)
def test_the_fit_is_the_maximum_that_a_general_optimiser_finds(family, law, size, start, gaps):
    rng = np.random.default_rng(1)
    laws = [sojourns.LinearFactor(-0.1, 10), sojourns.Geometric(0.6)]
    truth = AugmentedChain(laws, SWAP, start=start)
    x = np.concatenate([truth.sample(5, rng=rng) for _ in range(150)]).astype(float)
    x[rng.random(len(x)) < gaps] = np.nan
    fit = fit_chain(x, [family, laws[1]], start=start, lengths=[5] * 150, tol=1e-8)

    def cost(v):
        initial = [expit(v[0]), expit(-v[0])]
        chain = AugmentedChain([law(v[1:]), laws[1]], SWAP, initial=initial, start=start)
        return -chain.loglik(x, lengths=[5] * 150)

    assert fit.loglik == pytest.approx(fit.model.loglik(x, lengths=[5] * 150), rel=1e-12)
    assert (
        fit.loglik > -minimize(cost, np.zeros(size + 1), bounds=[(-12, 12)] * (size + 1)).fun - 1e-4
    )
    assert (np.diff(fit.history) >= 0).all()


def test_short_windows_in_equilibrium_give_no_bias():
    laws = [sojourns.LinearFactor(-0.1, 10)] * 2
    path = AugmentedChain(laws, SWAP).sample(100_000, rng=2)
    fit = fit_chain(path, LINEAR, start="equilibrium", lengths=[5] * 20_000)
    np.testing.assert_allclose([law.rho(1) for law in fit.model.sojourns], 0.9, atol=0.01)


@pytest.mark.parametrize("gaps", [0, 0.1])
def test_T_and_the_shift_are_found_and_counted(gaps):
    laws = [sojourns.LinearFactor(-0.15, 6, shift=3), sojourns.LinearFactor(-0.2, 4)]
    x = AugmentedChain(laws, SWAP).sample(20_000, rng=3).astype(float)
    x[np.random.default_rng(3).random(len(x)) < gaps] = np.nan
    fit = fit_chain(x, "linear")
    assert [law.support() for law in fit.model.sojourns] == [(4, 9), (1, 4)]
    assert fit.n_params == 7


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
def test_jumps_by_age_band(start):
    early, late = (
        np.roll(np.eye(3), 1, 1) * p + np.roll(np.eye(3), 2, 1) * (1 - p) for p in (0.8, 0.3)
    )
    truth = AugmentedChain([sojourns.Geometric(0.7)] * 3, [early, early, late])
    lengths = [10] * 3000 if start == "equilibrium" else None
    fit = fit_chain(
        truth.sample(30_000, rng=4), "geometric", age_bands=[2], start=start, lengths=lengths
    )
    np.testing.assert_allclose(fit.model.jumps, truth.jumps, atol=0.05)
    assert fit.n_params == 3 + 6 + 2


def test_a_state_that_is_never_left_is_absorbing():
    with pytest.warns(BoundaryWarning, match="'dead' is never left"):
        fit = fit_chain([["ok", "ok", "ill", "dead"], ["ill", "ok", "dead", "dead"]], "geometric")
    assert fit.model.states == ("dead", "ill", "ok")
    assert fit.model.sojourns[0] == sojourns.Absorbing()


def test_states_follow_the_order_given():
    path = list("bbaabcccab")
    assert fit_chain(path, "geometric", states="cba").model.states == ("c", "b", "a")
    ordered = pd.Series(pd.Categorical(path, categories=list("bzca")))
    assert fit_chain(ordered, "geometric").model.states == ("b", "c", "a")


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        (
            {"sojourn": sojourns.LinearFactor.family(T=2, shift=0)},
            ImpossibleDataError,
            "'a'.*raise T",
        ),
        (
            {"sojourn": sojourns.LinearFactor.family(shift=2)},
            ImpossibleDataError,
            "lower the shift",
        ),
        ({"topology": "left-to-right"}, ImpossibleDataError, r"sequences\[4\] is a jump"),
        ({"sojourn": ["linear"]}, InputError, "1 entries for the 2 states"),
        ({"sojourn": "lineer"}, InputError, "'linear'"),
        ({"states": "abc"}, InputError, "'c', which never occurs"),
        ({"lengths": [3, 3]}, InputError, "lengths sum to 6"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fit_chain(list("aaababbab"), **options)


def test_sleep_stages(real_data):
    nights = [
        night.scorer_4 for _, night in pd.read_csv(real_data / "sleep_dodh.csv").groupby("night")
    ]
    fit = fit_chain(nights)
    assert fit.converged and fit.loglik == pytest.approx(fit.model.loglik(nights), rel=1e-12)
    assert fit.bic < fit_chain(nights, "geometric").bic


def test_a_trace_of_an_exit_keeps_rho_below_one():
    fit = fit_sojourn([1, 5, 6, 7, 8], LINEAR, weights=[1e-16, 10, 10, 10, 10])
    assert fit.loglik == pytest.approx(fit_sojourn([5, 6, 7, 8], LINEAR, weights=[10] * 4).loglik)


@pytest.mark.parametrize(("u", "T"), [(0.9, 50), (0.999, 3000), (1.0, 10**6), (0.9999, 10**7)])
def test_the_compiled_equilibrium_score_is_the_plain_one(u, T):
    law = sojourns.PolynomialFactor(-u / ((T - 40) ** 3 + 39**3), 40, T, shift=2)
    counts = AgeCounts(np.array([0, 0, 0, 1.0, 2]), np.array([1.0, 0, 1, 0, 3]), 4.0, np.ones(3))
    a, c = law.params["a"], law.params["c"]
    score, *_ = law.family(a=a, c=c).profile_point(counts, 2, T, None)
    assert score == pytest.approx(counts.loglik(law), abs=1e-4 if T > 512 else 1e-11)


def test_a_stacked_table_is_one_sequence_until_it_is_grouped():
    parts = {night: pd.Series(list("aabbbaab")) for night in "xyz"}
    stacked = pd.concat(parts)
    with pytest.warns(HSMMWarning, match=r"starts 3 times.*groupby\(level=0\)"):
        joined = fit_chain(stacked, "geometric")
    assert joined.loglik == fit_chain(stacked.to_numpy(), "geometric").loglik
    grouped = fit_chain(stacked.groupby(level=0), "geometric")
    assert grouped.loglik == fit_chain(list(parts.values()), "geometric").loglik


def test_a_mean_that_rests_on_the_tail_is_noted():
    laws = [sojourns.LogLogistic(1.1, 3), sojourns.LogLogistic(5, 3)]
    notes = fit_chain(AugmentedChain(laws, SWAP).sample(3000, rng=0), "log-logistic").notes
    assert [note[:7] for note in notes if "past the longest seen" in note] == ["state 0"]


def test_a_table_reaches_past_windows_that_no_sojourn_fits_in():
    chain = AugmentedChain([sojourns.Poisson(12)] * 2, SWAP, start="equilibrium")
    rng = np.random.default_rng(0)
    windows = [chain.sample(10, rng=rng) for _ in range(300)]
    fit = fit_chain(windows, "nonparametric", start="equilibrium")
    wide = fit_chain(windows, sojourns.Tabulated.family(T=80), start="equilibrium")
    assert fit.loglik == pytest.approx(wide.loglik, abs=0.01)
    assert fit.loglik > chain.loglik(windows)
    assert "only the mean is determined" in fit.notes[0]


def test_states_seen_at_every_fifth_step():
    laws = [sojourns.NegativeBinomial(50, mean) for mean in (7.2, 4.4, 1.4)]
    chain = AugmentedChain(laws, [[0, 0.7, 0.3], [0.2, 0, 0.8], [0.9, 0.1, 0]])
    seen = np.where(np.arange(3000) % 5, np.nan, chain.sample(3000, rng=0))
    with pytest.warns(BoundaryWarning, match="fall in gaps"):
        assert fit_chain(seen, tol=1e-3).loglik > chain.loglik(seen)
