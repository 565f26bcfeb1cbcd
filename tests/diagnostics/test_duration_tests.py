"""geometric_test and goodness_of_fit."""

from importlib.resources import files

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks import calibration as study
from hsmm.diagnostics import geometric_test, goodness_of_fit
from hsmm.errors import BoundaryWarning, InputError
from hsmm.sojourns import Geometric, LinearFactor, NegativeBinomial

TASKS = pd.read_csv(files("hsmm") / "data" / "task_times.csv").groupby("task")["duration"]


def geometric_fit(durations, **options):
    return goodness_of_fit(durations, "geometric", **options)


@pytest.mark.parametrize("test", [geometric_test, geometric_fit])
@pytest.mark.parametrize("limits", [None, (2, 12)])
def test_size_with_and_without_censoring(test, limits):
    rng = np.random.default_rng(0)
    samples = study.durations(Geometric(0.8), 80, 100, rng, limits)
    found = np.array([test(d, censored=c, n_resamples=19, rng=rng).pvalue for d, c in samples])
    for level in (0.05, 0.5):
        assert stats.binomtest(int((found <= level).sum()), len(found), level).pvalue > 0.001


@pytest.mark.parametrize("test", [geometric_test, geometric_fit])
def test_censoring_is_heeded(test):
    rng = np.random.default_rng(0)
    ((durations, censored),) = study.durations(Geometric(0.8), 300, 1, rng, (6, 7))
    assert test(durations, n_resamples=99, rng=0).pvalue == 0.01
    assert not test(durations, censored=censored, n_resamples=99, rng=0).rejected
    ((durations, censored),) = study.durations(NegativeBinomial(3, 8), 300, 1, rng, (2, 12))
    assert test(durations, censored=censored, n_resamples=99, rng=0).pvalue == 0.01


@pytest.mark.parametrize("task", [1, 2, 3])
def test_the_papers_tasks_are_not_geometric(task):
    result = geometric_test(TASKS.get_group(task), rng=0)
    assert result.pvalue == 0.001 and result.per_state["hazard"].item().startswith("rises")


def test_binned_exponential_times_are_geometric():
    times = np.random.default_rng(0).exponential(3.0, 400)
    assert not geometric_test(times, step=0.5, rng=0).rejected
    with pytest.raises(InputError, match=r"durations\[0\].*step="):
        geometric_test(times)


def test_refitting_makes_the_test_stricter_than_a_law_taken_as_given():
    durations = TASKS.get_group(3)
    refitted = goodness_of_fit(durations, "negative-binomial", n_resamples=99, rng=0)
    law = NegativeBinomial(4.2917, durations.mean())
    given = goodness_of_fit(durations, law, n_resamples=99, rng=0)
    assert given.statistic == pytest.approx(refitted.statistic, rel=1e-3)
    assert refitted.rejected and not given.rejected and "pass its family" in given.notes[0]


def test_a_bounded_family_passes_on_its_own_sample():
    result = goodness_of_fit(
        LinearFactor(-0.1, 10).rvs(200, rng=0), "linear", n_resamples=39, rng=0
    )
    assert (result.components["pvalue"] > 0.05).all() and not result.notes


def test_an_impossible_duration_rejects_a_given_law():
    result = goodness_of_fit([2, 3, 11], LinearFactor(-0.1, 10))
    assert result.pvalue == 0 and "impossible" in result.verdict


@pytest.mark.parametrize("test", [geometric_test, geometric_fit])
@pytest.mark.parametrize(
    ("durations", "censored", "reason"),
    [([3, 9, 4], None, "too few"), ([5] * 20, [1] * 20, "never ends")],
)
def test_thin_data_get_no_number(test, durations, censored, reason):
    with pytest.warns(BoundaryWarning, match=f"no p-value.*{reason}"):
        assert np.isnan(test(durations, censored=censored).pvalue)


def test_durations_of_one_step_are_no_evidence():
    assert geometric_fit([1] * 20, n_resamples=9).pvalue == 1
    with pytest.warns(BoundaryWarning, match="too few sojourns last"):
        assert np.isnan(geometric_test([1] * 20).pvalue)
