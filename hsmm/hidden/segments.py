"""A decoded path as a table with one row for each sojourn."""

from typing import TYPE_CHECKING

import numpy as np

from hsmm._labels import decode
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.runs import EDGE, runs_of

if TYPE_CHECKING:
    import pandas as pd


def segment_table(
    chain: AugmentedChain, data: Sequences, path: Ints, posterior: Floats
) -> "pd.DataFrame":
    """The runs of `path`, given the posterior by (state, step). See `HSMM.segments`."""
    import pandas as pd

    runs = runs_of(path, data.bounds)
    sequence = np.searchsorted(data.bounds, runs.first, side="right") - 1
    start = runs.first - data.bounds[sequence]
    support = np.add.reduceat(posterior[path, np.arange(len(path))], runs.first)
    under_way = (runs.before == EDGE) & (chain.start == "equilibrium")
    table = pd.DataFrame(
        {
            "sequence": sequence,
            "state": decode(runs.state, chain.states),
            "start": start,
            "stop": start + runs.length,
            "duration": runs.length,
            "censored": (runs.after == EDGE) | under_way,
            "probability": support / runs.length,
        }
    )
    if all(index is not None for index in data.indexes):
        index = data.indexes[0].append(data.indexes[1:]).to_flat_index()
        table["first_index"] = index[runs.first]
        table["last_index"] = index[runs.first + runs.length - 1]
    return table
