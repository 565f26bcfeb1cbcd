import dataclasses

import numpy as np
import pandas as pd
import pytest

from hsmm import HSMM, AugmentedChain, emissions, fit_chain, fit_hsmm, sojourns
from hsmm._parallel import in_order
from hsmm.errors import BoundaryWarning, ConvergenceWarning, InputError
from hsmm.fitting.resampling import simulated
from hsmm.sojourns import Geometric, LinearFactor, NegativeBinomial

SWAP = [[0, 1], [1, 0]]
CHAIN = AugmentedChain([NegativeBinomial(3, 10), NegativeBinomial(2, 6)], SWAP)


def refit(model, n=1500, seed=0, **options):
    return fit_hsmm(model.sample(n, rng=seed)[0], init=model, **options)


def errors_from_the_likelihood(loglik, point):
    """Standard errors from second differences in the parameters as reported."""
    moves = np.diag(1e-3 * np.maximum(np.abs(point), 0.05))
    hessian = np.zeros_like(moves)
    for a, b in zip(*np.triu_indices(len(point)), strict=True):
        corners = [
            i * j * loglik(point + i * moves[a] + j * moves[b]) for i in (1, -1) for j in (1, -1)
        ]
        hessian[a, b] = hessian[b, a] = sum(corners) / (4 * moves[a, a] * moves[b, b])
    return np.sqrt(np.diag(np.linalg.inv(-hessian)))


def assert_matches(table, rows, loglik):
    expected = errors_from_the_likelihood(loglik, table.estimate[rows].to_numpy())
    np.testing.assert_allclose(table.std_error[rows], expected, rtol=3e-3)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("hidden", ["emission", "gaps", "nothing"])
def test_the_information_is_the_curvature_of_the_likelihood(start, hidden):
    def chain(p):
        laws = [NegativeBinomial(p[0], p[1]), Geometric(p[2]), LinearFactor(p[3], 12)]
        jumps = [[[0, early, 1 - early], [1, 0, 0], [1, 0, 0]] for early in (p[4], p[4], p[5])]
        return AugmentedChain(laws, jumps, initial=[p[6], p[7], 1 - p[6] - p[7]], start=start)

    def model(p):
        return HSMM(chain(p), emissions.Gaussian(p[8:11], [1, 1, p[11]]))

    rows = [
        *[(0, "sojourn size"), (0, "sojourn mean"), (1, "sojourn stay"), (2, "sojourn a")],
        *[(0, "jump to 1 at ages 1-2"), (0, "jump to 1 at ages 3+"), (0, "initial")],
        *[(1, "initial"), *((i, "emission mean") for i in range(3)), (2, "emission std")],
    ]
    truth, rng = (
        model([3, 4, 0.7, -0.07, 0.7, 0.3, 0.4, 0.3, 0, 2, -2, 1]),
        np.random.default_rng(0),
    )
    x, states = map(
        np.concatenate, zip(*(truth.sample(25, rng=rng) for _ in range(80)), strict=True)
    )
    gaps, lengths = np.where(rng.random(2000) < 0.2, np.nan, 0), [25] * 80
    options = {
        "sojourn": ["negative-binomial", "geometric", LinearFactor.family(T=12, shift=0)],
        "lengths": lengths,
        "tol": 1e-9,
    }
    if hidden == "emission":
        family, x = emissions.Gaussian.family(std=[1, 1, np.nan]), x + gaps
        table = fit_hsmm(x, init=truth, emission=family, **options).summary()
        assert_matches(table, rows, lambda p: model(p).loglik(x, lengths=lengths))
        assert table.note[0, "emission std"] == "fixed"
    else:
        seen, allowed = states + gaps if hidden == "gaps" else states, truth.chain.jumps[0] > 0
        table = fit_chain(seen, start=start, age_bands=[2], topology=allowed, **options).summary()
        assert_matches(table, rows[:8], lambda p: chain(p).loglik(seen, lengths=lengths))
    assert (
        table.note[2].loc[["sojourn T", "sojourn shift", "jump to 0 at ages 3+"]].eq("fixed").all()
    )


