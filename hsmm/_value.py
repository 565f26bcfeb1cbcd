"""The base of everything that is an immutable value: laws, emissions, chains and models."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np


class Value:
    """Picklable, comparable, hashable and read-only, with a `repr` that reads as its call."""

    def _arguments(self) -> Mapping[str, Any]:
        """The constructor's arguments, by name."""
        raise NotImplementedError

    def _identity(self) -> Hashable:
        return _hashable(self._arguments())

    def _set(self, **fields: Any) -> None:
        """Store fields during construction. Arrays must be private copies: they get frozen."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            self.__dict__[name] = value

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one instead")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Value) or type(other) is not type(self):
            return NotImplemented
        return self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash((type(self), self._identity()))

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={show(value)}" for name, value in self._arguments().items())
        return f"{type(self).__name__}({shown})"


def show(value: Any) -> str:
    """A value in six significant digits, with the middle of a long array left out."""
    if isinstance(value, np.ndarray | list | tuple):
        if len(value) > 12:
            items = [*map(show, value[:4]), "...", *map(show, value[-2:])]
        else:
            items = [show(item) for item in value]
        return f"[{', '.join(items)}]"
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        short = f"{value:.6g}"
        # A probability just short of 1 means something other than 1.
        return repr(value) if short == "1" and value != 1 else short
    return repr(value)


def _hashable(value: Any) -> Hashable:
    if isinstance(value, np.ndarray):
        return value.shape, tuple(value.ravel().tolist())
    if isinstance(value, Mapping):
        return tuple((name, _hashable(item)) for name, item in value.items())
    if isinstance(value, list | tuple):
        return tuple(_hashable(item) for item in value)
    return value
