"""Fitting a chain to observed states."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._labels import Labels, checked_labels, encode, labels_in
from hsmm._sequences import Sequences, read_sequences
from hsmm._types import Floats, Ints
from hsmm.chain.augmented import STARTS, AugmentedChain
from hsmm.chain.inference import ChainCounts, known_states
from hsmm.chain.runs import count_runs, runs_of
from hsmm.emissions.base import Emission
from hsmm.emissions.fixed import FixedEmission
from hsmm.errors import BoundaryWarning, HSMMWarning, ImpossibleDataError, InputError
from hsmm.fitting import structure
from hsmm.fitting.conclusion import conclude
from hsmm.fitting.em import MAX_ITER, TOL, Climb
from hsmm.fitting.evidence import Expectation, Observations
from hsmm.fitting.model_fit import ModelFit
from hsmm.fitting.restarts import Problem
from hsmm.fitting.space import ModelSpace, in_equilibrium
from hsmm.fitting.starts import markov_chain
from hsmm.hidden.model import HSMM
from hsmm.sojourns.counts import weighted_logs
from hsmm.sojourns.geometric import Absorbing, FixedLaw
from hsmm.sojourns.negative_binomial import NegativeBinomial


class StateItself(Emission):
    """The emission of an observed chain, through which EM sums over missing states."""

    def __init__(self, n_states: int) -> None:
        self._set(n_states=n_states)

    @property
    def params(self) -> dict[str, Any]:
        return {}

    def _scores(self, x: Ints) -> Floats:
        return known_states(x, self.n_states)


def fit_chain(
    sequences: Any,
    sojourn: Any = "negative-binomial",
    *,
    start: str = "fresh",
    states: Iterable[Any] | None = None,
    topology: Any = None,
    age_bands: Iterable[int] | None = None,
    lengths: ArrayLike | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
) -> ModelFit[AugmentedChain]:
    """Fit a semi-Markov chain to observed sequences of states, by maximum likelihood.

    The last sojourn of each sequence is right-censored, and missing states (None or NaN) are
    summed over by EM.

    Parameters
    ----------
    sequences : array_like, or a list of them
        State labels of any kind.
    sojourn : str, family or law; or a list or dict with one for each state
        A name such as "linear", or `Law.family(...)`. A law with its parameters is held fixed.
    start : {"fresh", "equilibrium"}
        Whether a sequence begins with a new sojourn, or in the middle of one.
    states : sequence, optional
        The order of the states; sorted by default.
    topology : {"left-to-right", "cyclic"} or (S, S) booleans, optional
        The jumps that are possible; all by default.
    age_bands : sequence of int, optional
        Lets jumps depend on the age at leaving: [3, 10] fits ages 1-3, 4-10 and 11+ apart.
    lengths : sequence of int, optional
        Splits one long array into sequences.
    max_iter, tol
        As in `fit_hsmm`. They matter only where something is missing.

    Examples
    --------
    >>> fit = fit_chain(list("aaabbaaaabaaabbb"), "geometric")
    >>> fit.model.states, fit.model.sojourns[0]
    (('a', 'b'), Geometric(stay=0.7))
    """
    data = read_sequences("sequences", sequences, lengths)
    labels = _states(data, states)
    codes, n = encode(data, labels, "state"), len(labels)
    starts = structure.band_starts(age_bands, n)
    allowed = structure.allowed_jumps(topology, n)
    _require_allowed(data, codes, allowed, labels)
    families = structure.sojourn_families(sojourn, labels)
    doubts: list[HSMMWarning] = []
    before, after = _changes(codes, data.bounds)
    for i, ends in enumerate(np.bincount(codes[before], minlength=n) > 0):
        if ends and (families[i].law_type is Absorbing or not allowed[i].any()):
            raise ImpossibleDataError(
                f"state {labels[i]!r} is left in the data, so it cannot be absorbing; "
                "change its entry in sojourn or topology"
            )
        if not ends and allowed[i].any() and not isinstance(families[i], FixedLaw):
            allowed[i] = False
            doubts.append(BoundaryWarning(f"state {labels[i]!r} is never left: taken as absorbing"))
    sojourns, by_band = structure.with_absorbing(families, np.tile(allowed, (len(starts), 1, 1)))
    space = ModelSpace(sojourns, FixedEmission(StateItself(n)), starts, by_band, np.ones(n, bool))
    observations = Observations(data, codes)
    problem = Problem(
        observations,
        space,
        labels,
        _checks.choice("start", start, STARTS),
        _checks.integer("max_iter", max_iter),
        _checks.number("tol", tol, 0),
    )
    guess = HSMM(markov_chain(codes, data.bounds, space, labels, start), StateItself(n))
    if counts := counts_seen(observations, guess):
        climb = Climb(_from_counts(counts, space, guess), converged=True)
    else:
        climb = problem.long_climb(problem.from_markov(guess))
        if np.count_nonzero(after - before > 2) > len(before) / 2:
            other = _from_regular_stays(problem, guess, climb.best.model.chain)
            climb = min(climb, other, key=problem.rank)
            doubts.append(
                BoundaryWarning(
                    "most changes of state fall in gaps, which can hide whole sojourns, so quite "
                    "different laws may fit as well or better"
                )
            )
    n_obs = int(np.count_nonzero(codes >= 0))
    return conclude(problem, climb, climb.best.model.chain, n_obs, doubts)


def counts_seen(observations: Observations, model: HSMM) -> ChainCounts | None:
    """The counts, if the data leave nothing hidden."""
    chain, bands = model.chain, len(model.chain._jumps_by_age)
    if not isinstance(model.emission, StateItself) or (observations.values < 0).any():
        return None
    if chain.start == "equilibrium" and bands > 1:
        return None
    runs = runs_of(observations.values, observations.data.bounds)
    return count_runs(runs, chain.n_states, bands, chain.start)


def _from_counts(counts: ChainCounts, space: ModelSpace, guess: HSMM) -> Expectation:
    """With nothing missing, one M-step is the whole fit."""
    laws = []
    for state, family, ages in zip(
        guess.chain.states, space.sojourns, counts.sojourns, strict=True
    ):
        try:
            laws.append(in_equilibrium(family.fit, ages, guess.chain.start))
        except ImpossibleDataError as error:
            raise ImpossibleDataError(f"state {state!r}: {error}") from None
    chain = space.chain_from(counts, laws, guess.chain)
    with np.errstate(divide="ignore"):
        loglik = weighted_logs(counts.initial, np.log(chain.initial))
        loglik += weighted_logs(counts.jumps, np.log(chain._jumps_by_age))
    loglik += sum(ages.loglik(law) for ages, law in zip(counts.sojourns, laws, strict=True))
    return Expectation(HSMM(chain, guess.emission), loglik, counts, [None])


def _states(data: Sequences, states: Iterable[Any] | None) -> Labels:
    found = labels_in(data, "state")
    if states is None:
        return found
    given = list(states)
    labels = checked_labels("states", given, len(given))
    if unseen := [label for label in labels if label not in found]:
        raise InputError(f"states has {unseen[0]!r}, which never occurs; leave it out")
    return labels


def _changes(codes: Ints, bounds: Ints) -> tuple[Ints, Ints]:
    """The steps seen just before and after each change of state, across a gap or not."""
    steps = np.flatnonzero(codes >= 0)
    changes = np.flatnonzero(np.diff(codes[steps]))
    before, after = steps[changes], steps[changes + 1]
    within = np.equal(*np.searchsorted(bounds, [before, after], side="right"))
    return before[within], after[within]


def _from_regular_stays(problem: Problem, guess: HSMM, found: AugmentedChain) -> Climb:
    """A climb from long stays of even length. A Markov start fills gaps with many short ones."""
    laws = [
        law if law._absorbing else NegativeBinomial(10, 2 * min(law.mean(), 1e6))
        for law in found.sojourns
    ]
    chain = guess.chain._replace(sojourns=laws, jumps=(guess.chain.jumps + found.jumps) / 2)
    return problem.long_climb(problem.from_markov(HSMM(chain, guess.emission)))


def _require_allowed(data: Sequences, codes: Ints, allowed: np.ndarray, labels: Labels) -> None:
    runs = runs_of(codes, data.bounds)
    forbidden = np.flatnonzero((runs.before >= 0) & ~allowed[runs.before.clip(0), runs.state])
    if forbidden.size:
        run = forbidden[0]
        raise ImpossibleDataError(
            f"{data.where(runs.first[run])} is a jump from {labels[runs.before[run]]!r} to "
            f"{labels[runs.state[run]]!r}, which topology forbids; allow it, or reorder states"
        )
