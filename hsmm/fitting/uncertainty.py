"""The summary of a fitted chain or hidden model: estimates, standard errors and intervals."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from hsmm import _checks
from hsmm._parallel import checked_jobs
from hsmm._types import Seed
from hsmm.chain.inference import Sweeper
from hsmm.errors import InputError
from hsmm.fitting.axes import Axes
from hsmm.fitting.evidence import Observations
from hsmm.fitting.observed import counts_seen
from hsmm.fitting.observed_information import Spread, from_information
from hsmm.fitting.parts import Expected, Part, parts_of
from hsmm.fitting.refits import Bootstrap
from hsmm.fitting.sample import checked_level
from hsmm.hidden.model import HSMM, scores_of

if TYPE_CHECKING:
    from hsmm.fitting.model_fit import ModelFit

METHODS = ("information", "bootstrap", "sequence-bootstrap", "none")
N_RESAMPLES = 499
MAX_PARAMETERS = 2000
# Up to these sizes the information takes a few seconds at most.
_QUICK_PARAMETERS = 150
_QUICK_WORK = 4e7


class Uncertainty:
    """Works out the summary of one fit."""

    def __init__(self, fit: "ModelFit[Any]") -> None:
        self.fit, self.model, self.observations = fit, fit._hidden, fit._observations
        self.parts: list[Part] = parts_of(self.model, fit._space)
        self.seen = counts_seen(self.observations, self.model)
        self.penalised = any(family.penalised for family in fit._space.sojourns)

    @cached_property
    def _sweeper(self) -> Sweeper:
        return Sweeper(self.observations.data)

    def summary(
        self,
        method: str | None,
        level: float,
        n_resamples: int | None,
        rng: Seed,
        n_jobs: int | None,
        progress: bool | None,
    ) -> pd.DataFrame:
        """See `ModelFit.summary`."""
        level = checked_level(level)
        advice = self._advice() if method is None else ""
        if method is None:
            method = "none" if advice else "information"
        resampling = _checks.choice("method", method, METHODS).endswith("bootstrap")
        options = {"n_resamples": n_resamples, "rng": rng, "n_jobs": n_jobs, "progress": progress}
        for name, value in options.items():
            if value is not None and not resampling:
                raise InputError(f"{name} is for resampling; add method='bootstrap'")
        if method == "none":
            return self._table([Spread(note=advice) for part in self.parts for _ in part.keys])
        self._require_possible(method)
        step = self._expect(self.model)
        axes = [Axes(part, step) for part in self.parts]
        if not resampling:
            expect = None if self.seen else self._expect
            return self._table(from_information(axes, step, expect, level))
        count = _checks.integer("n_resamples", N_RESAMPLES if n_resamples is None else n_resamples)
        bootstrap = Bootstrap(
            self.model, self.fit._space, self.observations, self.parts, method != "bootstrap"
        )
        drawn = bootstrap.spreads(
            level, count, _checks.generator(rng), checked_jobs(n_jobs), progress
        )
        # The bootstrap is not consistent on a boundary, nor for the ends of a support.
        notes = [note for own in axes for note in own.notes]
        pairs = zip(notes, drawn, strict=True)
        return self._table([Spread(note=note) if note else spread for note, spread in pairs])

    def _advice(self) -> str:
        """Why the information is not computed unasked, or ""."""
        count, steps = self.fit.n_params, 0 if self.seen else self.observations.steps
        if not isinstance(self.observations, Observations):
            return "the data are on Dask workers"
        if not self.fit.converged:
            return "not converged"
        if count > MAX_PARAMETERS:
            return "too many parameters"
        if self.penalised:
            return "use method='bootstrap'"
        if count > _QUICK_PARAMETERS or steps * count * max(count, 20) > _QUICK_WORK:
            return "use method='information'"
        return ""

    def _require_possible(self, method: str) -> None:
        _checks.integer("the number of parameters", self.fit.n_params, 0, MAX_PARAMETERS)
        if method == "information" and self.penalised:
            raise InputError(
                "a smoothed sojourn law is no maximum of the likelihood, so the information does "
                "not apply; use method='bootstrap'"
            )
        if method == "sequence-bootstrap" and self.observations.count < 10:
            raise InputError(
                "method='sequence-bootstrap' needs at least 10 sequences, but there are "
                f"{self.observations.count}; use method='bootstrap'"
            )

    def _expect(self, model: HSMM) -> Expected:
        values, known = self.observations.values, self.observations.known
        if self.seen:
            return Expected(self.seen, np.empty(0), values)
        _, posterior, counts = self._sweeper.expect(
            model.chain, lambda: scores_of(model.emission, values, known)
        )
        return Expected(counts, posterior, values)

    def _table(self, spreads: list[Spread]) -> pd.DataFrame:
        keys = [key for part in self.parts for key in part.keys]
        labels = [(self.model.chain.states[state], name) for state, name in keys]
        order = np.argsort([state for state, _ in keys], kind="stable")
        table = pd.DataFrame(
            spreads, pd.MultiIndex.from_tuples(labels, names=["state", "parameter"])
        )
        table.insert(0, "estimate", np.concatenate([part.estimates for part in self.parts]))
        return table.iloc[order]
