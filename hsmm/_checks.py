"""Checks of arguments, with messages that name the argument, the position and the remedy."""

import difflib
import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from hsmm._types import Floats, Seed
from hsmm.errors import InputError

MAX_AGE = 10**9
"""The largest T or shift of a law."""
MAX_TABLE = 10**8
"""The most ages that are ever tabulated at once."""
MAX_STATES = 1000

# Wide enough for probabilities that went through float32, too narrow for a typing slip.
_SUM_TOLERANCE = 1e-6


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """`value` as an int from `low` to `high`."""
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool):
        raise InputError(f"{name} must be a whole number, got {value!r}")
    if value < low:
        raise InputError(f"{name} must be at least {low}, got {value}")
    if high is not None and value > high:
        raise InputError(f"{name} is {int(value):,}, past the limit of {high:,}")
    return int(value)


def number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """`value` as a finite float from `low` to `high`, both included."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, got {value!r}")
    if not low <= float(value) <= high:
        raise InputError(f"{name} must lie in [{low:.10g}, {high:.10g}], got {value}")
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """`value`, if it is one of `options`."""
    if not isinstance(value, str) or value not in options:
        close = difflib.get_close_matches(str(value).lower(), options, 1, cutoff=0.75)
        guess = f". Did you mean {close[0]!r}?" if close else ""
        listed = ", ".join(map(repr, options))
        raise InputError(f"{name} must be one of {listed}; got {value!r}{guess}")
    return value


def floats(name: str, value: Any, ndim: int | tuple[int, ...]) -> Floats:
    """A private, finite, non-empty float copy of `value`."""
    try:
        array = np.array(value, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a rectangular array of numbers ({error})") from None
    allowed = (ndim,) if isinstance(ndim, int) else ndim
    if array.ndim not in allowed:
        wanted = " or ".join(map(str, allowed))
        raise InputError(f"{name} must be {wanted}-dimensional, got shape {array.shape}")
    if array.size == 0:
        raise InputError(f"{name} is empty")
    require(name, array, np.isfinite(array), "it must be finite")
    return array


def require(name: str, array: np.ndarray, valid: np.ndarray, remedy: str) -> None:
    """Raise for the first entry of `array` that is not `valid`."""
    if not valid.all():
        position = tuple(np.argwhere(~valid)[0])
        raise InputError(f"{name}{_subscript(position)} is {array[position]}; {remedy}")


def probabilities(name: str, array: Floats, *, may_be_zero: np.ndarray | None = None) -> Floats:
    """`array`, whose last axis must sum to 1 (or to 0, in rows that `may_be_zero`)."""
    require(name, array, array >= 0, "probabilities cannot be negative")
    sums = array.sum(axis=-1)
    valid = np.abs(sums - 1) <= _SUM_TOLERANCE
    if may_be_zero is not None:
        valid |= may_be_zero & (sums == 0)
    if not valid.all():
        row = tuple(np.argwhere(~valid)[0])
        where = f"row {row[-1]} of {name}{_subscript(row[:-1])}" if row else name
        raise InputError(f"{where} sums to {sums[row]:.10g}, not 1; divide it by its sum")
    # Sums that are right to rounding stay untouched, so that saved models come back exactly.
    loose = (np.abs(sums - 1) > 1e-13) & (sums > 0)
    return array / np.where(loose, sums, 1.0)[..., None]


def generator(rng: Seed) -> np.random.Generator:
    """The numpy Generator that `rng=` stands for."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise InputError(
            f"rng must be a non-negative integer seed or a numpy Generator, got {rng!r}"
        ) from None


def _subscript(position: tuple[int, ...]) -> str:
    return f"[{', '.join(map(str, position))}]" if position else ""
