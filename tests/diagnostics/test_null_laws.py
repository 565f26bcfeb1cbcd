"""The resampling kernels and the exact moments, against enumeration."""

import itertools
from collections import Counter

import mpmath
import numpy as np
import pytest
from scipy import stats

from hsmm.diagnostics import combining, semi_markov
from hsmm.diagnostics.durations import _censoring_ages, _distances
from hsmm.diagnostics.markov_null import OwnChains, SharedChain
from hsmm.diagnostics.visits import Visits
from hsmm.fitting.sample import read_sample
from hsmm.kernels.markov_scores import first_part
from hsmm.kernels.shuffles import shuffle
from hsmm.sojourns import NegativeBinomial


def compositions(total, parts):
    for cuts in itertools.combinations(range(1, total), parts - 1):
        yield np.diff([0, *cuts, total])


def score_by_definition(lengths, last_is_censored):
    """Σ_k r^(k - 1) (exits - h · at risk), one step at a time."""
    steps = [(k, k == d) for d in lengths for k in range(1, d + 1)]
    ages, exits = np.array(steps[:-1] if last_is_censored else steps).T
    stay = 1 - exits.mean()
    rates = np.array([stay, stay**2, stay**6, 0])
    return rates[:, None] ** (ages - 1) @ (exits - exits.mean())


def scores(null, n_resamples=0):
    batches = list(null._batches(n_resamples, np.random.default_rng(0)))
    return [np.concatenate(part) for part in zip(*batches, strict=True)]


@pytest.mark.parametrize(("total", "parts"), [(2, 2), (9, 2), (9, 8), (12, 4), (400, 5), (7, 1)])
def test_first_part_has_the_law_of_a_uniform_composition(total, parts):
    rng = np.random.default_rng(0)
    drawn = np.array([first_part(total, parts, rng) for _ in range(5000)])
    if parts == 1:
        assert set(drawn) == {total}
        return
    law, support = stats.betabinom(total - parts, 1, parts - 1), np.arange(total)
    empirical = np.searchsorted(np.sort(drawn - 1), support, side="right") / len(drawn)
    assert drawn.max() <= total - parts + 1
    assert np.abs(empirical - law.cdf(support)).max() < 1.95 / np.sqrt(len(drawn))  # p = 0.001


@pytest.mark.parametrize("path", ["aaaabbaabbbbbaaaaaba", "abbbbbbbbab", "aaaaaaabbaabbb"])
def test_scores_and_their_moments_match_enumeration(path):
    visits = Visits.of(list(path), None)
    null = OwnChains(visits)
    observed = scores(null)[0]
    mean, covariance, _ = null.moments(observed)
    for state in np.unique(visits.state[null.used]):
        lengths, cut = visits.length[visits.state == state], visits.state[-1] == state
        every = [score_by_definition(c, cut) for c in compositions(lengths.sum(), len(lengths))]
        np.testing.assert_allclose(observed[0, state], score_by_definition(lengths, cut), atol=1e-9)
        np.testing.assert_allclose(mean[state], np.mean(every, axis=0), atol=1e-9)
        np.testing.assert_allclose(
            covariance[state], np.cov(every, rowvar=False, ddof=0), atol=1e-9
        )


def test_redrawn_scores_have_the_exact_moments_over_many_long_strata():
    rng = np.random.default_rng(1)
    paths = [np.repeat(np.arange(n) % 2, rng.geometric(0.3 / n, n)) for n in range(3, 30)]
    null = OwnChains(Visits.of(paths, None))
    rows = scores(null, 4000)[0][1:]
    mean, covariance, _ = null.moments(rows)
    z, _ = combining.whiten(rows - mean, covariance, np.zeros(mean.shape))
    assert np.abs(z.mean(axis=0)).max() < 4 / np.sqrt(4000)
    np.testing.assert_allclose(z.std(axis=0), 1, atol=0.06)


