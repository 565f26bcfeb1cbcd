"""Columns that are independent given the state, each with a family of its own."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Self, TypeVar

import numpy as np

from hsmm import _checks
from hsmm._labels import Labels, checked_labels
from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.emissions.base import Emission, EmissionFamily
from hsmm.emissions.reading import (
    MAX_COLUMNS,
    column_names,
    observed_rows,
    picked,
    require_same_columns,
    require_width,
    width_of,
)
from hsmm.errors import InputError

T = TypeVar("T")


class Independent(Emission):
    """Columns that are independent given the state. Each may be missing on its own.

    Parameters
    ----------
    parts : sequence of Emission
        One for each column, in order. A part of several columns takes that many.
    columns : sequence, optional
        The names of the columns, by which they are picked from a DataFrame.

    Examples
    --------
    >>> from hsmm.emissions import Gamma, VonMises
    >>> track = Independent([Gamma([1, 3], [0.1, 2]), VonMises([3.14, 0], [0.5, 4])])
    >>> track.logpdf(np.array([[0.05, np.nan], [5.0, 0.1]])).argmax(axis=1)
    array([0, 1])
    """

    _parts: tuple[Emission, ...]

    def __init__(self, parts: Iterable[Emission], *, columns: Iterable[Any] | None = None) -> None:
        listed = tuple(parts) if isinstance(parts, Iterable) else ()
        if not listed or not all(isinstance(part, Emission) for part in listed):
            raise InputError(f"parts must be a list of emissions with their parameters: {parts!r}")
        if len(set(counts := [part.n_states for part in listed])) > 1:
            raise InputError(f"the parts must agree on the number of states, but have {counts}")
        width = sum(part._n_columns for part in listed)
        names = None if columns is None else checked_labels("columns", columns, width)
        self._set(_parts=listed, _columns=names, n_states=counts[0], _n_columns=width)
        self._set(_lags=max(part._lags for part in listed))

    @property
    def params(self) -> dict[str, Any]:
        return {"parts": self._parts} | ({"columns": self._columns} if self._columns else {})

    @classmethod
    def family(cls, **constraints: Any) -> EmissionFamily:
        """`parts` lists what `emission=` takes, for each column, and `columns` may name them."""
        return _IndependentFamily(cls, constraints)

    def _own_family(self) -> EmissionFamily:
        parts = [part._own_family()._with(n_columns=part._n_columns) for part in self._parts]
        return self.family(parts=parts, columns=self._columns)

    def _with_parts(self, parts: Iterable[Emission]) -> Self:
        return type(self)(parts, columns=self._columns)

    @property
    def _widths(self) -> list[int]:
        return [part._n_columns for part in self._parts]

    def _read(self, data: Sequences) -> np.ndarray:
        """A record for each step, with a field for each part."""
        readers = [part._read for part in self._parts]
        read = list(_by_part(readers, self._widths, self._columns, data))
        fields = [(str(k), values.dtype, values.shape[1:]) for k, values in enumerate(read)]
        records = np.empty(len(data.values), dtype=fields)
        for k, values in enumerate(read):
            records[str(k)] = values
        return records

    def _scores(self, x: np.ndarray) -> Floats:
        scores = self._parts[0]._scores(_field(x, 0))
        for k, part in enumerate(self._parts[1:], 1):
            scores += part._scores(_field(x, k))
        return scores

    def _sample(self, states: Ints, rng: np.random.Generator) -> np.ndarray:
        return _side_by_side([part._sample(states, rng) for part in self._parts], states.shape)

    def _sample_paths(self, states: Ints, rng: np.random.Generator, previous: Any) -> np.ndarray:
        earlier: list[Any] = [None] * len(self._parts)
        if self._lags:
            rows = np.asarray(previous).reshape(-1, self._n_columns)
            earlier = np.split(rows, np.cumsum(self._widths)[:-1], axis=1)
        pairs = zip(self._parts, earlier, strict=True)
        return _side_by_side(
            [part._sample_paths(states, rng, x) for part, x in pairs], states.shape
        )

    def _moments(self) -> tuple[Floats, Floats]:
        means, variances = zip(*(part._moments() for part in self._parts), strict=True)
        return np.column_stack(means), np.column_stack(variances)

    def _cdf_bounds(self, x: np.ndarray, column: int | None = None) -> tuple[Floats, Floats]:
        places = [(k, j) for k, width in enumerate(self._widths) for j in range(width)]
        k, within = places[self._column(column)]
        return self._parts[k]._cdf_bounds(_field(x, k), within)

    def _reordered(self, order: Ints) -> Self:
        return self._with_parts(part._reordered(order) for part in self._parts)

    def _sort_key(self) -> Floats:
        return self._parts[0]._sort_key()

    def _labelled(self) -> Iterator[tuple[str, Emission]]:
        return zip(_labels(self._widths, self._columns), self._parts, strict=True)

    def _by_state(self) -> dict[str, Floats]:
        return {
            f"{label}: {name}": values
            for label, part in self._labelled()
            for name, values in part._by_state().items()
        }

    def _angles(self) -> set[str]:
        return {f"{label}: {name}" for label, part in self._labelled() for name in part._angles()}


def _field(x: np.ndarray, part: int) -> np.ndarray:
    return x[str(part)].copy()


def _labels(widths: Sequence[int], columns: Labels | None) -> list[str]:
    """What each part's columns are called."""
    names = list(map(str, columns or (f"column {j}" for j in range(sum(widths)))))
    ends = np.cumsum(widths)
    return [", ".join(names[end - n : end]) for end, n in zip(ends, widths, strict=True)]


