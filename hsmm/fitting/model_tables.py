"""A fitted model as a few short tables, in text or HTML."""

import itertools
from collections.abc import Iterator
from html import escape
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.chain.augmented import AugmentedChain
from hsmm.emissions.base import Emission
from hsmm.fitting.space import ModelSpace

_ROWS = 20
_BANDS = 4
_WIDTH = 100
_DESTINATIONS = 4


class Table(NamedTuple):
    """Columns of text, each with its name on top."""

    heading: str
    columns: list[list[str]]
    left: tuple[int, ...] = (0,)
    """The columns that hold words."""
    footer: str = ""

    @property
    def widths(self) -> list[int]:
        return [max(map(len, column)) for column in self.columns]

    def fitting(self) -> int:
        """How many columns fit on a line."""
        return int(np.count_nonzero(np.cumsum(np.add(self.widths, 2)) <= _WIDTH + 2))

    def cut(self, rows: int, columns: int) -> "Table":
        """The first `rows` and `columns`, with a footer that says what is left out."""
        counts = {"row": len(self.columns[0]) - 1 - rows, "column": len(self.columns) - columns}
        more = " and ".join(plural(n, f"more {what}") for what, n in counts.items() if n > 0)
        kept = [column[: rows + 1] for column in self.columns[:columns]]
        return self._replace(columns=kept, footer=f"... {more} in summary()") if more else self

    def text(self) -> str:
        padded = [
            [cell.ljust(width) if place in self.left else cell.rjust(width) for cell in column]
            for place, (column, width) in enumerate(zip(self.columns, self.widths, strict=True))
        ]
        lines = ("  ".join(row).rstrip() for row in zip(*padded, strict=True))
        return "\n".join(filter(None, [self.heading, *lines, self.footer]))

    def html(self) -> str:
        sides = ["left" if place in self.left else "right" for place in range(len(self.columns))]
        rows = [
            "".join(
                f'<{tag} style="text-align: {side}">{escape(cell)}</{tag}>'
                for cell, side in zip(row, sides, strict=True)
            )
            for number, row in enumerate(zip(*self.columns, strict=True))
            for tag in ["td" if number else "th"]
        ]
        parts = [
            f"<p><b>{escape(self.heading)}</b></p>" if self.heading else "",
            f"<table><tr>{'</tr><tr>'.join(rows)}</tr></table>" if rows else "",
            f"<p>{escape(self.footer)}</p>" if self.footer else "",
        ]
        return "".join(parts)


def model_tables(
    chain: AugmentedChain, emission: Emission, space: ModelSpace, sojourns_seen: Floats
) -> Iterator[Table]:
    """The sojourns, the emission and the jumps, each cut to what can be read at a glance."""
    names = [str(label) for label in chain.states]
    laws = chain.sojourns[:_ROWS]
    columns = [
        ["state", *names],
        ["initial", *(f"{p:.3f}" for p in chain.initial)],
        ["sojourns", *(f"{n:.1f}".removesuffix(".0") for n in sojourns_seen)],
        ["mean stay", *(f"{law.mean():.4g}" for law in laws)],
        ["sd", *(f"{law.std():.4g}" for law in laws)],
        ["law", *map(repr, laws)],
    ]
    yield Table("", columns, (0, 5)).cut(_ROWS, len(columns))
    if by_state := emission._by_state():
        yield _emission_table(f"{type(emission).__name__} emission", names, by_state)
    for ages, jumps in itertools.islice(space.bands_of(chain), _BANDS if len(names) > 1 else 0):
        yield _jumps_table(f"Jumps at {ages}" if ages else "Jumps", names, jumps)
    if (more := len(space.band_starts) - _BANDS) > 0:
        yield Table("", [], footer=f"... {plural(more, 'more band')} of ages in summary()")


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def _emission_table(heading: str, names: list[str], by_state: dict[str, Floats]) -> Table:
    """States go down the side, unless the parameters are too many to go across."""
    columns = [[name, *(f"{v:.5g}" for v in values)] for name, values in by_state.items()]
    table = Table(heading, [["state", *names], *columns])
    if table.fitting() < len(table.columns) and len(by_state) > len(names):
        table = Table(heading, [list(row) for row in zip(*table.columns, strict=True)])
    shown = table.cut(_ROWS, len(table.columns))
    return table.cut(_ROWS, max(shown.fitting(), 2))


def _jumps_table(heading: str, names: list[str], jumps: Floats) -> Table:
    """The whole matrix if it fits on a line, and otherwise each state's likeliest destinations."""
    if len(names) <= _ROWS:
        columns = [[f"to {n}", *(f"{p:.3f}" for p in jumps[:, j])] for j, n in enumerate(names)]
        table = Table(heading, [["from", *names], *columns])
        if table.fitting() == len(table.columns):
            return table
    likeliest = [
        ", ".join(
            f"{names[j]} ({row[j]:.3f})"
            for j in np.argsort(-row, kind="stable")[:_DESTINATIONS]
            if row[j] > 0
        )
        for row in jumps[:_ROWS]
    ]
    return Table(heading, [["from", *names], ["most often to", *likeliest]], (0, 1)).cut(_ROWS, 2)
