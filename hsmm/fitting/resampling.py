"""New data sets like the observed one: simulated from a model, or drawn from its sequences."""

import dataclasses

import numpy as np

from hsmm.chain.sampling import sample_codes
from hsmm.fitting.evidence import Observations
from hsmm.fitting.observed import StateItself
from hsmm.hidden.model import HSMM


def simulated(observations: Observations, model: HSMM, rng: np.random.Generator) -> Observations:
    """A draw from `model` with the same lengths, gaps and labelled steps."""
    from pandas import isna

    data, known, emission = observations.data, observations.known, model.emission
    paths = [sample_codes(model.chain, n, rng) for n in np.diff(data.bounds).tolist()]
    codes = np.concatenate(paths)
    if isinstance(emission, StateItself):
        return Observations(data, np.where(observations.values < 0, -1, codes))
    data = emission._own_columns(data)
    rows = np.concatenate([emission._sample(path, rng) for path in paths])
    rows, missing = rows.reshape(data.values.shape), isna(data.values)
    if missing.any():
        rows = np.where(missing, np.nan, rows if rows.dtype.kind in "iuf" else rows.astype(object))
    data = dataclasses.replace(data, values=rows)
    labels = None if known is None else np.where(known < 0, -1, codes)
    return Observations(data, emission._read(data), labels)


def redrawn(observations: Observations, rng: np.random.Generator) -> Observations:
    """As many whole sequences, drawn with replacement."""
    data, known = observations.data, observations.known
    drawn = rng.integers(data.count, size=data.count)
    lengths = np.diff(data.bounds)[drawn]
    bounds = np.append(0, np.cumsum(lengths))
    steps = np.arange(bounds[-1]) + np.repeat(data.bounds[drawn] - bounds[:-1], lengths)
    data = dataclasses.replace(data, values=data.values[steps], bounds=bounds)
    return Observations(data, observations.values[steps], None if known is None else known[steps])
