"""One observation, or a few, of a single sequence."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from hsmm._sequences import Sequences, read_sequences
from hsmm.emissions.base import Emission
from hsmm.errors import InputError


def read_chunk(name: str, x: Any, columns: int) -> tuple[Sequences, bool]:
    """Steps of `columns` values each, and whether `x` was one step by itself."""
    if isinstance(x, str | bytes) or not np.iterable(x):
        scalar = x[()] if isinstance(x, np.ndarray) else x
        if columns == 1:
            return read_sequences(name, [scalar]), True
        if scalar is not None and scalar == scalar:
            raise InputError(
                f"{name} is {x!r}, but a step has {columns} columns; give a row, or None for a "
                "missing step"
            )
        return read_sequences(name, np.full((1, columns), np.nan)), True
    if isinstance(x, Mapping):
        from pandas import DataFrame

        return read_sequences(name, DataFrame([x])), True
    data = read_sequences(name, x)
    if data.several:  # a stream is one sequence, so a nested list is a list of its rows
        if data.values.ndim > 1 or (np.diff(data.bounds) != columns).any():
            raise InputError(
                f"{name} must be steps of one sequence, with {columns} value(s) each; "
                "give each sequence a stream of its own"
            )
        return read_sequences(name, data.values.reshape(-1, columns)), False
    if columns > 1 and data.values.ndim == 1:
        row = x.to_frame().T if hasattr(x, "to_frame") else data.values[None]
        return read_sequences(name, row), True
    return data, False


def last_rows(values: np.ndarray, emission: Emission) -> np.ndarray:
    """The observations that the next one depends on."""
    rows = values[max(len(values) - emission._lags, 0) :].copy()
    return rows.reshape(-1) if emission._n_columns == 1 else rows
