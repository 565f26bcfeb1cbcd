"""Finding the table in a file's rows: its header, its body, and what stands above and below."""

import difflib
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hsmm._types import Ints
from hsmm._value import show
from hsmm.errors import InputError
from hsmm.io.cells import NO_NUMBER, Column, decimal_marks, is_number
from hsmm.io.dialect import Dialect, doubt, key, tidy
from hsmm.io.files import Source
from hsmm.io.rows import HEAD, UNSPLIT, Row, Rows, holds, read_rows

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NUMERIC_START = re.compile(r"[-+−]?[.,]?\d")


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
        return place(self.rows, self.lines[row])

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
        if name.isdecimal() and 1 <= int(name) <= len(self.names):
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
        empty = np.array([not "".join(row).strip() for row in self.cells.tolist()])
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
        return None if self.rows.delimiter == ";" else "."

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


def place(rows: Rows, line: int) -> str:
    return f"{'line' if rows.delimiter else 'row'} {line} of {rows.source}"


def read_table(
    source: Source, wanted: Sequence[Any], dialect: Dialect, ragged: bool = False
) -> Table:
    """The table that holds the `wanted` columns. Its rows may end early if it is `ragged`."""
    names = [str(name) for name in wanted if not str(name).isdecimal()]
    rows = read_rows(source, names, dialect)
    header, first = _header(rows, names, dialect.header)
    header = tuple(map(tidy, header))
    last = _last_row(rows, first, len(header))
    body, lines = rows.cells[first:last], np.array(rows.lines[first:last], dtype=np.int64)
    if not body:
        raise InputError(f"{rows.source} has no data{' below its header' if header else ''}")
    sizes = np.fromiter(map(len, body), np.int64, len(body))
    if header and _has_row_names(rows, body, sizes, header):
        header = ("", *header)
    width = len(header) or int(sizes.max() if ragged else np.bincount(sizes[sizes > 0]).argmax())
    keep = np.ones(len(body), dtype=bool)
    short = []
    for i in np.flatnonzero(sizes != width).tolist():
        row = body[i]
        if _filled(row[width:]) or (rows.delimiter == " " and row and not ragged):
            raise InputError(
                f"{place(rows, lines[i])} has {len(row)} cells, where {width} are expected; "
                "quote any cell that holds the delimiter, or set delimiter= or header="
            )
        if len(row) < width > 1:
            keep[i] = len(row) > 1 or bool(_filled(row))  # a blank line is no row of cells
            short += [i] if keep[i] and not ragged else []
        body[i] = (*row, *[""] * width)[:width]
    if short:
        doubt(
            f"{place(rows, lines[short[0]])} has {sizes[short[0]]} of {width} cells "
            f"({len(short):,} such in all); the last ones were read as missing"
        )
    cells = np.array(body, dtype=object)
    table = Table(rows, dialect, list(header or [""] * width), cells, lines)
    return table.take(keep & ~_repeated_header(table))


def _filled(row: Row) -> list[str]:
    return [text for text in map(tidy, row) if text]


def _header(rows: Rows, names: Sequence[str], line: int | None) -> tuple[Row, int]:
    """The header, which is empty if there is none, and the index of the first row of data."""
    head = rows.cells[:HEAD]
    top = next((i for i, row in enumerate(head) if _filled(row) and not _is_remark(row, head)), 0)
    if line == 0:
        return (), top
    if line in rows.comments:
        return rows.comments[line], top
    if line is not None:
        if line not in rows.lines or not _filled(rows.cells[rows.lines.index(line)]):
            raise InputError(f"{place(rows, line)} holds no header; count lines from 1")
        return rows.cells[rows.lines.index(line)], rows.lines.index(line) + 1
    # A title may be a column's name too, but it has fewer cells.
    if named := [i for i, row in enumerate(head) if holds(row, names)]:
        best = max(named, key=lambda i: len(_filled(head[i])))
        return head[best], best + 1
    for comment in reversed(rows.comments.values()):
        if holds(comment, names):
            return comment, top
    widths = Counter(len(_filled(row)) for row in head[top:] if _filled(row))
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    if usual > 1:
        top = next(i for i in range(top, len(head)) if len(_filled(head[i])) >= max(2, usual / 2))
        below = [row for row in head[top + 1 :] if _filled(row)]
        found = any(_heads(rows, top, j, below, bool(names)) for j in range(len(head[top])))
        return (head[top], top + 1) if found or _counts_up(head[top]) else ((), top)
    return _header_of_one_column(rows, top, bool(names))


