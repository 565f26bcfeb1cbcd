import json
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.special import zeta

from hsmm import HSMM, AugmentedChain, emissions, sojourns
from hsmm.errors import HorizonWarning, ImpossibleDataError, InputError
from hsmm.hidden.stream import Stream
from tests.support.dense import Dense
from tests.support.random_models import random_chain

SWAP = [[0, 1], [1, 0]]


def random_case(seed, n=80):
    """A model and data with gaps; every third has outliers, and every other sharp emissions."""
    rng = np.random.default_rng(seed)
    chain = random_chain(rng)
    std = (0.02 if seed % 2 else 1.0) * rng.uniform(0.8, 1.2, chain.n_states)
    model = HSMM(chain, emissions.Gaussian(np.arange(chain.n_states), std))
    x = model.sample(n, rng=rng)[0]
    x[rng.random(n) < 0.1] = np.nan
    if seed % 3 == 0:
        x[rng.integers(n, size=3)] = rng.choice([-30, 7, 100], 3)
    return model, x, rng


def two_states(law, std=1.0, **options):
    return HSMM(AugmentedChain([law, law], SWAP, **options), emissions.Gaussian([0, 2], std))


def fed(model, x, **options):
    stream = model.stream(**options)
    stream.update(x)
    return stream


def resumed(stream):
    state = json.loads(json.dumps(stream._to_state(), allow_nan=False))
    return Stream._from_state(stream.model, state)


def cells_held(stream):
    return sum(map(len, stream._to_state()["cells"]))


@pytest.mark.parametrize("seed", range(36))
def test_equals_the_oracle_in_any_chunks(seed):
    model, x, rng = random_case(seed)
    expected = Dense(model.chain, 400).run(model.emission.logpdf(x))
    stream, parts = model.stream(), []
    for chunk in np.split(x, np.sort(rng.integers(len(x), size=6))):
        parts.append(stream.update(chunk[0] if len(chunk) == 1 else chunk))
        stream = resumed(stream)
    np.testing.assert_allclose(np.vstack(parts), expected.filter, rtol=1e-6, atol=1e-14)
    np.testing.assert_allclose(np.vstack(parts), model.filter(x), rtol=1e-6, atol=1e-14)
    assert stream.loglik == pytest.approx(expected.loglik, rel=1e-11)
    assert resumed(stream)._to_state() == stream._to_state()


@pytest.mark.parametrize("seed", range(36))
def test_age_and_time_remaining_equal_the_oracle(seed):
    model, x, _ = random_case(seed, n=3 + seed)
    dense = Dense(model.chain, 400)
    by_age, stream = dense.run(model.emission.logpdf(x)).ages, fed(model, x)
    np.testing.assert_allclose(stream.age_probabilities(400), by_age.T, atol=1e-8)
    np.testing.assert_allclose(stream.age_probabilities(3)[2], by_age[:, 2:].sum(1), atol=1e-8)
    assert stream.mean_age() == pytest.approx(by_age.sum(0) @ np.arange(1, 401), rel=1e-7)

    remaining, alive = [], by_age
    for _ in range(300):
        remaining.append((alive * np.exp(dense.leave)).sum(1))
        alive = np.pad((alive * np.exp(dense.stay))[:, :-1], [(0, 0), (1, 0)])
    table = stream.remaining_probabilities(301)
    np.testing.assert_allclose(table, [*remaining, alive.sum(1)], atol=1e-8)
    for state, law in enumerate(model.chain.sojourns):
        if by_age[state].sum() > 1e-100:
            mean = np.arange(300) @ np.array(remaining)[:, state] / by_age[state].sum()
            expected = np.inf if law == sojourns.Absorbing() else mean
            assert stream.mean_remaining(state=state) == pytest.approx(expected, 1e-6, 1e-9)


@pytest.mark.parametrize("outlier", [1e4, 1e8, 1e100])
@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
def test_an_outlier_costs_no_digits(outlier, start):
    model = two_states(sojourns.NegativeBinomial(3, 12, shift=3), [1, 1.5], start=start)
    x = model.sample(200, rng=0)[0]
    x[[1, 50, 120]] = outlier
    forced = np.where(x == outlier, 1, np.nan)
    expected = model.filter(np.where(x == outlier, np.nan, x), labels=forced)
    np.testing.assert_allclose(model.stream().update(x), expected, atol=1e-13)


