"""Which sequence each row of a table belongs to."""

from functools import partial

import numpy as np
import pandas as pd

from hsmm._types import Ints
from hsmm.io.cells import NEVER_A_LABEL
from hsmm.io.dialect import doubt, key
from hsmm.io.table import Table

_USUAL_IDS = {"id", "subject", "subjectid", "participant", "patient", "animal", "sequence"}


def groups_of(table: Table, ids: list[int]) -> tuple[Ints, pd.DataFrame]:
    """The sequence of each row, numbered in order of appearance, and the ids of each sequence."""
    groups, owners = _numbered(table, ids), {}
    firsts = np.unique(groups, return_index=True)[1]
    for column in map(table.column, ids):
        missing = column.each(partial(column.is_missing, spellings=NEVER_A_LABEL))
        column.require(~missing, "every row needs an id, so fill it down")
        column.report_lookalikes()
        owners[column.name] = _as_written(column.texts)[column.codes[firsts]]
    return groups, pd.DataFrame(owners, index=range(len(firsts)))


def _numbered(table: Table, ids: list[int]) -> Ints:
    groups = np.zeros(len(table.cells), dtype=np.int64)
    for column in map(table.column, ids):
        groups = pd.factorize(groups * len(column.texts) + column.codes)[0]
    return groups


def _as_written(texts: list[str]) -> np.ndarray:
    """Integers if nothing is lost by that, as it would be in "007"."""
    plain = all(t.isdecimal() and len(t) < 16 and str(int(t)) == t for t in texts)
    return np.array(texts, dtype=np.int64 if plain else object)


def report_unused_id(table: Table, ids: list[int], used: list[int], timed: bool) -> None:
    """Warn of a column that seems to tell apart rows that are read as one sequence."""
    spare = [j for j in range(len(table.names)) if j not in used]
    for j in spare:
        if not ids and key(table.names[j]) in _USUAL_IDS:
            count = len(table.column(j).texts)
            if 1 < count < len(table.cells):
                doubt(
                    f"column {table.title(j)!r} has {count:,} values, but all rows were read as "
                    f"one sequence; give id={table.title(j)!r} to keep them apart"
                )
                return
    if not timed and len(spare) > 1:
        _report_restarts(table, ids, spare)


def _report_restarts(table: Table, ids: list[int], spare: list[int]) -> None:
    """Look for a column that counts the steps, and starts again just where another changes."""
    groups = _numbered(table, ids)
    rows = np.argsort(groups, kind="stable")
    inner = np.diff(groups[rows], prepend=-1) == 0
    changes, restarts = {}, {}
    for j in spare:
        cells = table.cells[rows, j]
        changes[j] = inner & (cells != np.roll(cells, 1))
        if (changes[j] == inner).all() and (again := inner & (cells == cells[0])).any():
            restarts[j] = again
    for counter, again in restarts.items():
        for j in spare:
            if (changes[j] == again).all():
                remedy = f"add {table.title(j)!r} to id=" if ids else f"give id={table.title(j)!r}"
                doubt(
                    f"column {table.title(counter)!r} starts again with each {table.title(j)!r}, "
                    f"but the rows were read as if time ran on; {remedy} to keep them apart"
                )
                return
