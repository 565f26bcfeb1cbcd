"""From a text file or a workbook to rows of cells, before anything is known to be a header."""

import csv
import datetime
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from hsmm._value import show
from hsmm.errors import InputError
from hsmm.io.dialect import Dialect, doubt, key, tidy
from hsmm.io.files import Source, decode, read_source

Row = tuple[str, ...]

HEAD = 500
"""How many rows are looked at to find the delimiter and the header."""
UNSPLIT = "\x1f"
"""The delimiter of a file with one column."""

# A cell may begin with a hash too, as in "#N/A" or "#3". Backticks fence a pasted table.
_COMMENT = re.compile(r"\s*(#+(\s|$|[A-Za-z]{2,}[ :=])|```)")
_COMMA_NUMBER = re.compile(r"\s*[-+−]?[\d.]+,\d+([eE][-+]?\d+)?\s*")


@dataclass
class Rows:
    """The cells of a file, with the line on which each row begins."""

    source: str
    cells: list[Row]
    lines: Sequence[int]
    delimiter: str | None = None
    """None for a workbook."""
    comments: dict[int, Row] = field(default_factory=dict)
    """The comments above the data, by line. One of them may be the header."""
    guessed_encoding: bool = False

    def place(self, line: int) -> str:
        return f"{'line' if self.delimiter else 'row'} {line} of {self.source}"


def read_rows(source: Source, names: Sequence[str], dialect: Dialect) -> Rows:
    """The rows of `source`. The column `names` that are wanted help to settle its form."""
    name, content = read_source(source)
    if content[:4] == b"\xd0\xcf\x11\xe0":
        raise InputError(f"{name} is an old or encrypted Excel file; save it as xlsx or CSV")
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        return _workbook_rows(name, content, names, dialect.sheet)
    if dialect.sheet is not None:
        raise InputError(f"{name} is a text file, which has no sheets; leave sheet= out")
    text, guessed = decode(name, content, dialect.encoding)
    try:
        rows = _text_rows(name, text.split("\n"), names, dialect)
    except csv.Error as error:
        raise InputError(f"{name} is no table ({error}); look for an unclosed quote") from None
    rows.guessed_encoding = guessed
    return rows


def filled_cells(row: Row) -> list[str]:
    return [text for text in map(tidy, row) if text]


def holds(row: Iterable[str], names: Sequence[str]) -> bool:
    """Whether `row` has all of `names`, of which there are some."""
    return bool(names) and set(map(key, names)) <= set(map(key, row))


def _text_rows(name: str, lines: list[str], names: Sequence[str], dialect: Dialect) -> Rows:
    declared = re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE)
    if declared:
        lines[0] = "#"
    marked = ((n, line) for n, line in enumerate(lines, 1) if "#" in line or "`" in line)
    comments = {n: line for n, line in marked if _COMMENT.match(line)}
    numbers = [n for n in range(1, len(lines) + 1) if n not in comments]
    lines = [lines[n - 1] for n in numbers]
    filled = [n for n, line in zip(numbers, lines, strict=True) if line.strip()]
    if not filled:
        raise InputError(f"{name} has no data")
    if within := [n for n in comments if filled[0] < n < filled[-1]]:
        doubt(f"line {within[0]} of {name} was skipped as a comment, and takes no step")
    above = {n: line.lstrip("# ") for n, line in comments.items() if n < filled[0]}
    sample = list(islice(filter(str.strip, lines), HEAD))
    delimiter = dialect.delimiter or (declared[1] if declared else None)
    delimiter = delimiter or _delimiter(sample, [*above.values(), *sample], names, dialect.decimal)
    cells = list(map(tuple, _reader(lines, delimiter)))
    if len(cells) < len(lines) or _has_open_quote(lines[-1], delimiter):
        numbers = list(_first_lines(name, lines, numbers, delimiter))
    split = {n: _split(line, delimiter) for n, line in above.items()}
    return Rows(name, cells, numbers, delimiter, split)


