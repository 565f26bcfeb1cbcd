"""The CSV that we write."""

from typing import Any

import pandas as pd

from hsmm.io.cells import guarded


def to_csv(table: pd.DataFrame, delimiter: str = ",") -> bytes:
    """UTF-8 text in which no label or name is a formula to a spreadsheet."""
    columns = [_as_text(column) for _, column in table.items()]
    safe = pd.concat(columns, axis=1).set_axis([guarded(str(n)) for n in table.columns], axis=1)
    text = safe.to_csv(index=False, sep=delimiter, lineterminator="\n")
    return text.encode("utf-8", "backslashreplace")


def _as_text(column: pd.Series) -> Any:
    if column.dtype.kind in "biufmM":
        return column
    return column.map(lambda x: guarded(x) if isinstance(x, str) else str(x), na_action="ignore")