def test_a_path_that_was_all_but_impossible_can_be_the_only_one_left():
    chain = AugmentedChain([sojourns.Geometric(0.9), sojourns.Absorbing()], [[0, 1], [0, 0]])
    model = HSMM(chain, emissions.Gaussian([0, 1], 0.001))
    stream = fed(model, np.ones(50))
    assert stream.update(np.nan, labels=0).tolist() == [1, 0]
    assert stream.mean_age() == 51
    assert stream.loglik == pytest.approx(model.loglik([1] * 50 + [np.nan], states=[0] * 51))


@pytest.mark.parametrize(
    "law", [sojourns.NegativeBinomial(0.5, 20), sojourns.Geometric(0.9), sojourns.Absorbing()]
)
def test_memory_does_not_grow(law):
    jumps = [[0, 1], [float(law != sojourns.Absorbing()), 0]]
    chain = AugmentedChain([sojourns.NegativeBinomial(4, 15), law], jumps, initial=[1, 0])
    model = HSMM(chain, emissions.Gaussian([0, 2], 1))
    x, stream = model.sample(100_000, rng=0)[0], model.stream()
    parts = [(stream.update(chunk), cells_held(stream)) for chunk in np.split(x, 20)]
    assert max(count for _, count in parts) < 600
    np.testing.assert_allclose(np.vstack([p for p, _ in parts]), model.filter(x), atol=1e-11)


def test_a_stay_past_the_horizon_warns_and_stays_bounded():
    model = two_states(sojourns.NegativeBinomial(0.3, 30), 0.3)
    with pytest.warns(HorizonWarning, match="max_age = 50"):
        stream = fed(model, np.zeros(5000), max_age=50)
    assert cells_held(stream) <= 102
    assert stream.mean_age() == pytest.approx(5000, rel=1e-3)
    assert fed(model, np.zeros(5000)).loglik == pytest.approx(model.loglik(np.zeros(5000)), 1e-12)


def test_a_geometric_tail_is_exact_at_any_horizon():
    model = two_states(sojourns.Geometric(0.95, shift=2))
    x = model.sample(300, rng=1)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        short, full = fed(model, x, max_age=3), fed(model, x)
    assert short.loglik == pytest.approx(full.loglik, rel=1e-13)
    assert short.mean_age() == pytest.approx(full.mean_age(), rel=1e-10)


def test_the_first_sojourn_deep_in_its_tail():
    model = two_states(sojourns.NegativeBinomial(2, 5), start="equilibrium")
    stream = model.stream()
    stream.update(np.zeros(400), labels=np.zeros(400))
    weights = model.chain.sojourns[0].sf(np.arange(399, 1000))
    unseen = np.arange(len(weights)) @ weights / weights.sum()
    assert stream.mean_remaining() == pytest.approx(unseen, rel=1e-9)
    assert stream.mean_age() == pytest.approx(400 + unseen, rel=1e-9)


def test_an_error_leaves_the_stream_as_it_was():
    chain = AugmentedChain([sojourns.LinearFactor(-0.2, 4)] * 2, SWAP, states=["on", "off"])
    stream = fed(HSMM(chain, emissions.Categorical(np.eye(2), symbols="ab")), list("aab"))
    before = stream._to_state()
    with pytest.raises(ImpossibleDataError, match=r"x\[3\].*T"):
        stream.update(list("bbbb"))
    with pytest.raises(InputError, match="no symbol"):
        stream.update("c")
    with pytest.raises(InputError, match="one entry for each"):
        stream.update(["a", "a"], labels=["on"])
    with pytest.raises(InputError, match="stream of its own"):
        stream.update([["a", "a"], ["b"]])
    assert stream._to_state() == before
    assert stream.update(None).sum() == pytest.approx(1)
    assert np.isnan(fed(stream.model, ["a"]).mean_age(state="off"))


def test_pandas_in_pandas_out_and_copies_are_independent():
    model = two_states(sojourns.Geometric(0.8), states=["low", "high"])
    x = pd.Series([0.1, 2.0, 1.5], index=pd.date_range("2020", periods=3))
    stream = model.stream()
    with pytest.raises(InputError, match="call update first"):
        stream.mean_age()
    pd.testing.assert_frame_equal(stream.update(x), model.filter(x))
    copies = [stream.copy(), pickle.loads(pickle.dumps(stream))]
    expected = stream.update(0.3).tolist()
    assert [(c.steps, c.update(0.3).tolist()) for c in copies] == [(3, expected)] * 2


