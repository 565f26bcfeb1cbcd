"""What a user may say about how a file was saved, and how doubts about it are voiced."""

import inspect
import unicodedata
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from hsmm import _checks
from hsmm.errors import FileWarning, InputError

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass
class Dialect:
    """See `hsmm.io.read` for the fields. None leaves one to be detected."""

    na: Any = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    time_format: str | None = None

    def __post_init__(self) -> None:
        if self.na is not None:
            self.na = [tidy(str(mark)) for mark in as_list(self.na)]
        if self.header is not None:
            self.header = _checks.integer("header", self.header)
        if self.decimal is not None:
            _checks.choice("decimal", self.decimal, (".", ","))
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, str(self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise InputError(
                    f"delimiter must be one character, 'tab' or 'space'; got {self.delimiter!r}"
                )


def as_list(given: Any) -> list[Any]:
    """An argument that takes one value or several."""
    return list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]


def tidy(text: str) -> str:
    """A cell without its padding, and with one spelling for each accented letter."""
    if text.isascii():
        return text.strip()
    return unicodedata.normalize("NFC", text).replace("\u200b", "").replace("\xa0", " ").strip()


def key(name: str) -> str:
    """What is left of a column's name when case and spacing are ignored."""
    return "".join(tidy(name).lstrip("#").casefold().replace("_", " ").split())


def doubt(message: str) -> None:
    """Warn, pointing at the first caller outside this package."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("hsmm."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, FileWarning, stacklevel=level)
