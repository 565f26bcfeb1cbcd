"""A column's cells as numbers, labels or flags. Each distinct text is looked at once."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from hsmm._types import Floats, Ints
from hsmm._value import show
from hsmm.errors import InputError
from hsmm.io.dialect import Dialect, doubt, tidy

NEVER_A_LABEL = frozenset({"", "nan", "-nan", "n/a", "#n/a", "#na", "#nv", "<na>", "\\n"})
NO_NUMBER = NEVER_A_LABEL | {"na", "nat", "n.a.", "none", "null", "nil", "missing", *".-–—?", "--"}
"""The spellings of a missing value, in lower case. Those not in NEVER_A_LABEL may name a state."""

_FLAGS = {"true": True, "yes": True, "t": True, "y": True}
_FLAGS |= {"false": False, "no": False, "f": False, "n": False}
_PLACEHOLDERS = (-999.0, -9999.0, -99999.0)
_NOT_PLAIN = re.compile(r"[^-+0-9.eE ]")
_CONTROL = re.compile(r"[\x00-\x08\x0a-\x1f]")
_FORMULA = re.compile(r"'*\s*[=+@-]")
_FORMULA_ERROR = re.compile(r"#[A-Z/0]{3,}[!?]")
_FULL_WIDTH = {0xFEE0 + ord(sign): sign for sign in "0123456789.,+-"}


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    whole = rf"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group} '’\u202f\u2009][0-9]{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][-+]?\d+)?"
    )


_NUMBER = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = {
    point: str.maketrans({point: ".", "−": "-"} | dict.fromkeys(f"{group} '’\u202f\u2009"))
    for point, group in (".,", ",.")
}


def is_number(text: str) -> bool:
    """Whether `text` is a number under either decimal mark."""
    return any(pattern.fullmatch(text) for pattern in _NUMBER.values())


def decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """For each decimal mark, the first text that is a number under it alone."""
    marks: dict[str, str] = {}
    for text in texts:
        if "," in text or ("." in text and "." not in marks):
            fits = [point for point, pattern in _NUMBER.items() if pattern.fullmatch(text)]
            if len(fits) == 1:
                marks.setdefault(fits[0], text)
    return marks


@dataclass
class Column:
    """The cells of one column, or of a block of them row by row."""

    name: str
    raw: np.ndarray
    place: Callable[[int], str]
    """Where a cell is, as "line 7 of x.csv"."""
    dialect: Dialect
    usual_decimal: Callable[[], str | None]
    """The decimal mark that the rest of the file suggests."""
    guessed_encoding: bool = False

    @cached_property
    def _distinct(self) -> tuple[Ints, list[str], list[str]]:
        codes, spellings = pd.factorize(self.raw)
        merged, texts = pd.factorize(np.array([_text(cell) for cell in spellings], dtype=object))
        return merged[codes], list(texts), list(spellings)

    @cached_property
    def _plain(self) -> Floats | None:
        """The numbers of a column that has nothing to tidy or detect, converted in bulk."""
        if (self.dialect.decimal or self.usual_decimal()) != ".":
            return None
        present = ~pd.Index(self.raw, dtype=object).isin(["", "NA", "NaN", "nan"])
        if _NOT_PLAIN.search("".join(self.raw[present])):
            return None
        values = np.full(len(self.raw), np.nan)
        try:
            values[present] = self.raw[present].astype(np.float64)
        except ValueError:
            return None
        return None if np.isinf(values).any() or self.dialect.na else values

    @property
    def codes(self) -> Ints:
        """For each cell, its place in `texts`."""
        return self._distinct[0]

    @property
    def texts(self) -> list[str]:
        """The distinct cells without their padding, in order of appearance."""
        return self._distinct[1]

    def about(self, cell: int) -> str:
        """The start of a message about one cell."""
        text = self.texts[self.codes[cell]]
        shown = repr(text if len(text) <= 40 else text[:37] + "...") if text else "nothing"
        return f"{self.place(cell)} has {shown} in column {self.name!r}"

    def require(self, valid: Any, remedy: str) -> None:
        """Raise for the first cell that is not `valid`."""
        if not np.all(valid):
            raise InputError(f"{self.about(int(np.argmin(valid)))}; {remedy}")

    def each(self, test: Callable[[str], Any], dtype: type = bool) -> np.ndarray:
        """`test` of every cell."""
        return np.array([test(text) for text in self.texts], dtype=dtype)[self.codes]

    def is_missing(self, text: str, spellings: frozenset[str] = NO_NUMBER) -> bool:
        marks = self.dialect.na or ()
        return text in marks or ("" not in marks and text.lower() in spellings)

    def is_numeric(self) -> bool:
        """Whether there are numbers, and nothing else but gaps."""
        if self._plain is not None:
            return not np.isnan(self._plain).all()
        present = [text for text in self.texts if not self.is_missing(text)]
        return bool(present) and all(map(is_number, present))

    def is_empty(self) -> bool:
        return all(self.is_missing(tidy(cell), NEVER_A_LABEL) for cell in self.raw)

    def has_numbers(self) -> bool:
        """Whether any cell begins like a number."""
        return self.is_numeric() or any(re.search(r"^\W*\d", text) for text in self.texts)

    def numbers(self) -> Floats:
        """The cells as floats, with NaN for the missing ones."""
        values = self._parsed() if self._plain is None else self._plain
        self._report_strays(values)
        return values

    def _parsed(self) -> Floats:
        present = [text for text in self.texts if not self.is_missing(text)]
        point = self._decimal(present)
        fits, plain = _NUMBER[point].fullmatch, _PLAIN[point]
        known = {text: float(text.translate(plain)) if fits(text) else np.inf for text in present}
        values = self.each(lambda text: known.get(text, np.nan), float)
        if np.isinf(values).any():
            cell = int(np.argmax(np.isinf(values)))
            text = self.texts[self.codes[cell]]
            if is_number(text) and not fits(text):
                remedy = f"the other numbers have {point!r} as their decimal mark; correct it"
            else:
                remedy = f"a finite number is needed. If it marks a gap, give na={text[:40]!r}"
            raise InputError(f"{self.about(cell)}; {remedy}")
        marks = [float(mark.translate(plain)) for mark in self.dialect.na or () if fits(mark)]
        values[np.isin(values, marks)] = np.nan
        return values

    def values(self) -> np.ndarray:
        """Numbers if every cell is one, and otherwise labels; NaN or None where missing."""
        if self.is_numeric() and not self._are_codes():
            numbers = self.numbers()
            whole = (numbers == np.floor(numbers)) & (np.abs(numbers) < 2**53)
            return numbers.astype(np.int64) if whole.all() else numbers
        numeric = [text for text in self.texts if is_number(text)]
        fractions = sum("." in text or "," in text for text in numeric)
        if len(numeric) > len(self.texts) / 2 and (len(numeric) > 20 or fractions > 3):
            return self.numbers()  # measurements with a slip among them, which this names
        words = [text for text in self.texts if not (is_number(text) or self.is_missing(text))]
        if len(words) == 1 < len(numeric) and np.sum(self.codes == self.texts.index(words[0])) == 1:
            doubt(
                f"{self._first(self.texts.index(words[0]))}, the only cell that is no number, so "
                f"all were read as labels; if it marks a gap, give na={words[0]!r}"
            )
        return self.labels()

    def labels(self) -> np.ndarray:
        """The cells as text, with None for the missing ones."""
        labels = self.each(lambda t: None if self.is_missing(t, NEVER_A_LABEL) else t, object)
        self.require(
            ~self.each(_CONTROL.search), "a label cannot hold line breaks or control codes"
        )
        failed = self.each(
            lambda text: _FORMULA_ERROR.fullmatch(text) and not self.is_missing(text)
        )
        self.require(~failed, "that is a spreadsheet's error; correct it, or name it in na=")
        for code, text in enumerate(self.texts if self.dialect.na is None else ()):
            if text.lower() in NO_NUMBER - NEVER_A_LABEL:
                doubt(
                    f"{self._first(code)}, which was read as a label; give na={text!r} if it "
                    "marks a gap, or na='' if only empty cells do"
                )
        self.report_lookalikes()
        return labels

    def flags(self) -> np.ndarray:
        """The cells as booleans."""
        if self.is_numeric():
            flags = self.numbers()
        else:
            flags = self.each(lambda text: _FLAGS.get(text.lower(), np.nan), float)
        self.require(np.isin(flags, (0, 1)), "write 1 or 0, true or false, or yes or no")
        return flags == 1

    def report_lookalikes(self) -> None:
        """Warn of labels that differ only by case or spaces, or that rest on a guessed encoding."""
        alike, padded = defaultdict(list), defaultdict(list)
        for code, text in enumerate(self.texts):
            folded = unicodedata.normalize("NFKC", text).casefold()
            alike["".join(folded.split()).rstrip(".") or text].append(code)
        for spelling in self._distinct[2]:
            padded[_text(spelling)].append(spelling)
        for codes in [codes for codes in alike.values() if len(codes) > 1][:5]:
            doubt(
                f"{self._first(codes[1])}, which differs from {self.texts[codes[0]]!r} only by "
                "case, spaces or a full stop; they were kept apart, so correct the file if they "
                "are the same"
            )
        mixed = [found for text, found in padded.items() if text and len(found) > 1]
        if mixed := [found for found in mixed if any(each != each.strip() for each in found)]:
            doubt(
                f"the labels {show(mixed[0])} in column {self.name!r} differ only by the spaces "
                "around them, and were read as one"
            )
        foreign = [code for code, text in enumerate(self.texts) if not text.isascii()]
        if self.guessed_encoding and foreign:
            doubt(
                f"{self._first(foreign[0])}, read as Windows-1252 since the file is not UTF-8; "
                "if that looks wrong, set encoding="
            )

    def _report_strays(self, values: Floats) -> None:
        """Warn of numbers that may be no observations: a code for a gap, or a total."""
        lowest, above = np.nanmin(values, initial=np.inf), values[:-1]
        if self.dialect.na is None and lowest in _PLACEHOLDERS:
            doubt(
                f"{self.about(int(np.nanargmin(values)))}, which was read as a number; if it "
                f"marks a gap, give na={lowest:.0f}"
            )
        if (
            lowest >= 0
            and np.sum(above > 0) > 5
            and np.isclose(np.nansum(above), values[-1], atol=0)
        ):
            doubt(f"{self.about(len(above))}, the sum of those above; delete it if it is a total")

    def _first(self, code: int) -> str:
        return self.about(int(np.argmax(self.codes == code)))

    def _are_codes(self) -> bool:
        """Whether these are labels such as "01" and "1", which numbers would not tell apart."""
        if self._plain is not None and (self._plain % 1 > 0).any():
            return False
        digits = [text for text in self.texts if not self.is_missing(text)]
        return all(map(str.isdecimal, digits)) and len(set(map(float, digits))) < len(digits)

    def _decimal(self, texts: list[str]) -> str:
        if self.dialect.decimal:
            return self.dialect.decimal
        if sure := decimal_marks(texts):
            return next(iter(sure))
        unsure = [text for text in texts if ("," in text or "." in text) and is_number(text)]
        marks = set("".join(unsure)) & set(".,")
        if not unsure or marks == {self.usual_decimal()}:
            return marks.pop() if marks else "."
        found = f"{self._first(self.texts.index(unsure[0]))}, where the mark may set off thousands"
        if len(marks) > 1 or len(unsure) < len(texts):
            raise InputError(f"{found} or decimals; give decimal=',' or decimal='.'")
        doubt(f"{found}; it was read as the decimal mark, so if that is wrong, set decimal=")
        return marks.pop()


def guarded(label: str) -> str:
    """A label behind an apostrophe, if a spreadsheet would otherwise run it as a formula."""
    return f"'{label}" if _FORMULA.match(label) else label


def _text(cell: str) -> str:
    """A cell without padding, or the apostrophe that `guarded` adds."""
    text = tidy(cell)
    if not text.isascii() and is_number(narrow := text.translate(_FULL_WIDTH)):
        return narrow
    return text[1:] if text[:1] == "'" and _FORMULA.match(text) else text
