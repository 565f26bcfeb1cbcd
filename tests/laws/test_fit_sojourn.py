"""Fits to durations, their intervals, and studies of them."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from hsmm import fit_sojourn
from hsmm import sojourns as s
from hsmm.errors import BoundaryWarning, InputError
from hsmm.fitting import empirical_rho, l1_distance, monte_carlo, score
from hsmm.sojourns.names import FAMILIES
from tests.laws.examples import LIGHT, LONG, task_times

NAMES = [name for name in FAMILIES if name != "absorbing" and not name.startswith("test-")]
CUT = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize("law", LIGHT + LONG, ids=repr)
def test_a_law_is_recovered_from_its_censored_sample(law):
    rng = np.random.default_rng(0)
    whole, limit = law.rvs(4000, rng=rng), rng.integers(1, 60, 4000)
    durations, censored = np.minimum(whole, limit), whole >= limit
    fit = fit_sojourn(durations, law._own_family(), censored=censored)
    model = fit.model
    by_hand = np.where(censored, model.logsf(durations - 1), model.logpmf(durations)).sum()
    assert fit.loglik == pytest.approx(by_hand)
    assert fit.loglik > fit_sojourn(durations, law, censored=censored).loglik - 1e-6
    assert l1_distance(model, law) < 0.08
    assert fit.bic == pytest.approx(fit.n_params * math.log(4000) - 2 * by_hand)
    if not fit.notes and not isinstance(law, s.Smooth):
        slopes = score(model, durations, censored=censored)
        assert (np.abs(slopes) < 1e-2 * np.sqrt(4000 * np.diag(model.fisher_information()))).all()


@pytest.mark.parametrize("name", NAMES)
def test_weights_are_repeats_and_degenerate_samples_fit(name):
    repeated = fit_sojourn([2, 2, 2, 3, 5, 5, 9], name)
    weighted = fit_sojourn([2, 3, 5, 9, 40, 1], name, weights=[3, 1, 2, 1, 0, 0])
    assert (weighted.model, weighted.bic) == (repeated.model, repeated.bic)
    ones = fit_sojourn([1] * 20, name)
    assert ones.model.pmf(1) == pytest.approx(1)
    assert "boundary" in " ".join(ones.notes) or ones.n_params == 0
    with pytest.warns(BoundaryWarning, match="every duration is censored"):
        fit = fit_sojourn([3, 6], name, censored=[True, True])
    assert fit.loglik == pytest.approx(0, abs=1e-4) and "2 censored" in repr(fit)


@pytest.mark.parametrize(("name", "degree"), [("free-line", 1), ("free-polynomial", 2)])
def test_constrained_polynomials_match_a_general_optimiser(name, degree):
    durations = task_times(1)
    fit, T = fit_sojourn(durations, name), durations.max()
    basis = np.vander(np.arange(1, T) / T, degree + 1)
    exits = np.bincount(durations)[1:T]
    stays = len(durations) - np.cumsum(exits)

    def cost(point):
        leave = (basis @ point / 100).clip(1e-12, 0.5)
        slope = (stays / (1 - leave) - exits / leave) @ basis / 100
        return -(stays @ np.log1p(-leave) + exits @ np.log(leave)), slope

    bounds = optimize.LinearConstraint(basis, 0, 100)
    best = optimize.minimize(cost, np.ones(degree + 1), jac=True, constraints=bounds, tol=1e-12)
    assert fit.loglik == pytest.approx(-best.fun, abs=1e-4)


def test_long_durations_reach_the_best_of_all_shifts():
    durations = s.Gamma(3, 150, shift=10).rvs(100, rng=0)
    assert durations.max() > 1000
    fits = [fit_sojourn(durations, s.LinearFactor.family(shift=k)) for k in range(durations.min())]
    best = max(fit.loglik for fit in fits)
    assert fit_sojourn(durations, "linear").loglik == pytest.approx(best, abs=1e-4)


def test_the_spline_chooses_its_smoothness():
    flat = fit_sojourn(s.Geometric(0.9).rvs(3000, rng=0), "smooth")
    k = np.arange(1, 200)
    two_peaks = s.Tabulated.from_pmf((s.Poisson(8).pmf(k) + s.Poisson(40).pmf(k)) / 2)
    bumpy = fit_sojourn(two_peaks.rvs(3000, rng=0), "auto")
    assert flat.n_params <= 4 < 7 <= bumpy.n_params
    assert isinstance(bumpy.model, s.Smooth) and l1_distance(bumpy.model, two_peaks) < 0.07
    assert bumpy.notes[-1].startswith("smooth has the lowest BIC")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"durations": [3, 0]}, r"durations\[1\] is 0.0; .* add 1"),
        ({"durations": [3, 1, -2]}, r"durations\[2\] is -2.0; .* positive"),
        ({"durations": [2.5]}, r"durations\[0\] is 2.5; .* step="),
        ({"durations": [1, np.nan]}, r"durations\[1\] is nan; drop"),
        ({"durations": pd.Series([1, None], dtype="Int64")}, r"durations\[1\] is nan"),
        ({"durations": [1, 1e9]}, r"durations\[1\] .* longer step="),
        ({"durations": []}, "empty"),
        ({"durations": [[1, 2], [3, 4]]}, r"shape \(2, 2\)"),
        ({"durations": pd.to_timedelta([1], "h")}, "divide them by one step"),
        ({"durations": [1, 2], "censored": [1]}, "censored has 1 entries"),
        ({"durations": [1, 2], "censored": [0, 2]}, r"censored\[1\]"),
        ({"durations": [1, 2], "weights": [1, -1]}, r"weights\[1\]"),
        ({"durations": [1, 2], "weights": [0, 0]}, "all 0"),
        ({"durations": [1, 2], "step": 0}, "step must be above 0"),
        ({"durations": [1, 2], "sojourn": "weibul"}, "'weibull'"),
    ],
)
def test_bad_input_names_the_position_and_the_remedy(arguments, message):
    with pytest.raises(InputError, match=message):
        fit_sojourn(**arguments)


def test_step_bins_without_rounding_slips():
    for dtype in (np.float64, np.float32):
        times = np.array([0.01, 0.3, 0.31, 2.1], dtype)
        assert fit_sojourn(times, "geometric", step=0.3).durations.tolist() == [1, 1, 2, 7]


def test_binned_asthma_sojourns_agree_with_a_continuous_fit(real_data):
    table = pd.read_csv(real_data / "asthma_sojourns.csv")
    fit = fit_sojourn(table.duration, "weibull", censored=table.censored, step=1 / 3650)
    data = stats.CensoredData.right_censored(table.duration, table.censored)
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert_allclose(list(fit.model.params.values()), [shape, 3650 * scale], rtol=2e-3)


@pytest.mark.parametrize(
    ("kind", "fixed"),
    [
        (s.LogLogistic, {}),
        (s.Gamma, {"shift": range(4)}),
        (s.LinearFactor, {"T": 1371, "shift": 3}),
        (s.PolynomialFactor, {"T": 392, "shift": 3}),
        (s.LinearFactor, {}),
    ],
)
def test_profile_intervals_end_where_the_likelihood_has_dropped(kind, fixed):
    durations = task_times(1)
    fit = fit_sojourn(durations, kind.family(**fixed))
    table = fit.summary()
    for name in fit.model._continuous():
        for end in table.loc[name, ["lower", "upper"]]:
            held = fit_sojourn(durations, kind.family(**fixed | {name: end}))
            assert fit.loglik - held.loglik == pytest.approx(CUT, abs=0.03)


def test_profile_over_T():
    durations = task_times(1)
    fit = fit_sojourn(durations)
    profile = fit.profile()
    assert profile.loglik.idxmax() == 392 and profile.loglik.max() == pytest.approx(fit.loglik)
    low, high = fit.summary().loc["T", ["lower", "upper"]].astype(int)
    drops = fit.loglik - fit.profile(T=[100, low - 1, low, high, high + 1]).loglik
    assert (drops > CUT).tolist() == [True, True, False, False, True]
    assert fit.profile(T=[294]).loglik.item() == pytest.approx(-804.7441, abs=1e-3)
    memoryless = fit_sojourn(s.Geometric(0.7).rvs(300, rng=0), "linear")
    assert memoryless.summary().loc["T", "upper"] == math.inf


@pytest.mark.parametrize(
    "law",
    [s.Weibull(2, 9), s.ExpPolynomial([0.1, 0.02]), s.Tabulated([0.8, 0.6], tail=True)],
    ids=repr,
)
def test_the_three_standard_errors_agree_in_a_large_sample(law):
    fit = fit_sojourn(law.rvs(5000, rng=0), law._own_family())
    names, bound = list(law._continuous()), np.sqrt(np.diag(law.cramer_rao(5000)))
    wald = fit.summary(method="information").loc[names]
    resampled = fit.summary(method="bootstrap", n_resamples=150, rng=0).loc[names]
    assert_allclose(wald.std_error, bound, rtol=0.08)
    assert_allclose(resampled.std_error, bound, rtol=0.2)
    assert_allclose((resampled.upper - wald.upper) / bound, 0, atol=0.7)
    assert pickle.loads(pickle.dumps(fit)).model == fit.model


def test_a_boundary_gets_a_one_sided_interval():
    row = fit_sojourn([1] * 20, s.LinearFactor.family(T=10)).summary().loc["a"]
    assert (row.estimate, row.upper, row.note) == (0, 0, "boundary") and np.isnan(row.std_error)
    assert 20 * math.log1p(9 * row.lower) == pytest.approx(-CUT)


def test_empirical_rho():
    table = empirical_rho([1, 2, 2, 3, 3, 4], censored=[0, 0, 1, 0, 0, 1])
    assert_allclose(table.rho, [5 / 6, 3 / 4, 1 / 3, np.nan])
    assert_allclose(table.loc[2, ["lower", "upper"]], stats.binomtest(3, 4).proportion_ci())
    law, covered = s.Gamma(3, 4), []
    for seed in range(15):
        band = empirical_rho(law.rvs(400, rng=seed)).loc[2:25]
        truth = law.rho(band.index)
        covered.append((band.smooth_lower <= truth) & (truth <= band.smooth_upper))
        assert (band.smooth_upper - band.smooth_lower).mean() < (band.upper - band.lower).mean() / 2
    assert np.mean(covered) > 0.88


@pytest.mark.filterwarnings("ignore::hsmm.errors.BoundaryWarning")
@pytest.mark.parametrize(
    "law", [s.LinearFactor(-0.08, 10), s.PolynomialFactor(-0.004, 5, 10, shift=2)]
)
@pytest.mark.parametrize("search", [{"T": 10}, {"window": 6}])
def test_batched_trials_are_ordinary_fits(law, search):
    from hsmm.fitting.study import _Trials

    family = law.family(shift=law._shift, **search)
    trials = _Trials.of(law, family, 1000)
    exits = np.random.default_rng(0).multinomial(60, trials.pmf, 25)
    assert trials.batched
    assert_allclose(trials._batch(exits), [trials._one(row) for row in exits], rtol=1e-4, atol=1e-6)


def test_a_study_reports_its_own_estimates():
    law = s.PolynomialFactor(-0.9 / 189, 5, 10)
    family = law.family(shift=0, window=8)
    study = monte_carlo(law, [20, 20_000], family, n_trials=400, rng=0)
    again = monte_carlo(law, [20, 20_000], family, n_trials=400, rng=0, n_jobs=2)
    assert study.estimates.equals(again.estimates)
    errors = study.estimates.loc[20, "T"] - 10
    expected = [errors.mean(), errors.var(), (errors**2).mean()]
    assert_allclose(study.table.loc["T", 20][:3], expected)
    late = study.table.xs(20_000, level="size")
    assert late.variance["T"] == 0
    assert_allclose((late.variance / late.bound_known_T)[["a", "c"]], 1, atol=0.25)
    assert study.distances.l1[20] > 10 * study.distances.l1[20_000]
    wrong = monte_carlo(law, [5000], "geometric", n_trials=5, rng=0)
    assert wrong.table.empty and wrong.distances.l1.item() > 0.2


@pytest.mark.parametrize("offset", [300, 3000])
@pytest.mark.parametrize("name", ["gamma", "lognormal"])
def test_a_narrow_ridge_is_followed_to_its_top(name, offset):
    rng = np.random.default_rng(1)
    durations, cut = offset + rng.poisson(4, 60), rng.random(60) < 0.5

    def cost(point):
        centre, spread = offset + point[0], math.exp(point[1])
        if name == "gamma":
            time = stats.gamma((centre / spread) ** 2, scale=spread**2 / centre)
        else:
            time = stats.lognorm(spread / centre, scale=centre)
        return -np.log(time.sf(durations - 1) - ~cut * time.sf(durations)).sum()

    best = optimize.minimize(cost, [4, 1], method="Nelder-Mead")
    assert fit_sojourn(durations, name, censored=cut).loglik == pytest.approx(-best.fun, abs=1e-4)


def test_the_scale_of_the_weights_does_not_move_the_fit():
    plain, faint = (fit_sojourn([1, 2, 3, 7, 4], "gamma", weights=[w] * 5) for w in (1, 1e-12))
    assert faint.model.params == pytest.approx(plain.model.params, rel=1e-4)
