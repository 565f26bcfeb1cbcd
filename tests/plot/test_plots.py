from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import hsmm
from hsmm import emissions, plot, sojourns
from hsmm.errors import InputError
from tests.plot.reading import artist, rendered_texts

SWAP = [[0, 1], [1, 0]]
BOUNDED = hsmm.AugmentedChain(
    [sojourns.LinearFactor(-0.1, 10), sojourns.LinearFactor(-0.2, 5)], SWAP
)


@pytest.fixture(scope="module")
def censored_fit():
    rng = np.random.default_rng(0)
    durations, limits = BOUNDED.sojourns[0].rvs(300, rng=rng), rng.integers(2, 15, 300)
    return hsmm.fit_sojourn(np.minimum(durations, limits), "linear", censored=durations >= limits)


def test_rho_shows_the_empirical_table_and_both_laws(censored_fit, ax):
    assert plot.rho(censored_fit, bins=100, level=0.9, ax=ax) is ax
    table, band = censored_fit.empirical_rho(level=0.9), artist(ax, "90% band").get_data()
    assert_allclose(artist(ax, "observed").get_ydata(), table["rho"])
    assert_allclose([band.baseline, band.values], [table["lower"], table["upper"]])
    assert_allclose(artist(ax, "fitted").get_ydata(), table["fitted"])
    markov = hsmm.fit_sojourn(censored_fit.durations, "geometric", censored=censored_fit.censored)
    assert_allclose(ax.lines[2].get_ydata(), markov.model.params["stay"])


def test_cdf_and_histogram_are_kaplan_meier(censored_fit, ax):
    durations, cut = censored_fit.durations, censored_fit.censored
    # "At least d" is scipy's "more than d - 1".
    peer = stats.ecdf(stats.CensoredData.right_censored(durations - cut, cut)).cdf
    k, shares = artist(plot.cdf(censored_fit, ax=ax), "observed").get_data()
    assert_allclose(shares, peer.evaluate(k))
    ax.clear()
    bars = artist(plot.histogram(censored_fit, bins=4, ax=ax), "observed").get_data()
    assert_allclose(bars.values * np.diff(bars.edges), np.diff(peer.evaluate(bars.edges)))


def test_qq_pairs_the_order_statistics_with_the_law(ax):
    durations = [2, 9, 17, 30, 55, 80]
    fit = hsmm.fit_sojourn(durations, "geometric")
    fitted, seen = plot.qq(fit, ax=ax).lines[0].get_data()
    assert_array_equal(seen, durations)
    assert_array_equal(fitted, stats.geom(1 / fit.model.mean()).ppf((np.arange(6) + 0.5) / 6))


@pytest.mark.parametrize(
    ("start", "expected"), [("fresh", [2 / 3, 1 / 2, 0]), ("equilibrium", [1 / 2, 0])]
)
def test_sojourns_of_unknown_age_are_left_out(start, expected, ax):
    sequence = [*"aaabaababb", None, *"aaaaab"]
    fit = hsmm.fit_chain(sequence, "geometric", start=start)
    assert_allclose(
        artist(plot.rho(fit, state="a", bins=9, ax=ax), "observed").get_ydata(), expected
    )


def test_hidden_durations_are_not_those_of_the_best_path(ax):
    chain = hsmm.AugmentedChain([sojourns.Geometric(0.8)] * 2, SWAP)
    model = hsmm.HSMM(chain, emissions.Gaussian([0, 1], 1))
    fit = hsmm.fit_hsmm(model.sample(5000, rng=0)[0], init=model)
    best = fit.model.segments(model.sample(5000, rng=0)[0])
    assert (best["duration"] == 1).mean() < 0.05
    first = artist(plot.rho(fit, state=0, bins=200, ax=ax), "posterior paths").get_ydata()[0]
    assert first == pytest.approx(fit.model.chain.sojourns[0].rho(1), abs=0.02)


def test_profile_peaks_at_the_estimate(censored_fit, ax):
    lengths, gaps = plot.profile(censored_fit, ax=ax).lines[0].get_data()
    assert lengths[gaps.argmax()] == censored_fit.model.params["T"]
    assert gaps.max() == pytest.approx(0, abs=1e-6)
    assert_allclose(artist(ax, "95% cut").get_ydata(), -stats.chi2.ppf(0.95, 1) / 2)


