"""One-step pseudo-residuals of a hidden model."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._sequences import read_sequences
from hsmm._types import Seed
from hsmm.errors import InputError
from hsmm.hidden.model import HSMM

# A sum of probabilities cannot be told from 1 any closer than this.
_RESOLVED = 1e-15


def pseudo_residuals(
    model: HSMM, x: Any, *, lengths: ArrayLike | None = None, rng: Seed = None
) -> Any:
    """Each observation's normal score under its forecast from the steps before it.

    Under the true model they are independent and standard normal. A bent QQ plot points to the
    emission, and autocorrelation to the chain.

    Parameters
    ----------
    model : HSMM
    x, lengths
        As in `HSMM.filter`.
    rng : int or numpy.random.Generator, optional
        A discrete observation covers an interval of scores, and gets a random one within it.

    Returns
    -------
    ndarray or pandas, or a list of them
        In the form of `x`, and NaN where it is missing. Each of several columns is scored on its
        own, so the columns of one step may be correlated. Scores stop at ±7.94, where a
        distribution function runs out of digits.

    Examples
    --------
    >>> from hsmm import AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.NegativeBinomial(5, 20)] * 2, [[0, 1], [1, 0]])
    >>> model = HSMM(chain, emissions.Poisson([2, 9]))
    >>> scores = pseudo_residuals(model, model.sample(5000, rng=0)[0], rng=0)
    >>> round(float(scores.std()), 1)
    1.0
    """
    if not isinstance(model, HSMM):
        raise InputError(f"model must be an HSMM, such as fit.model; got {type(model).__name__}")
    generator, emission = _checks.generator(rng), model.emission
    x = list(x) if isinstance(x, Iterator) else x
    data = read_sequences("x", x, lengths)
    values, several = emission._read(data), emission._n_columns > 1
    columns: list[int | None] = [*range(emission._n_columns)] if several else [None]
    predicted, scores = model._predicted(x, lengths), []
    for column in columns:
        below, up_to = ((predicted * p).sum(axis=0) for p in emission._cdf_bounds(values, column))
        level = below + generator.random(len(below)) * (up_to - below)
        scores.append(special.ndtri(level.clip(_RESOLVED, 1 - _RESOLVED)))
    if several:
        return data.restore(np.column_stack(scores), emission._own_columns(data).columns)
    restored = data.restore(scores[0])
    for part in restored if data.several else [restored]:
        if isinstance(part, pd.Series):
            part.name = "residual"
    return restored
