"""Ranking sojourn families, for durations and for each state of an observed chain."""

import dataclasses
import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import encode, labels_in
from hsmm._sequences import read_sequences
from hsmm._types import Seed
from hsmm.chain.augmented import STARTS
from hsmm.chain.runs import MISSING, Runs, count_runs, runs_of
from hsmm.diagnostics.ranking import (
    FAILURES,
    Candidate,
    Comparison,
    checked_folds,
    folds_of_steps,
    named_families,
    notes_of,
    ranked,
)
from hsmm.diagnostics.result import FEWEST_SOJOURNS, listed
from hsmm.errors import InputError
from hsmm.fitting.durations import fit_sojourn
from hsmm.fitting.observed import fit_chain
from hsmm.fitting.result import Fit
from hsmm.fitting.sample import Sample, read_sample
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family

DEFAULT_FAMILIES = (
    "geometric",
    "negative-binomial",
    "poisson",
    "weibull",
    "gamma",
    "lognormal",
    "log-logistic",
    "linear",
    "polynomial",
)


def compare_sojourns(
    durations: ArrayLike,
    sojourns: Any = None,
    *,
    criterion: str = "bic",
    folds: int | None = None,
    censored: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    step: float | None = None,
    rng: Seed = None,
) -> Comparison:
    """Fit several families to durations, and rank them.

    Parameters
    ----------
    durations, censored, weights, step
        As in `fit_sojourn`.
    sojourns : list of names, families or laws; or a dict that names them
        By default "geometric", "negative-binomial", "poisson", "weibull", "gamma", "lognormal",
        "log-logistic", "linear" and "polynomial".
    criterion : {"bic", "aic", "held-out"}
        A searched T or shift counts as a parameter. "held-out" is cross-validation.
    folds : int, optional
        For "held-out"; 5 by default.
    rng : int or numpy.random.Generator, optional
        Deals the durations into folds.

    Examples
    --------
    >>> from hsmm.sojourns import NegativeBinomial
    >>> durations = NegativeBinomial(6, 10).rvs(500, rng=0)
    >>> list(compare_sojourns(durations, ["geometric", "negative-binomial"]).table["sojourn"])
    ['negative-binomial', 'geometric']
    """
    families, n_folds = named_families(sojourns, DEFAULT_FAMILIES), checked_folds(criterion, folds)
    sample, generator = read_sample(durations, censored, weights, step), _checks.generator(rng)
    if not sample.counts.exits.any():
        raise InputError("every duration is censored, so no family can be told from another")
    parts = _dealt(sample, n_folds, generator) if n_folds else []
    fitted = partial(fit_sojourn, durations, censored=censored, weights=weights, step=step)
    candidates = [
        Candidate.tried({"sojourn": name}, partial(fitted, family))
        for name, family in families.items()
    ]
    order, table = _ranked_laws(candidates, families, parts, criterion)
    return Comparison(
        table=table,
        best=order[0].warn(),
        criterion=criterion,
        notes=(*_thin("the durations", sample.counts), *notes_of(order, criterion)),
        _winner=order[0].name,
    )


