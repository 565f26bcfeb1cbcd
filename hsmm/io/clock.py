"""From a column of times (numbers, dates or clock times) to a count of steps."""

import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hsmm import _checks
from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.io.cells import Column

DAY = 86_400.0

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*([ap]m)?", re.IGNORECASE)
_YEAR_LAST = re.compile(r"\d{1,2}([-./])\d{1,2}\1(\d{4}|\d{2})(?!\d)")
_COMPACT_DATE = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")


@dataclass
class Times:
    """Times as numbers. Dates and clock times count seconds."""

    values: Floats
    kind: str
    """"number", "clock" (a time of day, which starts again at midnight) or "date"."""
    absolute: bool = True
    """False if only their differences are sure, as with 01/02, 02/02, 03/02 or time zones."""

    def in_months(self) -> Floats | None:
        """Calendar months, if the dates are whole months apart."""
        if self.kind != "date":
            return None
        dates = pd.to_datetime(self.values, unit="s")
        same_day = (dates.day == dates.day[0]).all() or dates.is_month_end.all()
        if same_day and (dates.time == dates.time[0]).all():
            return np.asarray(12 * dates.year + dates.month, dtype=np.float64)
        return None

    def step(self, given: Any) -> float:
        """`step=` in the units of these times."""
        if isinstance(given, str) and re.search(r"[a-df-z]", given, re.IGNORECASE):
            if self.kind == "number":
                raise InputError(f"the times are plain numbers, so step={given!r} must be one too")
            try:
                with warnings.catch_warnings(action="ignore"):  # pandas has respelt its units
                    given = pd.Timedelta(given)
            except ValueError:
                raise InputError(f"step={given!r} is no length of time; try step='30s'") from None
        if hasattr(given, "total_seconds"):
            given = given.total_seconds()
        elif self.kind != "number":
            raise InputError(f"step={given!r} needs a unit, such as step='30s' or step='1h'")
        return positive_step(given)

    def shown(self, length: float) -> str:
        """A length of time, for a message."""
        if self.kind != "number":
            for unit, size in (("D", DAY), ("h", 3600), ("min", 60)):
                if length % size == 0:
                    return f"{length / size:g}{unit}"
        return f"{length:.10g}{'' if self.kind == 'number' else 's'}"


def positive_step(given: Any) -> float:
    """A step that is a plain number, perhaps written as text."""
    try:
        step = _checks.number("step", float(given))
    except (TypeError, ValueError):
        step = 0.0
    if step <= 0:
        raise InputError(f"step must be a positive number, got {given!r}")
    return step


def read_times(column: Column) -> Times:
    """The times in `column`, none of which may be missing."""
    column.require(~column.each(column.is_missing), "every row needs a time")
    texts, layout = column.texts, column.dialect.time_format
    if layout is None and all(map(_COMPACT_DATE.fullmatch, texts)):
        layout = "%Y%m%d"
    if layout is None and not _YEAR_LAST.match(texts[0]):
        if _CLOCK.fullmatch(texts[0]):
            column.require(column.each(_CLOCK.fullmatch), "the other times are like 23:59:30")
            return Times(column.each(_seconds, float), "clock", absolute=False)
        if column.is_numeric() or re.fullmatch(r"[-+]?[\d.,]+", texts[0]):
            return _counted(column)
    layouts = [layout] if layout else _layouts(texts[0])
    readings = sorted((_dates(texts, each) for each in layouts), key=lambda r: np.isnan(r).sum())
    column.require(
        ~np.isnan(readings[0])[column.codes],
        "that is no number, or no date in the expected form; describe the form with "
        "time_format=, such as '%d/%m/%Y %H:%M'",
    )
    times = [Times(each[column.codes], "date") for each in readings if not np.isnan(each).any()]
    if len(times) == 2 and not np.allclose(_pattern(times[0]), _pattern(times[1]), 1e-12, 0):
        raise InputError(
            f"{column.about(0)}, where the day or the month may come first; give "
            f"time_format={layouts[0]!r} or time_format={layouts[1]!r}"
        )
    times[0].absolute = len(times) == 1 and not re.search(r":\d[\d.]* ?(Z|UTC|[-+]\d)", texts[0])
    return times[0]


def read_durations(column: Column) -> Times:
    """Lengths of time: numbers, or hours, minutes and seconds such as 1:02:30."""
    if not column.has_numbers():
        raise InputError(f"column {column.name!r} holds no numbers; name a column of durations")
    column.require(~column.each(column.is_missing), "drop that row, or give its duration")
    if _CLOCK.fullmatch(column.texts[0]):
        full = column.each(lambda text: text.count(":") == 2 and _CLOCK.fullmatch(text))
        column.require(full, "write hours, minutes and seconds, as in 0:01:30")
        times = Times(column.each(_seconds, float), "clock")
    else:
        times = _counted(column)
    column.require(times.values > 0, "a duration must be above zero")
    return times


def _counted(column: Column) -> Times:
    values = column.numbers()
    column.require(np.abs(values) < 1e20, "that is too large to be a time")
    return Times(values, "number")


def _seconds(text: str) -> float:
    hours, minutes, seconds, half = _CLOCK.findall(text)[0]
    hour = int(hours) % 12 + 12 * (half.lower() == "pm") if half else int(hours)
    return 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)


def _layouts(text: str) -> list[str]:
    """The formats that a date may have: two if it begins with a day and a month."""
    if re.match(r"\d{4}-\d\d(-\d\d|$)", text) and not text.lower().endswith("m"):
        return ["ISO8601"]
    if date := _YEAR_LAST.match(text):
        year = "%Y" if len(date[2]) == 4 else "%y"
        rest = text[date.end() :]
        if clock := _CLOCK.search(rest):
            form = "%I:%M" if clock[4] else "%H:%M"
            form += re.sub(r"\d+", "%f", re.sub(r"^\d\d", ":%S", clock[3] or ""))
            rest = rest[: clock.start()] + form + (" %p" if clock[4] else "")
        return [date[1].join([*order, year]) + rest for order in (("%d", "%m"), ("%m", "%d"))]
    with warnings.catch_warnings(action="ignore"):
        guess = pd.tseries.api.guess_datetime_format(text)
    # "May" is both a month's name and its short form.
    named = ["%d-%b-%y", "%d %b %y", "%b-%y", "%b %Y", "%d %b %Y", "%b %d, %Y"]
    guesses = [guess, guess.replace("%B", "%b")] if guess else named
    return [each for each in dict.fromkeys(guesses) if not np.isnan(_dates([text], each))] or named


def _dates(texts: list[str], layout: str) -> Floats:
    """Seconds since 1970, and NaN where a text does not fit."""
    try:
        dates = pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise InputError(f"time_format={layout!r} cannot be used ({error})") from None
    return np.asarray((dates - pd.Timestamp(0, unit="s", tz="UTC")).total_seconds())


def _pattern(times: Times) -> Floats:
    """The times with their origin and unit removed."""
    months = times.in_months()
    values = times.values if months is None else months
    return (values - values[0]) / (np.ptp(values) or 1.0)


def past_midnight(values: Floats, same_sequence: np.ndarray) -> Floats:
    """Clock times that run on: a fall of over 12 hours within a sequence is a new day."""
    return values + DAY * np.append(0, np.cumsum((np.diff(values) < -DAY / 2) & same_sequence))
