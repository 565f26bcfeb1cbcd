"""Fitting a hidden semi-Markov model."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._parallel import checked_jobs, progress_bar
from hsmm._sequences import read_sequences
from hsmm._types import Seed
from hsmm.errors import ConvergenceWarning, HSMMWarning, InputError
from hsmm.fitting.conclusion import conclude
from hsmm.fitting.em import MAX_ITER, TOL, Climb
from hsmm.fitting.model_fit import ModelFit
from hsmm.fitting.remote import RemoteGiven
from hsmm.fitting.request import Request
from hsmm.fitting.restarts import Problem, Search, is_symmetric, renumbered
from hsmm.hidden.model import HSMM

N_INIT = 10


def fit_hsmm(
    x: Any,
    n_states: int | None = None,
    *,
    sojourn: Any = None,
    emission: Any = None,
    start: str | None = None,
    init: HSMM | None = None,
    n_init: int | None = None,
    max_iter: int = MAX_ITER,
    tol: float = TOL,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
    lengths: ArrayLike | None = None,
    labels: Any = None,
    states: Iterable[Any] | None = None,
    topology: Any = None,
    age_bands: Iterable[int] | None = None,
    fixed: Iterable[str] = (),
    client: Any = None,
) -> ModelFit[HSMM]:
    """Fit a hidden semi-Markov model by maximum likelihood (EM).

    States come out in rising order of their emission's mean or location, unless an argument
    tells them apart. If the fit is interrupted it returns its best model so far.

    Parameters
    ----------
    x : array_like, or a list of them
        One sequence of observations, or several. NaN is a missing one.
    n_states : int
        May be left out if `init`, `states`, `labels` or a list in `sojourn` implies it.
    sojourn : str, family or law; or a list or dict with one for each state
        A name such as "polynomial", or `Law.family(...)`. A law with its parameters is held
        fixed. The default is "negative-binomial".
    emission : str, family or emission
        Likewise; the default is "gaussian". A list or dict gives each column a family of its own.
    start : {"fresh", "equilibrium"}
        Whether a sequence begins with a new sojourn (the default), or in the middle of one.
    init : HSMM, optional
        A model to start from, once, exactly as given. It supplies whatever is left None, and its
        zeros stay zero.
    n_init : int
        The number of starting values taken from the data; 10 by default.
    max_iter : int
        The most passes over the data in one climb.
    tol : float
        A climb ends when a cycle of EM gains less log-likelihood than this. With 0 it runs all
        `max_iter` iterations.
    rng : int or numpy.random.Generator, optional
        Seeds the starting values.
    n_jobs : int, optional
        Workers for restarts and sequences; -1 is one for each core. The result is the same.
    progress : bool, optional
        Whether to show a progress bar; by default only at a terminal or in a notebook.
    lengths : sequence of int, optional
        Splits one long array into sequences.
    labels : array_like, optional
        The states known at some or all steps, shaped as `x`, with None or NaN at the others.
    states : sequence, optional
        Names for the states.
    topology : {"left-to-right", "cyclic"} or (S, S) booleans, optional
        The jumps that are possible. A state with none is absorbing.
    age_bands : sequence of int, optional
        Lets jumps depend on the age at leaving: [3, 10] fits ages 1-3, 4-10 and 11+ apart.
    fixed : sequence of {"initial", "jumps", "sojourns", "emission"}
        The parts of `init` to keep as they are.
    client : dask.distributed.Client, optional
        Fits sequences that live on the workers. `x`, and any `labels`, is then a list of futures
        or delayed loads, each of one sequence or a list of them.

    Examples
    --------
    >>> from hsmm import AugmentedChain, emissions, sojourns
    >>> chain = AugmentedChain([sojourns.NegativeBinomial(8, 20)] * 2, [[0, 1], [1, 0]])
    >>> x, _ = HSMM(chain, emissions.Gaussian([0, 2], 1)).sample(5000, rng=0)
    >>> fit = fit_hsmm(x, 2, rng=0)
    >>> [round(law.mean(), -1) for law in fit.model.chain.sojourns]
    [20.0, 20.0]
    """
    request = Request(n_states, sojourn, emission, start, init, states, topology, age_bands, fixed)
    limits = _checks.integer("max_iter", max_iter), _checks.number("tol", tol, 0)
    if client is not None and lengths is not None:
        raise InputError("with client, leave lengths out: let each entry of x load a list instead")
    data = read_sequences("x", x, lengths) if client is None else RemoteGiven(client, x, labels)
    problem = request.problem(data, labels, *limits)
    n_obs = problem.observations.n_observed(problem.space.emission)
    if n_obs == 0:
        raise InputError("every value of x is missing")
    n_init = _checks.integer("n_init", (1 if init else N_INIT) if n_init is None else n_init, 1)
    if init is None and problem.space.n_states > n_obs:
        raise InputError(
            f"n_states is {problem.space.n_states}, but x has only {n_obs} observations; "
            "use fewer states"
        )
    if init is not None and n_init > 1:
        raise InputError("init is one start, so n_init cannot be above 1; leave one of them out")
    jobs, generator = checked_jobs(n_jobs), _checks.generator(rng)
    doubts: list[HSMMWarning] = []
    with progress_bar(progress, "EM") as bar:
        watcher = _Watcher(problem, bar)
        watched = dataclasses.replace(problem, report=watcher.see)
        search = Search(watched, jobs)
        try:
            if init is None:
                climb = search.best(n_init, generator)
            else:
                alone = dataclasses.replace(watched, jobs=jobs)
                climb = alone.climb_from(request.first_model(problem))
        except KeyboardInterrupt:
            if watcher.leader is None:
                raise
            climb = watcher.best_so_far()
            doubts.append(
                ConvergenceWarning("the fit was interrupted; this is its best model so far")
            )
    if init is None and is_symmetric(problem.space, problem.observations):
        climb = _in_order(climb)
    fit = conclude(problem, climb, climb.best.model, n_obs, doubts)
    if search.failures:
        note = (
            f"{len(search.failures)} of the restarts failed and were dropped: {search.failures[0]}"
        )
        fit = dataclasses.replace(fit, notes=(*fit.notes, note))
    return fit


class _Watcher:
    """Moves the progress bar, and remembers the best climb in case of an interrupt."""

    def __init__(self, problem: Problem, bar: Any) -> None:
        self.problem, self.bar = problem, bar
        self.leader: Climb | None = None

    def see(self, climb: Climb) -> None:
        if self.leader is None or self.problem.rank(climb) < self.problem.rank(self.leader):
            self.leader = climb
        self.bar.set_postfix_str(
            f"best log-likelihood {self.leader.best.loglik:.3f}", refresh=False
        )
        self.bar.update()

    def best_so_far(self) -> Climb:
        """The leader, in the families asked for even if it was still at an earlier stage."""
        assert self.leader is not None
        best = self.leader.best
        model = self.problem.adopted(best.model)
        if model != best.model:
            return Climb(self.problem.evidence().expect(model))
        return Climb(best, [*self.leader.history, best.loglik])


def _in_order(climb: Climb) -> Climb:
    """The same climb with its states sorted by emission, and then by mean duration."""
    best = climb.best
    means = np.array([law.mean() for law in best.model.chain.sojourns])
    return renumbered(climb, np.lexsort((means, best.model.emission._sort_key())))
