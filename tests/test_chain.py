"""Building, sampling and scoring an augmented chain."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from hsmm import AugmentedChain, sojourns
from hsmm.errors import InputError
from tests.support.dense import Dense, enumerate_paths
from tests.support.random_models import random_chain

SWAP = 1 - np.eye(2)
LAWS = [sojourns.LinearFactor(-0.1, 10), sojourns.Geometric(0.5)]


@pytest.mark.parametrize("seed", range(8))
def test_sampled_paths_have_the_enumerated_probabilities(seed):
    rng = np.random.default_rng(seed)
    start = ("fresh", "equilibrium")[seed % 2]
    jumps = rng.dirichlet(np.ones(2), (3, 3))
    jumps = np.array([[np.insert(row, i, 0) for i, row in enumerate(band)] for band in jumps])
    laws = [sojourns.Tabulated(rng.random(rng.integers(1, 6)), shift=seed // 6) for _ in range(3)]
    chain = AugmentedChain(laws, jumps, initial=[0.5, 0.3, 0.2], start=start)
    expected = 1500 * np.array(list(enumerate_paths(chain, np.zeros((4, 3))).values()))
    codes = [chain.sample(4, rng=rng) @ [27, 9, 3, 1] for _ in range(1500)]
    seen = np.bincount(codes, minlength=81)
    assert not seen[expected == 0].any()
    rare = expected < 5
    seen, expected = (np.append(n[~rare], n[rare].sum() + 1) for n in (seen, expected))
    assert stats.chisquare(seen, expected).pvalue > 1e-4


@pytest.mark.parametrize(
    "law",
    [
        sojourns.NegativeBinomial(0.4, 30),
        sojourns.Tabulated([1, 0.2, 0.9], tail=True, shift=2),
        sojourns.PolynomialFactor(-9e-8, 75, 294, shift=3),
    ],
    ids=repr,
)
def test_sampled_durations_follow_the_law(law):
    path = AugmentedChain([law, sojourns.Geometric(0)], SWAP, initial=[1, 0]).sample(10**6, rng=1)
    durations = np.diff(np.flatnonzero(path)) - 1
    ages = np.arange(1, durations.max() + 1)
    distance = np.abs(np.cumsum(np.bincount(durations)[1:]) / len(durations) - law.cdf(ages)).max()
    assert distance < stats.kstwo.isf(1e-4, len(durations))


def test_an_absorbing_state_holds_the_rest_of_the_path():
    laws = [sojourns.Tabulated.from_pmf([0, 0, 1]), sojourns.Absorbing()]
    chain = AugmentedChain(laws, [[0, 1], [0, 0]], initial=[1, 0], states=["up", "down"])
    assert chain.sample(6, rng=0).tolist() == ["up"] * 3 + ["down"] * 3
    assert chain.sample(0).tolist() == []


@pytest.mark.parametrize("seed", range(20))
def test_likelihood_of_observed_states_with_gaps(seed):
    rng = np.random.default_rng(seed)
    chain = random_chain(rng)
    path = chain.sample(60, rng=rng).astype(float)
    path[rng.random(60) < seed % 3 / 4] = np.nan
    allowed = np.isnan(path)[:, None] | (path[:, None] == np.arange(chain.n_states))
    expected = Dense(chain, 360).run(np.where(allowed, 0.0, -np.inf)).loglik
    assert chain.loglik(path) == pytest.approx(expected, rel=1e-11, abs=1e-12)


def test_the_last_sojourn_is_censored_and_labels_may_be_anything():
    chain = AugmentedChain(LAWS, SWAP, states=["10", 10])
    expected = np.log(0.5 * LAWS[0].pmf(2) * LAWS[1].sf(2))
    path = ["10", "10", 10, 10, 10]
    for form in (path, np.array(path, dtype=object), pd.Series(path), [path], iter(path)):
        assert chain.loglik(form) == pytest.approx(expected)
    assert chain.loglik([*path, None, np.nan]) == pytest.approx(expected)
    assert {type(label) for label in chain.sample(50, rng=0)} == {str, int}


def test_chains_are_immutable_values():
    jumps = SWAP.copy()
    chain = AugmentedChain(LAWS, jumps)
    jumps[0] = 7
    copy = pickle.loads(pickle.dumps(chain))
    assert copy == chain == AugmentedChain(LAWS, SWAP) != AugmentedChain(LAWS[::-1], SWAP)
    assert hash(copy) == hash(chain)
    with pytest.raises(AttributeError, match="immutable"):
        chain.start = "equilibrium"
    with pytest.raises(ValueError, match="read-only"):
        copy.jumps[0, 0] = 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"jumps": np.zeros((3, 3))}, r"shape \(3, 3\)"),
        ({"jumps": [[0, 1], [0, 0]]}, "row 1 .*Absorbing"),
        ({"jumps": [[0, -1], [1, 0]]}, r"jumps\[0, 1\].*negative"),
        ({"sojourns": [LAWS[0], sojourns.Absorbing()]}, "row 1 of jumps must be all zero"),
        ({"sojourns": [LAWS[0], "linear"]}, r"sojourns\[1\]"),
        ({"initial": [0.5, 0.6]}, "initial sums to 1.1"),
        ({"start": "stationary"}, "'fresh', 'equilibrium'"),
        ({"states": ["a", "a"]}, "repeats 'a'"),
        (
            {
                "sojourns": [LAWS[0], sojourns.Tabulated([0.5, 1], tail=True)],
                "start": "equilibrium",
            },
            "infinite mean",
        ),
    ],
)
def test_bad_chains_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        AugmentedChain(**{"sojourns": LAWS, "jumps": SWAP, **options})


def test_a_dataframe_names_the_states_in_any_order():
    P = pd.DataFrame({"wet": [0.3, 0.6], "dry": [0.7, 0.4]}, index=["dry", "wet"])
    expected = AugmentedChain.from_markov([[0.7, 0.3], [0.4, 0.6]], states=["dry", "wet"])
    assert AugmentedChain.from_markov(P) == expected
    assert AugmentedChain.from_markov(P, states=["wet", "dry"]).sojourns == expected.sojourns[::-1]
    with pytest.raises(InputError, match="a row and a column"):
        AugmentedChain.from_markov(P.rename(columns={"wet": "damp"}))


def test_tuples_as_labels_read_back():
    P = [[0.7, 0.3], [0.4, 0.6]]
    plain, chain = (AugmentedChain.from_markov(P, states=s) for s in (None, [(1, 2), (1, 3)]))
    assert chain.loglik(chain.sample(20, rng=0)) == plain.loglik(plain.sample(20, rng=0))
