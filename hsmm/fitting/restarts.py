"""The search for the best optimum: many short climbs, and long ones only from the best.

A start first climbs as a hidden Markov model, which is cheap, then with negative-binomial
sojourns, which can take any mean and spread and rule nothing out, and only then with the families
asked for, whose supports are read off the expected counts.
"""

import dataclasses
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

import numpy as np

from hsmm._labels import Labels
from hsmm._parallel import in_order
from hsmm._types import Ints
from hsmm.chain.inference import ChainCounts
from hsmm.errors import InputError
from hsmm.fitting.em import Climb, Climber
from hsmm.fitting.evidence import Evidence, Expectation, Observations
from hsmm.fitting.remote import RemoteEvidence, RemoteObservations
from hsmm.fitting.space import ModelSpace, in_equilibrium, reordered
from hsmm.fitting.starts import orders, starting_model
from hsmm.hidden.model import HSMM
from hsmm.sojourns.geometric import Geometric
from hsmm.sojourns.negative_binomial import NegativeBinomial

T = TypeVar("T")
Restart = tuple[int, np.random.SeedSequence]

_SHORT_ITERATIONS = 30
_SHORT_TOL = 0.01
# Short climbs that end this close have found the same optimum.
_SAME = 0.02
_FINALISTS = 3
# A short climb further behind than this is not expected to overtake.
_OUT_OF_REACH = 25.0
# From this many steps a climb spends its time in kernels, where threads run side by side.
_THREADED_STEPS = 30_000


def _silent(climb: Climb) -> None:
    pass


@dataclass(frozen=True, eq=False)
class Problem:
    """All that a climb needs, in a form that can be sent to another process."""

    observations: Observations | RemoteObservations
    space: ModelSpace
    states: Labels
    start: str
    max_iter: int
    tol: float
    jobs: int = 1
    """Workers for the sequences of one E-step."""
    report: Callable[[Climb], None] = field(default=_silent)

    def evidence(self) -> Evidence | RemoteEvidence:
        return self.observations.evidence(self.space.emission, self.jobs)

    def within(self, space: ModelSpace) -> "Problem":
        return dataclasses.replace(self, space=space)

    @property
    def markov(self) -> "Problem":
        return self.within(self.space.with_sojourns(Geometric.family()))

    @property
    def flexible(self) -> "Problem":
        return self.within(self.space.with_sojourns(NegativeBinomial.family()))

    def short_climb(self, model: HSMM) -> Climb:
        evidence = self.evidence()
        climber = Climber(Climb(evidence.expect(model)), self.space, evidence)
        limit = min(_SHORT_ITERATIONS, self.max_iter)
        return climber.run(
            limit, max(self.tol, _SHORT_TOL), move_supports=False, report=self.report
        )

    def long_climb(self, climb: Climb) -> Climb:
        climber = Climber(climb, self.space, self.evidence())
        return climber.run(self.max_iter, self.tol, report=self.report)

    def climb_from(self, model: HSMM) -> Climb:
        evidence = self.evidence()
        climber = Climber(Climb(evidence.expect(model)), self.space, evidence)
        return climber.run(self.max_iter, self.tol, report=self.report)

    def adopted(self, model: HSMM) -> HSMM:
        """The member of the space that is closest to `model`."""
        laws = self.space.adopted(model.chain.sojourns, self.start)
        return HSMM(model.chain._replace(sojourns=laws), model.emission)

    def from_markov(self, model: HSMM) -> Climb:
        """A short climb with the families asked for, from a model with geometric sojourns."""
        return self.from_flexible(self.flexible.adopting_climb(model))

    def adopting_climb(self, model: HSMM) -> Climb:
        return self.short_climb(self.adopted(model))

    def from_flexible(self, climb: Climb) -> Climb:
        if self.flexible.space.sojourns == self.space.sojourns:
            return climb
        return self.short_climb(self.projected(climb.best))

    def projected(self, step: Expectation) -> HSMM:
        """The best of several fits to the expected counts, with their thin ends trimmed."""
        evidence, chain = self.evidence(), step.model.chain
        best, best_loglik = step.model, math.nan
        for ignored in (0.5, 0.01, 0.0):
            laws = [
                in_equilibrium(partial(family.approximate, ignored=ignored), counts, self.start)
                if counts.total > 1e-6
                else family.adopt(law)
                for family, counts, law in zip(
                    self.space.sojourns, step.counts.sojourns, chain.sojourns, strict=True
                )
            ]
            model = HSMM(chain._replace(sojourns=laws), step.model.emission)
            loglik = evidence.loglik(model)
            if not loglik <= best_loglik + 1:
                best, best_loglik = model, loglik
            elif best_loglik > -math.inf:
                break
        return best

    def first_model(self, restart: Restart) -> HSMM:
        settings = (
            self.space,
            self.states,
            self.start,
            restart[0],
            np.random.default_rng(restart[1]),
        )
        return self.observations.apply(lambda data: starting_model(data, *settings))

    def first_climb(self, restart: Restart) -> Climb:
        return self.short_climb(self.first_model(restart))

    def rank(self, climb: Climb) -> tuple[bool, float]:
        """Lower is better. A state that has collapsed onto a point wins by no merit of its own."""
        return bool(self.space.emission.collapsed(climb.best.model.emission)), -climb.best.loglik