EMISSIONS = {
    "categorical": (
        lambda p: emissions.Categorical([[*q, 1 - sum(q)] for q in np.reshape(p, (2, 2))]),
        [0.7, 0.2, 0.1, 0.3],
        [(i, f"P({k})") for i in (0, 1) for k in (0, 1)],
    ),
    "tied": (
        lambda p: emissions.MultivariateGaussian(
            np.reshape(p[:4], (2, 2)), [[p[4], p[5]], [p[5], p[6]]], covariance="tied"
        ),
        [0, 0, 2, 1, 1, 0.4, 2],
        [(i, f"mean[{k}]") for i in (0, 1) for k in (0, 1)]
        + [(0, "cov[0, 0]"), (1, "cov[0, 1]"), (0, "cov[1, 1]")],
    ),
    "von-mises": (
        lambda p: emissions.VonMises((np.add(p[:2], np.pi)) % (2 * np.pi) - np.pi, p[2:]),
        [3.14, 0.2, 2, 3],
        [(i, name) for name in ("mean", "concentration") for i in (0, 1)],
    ),
    "student-t": (
        lambda p: emissions.StudentT(df=p[:2], loc=p[2:4], scale=p[4:]),
        [3, 4, 0, 4, 1, 1],
        [(i, name) for name in ("df", "loc", "scale") for i in (0, 1)],
    ),
    "autoregressive": (
        lambda p: emissions.Autoregressive(p[:2], p[2:4], p[4:]),
        [0, 2, 0.5, -0.2, 0.5, 1],
        [(i, name) for name in ("intercept", "lag 1", "std") for i in (0, 1)],
    ),
}


@pytest.mark.parametrize("name", EMISSIONS)
def test_the_information_of_other_emissions(name):
    build, truth, rows = EMISSIONS[name]
    model = HSMM(CHAIN, build(truth))
    x = model.sample(1500, rng=0)[0]
    table = fit_hsmm(x, init=model, fixed=["sojourns", "initial"], tol=1e-9).summary()
    rows = [(i, f"emission {name}") for i, name in rows]
    assert_matches(table, rows, lambda p: HSMM(CHAIN, build(p)).loglik(x))
    assert set(table.note) == {"", "fixed"}
    inner = table.loc[rows]
    np.testing.assert_allclose(inner.upper - inner.lower, 3.92 * inner.std_error, rtol=0.2)


def test_observed_states_have_binomial_errors_and_logit_intervals():
    row = fit_chain(list("aaabbaaaabaaabbb" * 20), "geometric").summary(level=0.9)
    row, reach = row.loc["a", "sojourn stay"], 1.6448536 / np.sqrt(200 * 0.21)
    assert row.std_error == pytest.approx(np.sqrt(0.21 / 200), rel=1e-4)
    odds = 7 / 3 * np.exp([-reach, reach])
    np.testing.assert_allclose([row.lower, row.upper], odds / (1 + odds), rtol=1e-4)


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-9), (0, 1e9)])
def test_errors_follow_the_units(offset, unit):
    x = HSMM(CHAIN, emissions.Gaussian([0, 2], 1)).sample(1000, rng=0)[0]
    plain, moved = (
        fit_hsmm(b + a * x, init=HSMM(CHAIN, emissions.Gaussian([b, b + 2 * a], a))).summary()
        for b, a in [(0, 1), (offset, unit)]
    )
    units = [unit if name.startswith("emission") else 1 for _, name in plain.index]
    np.testing.assert_allclose(moved.std_error / units, plain.std_error, rtol=0.01)


