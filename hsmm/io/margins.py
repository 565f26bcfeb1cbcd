"""What stands above and below the data: titles, the header, units, totals and footnotes."""

import re
from collections import Counter
from collections.abc import Sequence

from hsmm.errors import InputError
from hsmm.io.cells import NO_NUMBER, is_number
from hsmm.io.dialect import doubt, key, tidy
from hsmm.io.rows import HEAD, UNSPLIT, Row, Rows, filled_cells, holds

_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_USUAL_NAMES = {"id", "label", "stage", "state", "states", "status", "behavior", "behaviour"}
_UNIT = re.compile(r"[(\[]\D.*[)\]]")
_NUMERIC_START = re.compile(r"[-+−]?[.,]?\d")


def find_body(rows: Rows, names: Sequence[str], line: int | None) -> tuple[Row, int, int]:
    """The header, which is empty if there is none, and the range of the rows of data."""
    header, first = _header(rows, names, line)
    if header and first < len(rows.cells) and _holds_units(rows.cells[first : first + HEAD]):
        doubt(f"{rows.place(rows.lines[first])} was skipped as a row of units")
        first += 1
    return tuple(map(tidy, header)), first, _last_row(rows, first, len(header))


def _header(rows: Rows, names: Sequence[str], line: int | None) -> tuple[Row, int]:
    head = rows.cells[:HEAD]
    top = next(
        (i for i, row in enumerate(head) if filled_cells(row) and not _is_remark(row, head)), 0
    )
    if line == 0:
        return (), top
    if line in rows.comments:
        return rows.comments[line], top
    if line is not None:
        if line not in rows.lines or not filled_cells(rows.cells[rows.lines.index(line)]):
            raise InputError(f"{rows.place(line)} holds no header; count lines from 1")
        return rows.cells[rows.lines.index(line)], rows.lines.index(line) + 1
    # A title may be a column's name too, but it has fewer cells.
    if named := [i for i, row in enumerate(head) if holds(row, names)]:
        best = max(named, key=lambda i: len(filled_cells(head[i])))
        return head[best], best + 1
    for comment in reversed(rows.comments.values()):
        if holds(comment, names):
            return comment, top
    widths = Counter(len(filled_cells(row)) for row in head[top:] if filled_cells(row))
    usual = max(widths, key=lambda width: (widths[width], width), default=1)
    if usual > 1:
        while _is_title(head, top, max(2, usual / 2)):
            top += 1
        found = _is_header(rows, top, bool(names))
        return (head[top], top + 1) if found else ((), top)
    return _header_of_one_column(rows, top, bool(names))


def _is_remark(row: Row, head: list[Row]) -> bool:
    """Whether a row at the top is a comment such as "#note"; a label such as "#3" recurs."""
    text = tidy(row[0])
    hashed = text.startswith("#") and len(text) > 1 and text.lower() not in NO_NUMBER
    return hashed and sum(other[:1] == row[:1] for other in head) == 1


def _is_title(head: list[Row], i: int, width: float) -> bool:
    """Whether row i is narrower than `width` and, unlike a short row of data, starts with words."""
    cells = filled_cells(head[i])
    if len(cells) >= width or any(set(cells) & set(map(tidy, row)) for row in head[i + 1 :]):
        return False
    return not (cells and is_number(cells[0]))


def _is_header(rows: Rows, i: int, expected: bool) -> bool:
    """Whether row i is unlike those below it. One odd label is slight evidence, and is reported."""
    below = [row for row in rows.cells[i + 1 : HEAD] if filled_cells(row)]
    odd = filled_cells(rows.cells[i])[:1] if _counts_up(rows.cells[i]) else []
    for j, text in enumerate(map(tidy, rows.cells[i])):
        if text.lower() in NO_NUMBER or any(text in map(tidy, row) for row in below):
            continue
        rest = [tidy(row[j]) for row in below if j < len(row)]
        rest = [cell for cell in rest if cell.lower() not in NO_NUMBER]
        if expected or not rest or key(text) in _USUAL_NAMES:
            if not is_number(text):
                return True
        elif sum(bool(_NUMERIC_START.match(cell)) for cell in rest) > 0.8 * len(rest):
            if _NUMERIC_START.match(text):
                continue
            # Among a few numbered states a short word may be one more, as "W" is in sleep.
            if len(text) > 3 or len(set(rest)) > 10:
                return True
            odd.append(text)
        elif len(set(rest)) < len(rest) and not any(text in row for row in rows.cells[HEAD:]):
            odd.append(text)
    if len(odd) == 1:
        doubt(
            f"{rows.place(rows.lines[i])} has {odd[0]!r}, so the line was taken as the header; "
            f"give header=0 if it is data, or header={rows.lines[i]} to confirm"
        )
    return bool(odd)


def _counts_up(row: Row) -> bool:
    """Whether a row numbers its columns, by steps or by years."""
    cells = filled_cells(row)
    if len(cells) < 3 or not all(cell.isdecimal() and len(cell) < 10 for cell in cells):
        return False
    return all(int(cell) == int(cells[0]) + k for k, cell in enumerate(cells))


def _header_of_one_column(rows: Rows, top: int, expected: bool) -> tuple[Row, int]:
    head = rows.cells[:HEAD]
    texts = {
        i: "".join(filled_cells(row))
        for i, row in enumerate(head)
        if i >= top and filled_cells(row)
    }
    if not texts:
        return (), top
    counts = Counter(texts.values())
    # A title is a phrase that is seen once.
    for i, text in texts.items():
        top = i
        if " " not in text or counts[text] > 1 or _NUMERIC_START.match(text):
            break
    found = _is_header(rows, top, expected)
    titles = [i for i in texts if i < top]
    if found or not titles:
        return (head[top], top + 1) if found else ((), top)
    if not is_number(texts[top]):
        doubt(
            f"{rows.place(rows.lines[titles[-1]])} was taken as a header, and the data as "
            "beginning below it; give header=0 if it is data"
        )
    return head[titles[-1]], top


def _holds_units(body: list[Row]) -> bool:
    """Whether the first row has only cells such as "(kg)", and the others have none."""
    first, *rest = ([bool(_UNIT.fullmatch(cell)) for cell in filled_cells(row)] for row in body)
    return bool(first) and all(first) and not any(map(any, rest))


def _last_row(rows: Rows, first: int, width: int) -> int:
    """Where the data end: before blank rows, footnotes and totals."""
    cells, last = rows.cells, len(rows.cells)
    while last > first:
        row = filled_cells(cells[last - 1])
        if row and not _is_footer(rows, first, last - 1, width):
            break
        if row:
            doubt(f"{rows.place(rows.lines[last - 1])}, {row[0]!r}, was skipped as a footer")
        last -= 1
    return last


def _is_footer(rows: Rows, first: int, i: int, width: int) -> bool:
    row = filled_cells(rows.cells[i])
    summary = _SUMMARY.fullmatch(row[0])
    phrase = len(row) < max(width, 2) and " " in row[0] and not _NUMERIC_START.match(row[0])
    if i == first or not (summary or phrase):
        return False
    above = rows.cells[first:i]
    if any(row[0] in map(tidy, other) for other in above):
        return False
    if summary or not filled_cells(above[-1]) or row[0].startswith("#"):
        return True
    start = filled_cells(above[0])
    return rows.delimiter != UNSPLIT and bool(start and _NUMERIC_START.match(start[0]))