@dataclass
class Search:
    """Runs the restarts of one problem."""

    problem: Problem
    jobs: int
    failures: list[Exception] = field(default_factory=list)

    def best(self, n_init: int, rng: np.random.Generator) -> Climb:
        problem, markov = self.problem, self.problem.markov
        seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(n_init)
        restarts = list(enumerate(seeds))
        short = self._each(Problem.first_climb, markov, restarts)
        finished = self._each(Problem.long_climb, markov, self._finalists(short))
        if markov.space.sojourns == problem.space.sojourns:
            return finished[0]
        # The best Markov model is always among the starts, so a family that holds the geometric
        # law cannot score below it.
        models = [climb.best.model for climb in _distinct([*finished, *short])]
        # Durations may be all that tells states apart, and then a Markov climb merges them.
        models += [problem.first_model(restart) for restart in restarts[1::3]]
        short = self._each(Problem.adopting_climb, problem.flexible, models)
        if problem.flexible.space.sojourns != problem.space.sojourns:
            starts = _distinct(short)
            if len(set(problem.space.sojourns)) > 1 and self._symmetric():
                swaps = orders(problem.space.n_states, max(n_init, 6), rng)
                starts = [renumbered(climb, order) for climb in starts[:2] for order in swaps]
            short = self._each(Problem.from_flexible, problem, starts)
        return self._each(Problem.long_climb, problem, self._finalists(short))[0]

    def _symmetric(self) -> bool:
        """Whether nothing but the sojourn families tells the states apart."""
        return is_symmetric(self.problem.markov.space, self.problem.observations)

    def _finalists(self, ranked: list[Climb]) -> list[Climb]:
        leader = ranked[0].best.loglik
        distinct = _distinct(ranked)[:_FINALISTS]
        return [climb for climb in distinct if climb.best.loglik > leader - _OUT_OF_REACH]

    def _each(
        self, task: Callable[[Problem, T], Climb], problem: Problem, items: list[T]
    ) -> list[Climb]:
        """The climbs from each item, best first. One that fails is dropped and counted."""
        data = problem.observations
        threads = data.steps >= _THREADED_STEPS or isinstance(data, RemoteObservations)
        jobs, report = min(self.jobs, len(items)), problem.report
        if jobs == 1:
            problem = dataclasses.replace(problem, jobs=self.jobs)
        elif not threads:
            problem = dataclasses.replace(problem, report=_silent)
        climbs = []
        for outcome in in_order(partial(_guarded, task, problem), items, jobs, threads=threads):
            if isinstance(outcome, Climb):
                climbs.append(outcome)
                report(outcome)
            else:
                self.failures.append(outcome)
        if not climbs:
            raise self.failures[-1]
        return sorted(climbs, key=problem.rank)


def renumbered(climb: Climb, order: Ints) -> Climb:
    """The finished climb whose state i is this one's state order[i]."""
    best = climb.best
    counts = ChainCounts(
        [best.counts.sojourns[i] for i in order],
        best.counts.jumps[:, order][:, :, order],
        best.counts.initial[order],
    )
    moved = Expectation(reordered(best.model, order), best.loglik, counts, summaries=[])
    return dataclasses.replace(climb, best=moved)


def is_symmetric(space: ModelSpace, observations: Observations | RemoteObservations) -> bool:
    """Whether renumbering the states leaves the problem as it is."""
    n = space.n_states
    return (
        len(set(space.sojourns)) == 1
        and space.emission.exchangeable
        and not observations.labelled
        and bool((space.allowed == ~np.eye(n, dtype=bool)).all())
    )


def _guarded(
    task: Callable[[Problem, Any], Climb], problem: Problem, item: Any
) -> Climb | Exception:
    try:
        return task(problem, item)
    except (InputError, ArithmeticError, np.linalg.LinAlgError) as failure:
        return failure


def _distinct(ranked: Iterable[Climb]) -> list[Climb]:
    kept: list[Climb] = []
    for climb in ranked:
        if not any(_same_optimum(climb.best, other.best) for other in kept):
            kept.append(climb)
    return kept


def _same_optimum(one: Expectation, other: Expectation) -> bool:
    """Whether two climbs have met, or are on one slope and divide the data in the same way."""

    def division(step: Expectation) -> list[tuple[float, float]]:
        pairs = zip(step.model.chain.sojourns, step.counts.sojourns, strict=True)
        rows = sorted((type(law).__name__, c.stays.sum(), c.total) for law, c in pairs)
        return [(steps, sojourns) for _, steps, sojourns in rows]

    gap = abs(one.loglik - other.loglik)
    return gap < _SAME or (gap < 1 and np.allclose(division(one), division(other), 0.01, 0.1))