def test_decoded_shades_the_best_path_of_the_chosen_steps(model, ax):
    x = model.sample(300, rng=1)[0]
    plot.decoded(model, x, lengths=[100, 200], sequence=1, start=20, stop=150, ax=ax)
    assert_array_equal(ax.lines[0].get_ydata(), x[120:250])
    path, points = model.viterbi(x[100:])[20:150], [(step, 0.5) for step in range(20, 150)]
    for state, tint in zip(model.chain.states, ax.collections[1::2], strict=True):
        assert_array_equal(tint.get_paths()[0].contains_points(points), path == state)


def test_posterior_fills_each_lane_to_its_probability(model, ax):
    x = model.sample(80, rng=2)[0]
    plot.posterior(model, x, ax=ax)
    for i, probabilities in enumerate(model.posterior(x).T):
        inside = ax.collections[i].get_paths()[0].contains_points
        for height in (0.1, 0.5, 0.9):
            points = [(step, 2 - i + 0.86 * height) for step in range(80)]
            assert_array_equal(inside(points), probabilities > height)


def test_a_million_steps_make_a_small_figure_that_keeps_a_spike(model, ax):
    x = model.sample(1_000_000, rng=0)[0]
    x[654_321] = 40
    corners = [
        path.vertices for c in plot.decoded(model, x, ax=ax).collections for path in c.get_paths()
    ]
    assert sum(map(len, corners)) < 50_000
    assert np.concatenate(corners)[:, 1].max() == 40


def test_dates_and_column_names_label_the_axes(ax):
    model = hsmm.HSMM(BOUNDED, emissions.MultivariateGaussian([[0, 0], [3, 3]], [np.eye(2)] * 2))
    index = pd.date_range("2021-03-27", periods=60, freq="h", tz="Europe/Paris", name="when")
    frame = pd.DataFrame(model.sample(60, rng=0)[0], index, ["a", "$ in $"])
    times, values = plot.decoded(model, frame, column="$ in $", ax=ax).lines[0].get_data()
    assert_allclose(times, dates.date2num(index.to_pydatetime()), rtol=0, atol=1e-8)
    assert_array_equal(values, frame["$ in $"])
    assert {"when", "$ in $"} <= set(rendered_texts(ax.figure))


def test_autocorrelation_stays_within_sequences(model, ax):
    pairs = list(model.sample(400, rng=0)[0].reshape(-1, 2))
    scores = np.array(hsmm.diagnostics.pseudo_residuals(model, pairs))
    (bar,) = plot.residuals(model, pairs, kind="acf", ax=ax).containers[0]
    assert bar.get_height() == pytest.approx((scores - scores.mean()).prod(1).mean() / scores.var())


def test_residual_qq_keeps_the_extremes(model, ax):
    x = model.sample(5000, rng=0)[0]
    scores, drawn = hsmm.diagnostics.pseudo_residuals(model, x), plot.residuals(model, x, ax=ax)
    assert_array_equal(drawn.lines[0].get_ydata()[[0, 1, -2, -1]], np.sort(scores)[[0, 1, -2, -1]])


def test_stationary_does_not_draw_the_pooled_ages_as_one(ax):
    chain = hsmm.AugmentedChain([sojourns.Geometric(0.9)] * 2, SWAP)
    ages, mass = artist(plot.stationary(chain, ax=ax), "state 0: 50%").get_data()
    assert_allclose(mass, 0.05 * 0.9 ** (ages - 1))
    assert 0.99 <= 2 * mass.sum() < 0.992


def test_eigenvalues_match_a_dense_solve(ax):
    real, imaginary = artist(plot.eigenvalues(BOUNDED, 3, ax=ax), "the 3 largest of 20").get_data()
    dense = sorted(np.linalg.eigvals(BOUNDED.transition_matrix().toarray()), key=abs)[-3:]
    assert_allclose(np.poly(real + 1j * imaginary), np.poly(dense), atol=1e-10)