def _reader(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    ended = (line + "\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _split(line: str, delimiter: str) -> Row:
    return tuple(next(_reader([line], delimiter)))


def _has_open_quote(line: str, delimiter: str) -> bool:
    return any("\n" in cell for cell in _split(line, delimiter))


def _first_lines(name: str, lines: list[str], numbers: list[int], delimiter: str) -> Iterator[int]:
    """Where each row begins when quotes span lines. A stray quote would swallow rows."""
    reader, done = _reader(lines, delimiter, strict=True), 0
    try:
        for _ in reader:
            yield numbers[done]
            done = reader.line_num
    except csv.Error:
        raise InputError(
            f'line {numbers[done]} of {name} has a quote (") that is not closed where its cell '
            "ends; close or remove it"
        ) from None


def _delimiter(data: list[str], head: list[str], names: Sequence[str], decimal: str | None) -> str:
    """The mark that splits most lines, preferring one under which the wanted names appear."""

    def share(mark: str) -> float:
        return sum(len(_split(line, mark)) > 1 for line in data) / len(data)

    def named(mark: str) -> bool:
        rows = (_split(line, mark) for line in head)
        return any(holds(row, names) and (len(row) > 1 or mark == UNSPLIT) for row in rows)

    # On a tie the comma comes last, since it also occurs inside numbers.
    marks = sorted("\t;|,", key=share, reverse=True)
    usual = [mark for mark in marks if share(mark) > 0.5]
    for mark in (*usual, UNSPLIT, *marks, " ") if names else ():
        if named(mark) and (mark != " " or (share(" ") > 0.5 and not usual)):
            return mark
    if usual == [","] and all(_COMMA_NUMBER.fullmatch(line) for line in data[1:] if "," in line):
        return UNSPLIT if decimal == "," or "," not in data[0] else ","
    if usual:
        return usual[0]
    numbered = sum(bool(re.match(r'\s*"?[-+]?\.?\d\S*\s+\S', line)) for line in data)
    return " " if numbered > 0.8 * len(data) - 1 and share(" ") > 0.5 else UNSPLIT


def _workbook_rows(name: str, content: bytes, names: Sequence[str], sheet: str | None) -> Rows:
    sheets = _sheets(name, content, values=True)
    titles = [title for title, rows in sheets.items() if any(map(any, rows))] or list(sheets)[:1]
    if sheet is not None:
        chosen = [title for title in sheets if key(title) == key(str(sheet))]
        if not chosen:
            raise InputError(f"{name} has no sheet {sheet!r}; it has {show(list(sheets))}")
    else:
        named = [t for t in titles if any(holds(row, names) for row in sheets[t][:HEAD])]
        chosen = named or titles
        if len(chosen) != 1:
            raise InputError(f"{name} has the sheets {show(chosen)}; choose one with sheet=")
    cells = sheets[chosen[0]]
    if not all(map(all, cells)):
        _require_results(name, cells, _sheets(name, content, values=False)[chosen[0]])
    return Rows(name, cells, range(1, len(cells) + 1))


def _sheets(name: str, content: bytes, values: bool) -> dict[str, list[Row]]:
    """Every sheet as text, with the results of its formulas or else the formulas themselves."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=values)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state a wrong size
                rows = [tuple(map(_as_text, row)) for row in sheet.iter_rows(values_only=True)]
                width = max(map(len, rows), default=0)
                sheets[sheet.title] = [row + ("",) * (width - len(row)) for row in rows]
            return sheets
    except Exception as error:  # openpyxl passes on whatever zipfile and its XML parser raise
        raise InputError(
            f"{name} is no readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None


def _require_results(name: str, results: list[Row], formulas: list[Row]) -> None:
    """A workbook that a program wrote has formulas without results, which look like gaps."""
    found = [
        (line, result)
        for line, rows in enumerate(zip(results, formulas, strict=False), 1)
        for result, formula in zip(*rows, strict=False)
        if formula.startswith("=")
    ]
    if found and not any(result for _, result in found):
        raise InputError(
            f"row {found[0][0]} of {name} has a formula without a saved result; open the "
            "workbook in a spreadsheet program and save it again"
        )


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, bool):
        return str(value).upper()
    return "" if value is None else str(value)
