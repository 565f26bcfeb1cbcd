"""The filter as a list of the sojourns that may still be running, and paths drawn back from it.

The batch sweep keeps one weight for each step of the data. This one keeps a *cell* for each age
that still matters and nothing of the past, so it can stop after any step and go on from there.

Cells are held in *rows*: one for each state, then, at an equilibrium start, one more for each
state's first sojourn, whose "age" is the number of steps seen. Masses are wide numbers.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import inlined, kernel
from hsmm.kernels.wide import LOG_RADIX, Wide, add, from_log, normal, plain

AGE, MANTISSA, EXPONENT = 0, 1, 2
# A trace has two wide numbers and then a plain one.
PREDICTED, TRACE_WIDTH = 4, 5
# Cells in a geometric tail keep their ratios for ever, so one this far below another can go.
_NEGLIGIBLE = 1e-18


class Rows(NamedTuple):
    """A chain, by row. The last age of a table holds for all later ones."""

    length: Ints
    stay: Floats
    leave: Floats
    """(rows, ages, 2): wide ρ and 1 - ρ."""
    jumps: Floats
    """(rows, K, S, 2): wide."""
    first: Floats
    """(rows, 2): the wide mass that enters at the first step."""
    horizon: Floats
    """Cells of this age and older are pooled, at their mean age."""
    tail_start: Floats
    """The age from which ρ and the jumps are constant, or inf."""
    cutoff: Floats
    """(rows, 2): a cell goes once its exit is below this wide share of the younger ones' exits."""


@kernel
def wide_values(logs: Floats) -> Floats:
    """exp(`logs`), as (n, 2) wide numbers."""
    values = np.empty((len(logs), 2))
    for k in range(len(logs)):
        values[k, 0], values[k, 1] = from_log(logs[k])
    return values


@inlined
def _product(m: float, e: float, other_m: float, other_e: float) -> Wide:
    return normal(m * other_m, e + other_e)


@inlined
def _below(m: float, e: float, other_m: float, other_e: float) -> bool:
    return m < (other_m if e == other_e else plain(other_m, other_e - e))


@inlined
def _jump(rows: Rows, r: int, band: int, m: float, e: float, entering: Floats) -> None:
    for j in range(rows.jumps.shape[2]):
        flow_m, flow_e = _product(m, e, rows.jumps[r, band, j, 0], rows.jumps[r, band, j, 1])
        entering[j, 0], entering[j, 1] = add(entering[j, 0], entering[j, 1], flow_m, flow_e)


@inlined
def _tail_floor(rows: Rows, cells: Floats, n: int, r: int) -> Wide:
    """The mass below which a cell in the geometric tail is negligible."""
    m, e = 0.0, 0.0
    while n > 0 and cells[r, n - 1, AGE] >= rows.tail_start[r]:
        n -= 1
        m, e = add(m, e, cells[r, n, MANTISSA], cells[r, n, EXPONENT])
    return normal(m * _NEGLIGIBLE, e)


@inlined
def _age_row(rows: Rows, cells: Floats, counts: Ints, r: int, entering: Floats) -> Wide:
    """Move one row on by a step: add its exits to `entering`, and return the mass that stays."""
    bands, last, kept = rows.jumps.shape[1], rows.length[r], 0
    floor_m, floor_e = _tail_floor(rows, cells, counts[r], r)
    staying_m, staying_e, exits_m, exits_e = 0.0, 0.0, 0.0, 0.0
    for c in range(counts[r]):
        age, m, e = cells[r, c, AGE], cells[r, c, MANTISSA], cells[r, c, EXPONENT]
        if age >= rows.tail_start[r] and _below(m, e, floor_m, floor_e):
            continue
        k = int(min(age, last)) - 1
        out_m, out_e = _product(m, e, rows.leave[r, k, 0], rows.leave[r, k, 1])
        if age < bands:
            _jump(rows, r, int(age) - 1, out_m, out_e, entering)
        elif out_m > 0:
            if _below(out_m, out_e, exits_m * rows.cutoff[r, 0], exits_e + rows.cutoff[r, 1]):
                continue
            exits_m, exits_e = add(exits_m, exits_e, out_m, out_e)
        m, e = _product(m, e, rows.stay[r, k, 0], rows.stay[r, k, 1])
        if m == 0:
            continue
        staying_m, staying_e = add(staying_m, staying_e, m, e)
        age += 1
        if kept > 0 and cells[r, kept - 1, AGE] >= rows.horizon[r]:
            kept -= 1
            pool_m, pool_e = add(m, e, cells[r, kept, MANTISSA], cells[r, kept, EXPONENT])
            younger = cells[r, kept, AGE]
            age = younger + (age - younger) * plain(m / pool_m, e - pool_e)
            m, e = pool_m, pool_e
        cells[r, kept, AGE], cells[r, kept, MANTISSA], cells[r, kept, EXPONENT] = age, m, e
        kept += 1
    counts[r] = kept
    _jump(rows, r, bands - 1, exits_m, exits_e, entering)
    return staying_m, staying_e


@inlined
def _observe_row(cells: Floats, counts: Ints, r: int, new: Wide, factor: Wide) -> None:
    """Put the `new` sojourn in front, and multiply every cell by `factor`."""
    if factor[0] == 0:
        counts[r] = 0
        return
    fresh = int(new[0] > 0)
    for c in range(counts[r] - 1, -1, -1):
        m, e = _product(cells[r, c, MANTISSA], cells[r, c, EXPONENT], factor[0], factor[1])
        cells[r, c + fresh, AGE] = cells[r, c, AGE]
        cells[r, c + fresh, MANTISSA], cells[r, c + fresh, EXPONENT] = m, e
    if fresh:
        m, e = _product(new[0], new[1], factor[0], factor[1])
        cells[r, 0, AGE], cells[r, 0, MANTISSA], cells[r, 0, EXPONENT] = 1.0, m, e
    counts[r] += fresh


