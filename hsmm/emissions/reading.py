"""Checked observations, and the scale that a fit takes from them."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from hsmm._labels import Labels, checked_labels
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.errors import InputError

MAX_COLUMNS = 1000
_LARGEST = 1e150
MAX_CELLS = 10**8
"""The most numbers in the matrices of one emission."""


def as_numbers(data: Sequences) -> Floats:
    """The values as (steps, columns) floats, with NaN for the missing ones."""
    values = data.values.reshape(len(data.values), -1)
    if values.dtype.kind not in "biuf":
        from pandas import isna

        values = np.where(isna(values), np.nan, values.astype(object))
        numeric = np.vectorize(_is_number, otypes=[bool])(values)
        data.require(numeric, "this emission needs numbers; for labels use emission='categorical'")
    numbers = np.ascontiguousarray(values, dtype=np.float64)
    # numba would compile its kernels a second time for a read-only array.
    return numbers if numbers.flags.writeable else numbers.copy()


def picked(data: Sequences, columns: Labels | None) -> Sequences:
    """The named columns of a DataFrame, in that order. Arrays go by position."""
    if not columns or not data.columns or data.columns == columns:
        return data
    if absent := [name for name in columns if name not in data.columns]:
        raise InputError(
            f"{data.name} has no column {absent[0]!r}; it has {data.columns}. Rename them to "
            f"{columns}, or pass an array with the columns in that order"
        )
    places = [data.columns.index(name) for name in columns]
    return replace(data, values=data.values[:, places], columns=columns)


def column_names(given: Any, data: Sequences) -> Labels | None:
    """The names that a fit remembers: those given, or else a DataFrame's own if they are text."""
    if given is not None:
        return checked_labels("columns", given, len(given))
    names = data.columns or ()
    distinct = len(set(names)) == len(names) > 1
    return names if distinct and all(isinstance(name, str) for name in names) else None


def require_same_columns(start: Labels | None, columns: Labels | None) -> None:
    """Raise if a starting value names its columns otherwise than the fit does."""
    if start and columns and start != columns:
        raise InputError(f"init has the columns {start}, not {columns}; put x's in that order")


def width_of(data: Sequences) -> int:
    """The number of columns."""
    width = data.values[0].size if data.values.ndim == 2 else 1
    if not 0 < width <= MAX_COLUMNS:
        raise InputError(
            f"{data.name} has {width:,} columns, but the limit is 1 to {MAX_COLUMNS:,}; "
            "it needs one row a step"
        )
    return width


def require_width(data: Sequences, width: int, what: str) -> None:
    """Raise unless the data have as many columns as `what` takes."""
    if data.values.shape[1:] == (width,) or (width == 1 and data.values.ndim == 1):
        return
    if width > 1:
        remedy = f"{width} columns; pass an array or DataFrame with one row a step"
    else:
        remedy = (
            "one column; for several use emission='multivariate-gaussian' or a list with a family "
            f"for each, and if each row is a sequence, pass list(numpy.asarray({data.name}))"
        )
    raise InputError(f"{data.name} has shape {data.values.shape}, but {what} takes {remedy}")


def number_columns(data: Sequences, emission_type: type, width: int) -> Floats:
    """Finite observations, as (steps, width)."""
    require_width(data, width, f"the {emission_type.__name__} emission")
    numbers = as_numbers(data)
    data.require(~np.isinf(numbers), "observations must be finite; use NaN for a missing one")
    return numbers


def number_column(data: Sequences, emission_type: type) -> Floats:
    """The observations of a one-dimensional emission."""
    return number_columns(data, emission_type, 1).reshape(-1)


def observed_rows(x: np.ndarray) -> np.ndarray:
    """Which steps of what an emission has read are not missing."""
    if x.dtype.names:
        return np.any([observed_rows(x[name]) for name in x.dtype.names], axis=0)
    return x >= 0 if x.dtype.kind == "i" else ~np.isnan(x.reshape(len(x), -1)).all(axis=1)


def _is_number(cell: Any) -> bool:
    return not isinstance(cell, str | bytes | complex) and hasattr(cell, "__float__")


@dataclass(frozen=True)
class DataScale:
    """Where a column lies and how much it moves, so that a fit does not depend on its units."""

    centre: float = 0.0
    unit: float = 1.0
    """Roughly the size of the noise within states."""
    floor: float = 1e-300
    """The least spread that a fit may give a state."""

    @classmethod
    def of(cls, x: Floats, bounds: Ints) -> Self:
        """The floor is a thousandth of the lowest decile of the moves between neighbours.

        These measure the noise within states, which outliers and distant states leave alone.
        """
        seen = x[~np.isnan(x)]
        if (largest := np.abs(seen).max(initial=0.0)) > _LARGEST:
            raise InputError(
                f"an observation has size {largest:.3g}, past the limit of {_LARGEST:g} for a fit; "
                "use NaN for a missing one, or divide them all by a constant"
            )
        centre = float(np.median(seen)) if seen.size else 0.0
        moves = np.abs(np.diff(x))
        moves[bounds[1:-1] - 1] = 0.0
        # Values that differ only by rounding are ties.
        rounding = 1e-15 * np.abs(x[1:])
        moves = moves[moves > rounding]
        if not moves.size:
            moves = np.diff(np.unique(seen))
        small = float(np.quantile(moves, 0.1)) if moves.size else abs(centre) or 1.0
        return cls(centre, 5 * small, small / 1000)


def require_squares(squares: Floats) -> None:
    """Raise if a sum of squares has overflowed."""
    if not np.isfinite(squares).all():
        raise InputError("the observations are too large to square; divide them by a constant")
