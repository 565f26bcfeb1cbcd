"""Users' sequences in, and results out in the same form."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._types import Ints
from hsmm.errors import HSMMWarning, InputError


@dataclass(frozen=True, eq=False)
class Sequences:
    """One or more sequences, laid end to end."""

    name: str
    """The argument that they came in, for messages."""
    values: np.ndarray
    bounds: Ints
    """Sequence q is values[bounds[q]:bounds[q + 1]]."""
    indexes: list[Any]
    """For each object that the user passed, its pandas index or None."""
    several: bool
    """Whether the user passed a list of sequences."""
    columns: tuple[Any, ...] | None = None
    categories: tuple[Any, ...] | None = None
    """The order of a pandas Categorical."""
    whole: "tuple[Sequences, int] | None" = None
    """For a part, what it was cut from and the step at which it begins."""

    @property
    def count(self) -> int:
        return len(self.bounds) - 1

    def part(self, first: int, last: int) -> "Sequences":
        """Sequences `first` up to `last`, which still name positions as the user knows them."""
        begin, end = int(self.bounds[first]), int(self.bounds[last])
        bounds = self.bounds[first : last + 1] - begin
        return replace(self, values=self.values[begin:end], bounds=bounds, whole=(self, begin))

    def where(self, step: int) -> str:
        """A position in `values`, in the user's terms."""
        if self.whole:
            return self.whole[0].where(self.whole[1] + step)
        if self.count == 1 and not self.several:
            return f"{self.name}[{step}]"
        sequence = int(np.searchsorted(self.bounds, step, side="right")) - 1
        within = step - self.bounds[sequence]
        if self.several:
            return f"{self.name}[{sequence}][{within}]"
        return f"{self.name}[{step}] (step {within} of sequence {sequence})"

    def require(self, valid: np.ndarray, remedy: str) -> None:
        """Raise for the first step that is not `valid`."""
        if not valid.all():
            step = int(np.argwhere(~valid)[0][0])
            value = self.values[step : step + 1].tolist()[0]
            raise InputError(f"{self.where(step)} is {value!r}; {remedy}")

    def restore(self, rows: np.ndarray, columns: Iterable[Any] | None = None) -> Any:
        """A result with one row a step, as an array, pandas or a list, as the input was."""
        parts = np.split(rows, self.bounds[1:-1]) if self.several else [rows]
        for place, index in enumerate(self.indexes):
            if index is None:
                continue
            pandas = sys.modules["pandas"]
            if rows.ndim == 1:
                parts[place] = pandas.Series(parts[place], index=index, name="state")
            else:
                labels = None if columns is None else list(columns)
                parts[place] = pandas.DataFrame(parts[place], index=index, columns=labels)
        return parts if self.several else parts[0]


def read_sequences(name: str, data: Any, lengths: Any = None) -> Sequences:
    """An array, Series, DataFrame or flat list is one sequence; a list of those is several."""
    if isinstance(data, str | bytes | Mapping | set | frozenset) or not isinstance(data, Iterable):
        raise InputError(
            f"{name} must be an array, a Series, a DataFrame or a list, or a list of those; "
            f"got {type(data).__name__}"
        )
    if hasattr(type(data), "get_group"):  # a pandas groupby
        data = [group for _, group in data]
    if not hasattr(data, "shape"):
        data = list(data)
    ragged = getattr(data, "dtype", None) == np.dtype(object) and np.ndim(data) == 1
    first = next(iter(data), None) if ragged or isinstance(data, list) else None
    # In an array of objects a tuple is a label, as `sample` returns it.
    several = _is_sequence(first) and not (ragged and isinstance(first, tuple))
    objects = list(data) if several else [data]
    parts = [_as_array(f"{name}[{q}]" if several else name, item) for q, item in enumerate(objects)]
    columns = _columns(objects[0])
    for q, part in enumerate(parts):
        if part.shape[1:] != parts[0].shape[1:]:
            raise InputError(
                f"{name}[{q}] has shape {part.shape} but {name}[0] has {parts[0].shape}; "
                "every sequence needs the same columns"
            )
        if None not in (columns, own := _columns(objects[q])) and own != columns:
            raise InputError(f"{name}[{q}] has columns {own} but {name}[0] has {columns}")
    if len({part.dtype.kind in "biuf" for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    values = parts[0] if len(parts) == 1 else np.concatenate(parts)
    sizes = [len(part) for part in parts]
    if lengths is not None:
        if several:
            raise InputError(f"lengths splits one long array, but {name} is already a list of them")
        sizes = [_checks.integer(f"lengths[{q}]", n, 1) for q, n in enumerate(np.ravel(lengths))]
        if sum(sizes) != len(values):
            raise InputError(f"lengths sum to {sum(sizes)}, but {name} has {len(values)} steps")
    elif not several:
        _report_stacked(name, getattr(data, "index", None))
    categories = getattr(getattr(objects[0], "dtype", None), "categories", None)
    return Sequences(
        name,
        values,
        np.concatenate(([0], np.cumsum(sizes))).astype(np.int64),
        [item.index if hasattr(item, "iloc") else None for item in objects],
        several,
        columns,
        None if categories is None else tuple(categories),
    )


def _report_stacked(name: str, index: Any) -> None:
    """An index of (id, time), with the time starting again, suggests several sequences."""
    if getattr(index, "nlevels", 1) == 1:
        return
    if (count := np.sum(index.codes[-1] == index.codes[-1][0])) > 1:
        warnings.warn(
            f"{name} was taken as one sequence, but the last level of its index starts {count:,} "
            f"times; for several pass {name}.groupby(level=0), or confirm with "
            f"lengths=[{len(index)}]",
            HSMMWarning,
            stacklevel=4,
        )


def _is_sequence(item: Any) -> bool:
    return isinstance(item, list | tuple | range) or len(getattr(item, "shape", ())) > 0


def _columns(item: Any) -> tuple[Any, ...] | None:
    return tuple(item.columns) if hasattr(item, "columns") else None


def _as_array(name: str, item: Any) -> np.ndarray:
    if not _is_sequence(item):
        raise InputError(f"{name} is {item!r}, where a sequence was expected")
    if isinstance(item, np.ma.MaskedArray):
        item = np.ma.filled(item.astype(float if item.dtype.kind in "biuf" else object), np.nan)
    try:
        array = np.asarray(item)
    except ValueError:
        raise InputError(f"{name} mixes steps of different shapes") from None
    if array.dtype.kind in "US" and not hasattr(item, "dtype"):
        array = np.array(item, dtype=object)  # numpy would turn 10 and NaN into text
    if len(array) == 0:
        raise InputError(f"{name} is empty; a sequence needs at least one step")
    if array.ndim > 2:
        raise InputError(
            f"{name} has shape {array.shape}; a sequence is (steps,) or (steps, columns), "
            "and several sequences go in a list"
        )
    return array


def one_column(sequences: Sequences, what: str) -> np.ndarray:
    """The values, which must be a single column."""
    values = sequences.values
    if values.ndim == 2 and values.shape[1] != 1:
        raise InputError(
            f"{sequences.name} has shape {values.shape}, but {what} takes one column; "
            f"if each row is a sequence, pass list(numpy.asarray({sequences.name}))"
        )
    return values.reshape(-1)