@kernel
def advance(
    rows: Rows, cells: Floats, counts: Ints, scores: Floats, filtered: Floats, trace: Floats
) -> tuple[int, float]:
    """Take in (steps, S) `scores`. Returns the steps that were possible, and their log-likelihood.

    No cells means no steps so far. `trace` gets, by (step, state), the mass that entered, the
    factor that the step applied, and the state's probability before the step was seen.
    """
    steps, states = scores.shape
    entering, mass = np.empty((len(counts), 2)), np.empty((states, 2))
    begun, loglik = counts.sum() > 0, 0.0
    for t in range(steps):
        for r in range(len(counts)):
            entering[r, 0], entering[r, 1] = 0.0, 0.0
            mass[r % states, 0], mass[r % states, 1] = 0.0, 0.0
            if t == 0 and not begun:
                entering[r, 0], entering[r, 1] = rows.first[r, 0], rows.first[r, 1]
        for r in range(len(counts)):
            if counts[r] > 0:
                i = r % states
                m, e = _age_row(rows, cells, counts, r, entering)
                mass[i, 0], mass[i, 1] = add(mass[i, 0], mass[i, 1], m, e)
        for r in range(len(counts)):
            i = r % states
            mass[i, 0], mass[i, 1] = add(mass[i, 0], mass[i, 1], entering[r, 0], entering[r, 1])
        # A state that cannot be reached must not set the scale: it would cost the others digits.
        peak = -math.inf
        for i in range(states):
            if mass[i, 0] > 0:
                peak = max(peak, scores[t, i])
        if peak == -math.inf:
            return t, -math.inf
        total_m, total_e = 0.0, 0.0
        for i in range(states):
            m, e = from_log(scores[t, i] - peak if mass[i, 0] > 0 else -math.inf)
            trace[t, i, 0], trace[t, i, 1] = entering[i, 0], entering[i, 1]
            trace[t, i, 2], trace[t, i, 3] = m, e
            trace[t, i, PREDICTED] = plain(mass[i, 0], mass[i, 1])
            mass[i, 0], mass[i, 1] = _product(mass[i, 0], mass[i, 1], m, e)
            total_m, total_e = add(total_m, total_e, mass[i, 0], mass[i, 1])
        loglik += peak + math.log(total_m) + total_e * LOG_RADIX
        for i in range(states):
            filtered[t, i] = plain(mass[i, 0] / total_m, mass[i, 1] - total_e)
            factor = normal(trace[t, i, 2] / total_m, trace[t, i, 3] - total_e)
            trace[t, i, 2], trace[t, i, 3] = factor
            for r in range(i, len(counts), states):
                _observe_row(cells, counts, r, (entering[r, 0], entering[r, 1]), factor)
    return steps, loglik


@inlined
def _sojourn_before(
    rows: Rows, trace: Floats, end: int, target: int, level: float, run: Floats
) -> tuple[int, int]:
    """The state and first step of the sojourn that stops before `end`, at a uniform `level`.

    It jumps to `target`, or is cut off by the end of the sequence if that is -1. The candidates'
    total is known from the forward pass, so the search need go no further back than its answer.
    """
    states, bands = trace.shape[1], rows.jumps.shape[1]
    total = (1.0, 0.0) if target < 0 else (trace[end, target, 0], trace[end, target, 1])
    for r in range(len(run)):
        run[r, 0], run[r, 1] = normal(1 / total[0], -total[1])
    largest, likeliest = -1.0, (0, 0)
    for age in range(1, end + 1):
        s = end - age
        for r in range(len(run)):
            i, k = r % states, min(age, rows.length[r]) - 1
            m, e = _product(run[r, 0], run[r, 1], trace[s, i, 2], trace[s, i, 3])
            run[r, 0], run[r, 1] = _product(m, e, rows.stay[r, k, 0], rows.stay[r, k, 1])
            if s == 0:
                m, e = _product(m, e, rows.first[r, 0], rows.first[r, 1])
            elif r < states:
                m, e = _product(m, e, trace[s, i, 0], trace[s, i, 1])
            else:
                continue
            if target >= 0:
                band = min(age, bands) - 1
                m, e = _product(m, e, rows.leave[r, k, 0], rows.leave[r, k, 1])
                m, e = _product(
                    m, e, rows.jumps[r, band, target, 0], rows.jumps[r, band, target, 1]
                )
            share = plain(m, e)
            level -= share
            if level < 0:
                return i, s
            if share > largest:
                largest, likeliest = share, (i, s)
    return likeliest  # the shares fell short of 1 by rounding


@kernel
def draw_paths(
    rows: Rows, trace: Floats, paths: Ints, first: int, rng: np.random.Generator
) -> None:
    """Draw into each row of `paths`, from column `first`, given one sequence's `trace`."""
    run = np.empty((len(rows.length), 2))
    for path in paths:
        end, state = len(trace), -1
        while end > 0:
            state, begin = _sojourn_before(rows, trace, end, state, rng.random(), run)
            for t in range(begin, end):
                path[first + t] = state
            end = begin
