"""The three ways in which a table holds sequences: a row for each step, sequence or bout."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm._types import Floats, Ints
from hsmm.errors import InputError
from hsmm.fitting.sample import _binned
from hsmm.io.cells import Column
from hsmm.io.clock import Times, past_midnight, read_durations, read_times
from hsmm.io.dialect import doubt
from hsmm.io.ids import Groups, groups_of
from hsmm.io.table import Table

MAX_STEPS = 50_000_000
"""The most steps that gaps or bouts may be expanded to."""
_JITTER = 0.1
"""How far from a whole number of steps two times may be apart."""


@dataclass
class Steps:
    """Which cell of a column belongs to each step of the sequences, laid end to end."""

    cells: Ints
    """-1 where time passed without a row."""
    lengths: Ints
    owners: pd.DataFrame
    """A row for each sequence, and a column for each id."""
    times: Callable[[], np.ndarray] | None = None
    """The time of each step, as the file has it."""

    def numbered(self) -> Ints:
        """The steps of each sequence, counted from 0."""
        return _within(self.lengths)


def long_steps(table: Table, by_id: Groups, time: int | None, step: Any) -> Steps:
    """A row for each step."""
    groups, owners = by_id
    order = np.argsort(groups, kind="stable")
    if time is None:
        return Steps(order, np.bincount(groups), owners)
    column = table.column(time)
    times = read_times(column)
    months = times.in_months() if step is None else None
    clock = times if months is None else Times(months, "number")
    order, values = _in_time_order(clock, groups)
    same = np.diff(groups[order]) == 0
    gaps = np.diff(values)
    later = order[1:]
    size = clock.step(step) if step is not None else _usual_gap(gaps[same & (gaps > 0)])
    shown = clock.shown(size) + ("" if months is None else " months")
    moves = np.where(same, np.rint(gaps / size), 1.0)
    if (moves == 0).any():
        k = int(np.argmax(moves == 0))
        remedy = "" if by_id.has_ids else ", and different sequences need id="
        remedy = f", so give a step= below {shown}" if gaps[k] else remedy
        raise InputError(
            f"{column.about(later[k])}, the same step as line {table.lines[order[k]]}; a step "
            f"takes one row{remedy}"
        )
    if (uneven := same & (np.abs(gaps / size - moves) > _JITTER)).any():
        k = int(np.argmax(uneven))
        found = f"{column.about(later[k])}, {gaps[k] / size:.3g} steps of {shown} after the last"
        if step is None:
            raise InputError(
                f"{found}; give step= to round the times, or leave time= out to take the rows "
                "as successive steps"
            )
        doubt(f"{found}; such intervals were rounded to whole steps")
    _require_size(moves.sum(), column, later[np.argmax(moves)] if len(later) else 0)
    positions = np.append(0, np.cumsum(moves)).astype(np.int64)
    cells = np.full(positions[-1] + 1, -1)
    cells[positions] = order
    if (moves > 1).any():
        doubt(
            f"{column.about(later[np.argmax(moves > 1)])}, after a gap; with steps of {shown}, "
            f"{len(cells) - len(order):,} in all have no row and were read as missing"
        )
    lengths = np.diff([0, *positions[1:][~same], len(cells)])
    return Steps(cells, lengths, owners, lambda: _time_labels(column, times, cells))


def wide_steps(table: Table, ids: list[int], first: int, last: int) -> Steps:
    """A row for each sequence, which ends at its last filled cell."""
    if last < first:
        raise InputError(
            f"column {table.title(last)!r} stands before {table.title(first)!r}; wide= takes the "
            "first and then the last column of the steps"
        )
    if inside := [j for j in ids if first <= j <= last]:
        raise InputError(
            f"column {table.title(inside[0])!r} holds the ids, so it cannot be in wide="
        )
    owners = pd.DataFrame({"sequence": np.arange(1, len(table.cells) + 1)})
    if ids:
        groups, owners = groups_of(table, ids)
        table.column(ids[-1]).require(
            groups == np.arange(len(groups)), "a wide table has one row for each id"
        )
    width = last - first + 1
    filled = table.column(first, last).each(bool).reshape(-1, width)
    if not (some := filled.any(axis=1)).all():
        doubt(f"{table.place(int(np.argmin(some)))} has no steps, and was skipped")
    lengths = (width - np.argmax(filled[:, ::-1], axis=1))[some]
    columns = _within(lengths)
    titles = np.array([table.title(j) for j in range(first, last + 1)], dtype=object)
    cells = np.repeat(np.flatnonzero(some) * width, lengths) + columns
    return Steps(cells, lengths, owners[some], lambda: titles[columns])


def bout_steps(
    table: Table, by_id: Groups, time: int | None, end: int | None, duration: int | None, step: Any
) -> Steps:
    """A row for each bout, with its duration, or its start and its duration or end."""
    groups, owners = by_id
    column = table.column(end if duration is None else duration)  # type: ignore[arg-type]
    last = read_times(column) if duration is None else read_durations(column)
    if time is None:
        order = np.argsort(groups, kind="stable")
        size = _bout_step(column, last, last.values, step)
        # Rounding up, as fit_sojourn does, keeps every bout however short.
        lengths, waits = _binned(last.values[order], size, single=False), np.zeros(len(order))
    else:
        first = read_times(table.column(time))
        order, lengths, waits = _timed_bouts(column, first, last, end is not None, groups, step)
    _require_size((lengths + waits).sum(), column, order[np.argmax(lengths + waits)])
    counts = np.column_stack([waits, lengths]).astype(np.int64)
    cells = np.repeat(np.column_stack([np.full(len(order), -1), order]).ravel(), counts.ravel())
    totals = np.bincount(groups[order], counts.sum(axis=1)).astype(np.int64)
    return Steps(cells, totals[totals > 0], owners[totals > 0])


def _timed_bouts(
    column: Column, first: Times, last: Times, is_end: bool, groups: Ints, step: Any
) -> tuple[Ints, Floats, Floats]:
    """The bouts in order, with the steps in each and the steps without a bout before each."""
    if is_end and first.kind != last.kind:
        raise InputError(f"{column.about(0)}; write the start and the end in the same way")
    order, starts = _in_time_order(first, groups)
    spans = (last.values - first.values if is_end else last.values)[order]
    if is_end and first.kind == "clock":
        spans = np.where(spans < -43_200, spans + 86_400, spans)
    column.require((spans >= 0)[np.argsort(order)], "that is before the bout's start")
    opens = np.append(True, np.diff(groups[order]) != 0)
    starts = starts - starts[opens][groups[order]]
    ends = starts + spans
    size = _bout_step(column, first, np.concatenate([starts, ends]), step)
    pauses = ((starts - np.roll(ends, 1)) / size)[~opens]
    if is_end and np.isclose(pauses, 1).any() and (pauses > 1 - 1e-6).all():
        doubt(
            f"no bout starts at the end of another, so column {column.name!r} was read as the "
            "last step inside each bout"
        )
        ends = ends + size
    starts, ends = np.floor(starts / size + 0.5), np.floor(ends / size + 0.5)
    waits = np.where(opens, 0.0, starts - np.roll(ends, 1))
    column.require((waits >= 0)[np.argsort(order)], "that bout overlaps the one before it")
    if (lost := ends == starts).any():
        doubt(
            f"{column.about(order[np.argmax(lost)])}: that bout covers no step and was dropped "
            f"({lost.sum():,} in all); a smaller step= may keep it"
        )
    if waits.any():
        doubt(
            f"{column.about(order[np.argmax(waits > 0)])}: that bout begins after a gap; "
            f"{waits.sum():,.0f} steps in all lie between bouts and were read as missing"
        )
    return order, ends - starts, waits


def _bout_step(column: Column, times: Times, values: Floats, step: Any) -> float:
    if step is not None:
        return times.step(step)
    if times.kind != "number" or (values != np.floor(values)).any():
        example = "" if times.kind == "number" else ", such as step='30s'"
        raise InputError(
            f"column {column.name!r} does not count whole steps; say how long a step is with "
            f"step={example}"
        )
    unit = int(np.gcd.reduce(np.minimum(values, 2**62).astype(np.int64)))
    if unit > 1 and len(values) > 4:
        doubt(
            f"every bout lasts a multiple of {unit}, but a step was taken as 1; give step={unit} "
            "if that is the time between observations, or step=1 to confirm"
        )
    return 1.0


def _in_time_order(times: Times, groups: Ints) -> tuple[Ints, Floats]:
    """The rows sorted by sequence and time, and their times."""
    order = np.argsort(groups, kind="stable")
    values = times.values[order]
    if times.kind == "clock":
        values = past_midnight(values, np.diff(groups[order]) == 0)
    by_time = np.lexsort((values, groups[order]))
    return order[by_time], values[by_time]


def _usual_gap(gaps: Floats) -> float:
    if gaps.size == 0:
        return 1.0
    shortest = gaps.min()
    near = gaps[gaps < (1 + 2 * _JITTER) * shortest]
    # One stray time must not shrink the step for all the others.
    return float(near.mean() if len(near) >= len(gaps) / 10 else np.median(gaps))


def _require_size(steps: float, column: Column, cell: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(
            f"{column.about(cell)}, and the sequences come to {steps:,.0f} steps, past the limit "
            f"of {MAX_STEPS:,}; correct it, or give a larger step="
        )


def _time_labels(column: Column, times: Times, cells: Ints) -> np.ndarray:
    """The time of each step; numbers and dates are filled in across gaps."""
    if not times.absolute:
        return pd.api.extensions.take(column.each(str, object), cells, allow_fill=True)
    months = times.in_months()
    known = np.flatnonzero(cells >= 0)
    values = np.interp(np.arange(len(cells)), known, times.values[cells[known]])
    if times.kind == "number":
        return (
            values.astype(np.int64) if ((values % 1 == 0) & (abs(values) < 2**53)).all() else values
        )
    if months is not None:
        values[cells < 0] = np.nan
    return pd.to_datetime(np.round(values * 1e6), unit="us").to_numpy()


def _within(lengths: Ints) -> Ints:
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
