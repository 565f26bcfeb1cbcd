"""Sequences from a user's file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm.errors import InputError
from hsmm.io.cells import Column
from hsmm.io.dialect import Dialect, as_list, doubt
from hsmm.io.files import Source
from hsmm.io.ids import groups_of, report_unused_id
from hsmm.io.layouts import Steps, bout_steps, long_steps, wide_steps
from hsmm.io.table import read_table


@dataclass
class Layout:
    """Which columns hold what. See `read` for the fields."""

    column: Any = None
    id: Any = None
    time: Any = None
    wide: Sequence[Any] | None = None
    duration: Any = None
    end: Any = None
    step: Any = None
    where: Mapping[Any, Any] | None = None

    def __post_init__(self) -> None:
        self.column = [] if self.column is None else as_list(self.column)
        self.id = [] if self.id is None else as_list(self.id)
        if not isinstance(self.where, Mapping | None):
            raise InputError(f"where must be a dict such as {{'night': 1}}, got {self.where!r}")
        if self.wide is not None:
            if len(as_list(self.wide)) != 2:
                raise InputError(f"wide takes the first and the last column, got {self.wide!r}")
            for name in ("column", "time", "duration", "end", "step"):
                if getattr(self, name) not in (None, []):
                    raise InputError(f"a wide table has its steps in wide=, so leave {name}= out")
        if self.end is not None and (self.time is None or self.duration is not None):
            raise InputError("end= goes with the bout's start in time=, and without duration=")
        if self.step is not None and self.time is None and self.duration is None:
            raise InputError("step= is in the units of time= or duration=, so it needs one of them")

    def names(self) -> list[Any]:
        named = [*self.id, self.time, self.duration, self.end, *(self.wide or ())]
        return [*self.column, *(name for name in named if name is not None), *(self.where or ())]


@dataclass
class Recording:
    """Sequences that still know where in their file each step came from."""

    columns: list[Column]
    steps: Steps
    time: str

    @property
    def has_ids(self) -> bool:
        """Whether the file holds a list of sequences."""
        return len(self.steps.owners.columns) > 0

    def frame(self, values: Sequence[np.ndarray]) -> pd.DataFrame:
        """A row for each step, from the values of each column's cells."""
        steps = self.steps
        times = steps.times() if steps.times else steps.numbered()
        index = pd.Index(times, name=self.time)
        if self.has_ids:
            owners = [np.repeat(ids.to_numpy(), steps.lengths) for _, ids in steps.owners.items()]
            index = pd.MultiIndex.from_arrays([*owners, index], names=[*steps.owners, self.time])
        parts = {c.name: self.by_step(v) for c, v in zip(self.columns, values, strict=True)}
        return pd.DataFrame(parts, index=index)

    def by_step(self, values: np.ndarray) -> np.ndarray:
        return pd.api.extensions.take(values, self.steps.cells, allow_fill=True)

    def parts(self, whole: Any) -> list[Any]:
        """A Series or DataFrame cut into its sequences."""
        bounds = np.append(0, np.cumsum(self.steps.lengths)).tolist()
        return [whole.iloc[bounds[q] : bounds[q + 1]] for q in range(len(bounds) - 1)]

    def place(self, sequence: int, step: int) -> str | None:
        """The line of a step, if it has one."""
        cell = self.steps.cells[self.steps.lengths[:sequence].sum() + step]
        return self.columns[0].place(cell) if cell >= 0 else None


