"""The paper's laws and data, against values recomputed from its table of task times."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsmm import fit_sojourn
from hsmm.errors import BoundaryWarning, ImpossibleDataError
from hsmm.fitting import monte_carlo
from hsmm.sojourns import FreePolynomial, LinearFactor, PolynomialFactor, Power
from tests.laws.examples import task_times

UP_TO_1000, PUBLISHED = {"T": range(1, 1001)}, {"shift": 3, "T": 294}
SLOPES = (-0.1, -0.5 / 9, -0.1 / 9)


@pytest.mark.parametrize(
    ("kind", "search", "task", "shift", "T", "a", "c", "loglik", "on_edge"),
    [
        (LinearFactor, {"window": 200}, 1, 3, 360, -2.78501e-3, None, -1061.8322, True),
        (LinearFactor, {"window": 200}, 2, 2, 398, -2.51845e-3, None, -1342.3542, True),
        (LinearFactor, {"window": 200}, 3, 11, 409, -2.45069e-3, None, -1526.1949, True),
        (LinearFactor, {"window": 1000}, 1, 3, 1160, -8.62036e-4, None, -812.6381, True),
        (LinearFactor, {"window": 1000}, 2, 2, 1198, -8.34391e-4, None, -935.3817, True),
        (LinearFactor, {"window": 1000}, 3, 11, 1209, -8.27607e-4, None, -966.7995, True),
        (LinearFactor, {"T": range(1, 5001)}, 1, 3, 1371, -7.28381e-4, None, -811.0424, False),
        (LinearFactor, {"T": range(1, 5001)}, 3, 11, 2747, -3.63039e-4, None, -912.1512, False),
        (PolynomialFactor, PUBLISHED, 1, 3, 294, -9.15023e-8, 74.8999, -804.7441, False),
        (PolynomialFactor, {"window": 200}, 1, 3, 360, -5.09949e-8, 94.1593, -803.8458, True),
        (PolynomialFactor, {"window": 200}, 2, 2, 364, -4.61431e-8, 88.3088, -878.7969, False),
        (PolynomialFactor, {"window": 200}, 3, 11, 409, -3.14517e-8, 95.0787, -905.9384, True),
        (PolynomialFactor, UP_TO_1000, 1, 3, 392, -3.99319e-8, 103.8001, -803.7847, False),
        (PolynomialFactor, UP_TO_1000, 3, 11, 519, -1.57696e-8, 124.3282, -905.3116, False),
    ],
)
def test_reference_fits(kind, search, task, shift, T, a, c, loglik, on_edge):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = fit_sojourn(task_times(task), kind.family(**search))
    params = fit.model.params
    assert (params["shift"], params["T"]) == (shift, T)
    assert fit.loglik == pytest.approx(loglik, abs=1e-3)
    assert params["a"] == pytest.approx(a, rel=1e-5)
    assert params.get("c") == pytest.approx(c, abs=1e-3)
    assert any("edge of its search" in str(warning.message) for warning in caught) == on_edge


@pytest.mark.parametrize(
    ("task", "geometric", "log_logistic", "cubic"),
    [
        (1, -857.3073, -800.3589, -803.79),
        (2, -909.7304, -871.1350, -878.80),
        (3, -975.4054, -902.3932, -905.32),
    ],
)
def test_fits_with_nothing_fixed(task, geometric, log_logistic, cubic):
    durations = task_times(task)
    assert fit_sojourn(durations, "geometric").loglik == pytest.approx(geometric, abs=1e-3)
    assert fit_sojourn(durations, "log-logistic").loglik == pytest.approx(log_logistic, abs=1e-3)
    assert cubic <= fit_sojourn(durations).loglik < log_logistic


def test_the_papers_own_cubic_fits():
    published = [
        (PolynomialFactor(-9.1503e-8, 74.8998, 294, shift=3), -804.7442),
        (PolynomialFactor(-4.2160e-8, 92.9539, 377, shift=2), -879.5118),
        (PolynomialFactor(-3.6970e-8, 89.4028, 387, shift=9), -907.2437),
    ]
    for task, (law, loglik) in enumerate(published, 1):
        assert fit_sojourn(task_times(task), law).loglik == pytest.approx(loglik, abs=1e-3)
    with pytest.raises(ImpossibleDataError, match="shift = 3"):
        fit_sojourn(task_times(2), published[1][0].shifted(1))


def test_linear_likelihood_of_task_2_still_rises_at_5000():
    with pytest.warns(BoundaryWarning, match="T = 5000 is on the edge"):
        fit_sojourn(task_times(2), LinearFactor.family(T=range(1, 5001)))


def test_reference_values_of_the_laws():
    law = LinearFactor(-0.1, 10)
    moments = [law.mean(), law.var(), law.factorial_moment(2), law.pgf(1, derivative=2)]
    assert_allclose(moments, [3.66021568, 2.94260550, 12.67956864, 12.67956864], atol=1e-8)
    information = [LinearFactor(a, 10).fisher_information().item() for a in SLOPES]
    assert_allclose(information, [1547.0059, 517.8765, 985.5196], atol=1e-4)
    k = np.arange(1, 50)
    assert_allclose(Power(1).pmf(k), 1 / k - 1 / (k + 1))
    assert Power(3).moment(2) < np.inf == Power(3).moment(3)
    assert_allclose(FreePolynomial([-1 / 8, 1 / 8], 10).rho([1, 9]), [0, 0])
    assert_allclose(FreePolynomial([-0.11, 0.12], 10).rho([1, 9]), [0.01, 0.97])


@pytest.mark.parametrize(
    "sample",
    [
        [1] * 20,
        [3] + [1] * 19,
        *([3] * threes + [1] * (size - threes) for size in (5, 6, 8) for threes in (1, 2, 3)),
        *([1, 3, 5], [1, 3, 3], [1, 3, 3, 5], [1, 3, 3, 7], [1, 3, 3, 3, 5], [1, 3, 3, 3, 9]),
    ],
)
def test_tiny_samples_reach_the_top_of_a_grid(sample):
    fit = fit_sojourn(sample, PolynomialFactor.family(T=10, shift=0))
    c, k = 5.5 + np.tan(np.linspace(-1.57, 1.57, 301))[:, None], np.arange(1, 11)
    shape = (10 - c) ** 3 - (k - c) ** 3
    rho = np.linspace(1e-9, 1 - 1e-9, 100)[:, None, None] * shape / shape[:, :1]
    on_grid = sum(np.log(rho[..., : x - 1]).sum(-1) + np.log1p(-rho[..., x - 1]) for x in sample)
    assert on_grid.max() - 1e-9 <= fit.loglik <= on_grid.max() + 0.1
    assert fit.model.params["a"] <= 0 and fit.model.pmf(k).sum() == pytest.approx(1)
    assert fit_sojourn(sample).loglik >= fit.loglik - 1e-9


@pytest.mark.parametrize("a", SLOPES)
def test_variance_meets_the_bound(a):
    row = monte_carlo(LinearFactor(a, 10), [5000], n_trials=10_000, rng=0).table.iloc[0]
    assert row.variance / row.bound == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("a", SLOPES)
def test_intervals_cover(a):
    law, family = LinearFactor(a, 10), LinearFactor.family(T=10, shift=0)
    samples = law.rvs((1500, 200), rng=0)
    # Only the interval is wanted, and a DataFrame would cost more than it does.
    fits = (fit_sojourn(sample, family)._estimate for sample in samples)
    ends = np.array([fit.by_profile(0.95)["a"][2:4] for fit in fits])
    assert 0.93 <= np.mean((ends[:, 0] <= a) & (a <= ends[:, 1])) <= 0.97