def _is_remark(row: Row, head: list[Row]) -> bool:
    """Whether a row at the top is a comment such as "#note"; a label such as "#3" recurs."""
    text = tidy(row[0])
    hashed = text.startswith("#") and len(text) > 1 and text.lower() not in NO_NUMBER
    return hashed and sum(other[:1] == row[:1] for other in head) == 1


def _heads(rows: Rows, i: int, j: int, below: list[Row], expected: bool) -> bool:
    """Whether cell j of row i is unlike those below it."""
    text = tidy(rows.cells[i][j])
    rest = [tidy(row[j]) for row in below if j < len(row) and tidy(row[j]).lower() not in NO_NUMBER]
    if text.lower() in NO_NUMBER or any(text in map(tidy, row) for row in below):
        return False
    if expected or not rest:
        return not is_number(text)
    if sum(bool(_NUMERIC_START.match(cell)) for cell in rest) > 0.8 * len(rest):
        # Among a few numbered states, a short word may be one more, as "W" is among sleep stages.
        if _NUMERIC_START.match(text) or len(text) > 3 or len(set(rest)) > 10:
            return not _NUMERIC_START.match(text)
    elif len(set(rest)) == len(rest) or any(text in row for row in rows.cells[HEAD:]):
        return False
    doubt(
        f"{place(rows, rows.lines[i])} has {text!r}, which was taken as a header since it does "
        f"not recur; give header=0 if it is data, or header={rows.lines[i]} to confirm"
    )
    return True


def _counts_up(row: Row) -> bool:
    """Whether a row numbers its columns, as pandas does by default."""
    cells = _filled(row)
    return len(cells) > 3 and any(cells == [str(n + k) for k in range(len(cells))] for n in (0, 1))


def _header_of_one_column(rows: Rows, top: int, expected: bool) -> tuple[Row, int]:
    head = rows.cells[:HEAD]
    texts = {i: "".join(_filled(row)) for i, row in enumerate(head) if i >= top and _filled(row)}
    if not texts:
        return (), top
    counts = Counter(texts.values())
    # A title is a phrase that is seen once.
    for i, text in texts.items():
        top = i
        if " " not in text or counts[text] > 1 or _NUMERIC_START.match(text):
            break
    below = [row for row in head[top + 1 :] if _filled(row)]
    found = any(_heads(rows, top, j, below, expected) for j in range(len(head[top])))
    titles = [i for i in texts if i < top]
    if titles and not found:
        doubt(
            f"{place(rows, rows.lines[titles[-1]])} was taken as a header, and the data as "
            "beginning below it; give header=0 if it is data"
        )
        return head[titles[-1]], top
    return (head[top], top + 1) if found else ((), top)


def _last_row(rows: Rows, first: int, width: int) -> int:
    """Where the data end: before blank rows, footnotes and totals."""
    cells, last = rows.cells, len(rows.cells)
    while last > first:
        row = _filled(cells[last - 1])
        if row and not _is_footer(rows, first, last - 1, width):
            break
        if row:
            doubt(f"{place(rows, rows.lines[last - 1])}, {row[0]!r}, was skipped as a footer")
        last -= 1
    return last


def _is_footer(rows: Rows, first: int, i: int, width: int) -> bool:
    row = _filled(rows.cells[i])
    summary = _SUMMARY.fullmatch(row[0])
    phrase = len(row) < max(width, 2) and " " in row[0] and not _NUMERIC_START.match(row[0])
    if i == first or not (summary or phrase):
        return False
    above = rows.cells[first:i]
    if any(row[0] in map(tidy, other) for other in above):
        return False
    if summary or not _filled(above[-1]) or row[0].startswith("#"):
        return True
    start = _filled(above[0])
    return rows.delimiter != UNSPLIT and bool(start and _NUMERIC_START.match(start[0]))


def _has_row_names(rows: Rows, body: list[Row], sizes: Ints, header: Row) -> bool:
    """R's write.table leaves the first column out of the header."""
    if rows.delimiter == "," or not np.isin(sizes, (0, len(header) + 1)).all():
        return False
    firsts = [row[0] for row in body if row]
    return len(set(firsts)) == len(firsts) and any(row and tidy(row[-1]) for row in body)


def _repeated_header(table: Table) -> np.ndarray:
    """Files that were joined end to end have their header again."""
    repeats = np.full(len(table.cells), any(table.names))
    for j, name in enumerate(table.names):
        repeats[repeats] = [tidy(cell) == name for cell in table.cells[repeats, j]]
    if repeats.any():
        where = table.place(int(np.argmax(repeats)))
        if len(table.names) == 1:
            raise InputError(
                f"{where} repeats the header {table.names[0]!r}; delete it, or if the file has "
                "no header, leave column= out and give header=0"
            )
        doubt(f"{where} repeats the header and was skipped; if a new sequence begins, use id=")
    return repeats
