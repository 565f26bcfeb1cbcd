"""Which sequence each row of a table belongs to."""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from hsmm._types import Ints
from hsmm.io.cells import NEVER_A_LABEL
from hsmm.io.dialect import doubt, key
from hsmm.io.table import Table

_USUAL_IDS = {"id", "subject", "subjectid", "participant", "patient", "animal", "sequence"}


class Groups(NamedTuple):
    """A table's rows, divided by their ids."""

    codes: Ints
    """The sequence of each row, numbered in order of appearance."""
    owners: pd.DataFrame
    """A row for each sequence, and a column for each id."""

    @property
    def has_ids(self) -> bool:
        return len(self.owners.columns) > 0


def groups_of(table: Table, ids: list[int]) -> Groups:
    """The sequences that the columns `ids` tell apart; with none, all rows are one."""
    columns, codes = list(map(table.column, ids)), np.zeros(len(table.cells), dtype=np.int64)
    for column in columns:
        missing = column.each(partial(column.is_missing, spellings=NEVER_A_LABEL))
        column.require(~missing, "every row needs an id, so fill it down")
        column.report_lookalikes()
        codes = pd.factorize(codes * len(column.texts) + column.codes)[0]
    firsts = np.unique(codes, return_index=True)[1]
    owners = {c.name: _as_written(c.texts)[c.codes[firsts]] for c in columns}
    return Groups(codes, pd.DataFrame(owners, index=range(len(firsts))))


def _as_written(texts: list[str]) -> np.ndarray:
    """Integers if nothing is lost by that, as it would be in "007"."""
    plain = all(t.isdecimal() and len(t) < 16 and str(int(t)) == t for t in texts)
    return np.array(texts, dtype=np.int64 if plain else object)


def report_unused_id(table: Table, groups: Groups, used: list[int], timed: bool) -> None:
    """Warn of a column that seems to tell apart rows that are read as one sequence."""
    spare = [j for j in range(len(table.names)) if j not in used]
    for j in spare:
        if not groups.has_ids and key(table.names[j]) in _USUAL_IDS:
            count = len(table.column(j).texts)
            if 1 < count < len(table.cells):
                doubt(
                    f"column {table.title(j)!r} has {count:,} values, but all rows were read as "
                    f"one sequence; give id={table.title(j)!r} to keep them apart"
                )
                return
    if not timed and len(spare) > 1:
        _report_restarts(table, groups, spare)


def _report_restarts(table: Table, groups: Groups, spare: list[int]) -> None:
    """Look for a column that counts the steps, and starts again just where another changes."""
    rows = np.argsort(groups.codes, kind="stable")
    inner = np.diff(groups.codes[rows], prepend=-1) == 0
    changes, restarts = {}, {}
    for j in spare:
        cells = table.cells[rows, j]
        changes[j] = inner & (cells != np.roll(cells, 1))
        if (changes[j] == inner).all() and (again := inner & (cells == cells[0])).any():
            restarts[j] = again
    for counter, again in restarts.items():
        for j in spare:
            if (changes[j] == again).all():
                name = table.title(j)
                remedy = f"add {name!r} to id=" if groups.has_ids else f"give id={name!r}"
                doubt(
                    f"column {table.title(counter)!r} starts again with each {name!r}, "
                    f"but the rows were read as if time ran on; {remedy} to keep them apart"
                )
                return
