"""Standard errors and percentile intervals from fits to resampled data."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsmm._parallel import in_order, progress_bar
from hsmm._types import Floats
from hsmm.chain.inference import ChainCounts
from hsmm.errors import ConvergenceWarning, InputError
from hsmm.fitting import resampling
from hsmm.fitting.em import MAX_ITER
from hsmm.fitting.evidence import Observations
from hsmm.fitting.observed import counts_seen
from hsmm.fitting.observed_information import Spread
from hsmm.fitting.parts import Part
from hsmm.fitting.restarts import Problem
from hsmm.fitting.space import ModelSpace
from hsmm.hidden.model import HSMM

# A gain this small is a move of a few hundredths of a standard error.
_TOL = 1e-4


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """Refits that each climb from `model`, so that states keep their meaning."""

    model: HSMM
    space: ModelSpace
    observations: Observations
    parts: Sequence[Part]
    whole_sequences: bool

    def spreads(
        self, level: float, count: int, rng: np.random.Generator, jobs: int, progress: bool | None
    ) -> list[Spread]:
        """The spread of every row of every part."""
        if count < (needed := math.ceil(2 / (1 - level) - 1 - 1e-9)):
            raise InputError(f"n_resamples must be at least {needed} for level={level:g}")
        seeds = np.random.SeedSequence(rng.integers(2**63)).spawn(count)
        draws, failures = [], []
        with progress_bar(progress, "bootstrap", count) as bar:
            for outcome in in_order(self._draw, seeds, jobs, threads=False):
                if isinstance(outcome, Exception):
                    failures.append(outcome)
                else:
                    draws.append(outcome)
                bar.update()
        if not draws:
            raise failures[0]
        if failures:
            message = f"{len(failures)} of {count} refits failed and were left out: {failures[0]}"
            warnings.warn(ConvergenceWarning(message), stacklevel=4)
        return [_percentiles(column, level) for column in np.transpose(draws)]

    def _draw(self, seed: np.random.SeedSequence) -> Floats | Exception:
        rng = np.random.default_rng(seed)
        if self.whole_sequences:
            data = resampling.redrawn(self.observations, rng)
        else:
            data = resampling.simulated(self.observations, self.model, rng)
        try:
            model, counts = self._refit(data)
        except (InputError, ArithmeticError, np.linalg.LinAlgError) as failure:
            return failure
        # What a resample says nothing about stays at its start, which is no estimate.
        return np.concatenate(
            [
                np.where(part.informed(counts), part.values(part.of(model)), np.nan)
                for part in self.parts
            ]
        )

    def _refit(self, data: Observations) -> tuple[HSMM, ChainCounts]:
        chain, counts = self.model.chain, counts_seen(data, self.model)
        if counts is None:
            problem = Problem(data, self.space, chain.states, chain.start, MAX_ITER, _TOL)
            climb = problem.climb_from(self.model)
            if not climb.converged:
                raise ArithmeticError(f"EM had not settled after {MAX_ITER} iterations")
            return climb.best.model, climb.best.counts
        by_state = zip(self.space.sojourns, counts.sojourns, chain.sojourns, strict=True)
        laws = [family.refit(ages, law) if ages.total else law for family, ages, law in by_state]
        return HSMM(self.space.chain_from(counts, laws, chain), self.model.emission), counts


def _percentiles(draws: Floats, level: float) -> Spread:
    known = np.sort(draws[~np.isnan(draws)])
    rank = math.floor((len(known) + 1) * (1 - level) / 2 + 1e-9)
    if rank < 1 or known[0] == known[-1]:
        return Spread(note="undetermined")
    error = float(known.std(ddof=1)) if np.isfinite(known).all() else math.inf
    note = f"from {len(known)} resamples" if len(known) < len(draws) else ""
    return Spread(error, known[rank - 1], known[-rank], note)
