"""What every comparison returns, and the parts that they share."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from hsmm import _checks
from hsmm._types import Ints
from hsmm.diagnostics.result import Report, plain
from hsmm.errors import HSMMWarning, InputError
from hsmm.fitting.result import Fit
from hsmm.sojourns.family import Family
from hsmm.sojourns.names import as_family

CRITERIA = {"bic": "BIC", "aic": "AIC", "held-out": "held-out log-likelihood"}
FOLDS = 5
FAILURES = (InputError, ArithmeticError, np.linalg.LinAlgError)
"""What one fit among many may raise without ending them all."""


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison(Report):
    """Models ranked by one criterion.

    Attributes
    ----------
    table : DataFrame
        One row a candidate, best first. `delta` is how far it is behind the best, in the
        criterion's units. BIC breaks ties. A candidate that could not be fitted comes last.
    best : Fit
        The winner, fitted to all the data.
    criterion : str
    notes : tuple of str
        Failures, and the doubts that the candidates' fits raised.
    """

    table: pd.DataFrame
    best: Fit[Any]
    criterion: str
    notes: tuple[str, ...]
    _winner: str

    def to_dict(self) -> dict[str, Any]:
        """The criterion, table and notes, in plain values for strict JSON."""
        return plain({"criterion": self.criterion, "table": self.table, "notes": self.notes})

    def _parts(self) -> list[str | pd.DataFrame]:
        by = CRITERIA[self.criterion]
        if self.criterion == "held-out" and self.table["delta"].isna().all():
            by = "BIC, as no candidate has a finite held-out score"
        heading = (
            f"Best by {by}: {self._winner}. A ranking does not show that the winner fits well."
        )
        return [heading, self.table]


@dataclass
class Candidate:
    """One row of a comparison."""

    key: dict[str, Any]
    fit: Fit[Any] | None = None
    held_out: float = math.nan
    doubts: list[Warning] = field(default_factory=list)
    failure: Exception | None = None
    sound: bool = True
    """False if its likelihood is no measure of its merit."""

    @classmethod
    def tried(cls, key: dict[str, Any], fitted: Callable[[], Fit[Any]]) -> "Candidate":
        """The candidate that `fitted` makes, with its warnings held back."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", HSMMWarning)
            try:
                fit = fitted()
            except FAILURES as failure:
                return cls(key, failure=failure)
        return cls(key, fit, doubts=[w.message for w in caught if isinstance(w.message, Warning)])

    @property
    def name(self) -> str:
        return ", ".join(v if k == "sojourn" else f"{k} = {v!r}" for k, v in self.key.items())

    def cost(self, criterion: str) -> float:
        if self.fit is None:
            return math.nan
        return -self.held_out if criterion == "held-out" else getattr(self.fit, criterion)

    def notes(self, criterion: str) -> list[str]:
        said = [str(doubt) for doubt in self.doubts]
        if self.failure is not None:
            said.append(f"not fitted: {self.failure}")
        elif not self.sound:
            said.append("ranked last, since a collapsed state can score without limit")
        elif criterion == "held-out" and self.held_out == -math.inf:
            said.append("some held-out data are impossible under its fit to the rest")
        elif criterion == "held-out" and math.isnan(self.held_out):
            said.append("it could not be fitted with a fold held out")
        return [f"{self.name}: {text}" for text in said]

    def warn(self) -> Fit[Any]:
        """The fit of a winner, whose doubts the user must now hear of."""
        assert self.fit is not None
        for doubt in self.doubts:
            warnings.warn(doubt, stacklevel=3)
        return self.fit


def ranked(candidates: list[Candidate], criterion: str) -> tuple[list[Candidate], pd.DataFrame]:
    """The candidates, best first, and their table. If none could be fitted, the first says why."""

    def place(candidate: Candidate) -> tuple[Any, ...]:
        costs = (math.inf if math.isnan(c) else c for c in map(candidate.cost, (criterion, "bic")))
        return candidate.fit is None, not candidate.sound, *costs

    order = sorted(candidates, key=place)
    if order[0].failure is not None:
        raise order[0].failure
    rows = []
    for candidate in order:
        row = dict(candidate.key)
        for name in ("n_params", "loglik", "aic", "bic"):
            row[name] = getattr(candidate.fit, name, math.nan)
        if criterion == "held-out":
            row["held_out"] = candidate.held_out
        rows.append(row | {"delta": candidate.cost(criterion) - order[0].cost(criterion)})
    return order, pd.DataFrame(rows)


def notes_of(candidates: Iterable[Candidate], criterion: str) -> tuple[str, ...]:
    return tuple(note for candidate in candidates for note in candidate.notes(criterion))


def checked_folds(criterion: str, folds: int | None) -> int:
    """The number of folds to hold out; 0 for an information criterion."""
    if _checks.choice("criterion", criterion, CRITERIA) == "held-out":
        return _checks.integer("folds", FOLDS if folds is None else folds, 2, 1000)
    if folds is not None:
        raise InputError("folds belongs to criterion='held-out'; ask for that, or leave folds out")
    return 0


def named_families(sojourns: Any, default: Sequence[str]) -> dict[str, Family]:
    """The candidates by name, from one family, a list of them, or a dict that names them."""
    given = default if sojourns is None else sojourns
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, list | tuple) else [given]
        given = {each if isinstance(each, str) else repr(as_family(each)): each for each in listed}
    if not given:
        raise InputError("sojourns is empty; name at least one family, or leave it out")
    return {str(name): as_family(each) for name, each in given.items()}


def folds_of_steps(bounds: Ints, folds: int) -> Ints:
    """The fold of each step: whole sequences in turn, or stretches if there are too few."""
    if len(bounds) > folds:
        return np.repeat(np.arange(len(bounds) - 1) % folds, np.diff(bounds))
    return np.arange(bounds[-1]) * folds // bounds[-1]
