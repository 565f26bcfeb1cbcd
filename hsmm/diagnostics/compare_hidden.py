"""Ranking hidden models by their number of states and their sojourn family."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._parallel import checked_jobs, progress_bar
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Seed
from hsmm.diagnostics.ranking import (
    Candidate,
    Comparison,
    checked_folds,
    folds_of_steps,
    named_families,
    notes_of,
    ranked,
)
from hsmm.errors import InputError
from hsmm.fitting.hidden import fit_hsmm
from hsmm.fitting.model_fit import ModelFit

DEFAULT_FAMILIES = ("geometric", "negative-binomial")


def compare_hsmms(
    x: Any,
    n_states: int | Iterable[int],
    sojourns: Any = None,
    *,
    criterion: str = "bic",
    folds: int | None = None,
    emission: Any = "gaussian",
    start: str = "fresh",
    topology: Any = None,
    n_init: int | None = None,
    lengths: ArrayLike | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Fit a hidden model for each number of states and each sojourn family, and rank them.

    Parameters
    ----------
    x, emission, start, topology, n_init, lengths, rng, n_jobs, progress
        As in `fit_hsmm`.
    n_states : int, or several
        Such as `range(1, 5)`. One state means independent observations.
    sojourns : list of names, families or laws; or a dict that names them
        Each is used in all states. By default "geometric" (the HMM) and "negative-binomial".
    criterion : {"bic", "aic", "held-out"}
        "held-out" hides each fold in turn, fits anew, and scores the fold given the rest.
    folds : int, optional
        5 by default: whole sequences, or stretches if there are too few.

    Examples
    --------
    >>> from hsmm import HSMM, AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.NegativeBinomial(9, 12)] * 2, [[0, 1], [1, 0]])
    >>> x, _ = HSMM(chain, emissions.Gaussian([0, 3], 1)).sample(600, rng=0)
    >>> table = compare_hsmms(x, [1, 2], rng=0).table
    >>> table.loc[0, "sojourn"], int(table.loc[0, "n_states"])
    ('negative-binomial', 2)
    """
    families, n_folds = named_families(sojourns, DEFAULT_FAMILIES), checked_folds(criterion, folds)
    given = list(n_states) if isinstance(n_states, Iterable) else [n_states]
    sizes = dict.fromkeys(_checks.integer("n_states", n, 1, _checks.MAX_STATES) for n in given)
    if not sizes:
        raise InputError("n_states is empty; give the numbers of states to try, such as [2, 3]")
    x = list(x) if isinstance(x, Iterator) else x
    data = read_sequences("x", x, lengths)
    # Every candidate gets the same seed, so that its fit does not depend on its company.
    seed = int(_checks.generator(rng).integers(2**63))
    options = {"start": start, "topology": topology, "n_init": n_init, "rng": seed}
    fit = partial(fit_hsmm, n_jobs=checked_jobs(n_jobs), progress=False, **options)
    grid = [
        (n, name, family)
        for n in sizes
        for name, family in (families if n > 1 else {"absorbing": "absorbing"}).items()
    ]
    candidates = []
    with progress_bar(progress, "models", len(grid)) as bar:
        for n, name, family in grid:
            fit_to = partial(fit, n_states=n, sojourn=family)
            whole = partial(fit_to, x, emission=emission, lengths=lengths)
            candidate = Candidate.tried({"sojourn": name, "n_states": n}, whole)
            if isinstance(found := candidate.fit, ModelFit):
                candidate.sound = not found._space.emission.collapsed(found.model.emission)
                if n_folds:
                    refit = partial(fit_to, emission=found._space.emission)
                    candidate.held_out = _cross_validated(refit, data, n_folds)
            candidates.append(candidate)
            bar.update()
    order, table = ranked(candidates, criterion)
    return Comparison(
        table=table,
        best=order[0].warn(),
        criterion=criterion,
        notes=notes_of(order, criterion),
        _winner=order[0].name,
    )


def _cross_validated(fit_to: Callable[..., ModelFit[Any]], data: Sequences, folds: int) -> float:
    """Σ log P(fold | the other folds), each under the fit to those others."""
    fold, lengths, total = folds_of_steps(data.bounds, folds), np.diff(data.bounds), 0.0
    for k in range(folds):
        fit = Candidate.tried(
            {}, partial(fit_to, _hidden_where(data, fold == k), lengths=lengths)
        ).fit
        if fit is None:
            return math.nan
        try:
            total += fit.model.loglik(_hidden_where(data, fold < 0), lengths=lengths) - fit.loglik
        except InputError:  # a kind of value, such as an exact zero, that only this fold holds
            return -math.inf
    return total


def _hidden_where(data: Sequences, hidden: np.ndarray) -> Any:
    """The sequences end to end, with the `hidden` steps missing."""
    values = data.values.astype(np.float64 if data.values.dtype.kind in "biuf" else object)
    values[hidden] = np.nan
    return values if data.columns is None else pd.DataFrame(values, columns=list(data.columns))
