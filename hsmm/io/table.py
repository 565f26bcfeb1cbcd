"""A file's rows as named columns."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmm._types import Ints
from hsmm._value import show
from hsmm.errors import InputError
from hsmm.io.cells import Column, decimal_marks
from hsmm.io.dialect import Dialect, doubt, key, tidy
from hsmm.io.files import Source
from hsmm.io.margins import find_body
from hsmm.io.rows import HEAD, Row, Rows, filled_cells, read_rows


@dataclass
class Table:
    """Named columns of text."""

    rows: Rows
    dialect: Dialect
    names: list[str]
    """Empty where a column has no name."""
    cells: np.ndarray
    lines: Ints

    def place(self, row: int) -> str:
        return self.rows.place(self.lines[row])

    def title(self, index: int) -> str:
        return self.names[index] or str(index + 1)

    def filled(self) -> list[int]:
        """The columns that hold a name or a value."""
        return [j for j, name in enumerate(self.names) if name or any(map(tidy, self.cells[:, j]))]

    def find(self, name: Any) -> int:
        """The column with this name, exactly or but for case and spaces, or this number from 1."""
        name = tidy(str(name))
        found = [j for j, own in enumerate(self.names) if own == name]
        found = found or [j for j, own in enumerate(self.names) if own and key(own) == key(name)]
        if len(found) > 1:
            raise InputError(
                f"columns {found[0] + 1} and {found[1] + 1} of {self.rows.source} are both called "
                f"{name!r}; give the number of the one that you mean"
            )
        if found:
            return found[0]
        numbered = any(map(str.isdecimal, self.names))  # then a number can only be a name
        if name.isdecimal() and 1 <= int(name) <= len(self.names) and not numbered:
            return int(name) - 1
        raise InputError(f"{self.rows.source} has no column {name!r}; {self._instead(name)}")

    def only_column(self) -> int:
        filled = self.filled()
        if len(filled) != 1:
            remedy = "choose one with column="
            if self.rows.delimiter == "," and len(filled) == 2 and not any(self.names):
                remedy += ", or give decimal=',' if its commas are decimal marks"
            elif len(filled) > 8:
                remedy += ", or if each row is a sequence give its first and last in wide="
            titles = show([self.title(j) for j in filled])
            raise InputError(f"{self.rows.source} has the columns {titles}; {remedy}")
        return filled[0]

    def column(self, first: int, last: int | None = None) -> Column:
        """One column, or those from `first` to `last` read row by row."""
        last = first if last is None else last
        width = last - first + 1
        return Column(
            self.title(first) + (f" … {self.title(last)}" if width > 1 else ""),
            self.cells[:, first : last + 1].ravel(),
            lambda cell: self.place(cell // width),
            self.dialect,
            self._usual_decimal,
            self.rows.guessed_encoding,
        )

    def rows_of(self, texts: Sequence[str]) -> np.ndarray:
        """Which rows are these texts."""
        same = np.ones(len(self.cells), dtype=bool)
        for j, text in enumerate(texts):
            same[same] = [cell.strip() == text for cell in self.cells[same, j]]
        return same

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, cells=self.cells[rows], lines=self.lines[rows])

    def where(self, conditions: Mapping[Any, Any]) -> "Table":
        """The rows in which each named column has the given value."""
        table = self
        for name, value in conditions.items():
            column = table.column(table.find(name))
            if str(value) not in column.texts:
                raise InputError(
                    f"no row has {str(value)!r} in column {column.name!r}, which holds "
                    f"{show(column.texts)}"
                )
            column.report_lookalikes()
            table = table.take(column.codes == column.texts.index(str(value)))
        return table

    def without_empty_rows(self, used: Sequence[int] | None = None) -> "Table":
        """Drop rows of empty cells, unless they can be steps at which `used` are all missing."""
        empty = self.rows_of([""] * len(self.names))
        if not empty.any():
            return self
        rest = self.take(~empty)
        if used is None:
            return rest
        first = f"{self.place(int(np.argmax(empty)))} is empty ({empty.sum():,} in all)"
        # A real step would have its entry in a column that is never blank, such as a date.
        if any(all(map(tidy, rest.cells[:, j])) for j in rest.filled() if j not in used):
            doubt(f"{first} and was skipped; if time passed there, name the clock with time=")
            return rest
        doubt(f"{first} and was read as a missing step; delete it if no time passed")
        return self

    def _usual_decimal(self) -> str | None:
        marks = decimal_marks(map(tidy, self.cells[:HEAD].ravel()))
        if marks:
            return next(iter(marks)) if len(marks) == 1 else None
        return "," if self.rows.delimiter == ";" else "."

    def _instead(self, name: str) -> str:
        if not any(self.names):
            return (
                f"no header was found, so give a number from 1 to {len(self.names)}, or the "
                "header's line with header="
            )
        remedy = f"it has {show([self.title(j) for j in self.filled()])}"
        if close := difflib.get_close_matches(name, self.names, 1):
            remedy += f". Did you mean {close[0]!r}?"
        if self.rows.guessed_encoding and not name.isascii():
            remedy += " (it is not UTF-8, so you may need encoding=)"
        return remedy


def read_table(
    source: Source, wanted: Sequence[Any], dialect: Dialect, ragged: bool = False
) -> Table:
    """The table that holds the `wanted` columns. Its rows may end early if it is `ragged`."""
    names = [str(name) for name in wanted if not str(name).isdecimal()]
    rows = read_rows(source, names, dialect)
    header, first, last = find_body(rows, names, dialect.header)
    body, lines = rows.cells[first:last], np.array(rows.lines[first:last], dtype=np.int64)
    if not body:
        hint = " below its header; if that line is data, give header=0" if header else ""
        raise InputError(f"{rows.source} has no data{hint}")
    sizes = np.fromiter(map(len, body), np.int64, len(body))
    if header and _has_row_names(rows, body, sizes, header):
        header = ("", *header)
    width = len(header) or int(sizes.max() if ragged else np.bincount(sizes[sizes > 0]).argmax())
    keep = np.ones(len(body), dtype=bool)
    short = []
    for i in np.flatnonzero(sizes != width).tolist():
        row = body[i]
        if filled_cells(row[width:]) or (rows.delimiter == " " and row and not ragged):
            raise InputError(
                f"{rows.place(lines[i])} has {len(row)} cells, where {width} are expected; "
                "quote any cell that holds the delimiter, or set delimiter= or header="
            )
        if len(row) < width > 1:
            keep[i] = len(row) > 1 or bool(filled_cells(row))  # a blank line is no row of cells
            short += [i] if keep[i] and not ragged else []
        body[i] = (*row, *[""] * width)[:width]
    if short:
        doubt(
            f"{rows.place(lines[short[0]])} has {sizes[short[0]]} of {width} cells "
            f"({len(short):,} such in all); the last ones were read as missing"
        )
    cells = np.array(body, dtype=object)
    table = Table(rows, dialect, list(header or [""] * width), cells, lines)
    return table.take(keep & ~_repeated_header(table))


def _has_row_names(rows: Rows, body: list[Row], sizes: Ints, header: Row) -> bool:
    """R's write.table leaves the first column out of the header."""
    if rows.delimiter == "," or not np.isin(sizes, (0, len(header) + 1)).all():
        return False
    firsts = [row[0] for row in body if row]
    return len(set(firsts)) == len(firsts) and any(row and tidy(row[-1]) for row in body)


def _repeated_header(table: Table) -> np.ndarray:
    """Files that were joined end to end have their header again."""
    repeats = table.rows_of(table.names) & any(table.names)
    if repeats.any():
        where = table.place(int(np.argmax(repeats)))
        if len(table.names) == 1:
            raise InputError(
                f"{where} repeats the header {table.names[0]!r}; delete it, or if the file has "
                "no header, leave column= out and give header=0"
            )
        doubt(f"{where} repeats the header and was skipped; if a new sequence begins, use id=")
    return repeats
