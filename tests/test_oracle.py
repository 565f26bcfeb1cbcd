"""The dense pass, which judges the kernels, is itself judged by listing every path."""

import numpy as np
import pytest

from tests.support.dense import Dense, enumerate_paths
from tests.support.random_models import random_chain


@pytest.mark.parametrize("seed", range(16))
def test_dense_pass_equals_enumeration(seed):
    rng = np.random.default_rng(seed)
    states, steps = (2, 6) if seed % 2 else (3, 4)
    start = ("fresh", "equilibrium")[seed // 2 % 2]
    chain = random_chain(rng, states=states, bounded=True, start=start)
    scores = rng.normal(size=(steps, states))
    joint = enumerate_paths(chain, scores)
    paths, weights = np.array(list(joint)), np.array(list(joint.values()))
    oracle = Dense(chain, 40)
    result = oracle.run(scores)

    assert result.loglik == pytest.approx(np.log(weights.sum()), rel=1e-12)
    indicators = paths[:, :, None] == np.arange(states)
    posterior = np.tensordot(weights, indicators, 1) / weights.sum()
    np.testing.assert_allclose(result.posterior, posterior, atol=1e-12)
    moves = np.einsum("p,pti,ptj->ij", weights, indicators[:, :-1], indicators[:, 1:])
    moves *= (1 - np.eye(states)) / weights.sum()
    np.testing.assert_allclose(result.jumps.sum(axis=0), moves, atol=1e-12)
    assert oracle.best_score(scores) == pytest.approx(np.log(weights.max()), rel=1e-12)
    best = paths[weights.argmax()]
    assert oracle.path_score(scores, best) == pytest.approx(np.log(weights.max()), rel=1e-12)


def test_paths_have_total_probability_one():
    for seed in range(4):
        chain = random_chain(np.random.default_rng(seed), states=2, bounded=True)
        assert sum(enumerate_paths(chain, np.zeros((6, 2))).values()) == pytest.approx(1)