def test_destination_covariance_is_that_of_dealing_out_the_durations():
    sums = []
    for lengths in itertools.permutations([1, 2, 4, 4, 7]):
        path = "".join("a" * d + after for d, after in zip(lengths, "bbcdc", strict=True))
        _, destination, covariance = scores(OwnChains(Visits.of(list(path), None)))
        sums.append(destination[0, 0])
    np.testing.assert_allclose(np.mean(sums, axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(np.cov(sums, rowvar=False, ddof=0), covariance[0, 0], atol=1e-12)
    assert covariance[0, 0].diagonal().min() > 0.01


def test_simulated_scores_are_those_of_the_fitted_chain():
    """Every path of three steps from "a", with its probability, against the kernel's draws."""
    null = SharedChain(Visits.of([list("aaa"), list("aab"), list("aba"), list("abb")], None))
    null._steps = np.array([3, 1, 1, 1])
    drawn = Counter(scores(null, 20_000)[0][1:, 0, 0].round(9))
    # Both states stay with 1/2. In "a", only "aab" has an exit and two ages at risk.
    assert set(drawn) == {0.0, -0.25}
    assert drawn[-0.25] / 20_000 == pytest.approx(0.25, abs=0.01)


def test_shuffles_are_uniform_over_the_orders_with_the_same_sojourns():
    visits = Visits.of([list("cabacbabca"), list("abab")], None)
    trails, _ = semi_markov._trails(visits)
    fixed = tuple(range(9, 14))
    possible = {
        (0, *inner, *fixed)
        for inner in itertools.permutations(range(1, 9))
        if all(visits.after[r] == visits.state[s] for r, s in itertools.pairwise((0, *inner, 9)))
    }
    rng, order, drawn = np.random.default_rng(0), np.empty(14, np.int64), Counter()
    for _ in range(100 * len(possible)):
        shuffle(trails, rng, order)
        drawn[tuple(order.tolist())] += 1
    assert len(possible) > 20 and set(drawn) == possible
    assert stats.chisquare(list(drawn.values())).pvalue > 0.001


@pytest.mark.parametrize(("square", "df"), [(3.0, 1), (40.0, 7), (1500.0, 4), (1e6, 30)])
def test_chi2_tails_hold_past_underflow(square, df):
    exact = -mpmath.log(mpmath.gammainc(df / 2, square / 2, regularized=True))
    surprise = combining._surprise(np.array([square]), np.array([float(df)]))
    assert surprise[0] == pytest.approx(float(exact), rel=1e-8)


def test_the_nominal_pvalue_is_uniform_for_independent_blocks():
    rng, df = np.random.default_rng(0), np.broadcast_to([1.0, 3.0, 2.0], (5001, 2, 3))
    squares, shares = rng.chisquare(df), {"x": (0.6, 0.1), "y": (0.3,)}
    squares[0] = [[6, 3, 2], [1, 2, 5]]
    nominal, simulated = (combining.combine(squares[:n], df[:n], shares) for n in (1, 5001))
    assert nominal.pvalue == pytest.approx(np.exp(-nominal.statistic / 2))
    assert nominal.pvalue == pytest.approx(simulated.pvalue, abs=0.012)
    np.testing.assert_allclose(nominal.state_pvalues, simulated.state_pvalues, atol=0.025)
    np.testing.assert_allclose(nominal.component_pvalues, simulated.component_pvalues, atol=0.025)


def test_distances_match_their_definitions():
    law, durations = NegativeBinomial(2, 5), np.array([1, 2, 2, 3, 5, 5, 6, 12])
    ages = np.arange(1, 13)
    gaps, cdf = (durations <= ages[:, None]).mean(axis=1) - law.cdf(ages), law.cdf(ages)
    expected = [8 * np.sum(gaps**2 * law.pmf(ages) / (cdf * (1 - cdf))), np.abs(gaps).max()]
    np.testing.assert_allclose(_distances(read_sample(durations).counts, law), expected)

    # "At least 3" is what scipy calls censored at 2.
    counts = read_sample([1, 2, 3, 3, 5, 6, 7], [0, 0, 1, 0, 1, 0, 0]).counts
    estimate = stats.ecdf(stats.CensoredData([1, 2, 3, 6, 7], right=[2, 4])).cdf
    gaps = estimate.evaluate(ages[:7]) - cdf[:7]
    assert _distances(counts, law)[1] == pytest.approx(np.abs(gaps).max())


def test_imputed_censoring_ages_have_the_law_of_the_true_ones():
    rng = np.random.default_rng(0)
    durations, limits = rng.geometric(0.2, 20_000), rng.integers(2, 10, 20_000)
    sample = read_sample(np.minimum(durations, limits), durations >= limits)
    ages = _censoring_ages(sample, rng)
    assert (ages > sample.durations)[~sample.censored].all()
    np.testing.assert_allclose(np.bincount(ages)[2:] / 20_000, np.full(8, 1 / 8), atol=0.015)