def read(
    source: Source,
    column: Any = None,
    *,
    id: Any = None,
    time: Any = None,
    wide: Sequence[Any] | None = None,
    duration: Any = None,
    end: Any = None,
    step: Any = None,
    where: Mapping[Any, Any] | None = None,
    na: Any = None,
    header: int | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    time_format: str | None = None,
) -> Any:
    """Read sequences from a CSV, TSV, xlsx or plain text file, ready for any fit or test.

    The form of the file is detected. What is ambiguous raises an `InputError` or gives a
    `FileWarning`, which names the line and the argument that settles it.

    Parameters
    ----------
    source : path, open file, or "-" for standard input
    column : str or int, or a list of them
        The states or observations, by name or by number from 1. A file with one column needs none.
    id : str or int, or a list of them, optional
        The columns that tell sequences apart.
    time : str or int, optional
        The column of numbers, dates or clock times. Rows are sorted by it, a gap becomes missing
        steps, and a repeat is refused. In a table of bouts it is the start.
    wide : (first, last), optional
        For a table with a row for each sequence, the columns of its first and last step.
    duration, end : str or int, optional
        For a table with a row for each bout, the column of its length, or that of its end.
    step : float or str, optional
        The length of a step in the units of `time` or `duration`, or such as "30s" for dates.
    where : dict, optional
        Keeps the rows in which these columns have these values.
    na : str or list of str, optional
        Further marks of a missing value. Among text labels "NA" and "None" are labels by default.
        With "" among the marks, nothing else is taken as missing.
    header : int, optional
        The line of the header, counted from 1, or 0 if there is none.
    delimiter, decimal, encoding, sheet, time_format : str, optional
        For a file that leaves these open. `time_format` is as for `strptime`.

    Returns
    -------
    Series, DataFrame, or a list of them
        A DataFrame if `column` is a list, and a list if there is `id` or `wide`. The index is the
        time or the step, under the id if there is one.

    Examples
    --------
    >>> from io import StringIO
    >>> file = StringIO("Stage;Minutes\\nW;1,0\\nN1;1,5")
    >>> read(file, "stage", duration="minutes", step=0.5).tolist()
    ['W', 'W', 'N1', 'N1', 'N1']
    """
    layout = Layout(column, id, time, wide, duration, end, step, where)
    dialect = Dialect(na, header, delimiter, decimal, encoding, sheet, time_format)
    recording = read_recording(source, layout, dialect)
    frame = recording.frame([each.values() for each in recording.columns])
    whole = frame if isinstance(column, list | tuple) else frame.iloc[:, 0]
    return recording.parts(whole) if recording.has_ids else whole


def read_recording(source: Source, layout: Layout, dialect: Dialect) -> Recording:
    """The cells of the columns that `layout` names, and their order in time."""
    table = read_table(source, layout.names(), dialect, ragged=layout.wide is not None)
    ids = [table.find(name) for name in layout.id]
    time, duration, end = (
        None if name is None else table.find(name)
        for name in (layout.time, layout.duration, layout.end)
    )
    table = table.where(layout.where or {})
    if layout.wide is not None:
        table, (first, last) = table.without_empty_rows(), map(table.find, layout.wide)
        steps = wide_steps(table, ids, first, last)
        return Recording([table.column(first, last)], steps, "time")
    used = [table.find(name) for name in layout.column] or [table.only_column()]
    roles = [j for j in (*used, *ids, time, duration, end) if j is not None]
    if twice := [j for j in roles if roles.count(j) > 1]:
        raise InputError(f"column {table.title(twice[0])!r} is named twice; each has one use")
    table = table.without_empty_rows(used if time is None and duration is None else None)
    columns = [table.column(j) for j in used]
    for column in columns:
        if column.is_empty():
            raise InputError(f"column {column.name!r} of {table.rows.source} has no values")
    groups = groups_of(table, ids)
    report_unused_id(table, groups, roles, timed=time is not None)
    counter = "step_number" if any(column.name == "step" for column in columns) else "step"
    if duration is None and end is None:
        steps = long_steps(table, groups, time, layout.step)
        return Recording(columns, steps, counter if time is None else table.title(time))
    steps = bout_steps(table, groups, time, end, duration, layout.step)
    _report_joined_bouts(columns[0], steps)
    return Recording(columns, steps, counter)


def _report_joined_bouts(states: Column, steps: Steps) -> None:
    before, after = steps.cells[:-1], steps.cells[1:]
    touching = (before != after) & (before >= 0) & (after >= 0) & (steps.numbered()[1:] > 0)
    joined = after[touching & (states.codes[before] == states.codes[after])]
    if joined.size:
        doubt(
            f"{states.about(joined[0])}, as has the bout before it; such bouts count as one "
            f"sojourn ({joined.size:,} in all)"
        )
