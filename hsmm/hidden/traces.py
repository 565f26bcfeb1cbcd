"""What a record of the filter's steps gives: predictions, and paths drawn from the posterior."""

import itertools
from collections.abc import Iterator

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.inference import Sweeper
from hsmm.hidden.belief import Belief, require_cells
from hsmm.hidden.rows import RowTables
from hsmm.kernels.cells import PREDICTED, TRACE_WIDTH, Rows, draw_paths


def posterior_paths(
    chain: AugmentedChain, sweeper: Sweeper, scores: Floats, size: int, rng: np.random.Generator
) -> Ints:
    """(size, steps) state numbers, given scores by (state, step)."""
    require_cells("size × steps", size * scores.shape[1])
    paths = np.empty((size, scores.shape[1]), dtype=np.int64)
    for first, tables, trace in _traces(chain, sweeper, scores):
        draw_paths(tables, trace, paths, first, rng)
    return paths


def predictions(chain: AugmentedChain, sweeper: Sweeper, scores: Floats) -> Floats:
    """P(state | the steps before), by (state, step)."""
    return np.hstack([trace[..., PREDICTED].T for *_, trace in _traces(chain, sweeper, scores)])


def _traces(
    chain: AugmentedChain, sweeper: Sweeper, scores: Floats
) -> Iterator[tuple[int, Rows, Floats]]:
    """Each sequence's first step, tables that reach its ages, and its trace."""
    bounds = sweeper.data.bounds
    empty = Belief.before_data(RowTables(chain, int(np.diff(bounds).max()), ages_apart=False))
    for first, last in itertools.pairwise(bounds):
        trace = np.empty((last - first, chain.n_states, TRACE_WIDTH))
        empty.given(sweeper, scores, first, last, trace)
        yield first, empty.tables.reaching(0), trace
