"""Properties that hold for every model, tried on random ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsmm import HSMM, emissions, fit_hsmm
from hsmm.fitting.space import reordered
from tests.support.random_models import random_chain

pytestmark = pytest.mark.filterwarnings("ignore::hsmm.errors.HSMMWarning")


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


@st.composite
def models_and_data(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    chain = random_chain(rng)
    n, spacing = chain.n_states, draw(st.sampled_from([0.3, 2, 30]))
    emission = draw(
        st.sampled_from(
            [
                emissions.Gaussian(spacing * np.arange(n), rng.uniform(0.5, 2, n)),
                emissions.Poisson(spacing * np.arange(n)),
                emissions.Categorical(rng.dirichlet(np.full(3, 1 / spacing), n)),
            ]
        )
    )
    model = HSMM(chain, emission)
    return model, *model.sample(draw(st.integers(1, 200)), rng=rng)


@seeded(60)
@given(models_and_data())
def test_the_best_path_beats_the_true_one_and_all_paths_beat_it(case):
    model, x, path = case
    true, best = (model.loglik(x, states=states) for states in (path, model.viterbi(x)))
    assert -np.inf < true <= best + 1e-9 <= model.loglik(x) + 2e-9


@seeded(60)
@given(models_and_data(), st.integers(1, 200))
def test_the_filter_does_not_look_ahead_and_later_gaps_tell_nothing(case, cut):
    model, x, _ = case
    head = x[:cut]
    np.testing.assert_allclose(
        model.filter(x)[len(head) - 1], model.posterior(head)[-1], atol=1e-10
    )
    padded = np.append(head, np.full(30, np.nan))
    assert model.loglik(padded) == pytest.approx(model.loglik(head), rel=1e-11, abs=1e-11)


@seeded(40)
@given(models_and_data())
def test_the_numbering_of_states_does_not_matter(case):
    model, x, _ = case
    order = np.roll(np.arange(model.chain.n_states), 1)
    np.testing.assert_allclose(
        reordered(model, order).posterior(x), model.posterior(x)[:, order], atol=1e-10
    )


@seeded(40)
@given(models_and_data())
def test_a_model_fits_its_own_sample(case):
    model, x, _ = case
    fit = fit_hsmm(x, init=model, max_iter=25)
    assert fit.history[0] == pytest.approx(model.loglik(x), rel=1e-11, abs=1e-11)
    assert fit.model.loglik(x) == pytest.approx(fit.loglik, rel=1e-11, abs=1e-11)
    assert fit.loglik >= fit.history[0]