def test_eigenvalues_shown_as_sure_do_not_move_with_the_horizon(model, ax):
    real, imaginary = artist(plot.eigenvalues(model, ax=ax), "eigenvalues").get_data()
    longer = np.linalg.eigvals(model.chain.transition_matrix(max_age=150).toarray())
    assert len(real) >= 3
    assert np.abs((real + 1j * imaginary)[:, None] - longer).min(axis=1).max() < 1e-3
    assert len(artist(ax, "moved by horizon or rounding").get_xdata()) > 20


def test_forgetting_runs_until_the_start_is_forgotten(ax):
    steps, distances = artist(plot.forgetting(BOUNDED, ax=ax), "semi-Markov").get_data()
    assert_allclose(distances, BOUNDED.total_variation(steps[-1]))
    assert distances[-1] <= 0.005 < distances[-2]
    markov = BOUNDED.to_markov().total_variation(steps[-1])
    assert_allclose(artist(ax, "Markov, same means").get_ydata(), markov)


def test_history_and_variance(hidden_fit, ax):
    assert_array_equal(plot.history(hidden_fit, ax=ax).lines[0].get_ydata(), hidden_fit.history)
    ax.clear()
    family = sojourns.LinearFactor.family(shift=0, window=20)
    study = hsmm.fitting.monte_carlo(BOUNDED.sojourns[1], [20, 5000], family, n_trials=50, rng=0)
    plot.variance(study, parameter="T", ax=ax)
    assert_allclose(artist(ax, "Cramér-Rao bound").get_ydata(), study.table.loc["T"]["bound"])
    assert list(artist(ax, "variance 0").get_xdata()) == [5000]


@pytest.mark.parametrize("name", ["rho", "qq", "decoded", "posterior", "stationary"])
def test_labels_stay_text(name, hidden_fit, ax):
    getattr(plot, name)(hidden_fit, ax=ax)
    if ax.get_legend():
        ax.legend()  # a user's own legend must be safe too
    shown = [text.partition(": ")[0] for text in rendered_texts(ax.figure)]
    assert set(hidden_fit.model.chain.states) <= set(shown)


def test_labels_that_print_alike_are_told_apart(ax):
    plot.rho(hsmm.AugmentedChain(BOUNDED.sojourns, SWAP, states=["10", 10]), ax=ax)
    assert {"'10'", "10"} <= set(rendered_texts(ax.figure))


@pytest.mark.filterwarnings("error::UserWarning:matplotlib")
def test_overviews_have_their_panels(censored_fit, hidden_fit):
    fixed = hsmm.fit_sojourn([2, 3, 5], sojourns.LinearFactor.family(T=10))
    assert len(fixed.plot(figure=Figure()).axes) == 4
    assert "T (steps)" in rendered_texts(censored_fit.plot(figure=Figure()))
    figure = plot.model_fit(hidden_fit, figure=Figure())
    assert [ax.get_xlabel() for ax in figure.axes[2:]] == ["age (steps)"] * 3


def test_bad_input_is_named(model, hidden_fit, censored_fit):
    for message, call in {
        "state must be one of": partial(plot.rho, hidden_fit, state="absent"),
        "single law": partial(plot.cdf, censored_fit, state=0),
        "source must be": partial(plot.stationary, censored_fit),
        "ends in state 1": partial(
            plot.forgetting, hsmm.AugmentedChain.from_markov([[0.5, 0.5], [0, 1]])
        ),
        "needs durations": partial(plot.qq, model),
        "holds no data": partial(plot.decoded, model),
        "sequence is 1": partial(plot.posterior, hidden_fit, sequence=1),
        "column must be one of": partial(plot.decoded, hidden_fit, column="speed"),
        "kind must be": partial(plot.residuals, hidden_fit, kind="pp"),
        "no residuals": partial(plot.residuals, BOUNDED, [0, 1]),
        "ax must be": partial(plot.history, hidden_fit, ax=[None]),
        "fit_sojourn": partial(plot.profile, hidden_fit),
        "test must be": partial(plot.report, hidden_fit, test="yes"),
    }.items():
        with pytest.raises(InputError, match=message):
            call()