def _by_part(
    tasks: Sequence[Callable[[Sequences], T]],
    widths: Sequence[int],
    columns: Labels | None,
    data: Sequences,
) -> Iterator[T]:
    """Each task on its own columns. An error says which those were."""
    data = picked(data, columns)
    require_width(data, sum(widths), f"an emission of {len(widths)} independent parts")
    values = data.values.reshape(len(data.values), -1)
    pieces = np.split(values, np.cumsum(widths)[:-1], axis=1)
    labels = _labels(widths, columns or data.columns)
    for task, piece, label in zip(tasks, pieces, labels, strict=True):
        own = piece[:, 0] if piece.shape[1] == 1 else piece
        try:
            yield task(dataclasses.replace(data, values=own, columns=None))
        except InputError as error:
            raise InputError(f"{label}: {error}") from None


def _side_by_side(blocks: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    if any(block.dtype.kind not in "biuf" for block in blocks):
        blocks = [block.astype(object) for block in blocks]
    return np.concatenate([b[..., None] if b.shape == shape else b for b in blocks], axis=-1)


class _IndependentFamily(EmissionFamily):
    parts: tuple[EmissionFamily, ...]
    columns: Labels | None

    def __init__(self, emission_type: type[Emission], given: Mapping[str, Any]) -> None:
        from hsmm.emissions.names import as_family

        super().__init__(emission_type, given, ("parts", "columns"))
        listed, columns = self.constraints.get("parts"), self.constraints.get("columns")
        if not isinstance(listed, list | tuple) or not listed:
            raise InputError("independent columns need a list of families, one for each column")
        _checks.integer("the number of columns", len(listed), 1, MAX_COLUMNS)
        parts = self.constraints["parts"] = tuple(map(as_family, listed))
        widths = [part.n_columns for part in parts]
        self._set(parts=parts, columns=None if columns is None else tuple(columns))
        self._set(n_columns=None if None in widths else sum(filter(None, widths)))

    def for_data(self, data: Sequences) -> Self:
        # One part may be of no set width; it takes the columns that the others leave.
        widths = [part.n_columns or 1 for part in self.parts]
        spare = (len(self.columns) if self.columns else width_of(data)) - sum(widths)
        open_parts = [k for k, part in enumerate(self.parts) if part.n_columns is None]
        if spare > 0 and len(open_parts) == 1:
            widths[open_parts[0]] += spare
        elif spare:
            raise InputError(
                f"{data.name} has shape {data.values.shape}, but emission lists families for "
                f"{sum(widths)} columns; give one for each column"
            )
        settled = _by_part([part.for_data for part in self.parts], widths, self.columns, data)
        columns = column_names(self.columns, data)
        return self._with(parts=tuple(settled), n_columns=sum(widths), columns=columns)

    def _pairs(self, emission: Independent) -> Iterator[tuple[EmissionFamily, Emission]]:
        return zip(self.parts, emission._parts, strict=True)

    @property
    def fixes_any(self) -> bool:
        return any(part.fixes_any for part in self.parts)

    @property
    def exchangeable(self) -> bool:
        return all(part.exchangeable for part in self.parts)

    def template(self, n_states: int) -> Emission:
        return Independent([part.template(n_states) for part in self.parts], columns=self.columns)

    def constrained(self, emission: Independent) -> Emission:
        if len(emission._parts) != len(self.parts):
            raise InputError(
                f"init has {len(emission._parts)} parts, but emission has {len(self.parts)}"
            )
        require_same_columns(emission._columns, self.columns)
        return Independent(
            [f.adopt(part) for f, part in self._pairs(emission)], columns=self.columns
        )

    def features(self, x: np.ndarray) -> Floats:
        return np.hstack([part.features(_field(x, k)) for k, part in enumerate(self.parts)])

    def first_guess(self, emission: Independent, x: np.ndarray, weights: Floats) -> Emission:
        return emission._with_parts(
            family.first_guess(part, _field(x, k), weights)
            if observed_rows(x[str(k)]).any()
            else part
            for k, (family, part) in enumerate(self._pairs(emission))
        )

    def summarise(self, emission: Independent, x: np.ndarray, weights: Floats) -> Any:
        pairs = enumerate(self._pairs(emission))
        return [family.summarise(part, _field(x, k), weights) for k, (family, part) in pairs]

    def improve(self, emission: Independent, summaries: Sequence[Any]) -> Emission:
        return emission._with_parts(
            family.improve(part, [summary[k] for summary in summaries])
            for k, (family, part) in enumerate(self._pairs(emission))
        )

    def encode(self, emission: Independent) -> Floats:
        return np.concatenate([family.encode(part) for family, part in self._pairs(emission)])

    def decode(self, vector: Floats, like: Independent) -> Emission:
        ends = np.cumsum([len(family.encode(part)) for family, part in self._pairs(like)])
        pieces = zip(np.split(vector, ends[:-1]), self._pairs(like), strict=True)
        return like._with_parts(family.decode(piece, part) for piece, (family, part) in pieces)

    def n_params(self, emission: Independent) -> int:
        return sum(family.n_params(part) for family, part in self._pairs(emission))

    def collapsed(self, emission: Independent) -> dict[int, str]:
        return {
            state: f"{label}: {reason}"
            for family, (label, part) in zip(self.parts, emission._labelled(), strict=True)
            for state, reason in family.collapsed(part).items()
        }
