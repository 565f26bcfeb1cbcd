"""A column of durations, checked and binned."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.errors import InputError
from hsmm.sojourns.counts import AgeCounts

LONGEST = 10**7
"""The longest duration that is fitted, as the counts have an entry for every age."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Durations in whole steps. A censored d means "at least d"."""

    durations: Ints
    censored: np.ndarray
    weights: Floats
    step: float | None = None

    @cached_property
    def counts(self) -> AgeCounts:
        return AgeCounts.from_durations(self.durations, self.censored, self.weights)


def read_sample(
    durations: Any, censored: Any = None, weights: Any = None, step: float | None = None
) -> Sample:
    """The arguments of `fit_sojourn` that hold its data."""
    values = _column("durations", durations)
    _checks.require(
        "durations",
        values,
        np.isfinite(values),
        "drop that row, or give the time for which it was seen and mark it in censored=",
    )
    _checks.require(
        "durations",
        values,
        values > 0,
        "a duration must be positive: drop that row, or add 1 to all if yours count from 0",
    )
    if step is None:
        steps = values
        remedy = "durations are whole numbers of steps; give step= to bin continuous ones"
        _checks.require("durations", values, values == np.floor(values), remedy)
    else:
        if (step := _checks.number("step", step)) <= 0:
            raise InputError(f"step must be above 0, got {step}")
        steps = _binned(values, step, single=getattr(durations, "dtype", None) == np.float32)
    remedy = f"that is over {LONGEST:,} steps; give a longer step=, or censor it"
    _checks.require("durations", values, steps <= LONGEST, remedy)
    cut = np.zeros(len(values)) if censored is None else _column("censored", censored, len(values))
    remedy = "use True or 1 where the sojourn had not ended, and False or 0 where it had"
    _checks.require("censored", cut, (cut == 0) | (cut == 1), remedy)
    mass = np.ones(len(values)) if weights is None else _column("weights", weights, len(values))
    remedy = "a weight is the number of times that its duration was seen, finite and at least 0"
    _checks.require("weights", mass, np.isfinite(mass) & (mass >= 0), remedy)
    if not mass.any():
        raise InputError("weights are all 0; at least one must be positive")
    columns = steps.astype(np.int64), cut == 1, mass
    for column in columns:
        column.flags.writeable = False
    return Sample(*columns, step)


def checked_level(level: float) -> float:
    """A confidence level."""
    if not 0 < _checks.number("level", level) < 1:
        raise InputError(f"level must lie between 0 and 1, as 0.95 does; got {level}")
    return float(level)


def _binned(values: Floats, step: float, *, single: bool) -> Floats:
    """k for values in ((k - 1) step, k step]. Rounding must not push 2.1 / 0.3 into bin 8."""
    with np.errstate(over="ignore"):
        return np.maximum(np.ceil(values / step * (1 - (2e-7 if single else 1e-14))), 1.0)


def _column(name: str, given: Any, length: int | None = None) -> Floats:
    """A private float copy, with NaN where a value is missing."""
    if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise InputError(f"{name} holds times; divide them by one step, such as Timedelta('1h')")
    try:
        if hasattr(given, "to_numpy") and hasattr(given, "isna"):
            given = given.to_numpy(dtype=np.float64, na_value=np.nan)
        elif np.ma.isMaskedArray(given):
            given = np.ma.filled(given.astype(np.float64), np.nan)
        column = np.array(given, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a column of numbers ({error})") from None
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise InputError(f"{name} must be one column of numbers, got shape {column.shape}")
    if length is not None and len(column) != length:
        raise InputError(f"{name} has {len(column)} entries, but there are {length} durations")
    if not len(column):
        raise InputError(f"{name} is empty; give at least one duration")
    return column