def compare_chains(
    sequences: Any,
    sojourns: Any = None,
    *,
    criterion: str = "bic",
    folds: int | None = None,
    start: str = "fresh",
    lengths: ArrayLike | None = None,
) -> Comparison:
    """Rank sojourn families in each state of observed sequences, and fit the chain of winners.

    The likelihood is a product over the states, so the winners also make the best chain. The
    table holds each state's own factor. BIC's n is the number of steps observed, as in a fit.

    Parameters
    ----------
    sequences, start, lengths
        As in `fit_chain`.
    sojourns, criterion, folds
        As in `compare_sojourns`. Folds are whole sequences, or stretches if there are too few.

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> laws = [sojourns.Geometric(0.8), sojourns.NegativeBinomial(9, 6)]
    >>> path = AugmentedChain(laws, [[0, 1], [1, 0]]).sample(3000, rng=0)
    >>> best = compare_chains(path, ["geometric", "negative-binomial"]).best
    >>> [type(law).__name__ for law in best.model.sojourns]
    ['Geometric', 'NegativeBinomial']
    """
    families, n_folds = named_families(sojourns, DEFAULT_FAMILIES), checked_folds(criterion, folds)
    _checks.choice("start", start, STARTS)
    data = read_sequences("sequences", sequences, lengths)
    labels = labels_in(data, "state")
    codes = encode(data, labels, "state")
    runs, n_obs = runs_of(codes, data.bounds), int(np.count_nonzero(codes >= 0))

    def counted(chosen: np.ndarray) -> list[AgeCounts]:
        kept = Runs(*(column[chosen & (runs.before != MISSING)] for column in runs))
        return count_runs(kept, len(labels), start=start).sojourns

    fold = folds_of_steps(data.bounds, max(n_folds, 1))[runs.first]
    parts = [counted(fold == k) for k in range(n_folds)]
    winners, said, tables, notes = [], [], [], []
    for i, (state, counts) in enumerate(zip(labels, counted(fold >= 0), strict=True)):
        if not counts.exits.any():
            winners.append(next(iter(families.values())))
            notes.append(f"state {state!r} has no whole sojourn, so its families are not ranked")
            continue
        candidates = [
            Candidate.tried({"state": state, "sojourn": name}, partial(_fit, f, counts, n_obs))
            for name, f in families.items()
        ]
        order, table = _ranked_laws(candidates, families, [part[i] for part in parts], criterion)
        winners.append(families[order[0].key["sojourn"]])
        said.append(f"{order[0].key['sojourn']} for {state!r}")
        tables.append(table)
        notes += [*_thin(f"state {state!r}", counts), *notes_of(order, criterion)]
    if not tables:
        raise InputError("no sojourn in sequences is seen from its start to its end; none to rank")
    if unknown_age := int(np.count_nonzero(runs.before == MISSING)):
        notes.append(
            f"the ranking leaves out sojourns that follow a gap ({unknown_age:,}), whose ages are "
            "unknown; the best fit uses all the data"
        )
    return Comparison(
        table=pd.concat(tables, ignore_index=True),
        best=fit_chain(
            data.values, winners, start=start, states=labels, lengths=np.diff(data.bounds)
        ),
        criterion=criterion,
        notes=tuple(notes),
        _winner=listed(said),
    )


def _fit(family: Family, counts: AgeCounts, n_obs: int) -> Fit[Any]:
    """One state's factor of a chain's fit."""
    law = family.fit(counts)
    loglik = counts.loglik(law)
    return Fit(
        model=law,
        loglik=loglik,
        n_params=family.n_params(law),
        n_obs=n_obs,
        converged=True,
        history=np.array([loglik]),
        notes=(),
    )


def _ranked_laws(
    candidates: list[Candidate], families: dict[str, Family], parts: list[AgeCounts], criterion: str
) -> tuple[list[Candidate], pd.DataFrame]:
    for candidate, family in zip(candidates, families.values(), strict=True):
        if parts and candidate.fit is not None:
            candidate.held_out = _cross_validated(family, parts)
    return ranked(candidates, criterion)


def _cross_validated(family: Family, parts: list[AgeCounts]) -> float:
    """The log-likelihood of each part under the fit to the others."""
    total = 0.0
    for k, part in enumerate(parts):
        rest = AgeCounts.sum(parts[:k] + parts[k + 1 :]).tight()
        if not rest.exits.any():
            return math.nan
        try:
            total += part.loglik(family.fit(rest)) if part.total else 0.0
        except FAILURES:
            return math.nan
    return total


def _dealt(sample: Sample, folds: int, rng: np.random.Generator) -> list[AgeCounts]:
    """The sample in random parts. A weight of n is n durations, which may go to different ones."""
    copies = np.floor(sample.weights) // folds
    left = sample.weights - copies * folds
    turn = np.empty(len(left))
    order = rng.permutation(len(left))
    turn[order] = np.cumsum(np.ceil(left[order]))
    shares = (copies + np.clip(left - (turn + k) % folds, 0, 1) for k in range(folds))
    return [dataclasses.replace(sample, weights=weights).counts for weights in shares]


def _thin(where: str, counts: AgeCounts) -> list[str]:
    ended = counts.exits.sum()
    if ended >= FEWEST_SOJOURNS:
        return []
    return [f"only {ended:g} sojourns end in {where}: too few for the ranking to mean much"]
