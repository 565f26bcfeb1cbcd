"""One climb of the likelihood: EM, sped up by extrapolation, with moves of the support.

An iteration is one pass over the data, whether it tries an EM step, an extrapolation or another
support. The best model so far is replaced only by a better one, so the history never falls.
"""

import itertools
import math
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field

import numpy as np

from hsmm.errors import InputError
from hsmm.fitting.evidence import Evidence, Expectation
from hsmm.fitting.remote import RemoteEvidence
from hsmm.fitting.space import ModelSpace, with_law
from hsmm.hidden.model import HSMM

Passes = Generator[None, None, Expectation]
"""Yields once before each pass over the data, and returns where it got to."""

MAX_ITER = 2000
TOL = 1e-5
# With tol=0, EM still has to hand over to the search of supports at some point.
_SETTLED = 1e-8
# Moves of the support, in units of log-likelihood.
_WORTH_MOVING = 1e-3
_HOPELESS = 10.0
_LOOKAHEADS = 4
_LOOKAHEAD_CYCLES = 6


@dataclass
class Climb:
    """The state of one run, which can be continued later or elsewhere."""

    best: Expectation
    history: list[float] = field(default_factory=list)
    converged: bool = False
    stride_limit: float = 4.0
    """The longest extrapolation to try next, in EM steps."""

    def __post_init__(self) -> None:
        self.history = self.history or [self.best.loglik]


class Climber:
    """Advances a `Climb`."""

    def __init__(
        self, climb: Climb, space: ModelSpace, evidence: Evidence | RemoteEvidence
    ) -> None:
        self.climb, self.space, self.evidence = climb, space, evidence

    def run(
        self,
        max_iter: int,
        tol: float,
        *,
        move_supports: bool = True,
        report: Callable[[Climb], None] = lambda climb: None,
    ) -> Climb:
        """Go on until a cycle gains less than `tol`, or the history holds `max_iter` iterations."""
        climb, begun = self.climb, False
        climb.converged = False
        for _ in self._passes(tol, move_supports):
            if begun:
                climb.history.append(climb.best.loglik)
                report(climb)
            if len(climb.history) > max_iter:
                return climb
            begun = True
        climb.history.append(climb.best.loglik)
        climb.converged = True
        return climb

    def _passes(self, tol: float, move_supports: bool) -> Iterator[None]:
        searched_at = -math.inf
        while True:
            before = self.climb.best.loglik
            yield from self._cycle(self.climb.best)
            if self.climb.best.loglik - before >= (tol or _SETTLED):
                continue
            if move_supports and self.climb.best.loglik > searched_at + _WORTH_MOVING:
                searched_at = self.climb.best.loglik
                yield from self._move_supports()
                if self.climb.best.loglik > searched_at + _WORTH_MOVING:
                    continue
            if tol > 0:
                return

    def _visit(self, model: HSMM) -> Passes:
        yield
        step = self.evidence.expect(model)
        if step.loglik > self.climb.best.loglik:
            self.climb.best = step
        return step

    def _cycle(self, start: Expectation) -> Passes:
        """Two EM steps and a jump along their path (SQUAREM; Varadhan and Roland, 2008)."""
        first = yield from self._visit(self.space.maximise(start))
        second = yield from self._visit(self.space.maximise(first))
        _require_no_fall(start, first, second)
        model, stride = self._extrapolated(start.model, first.model, second.model)
        if model is None:
            return second
        try:
            jumped = yield from self._visit(model)
            if jumped.loglik < second.loglik:  # it often overshoots only in what EM mends at once
                jumped = yield from self._visit(self.space.maximise(jumped))
        except InputError:
            jumped = start
        if jumped.loglik < second.loglik:
            self.climb.stride_limit = max(stride / 4, 2.0)
            return second
        if stride == self.climb.stride_limit:
            self.climb.stride_limit *= 4
        return jumped

    def _extrapolated(self, *models: HSMM) -> tuple[HSMM | None, float]:
        paths = list(zip(*map(self.space.encode, models), strict=True))
        # A law whose support has just changed has no path to follow.
        steady = [True] * (len(paths) - self.space.n_states) + [
            len({(law._shift, law._last_age) for law in laws}) == 1
            for laws in zip(*(model.chain.sojourns for model in models), strict=True)
        ]
        moves = [
            (b - a, c - 2 * b + a) if usable else None
            for (a, b, c), usable in zip(paths, steady, strict=True)
        ]
        speed, turn = (
            math.sqrt(sum(np.vdot(move[order], move[order]) for move in moves if move))
            for order in (0, 1)
        )
        stride = min(speed / max(turn, 1e-300), self.climb.stride_limit)
        if not stride > 1.1:
            return None, 1.0
        parts = [
            path[0] + 2 * stride * move[0] + stride**2 * move[1] if move else None
            for path, move in zip(paths, moves, strict=True)
        ]
        try:
            return self.space.decode(parts, models[-1]), stride
        except InputError:
            return None, 1.0

    def _move_supports(self) -> Iterator[None]:
        """Try other values of T and the shift on the real likelihood (an ECME step).

        EM cannot do this: every age inside the present support has some expected count.
        """
        before = self.climb.best.loglik
        near_misses: list[tuple[float, HSMM]] = []
        for state, family in enumerate(self.space.sojourns):
            here = self.climb.best
            counts, law = here.counts.sojourns[state], here.model.chain.sojourns[state]
            if counts.total < 1e-6:
                continue
            tried: list[tuple[float, HSMM]] = []
            seen = {(law._shift, law._last_age)}
            for direction in family.other_supports(counts, law):
                for other in direction:
                    support = (other._shift, other._last_age)
                    if (
                        support in seen
                        and counts.loglik(other) < counts.loglik(law) + _WORTH_MOVING
                    ):
                        continue
                    seen.add(support)
                    try:
                        model = with_law(here.model, state, other)
                    except InputError:  # it could end at an age that has no jumps
                        break
                    yield
                    tried.append((self.evidence.loglik(model), model))
                    if tried[-1][0] < here.loglik - _HOPELESS:
                        break
            tried.sort(key=lambda trial: -trial[0])
            if tried and tried[0][0] > here.loglik:
                yield from self._visit(tried[0][1])
            near_misses += tried[:_LOOKAHEADS]
        # The other parameters are tuned to the present support, which gives it an unfair lead.
        for loglik, model in sorted(near_misses, key=lambda trial: -trial[0]):
            if self.climb.best.loglik > before + _WORTH_MOVING or loglik < before - _HOPELESS:
                return
            yield from self._look_ahead(model)

    def _look_ahead(self, model: HSMM) -> Iterator[None]:
        """EM from `model`, for as long as it might overtake the best."""
        target = self.climb.best.loglik + _WORTH_MOVING
        step = yield from self._visit(model)
        for left in range(_LOOKAHEAD_CYCLES, 0, -1):
            before = step.loglik
            step = yield from self._cycle(step)
            if step.loglik > target or step.loglik + left * (step.loglik - before) < target:
                return


def _require_no_fall(*steps: Expectation) -> None:
    """An EM step that loses likelihood has a faulty M-step; that must not pass as convergence."""
    for before, after in itertools.pairwise(steps):
        if after.loglik < before.loglik - 1e-3 - 1e-9 * abs(before.loglik):
            raise ArithmeticError(
                f"an EM step lowered the log-likelihood from {before.loglik} to {after.loglik}; "
                "if a law or emission is your own, run its checker"
            )
