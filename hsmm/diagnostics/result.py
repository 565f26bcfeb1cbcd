"""What every test returns, and how results are shown."""

import html
import math
import textwrap
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from hsmm import _checks
from hsmm._labels import Labels
from hsmm.diagnostics.combining import Combined
from hsmm.errors import BoundaryWarning, InputError

FEWEST_SOJOURNS = 5
"""A state with fewer gets no p-value."""
N_RESAMPLES = 999
POOLED = (
    "the bootstrap takes all sequences to share one chain; if they differ, that alone looks like a "
    "falling hazard"
)
_LOW_POWER = 30
_WIDTH = 100


class Report:
    """Paragraphs and tables that show as text or as HTML."""

    notes: tuple[str, ...]

    def _parts(self) -> list[str | pd.DataFrame]:
        raise NotImplementedError

    def _with_notes(self) -> list[str | pd.DataFrame]:
        return [*self._parts(), *(f"Note: {note}" for note in self.notes)]

    def __repr__(self) -> str:
        return "\n\n".join(
            textwrap.fill(part, _WIDTH, break_on_hyphens=False)
            if isinstance(part, str)
            else _shown(part).to_string(index=False)
            for part in self._with_notes()
        )

    def _repr_html_(self) -> str:
        return "\n".join(
            f"<p>{html.escape(part)}</p>"
            if isinstance(part, str)
            else _shown(part).to_html(index=False)
            for part in self._with_notes()
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class TestResult(Report):
    """The outcome of a test. It prints as a verdict.

    Attributes
    ----------
    test : str
        The question that was asked.
    method : str
        How the p-value was found.
    statistic : float
        Larger is further from the null; each test says what it is.
    pvalue : float
        NaN where the data are too few to tell anything.
    alpha : float
        The level at which `verdict` is given.
    n_resamples : int
        The resamples that were drawn.
    per_state : DataFrame
        One row a state. Its p-values are adjusted for looking at every state.
    components : DataFrame
        The statistic and p-value of each way in which the null may fail.
    verdict : str
        The conclusion, and what it does not show.
    notes : tuple of str
        What was left out, and which assumptions to mind.
    """

    __test__: ClassVar[bool] = False  # its name would make pytest collect it

    test: str
    method: str
    statistic: float
    pvalue: float
    alpha: float
    n_resamples: int
    per_state: pd.DataFrame
    components: pd.DataFrame
    verdict: str
    notes: tuple[str, ...]

    @property
    def rejected(self) -> bool:
        """Whether `pvalue` is at most `alpha`. False is no proof of the null."""
        return self.pvalue <= self.alpha

    def to_dict(self) -> dict[str, Any]:
        """Everything, in plain values for strict JSON: None stands for NaN and infinity."""
        return {name: plain(value) for name, value in vars(self).items()} | {
            "rejected": self.rejected
        }

    def _parts(self) -> list[str | pd.DataFrame]:
        if math.isnan(self.pvalue):
            return [self.test, self.verdict, self.per_state]
        resamples = f", {self.n_resamples:,} resamples" if self.n_resamples else ""
        shown = "p < 1e-300" if self.pvalue < 1e-300 else f"p = {self.pvalue:.3g}"
        heading = f"{self.test} {shown} ({self.method}{resamples})"
        tables = [self.per_state, *[self.components] * (len(self.components) > 1)]
        return [heading, self.verdict, *tables]


def checked_alpha(alpha: float) -> float:
    """A significance level."""
    level = _checks.number("alpha", alpha, 0, 1)
    if level in (0, 1):
        raise InputError(f"alpha must lie between 0 and 1, as 0.05 does; got {alpha}")
    return level


def checked_resamples(n_resamples: int) -> int:
    return _checks.integer("n_resamples", n_resamples, 1, 10**7)


def resample_notes(n_resamples: int, pvalue: float, alpha: float) -> list[str]:
    """What the number of resamples leaves unsaid."""
    least = 1 / (n_resamples + 1)
    if n_resamples and least > alpha and not math.isnan(pvalue):
        return [
            f"with {n_resamples} resamples p cannot fall below {least:.3g}, so nothing can be "
            "rejected; raise n_resamples"
        ]
    if n_resamples and pvalue == least:
        return [f"{least:.3g} is the smallest p-value that {n_resamples:,} resamples can give"]
    return []


def low_power_notes(sojourns: float) -> list[str]:
    if sojourns >= _LOW_POWER:
        return []
    return [f"the test rests on {sojourns:.0f} sojourns, so only a gross departure could show"]


def findings(claims: Iterable[str], found: Combined, labels: Labels, alpha: float) -> str:
    """The claims of the components behind a rejection, each with the states that show it."""
    said, level = [], max(alpha, np.nanmin(found.component_pvalues))
    for claim, pvalue, cells in zip(
        claims, found.component_pvalues, found.cell_pvalues.T, strict=True
    ):
        if pvalue <= level:
            states = [labels[i] for i in np.flatnonzero(cells <= alpha)]
            where = f"in {named_states(states)}" if states else "(no one state stands out)"
            said.append(f"{claim} {where}")
    return "; ".join(said)


def no_verdict(reason: str, stacklevel: int) -> str:
    """The verdict where there is no p-value, which is also a warning."""
    warnings.warn(f"no p-value: {reason}", BoundaryWarning, stacklevel=stacklevel + 1)
    return f"No verdict: {reason}."


def by_state(labels: Iterable[Any], columns: dict[str, Any]) -> pd.DataFrame:
    """A table with one row a state."""
    return pd.DataFrame(columns, index=pd.Index(list(labels), name="state", tupleize_cols=False))


def components_table(names: Iterable[str], statistics: Any, pvalues: Any) -> pd.DataFrame:
    index = pd.Index(list(names), name="component")
    return pd.DataFrame({"statistic": statistics, "pvalue": pvalues}, index=index)


def listed(items: Iterable[Any]) -> str:
    """Items in words: "a, b and c". A long list is cut."""
    words = [str(item) for item in items]
    if len(words) > 8:
        words[6:] = [f"{len(words) - 6} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def named_states(labels: Iterable[Any]) -> str:
    names = [repr(label) for label in labels]
    return f"state{'s' * (len(names) > 1)} {listed(names)}"


def plain(value: Any) -> Any:
    """`value` in the types of strict JSON. A table becomes a list of rows."""
    if isinstance(value, pd.DataFrame):
        value = _flat(value).to_dict("records")
    if isinstance(value, dict):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(drop=table.index.names == [None])


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    def cell(value: Any, column: str) -> str:
        if not isinstance(value, float):
            return str(value)
        if math.isnan(value):
            return "-"
        return f"{value:.3g}" if column.endswith(("pvalue", "ratio")) else f"{value:.2f}"

    flat = _flat(table)
    return pd.DataFrame({name: [cell(v, name) for v in flat[name].tolist()] for name in flat})