@pytest.mark.parametrize("options", [{}, {"method": "bootstrap", "n_resamples": 39, "rng": 0}])
def test_boundaries_and_supports_get_no_error(options):
    laws = [LinearFactor(-0.08, 10, shift=2), sojourns.Tabulated.from_pmf([0, 0.5, 0.5])]
    chain = AugmentedChain([*laws, Geometric(0)], [[0, 0.5, 0.5], [1, 0, 0], [0.5, 0.5, 0]])
    fit = fit_chain(chain.sample(600, rng=0), ["linear", "nonparametric", "geometric"])
    table = fit.summary(**options)
    expected = {
        (0, "sojourn T"): "searched",
        (0, "sojourn shift"): "searched",
        (0, "initial"): "boundary",
        (1, "sojourn stay[1]"): "boundary",
        (1, "jump to 0"): "boundary",
        (1, "jump to 2"): "boundary",
        (2, "sojourn stay"): "boundary",
        (2, "mean duration"): "boundary",
    }
    assert table.note[list(expected)].tolist() == list(expected.values())
    assert table.loc[list(expected), ["std_error", "lower", "upper"]].isna().all(axis=None)
    assert (
        table.std_error[[(0, "mean duration"), (1, "sojourn stay[2]"), (2, "jump to 0")]] > 0
    ).all()
    assert np.isnan(table.std_error[0, "sojourn a"]) == (not options)


def test_limits_that_em_only_approaches():
    rng = np.random.default_rng(0)
    x = np.tile(np.repeat([0, 4], [5, 6]), 60) + rng.uniform(-1, 1, 660)
    table = fit_hsmm(x, init=HSMM(CHAIN, emissions.StudentT(df=5, loc=[0, 4], scale=1))).summary()
    for name in ("sojourn size", "emission df", "initial"):
        assert table.note.xs(name, level=1).eq("boundary").all()
    assert table.std_error.xs("emission loc", level=1).between(0.025, 0.04).all()


def test_a_floor_that_binds():
    x = np.tile(np.repeat([0, 1.0], 10), 20) * np.random.default_rng(0).normal(5, 1, 400)
    with pytest.warns(BoundaryWarning):
        fit = fit_hsmm(x, init=HSMM(CHAIN, emissions.Gaussian([0, 5], 1)), sojourn="geometric")
    table = fit.summary()
    assert table.note[0][["emission mean", "emission std"]].eq("boundary").all()
    assert table.std_error[1, "emission mean"] == pytest.approx(
        table.estimate[1, "emission std"] / 200**0.5, 1e-3
    )


def test_states_that_look_alike_leave_their_sojourns_undetermined():
    model = HSMM(CHAIN, emissions.Gaussian([0, 0], 1))
    table = refit(model, 400, fixed=["emission"]).summary()
    assert table.std_error.isna().all()
    assert table.note[0, "mean duration"] == "undetermined"


def test_an_interval_stops_at_zero():
    states = np.repeat([0, 1] * 40 + [0, 2, 0], 2)
    row = fit_chain(states, Geometric(0.5)).summary(level=0.99).loc[0, "jump to 2"]
    assert row.lower == pytest.approx(0, abs=1e-9)
    assert row.estimate < row.upper < 0.2


@pytest.mark.parametrize("method", ["bootstrap", "sequence-bootstrap"])
def test_the_bootstraps_agree_with_the_information(method):
    model, rng = HSMM(CHAIN, emissions.Gaussian([0, 3], 1)), np.random.default_rng(0)
    fit = fit_hsmm(
        [model.sample(30, rng=rng)[0] for _ in range(40)], init=model, sojourn="geometric"
    )
    drawn = fit.summary(method=method, n_resamples=79, rng=0)
    rows = [key for key in drawn.index if key[1].startswith(("emission", "initial"))]
    # The standard deviation of 79 draws is itself uncertain by 8%, and that of 40 sequences by 11%.
    np.testing.assert_allclose(drawn.std_error[rows], fit.summary().std_error[rows], rtol=0.4)
    assert ((drawn.lower < drawn.estimate) & (drawn.estimate < drawn.upper))[rows].all()