@pytest.mark.parametrize(
    "change",
    [
        {"cells": [[]]},
        {"cells": [[[0, 1, 0]], []]},
        {"cells": [[[1, 0.5, 0]], []]},
        {"cells": [[[1, 1]], []]},
        {"cells": [3, 4]},
        {"cells": [[], []]},
        {"steps": 0},
        {"steps": 1},
        {"recent": [1.0]},
        {"extra": 1},
    ],
)
def test_a_damaged_state_is_refused(change):
    stream = fed(two_states(sojourns.Geometric(0.8)), [0.0, 1.0, 0.0])
    with pytest.raises(InputError):
        Stream._from_state(stream.model, stream._to_state() | change)


def test_lags_carry_over_chunks_and_saves():
    chain = two_states(sojourns.NegativeBinomial(3, 8)).chain
    model = HSMM(chain, emissions.Autoregressive([0, 1], [[0.5, 0.2], [-0.3, 0.1]], 0.5))
    x = model.sample(40, rng=0)[0]
    x[[7, 20]] = np.nan
    stream, parts = model.stream(), []
    for chunk in [x[0], x[1:2], x[2:8], x[8], x[9:30, None], *x[30:]]:
        parts.append(stream.update(chunk))
        stream = resumed(stream)
    np.testing.assert_allclose(np.vstack(parts), model.filter(x), atol=1e-13)
    with pytest.raises(InputError, match=r"x\[1\]"):
        stream.update([0.0, np.inf])
    with pytest.raises(InputError, match=r"recent\[0\]"):
        Stream._from_state(model, stream._to_state() | {"recent": [{"x": 1}, 1.0]})


def test_rows_of_named_columns_in_any_form():
    parts = [
        emissions.Autoregressive([0, 1], [0.5, -0.3], 0.5),
        emissions.Categorical([[0.8, 0.2], [0.3, 0.7]], symbols="ab"),
    ]
    chain = two_states(sojourns.NegativeBinomial(3, 8)).chain
    model = HSMM(chain, emissions.Independent(parts, columns=["level", "code"]))
    x = pd.DataFrame(model.sample(12, rng=0)[0], columns=["level", "code"])
    x.iloc[6] = None
    other = x[["code", "level"]].assign(extra=1)
    rows = x.to_numpy().tolist()
    chunks = [rows[0], rows[1:3], other.iloc[3], other.iloc[4:6], None, dict(other.iloc[7]), x[8:]]
    stream, filtered = model.stream(), []
    for chunk in chunks:
        filtered.append(stream.update(chunk))
        stream = resumed(stream)
    np.testing.assert_allclose(np.vstack(filtered), model.filter(x), atol=1e-13)
    futures = [f.sample(5, rng=0)[0] for f in (stream.forecast(3), model.forecast(other, 3))]
    assert futures[0].shape == futures[1].shape == (5, 3, 2)
    with pytest.raises(InputError, match="2 columns"):
        stream.update(1.0)


@pytest.mark.parametrize("start", ["fresh", "equilibrium"])
@pytest.mark.parametrize("law", [sojourns.Power(1.2), sojourns.LogLogistic(2.5, 6, shift=2)])
def test_heavy_tails(law, start):
    model = two_states(law, 1.5, start=start)
    x = model.sample(3000, rng=0)[0]
    stream = model.stream()
    np.testing.assert_allclose(stream.update(x), model.filter(x), atol=1e-11)
    assert stream.loglik == pytest.approx(model.loglik(x), rel=1e-12)


def test_the_mean_age_of_a_first_sojourn_with_a_heavy_tail():
    stream = two_states(sojourns.Power(3), start="equilibrium").stream()
    stream.update(np.zeros(20), labels=np.zeros(20))
    assert stream.mean_age() == pytest.approx(zeta(2, 20) / zeta(3, 20), rel=1e-8)
    assert fed(two_states(sojourns.Power(1.5), start="equilibrium"), [0.0]).mean_age() == np.inf
