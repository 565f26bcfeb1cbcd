"""States and symbols may be any labels; the numerics see codes 0 … S - 1, and -1 for missing."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._sequences import Sequences, one_column
from hsmm._types import Ints
from hsmm._value import show
from hsmm.errors import InputError

Labels = tuple[Any, ...]


def checked_labels(name: str, labels: Iterable[Any] | None, count: int) -> Labels:
    """`count` distinct labels as plain Python values; 0 … count - 1 by default."""
    if labels is None:
        return tuple(range(count))
    if not isinstance(labels, Iterable) or isinstance(labels, set | frozenset):
        raise InputError(f"{name} must be a list of labels, got {labels!r}")
    plain = tuple(map(_plain, labels))
    if len(plain) != count:
        raise InputError(f"{name} has {len(plain)} labels, where {count} are needed")
    seen = set()
    for place, label in enumerate(plain):
        if label is None or not isinstance(label, Hashable) or label != label:
            raise InputError(f"{name}[{place}] is {label!r}; use a string or a number as a label")
        if label in seen:
            raise InputError(f"{name}[{place}] repeats {label!r}; labels must differ")
        seen.add(label)
    return plain


def labels_in(sequences: Sequences, what: str, limit: int = _checks.MAX_STATES) -> Labels:
    """The labels that occur: sorted, or in the order of a pandas Categorical."""
    found = [_whole(label) for label in _factorize(sequences, what)[1]]
    if not found:
        raise InputError(f"every value of {sequences.name} is missing")
    fractions = sum(isinstance(label, float) for label in found)
    if len(found) > limit or fractions > 20:
        reason = (
            f"past the limit of {limit:,}"
            if len(found) > limit
            else "past the limit of 20 that are not whole numbers"
        )
        raise InputError(
            f"{sequences.name} has {len(found):,} different values as {what}s, {reason}; "
            "for measurements, fit hidden states with a continuous emission"
        )
    if sequences.categories is not None and set(found) <= set(sequences.categories):
        return tuple(sorted(found, key=sequences.categories.index))
    if all(isinstance(label, numbers.Real) for label in found):
        return tuple(sorted(found))
    return tuple(
        sorted(found, key=lambda x: (0, x) if isinstance(x, numbers.Real) else (1, str(x)))
    )


def encode(sequences: Sequences, labels: Labels, what: str) -> Ints:
    """The code of each step."""
    codes, found = _factorize(sequences, what)
    known = {label: code for code, label in enumerate(labels)}
    codes = np.array([*(known.get(label, -2) for label in found), -1], dtype=np.int64)[codes]
    sequences.require(codes != -2, f"that is no {what} of the model, which has {show(labels)}")
    return codes


def decode(codes: np.ndarray, labels: Labels) -> np.ndarray:
    """The label of each code."""
    if all(type(label) is int and label == code for code, label in enumerate(labels)):
        return codes.astype(np.int64, copy=False)
    if len({type(label) for label in labels}) == 1 and isinstance(labels[0], str | int | float):
        return np.array(labels)[codes]
    return np.fromiter(labels, dtype=object, count=len(labels))[codes]


def _factorize(sequences: Sequences, what: str) -> tuple[Ints, list[Any]]:
    from pandas import factorize

    try:
        codes, found = factorize(one_column(sequences, f"a sequence of {what}s"))
    except TypeError as error:
        raise InputError(f"{sequences.name} holds a value that is no label ({error})") from None
    return codes, list(map(_plain, found))


def _plain(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _whole(label: Any) -> Any:
    """A gap turns a column of integers into floats; the labels are still integers."""
    return int(label) if isinstance(label, float) and label.is_integer() else label