def test_a_seed_gives_one_result_for_every_n_jobs(monkeypatch):
    monkeypatch.setattr(
        "hsmm.fitting.refits.in_order", lambda *a, threads: in_order(*a, threads=True)
    )
    fit = fit_chain(CHAIN.sample(300, rng=0), "geometric")
    one, two = (fit.summary(method="bootstrap", n_resamples=39, rng=1, n_jobs=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two)


def test_simulated_data_keep_gaps_labels_and_columns():
    parts = [emissions.Poisson([1, 30]), emissions.Categorical(np.eye(2), symbols="ab")]
    model = HSMM(CHAIN, emissions.Independent(parts, columns=["n", "code"]))
    rows, states = model.sample(60, rng=0)
    x = pd.DataFrame({"extra": 0, "code": rows[:, 1], "n": rows[:, 0]})
    x.loc[3, "n"], x.loc[5, "code"] = None, None
    fit = fit_hsmm(
        x, init=model, labels=np.where(np.arange(60) > 9, states, np.nan), lengths=[20, 40]
    )
    new = simulated(fit._observations, fit.model, np.random.default_rng(0))
    assert np.argwhere(pd.isna(new.data.values)).tolist() == [[3, 0], [5, 1]]
    assert new.known.tolist() == [-1] * 10 + ["ab".index(code) for code in new.data.values[10:, 1]]


def test_summary_says_how_to_get_what_it_leaves_out(monkeypatch):
    model = HSMM(CHAIN, emissions.Gaussian([0, 2], 1))
    with pytest.warns(ConvergenceWarning):
        rough = refit(model, max_iter=0)
    assert set(rough.summary().note) == {"not converged"}
    with pytest.warns(ConvergenceWarning, match="short of its maximum"):
        rough.summary(method="information")

    smooth = fit_chain(CHAIN.sample(1500, rng=0), "smooth")
    assert set(smooth.summary().note) == {"use method='bootstrap'"}
    with pytest.raises(InputError, match="bootstrap"):
        smooth.summary(method="information")

    monkeypatch.setattr("hsmm.fitting.uncertainty._QUICK_WORK", 1000)
    assert set(refit(model).summary().note) == {"use method='information'"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"level": 95}, "level"),
        ({"method": "wald"}, "method must be"),
        ({"rng": 0}, "add method='bootstrap'"),
        ({"method": "bootstrap", "n_resamples": 20}, "at least 39"),
        ({"method": "sequence-bootstrap"}, "at least 10 sequences"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        fit_chain(list("aabbbab"), "geometric").summary(**options)


@pytest.mark.filterwarnings("ignore::hsmm.errors.BoundaryWarning")
def test_large_fits_print_briefly():
    rng = np.random.default_rng(0)
    chain = fit_chain(np.repeat(rng.integers(40, size=3000), 2), "geometric", age_bands=range(1, 9))
    symbols = refit(HSMM(CHAIN, emissions.Categorical(rng.dirichlet(np.ones(300) / 9, 2))))
    for fit, hint in [(chain, "20 more rows"), (symbols, "280 more rows")]:
        lines = str(fit).split("\nNote")[0].splitlines()
        assert len(lines) < 130
        assert max(map(len, lines)) <= 100
        assert hint in str(fit)
        assert hint in fit._repr_html_()


def test_html_escapes_labels():
    html = fit_chain(["<a>", "<a>", "b", "<a>", "b", "b"], "geometric")._repr_html_()
    assert "&lt;a&gt;" in html
    assert "<a>" not in html


def test_a_fit_plots_itself(monkeypatch):
    fit = fit_chain(list("aabbbab"), "geometric")
    monkeypatch.setattr("hsmm.plot.model_fit", lambda given: ("figure of", given))
    assert fit.plot() == ("figure of", fit)


def test_several_exact_zeros_among_free_probabilities():
    chain = AugmentedChain([Geometric(0.8)] * 3, (1 - np.eye(3)) / 2)
    fit = refit(HSMM(chain, emissions.Gaussian([0, 3, 6], 1)), 600)
    first = np.eye(3)[fit.model.chain.initial.argmax()]
    exact = HSMM(fit.model.chain._replace(initial=first), fit.model.emission)
    table = dataclasses.replace(fit, model=exact, _hidden=exact).summary()
    np.testing.assert_allclose(table.std_error, fit.summary().std_error, rtol=0.01)
