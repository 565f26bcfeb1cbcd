"""What a command gives back, before any of it is written."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd


@dataclass
class Answer:
    text: str
    """For standard output."""
    fields: dict[str, Any]
    """For standard output under --json."""
    files: dict[str, bytes] = field(default_factory=dict)
    """By path."""


def as_json(fields: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain(fields), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        named = any(name is not None for name in value.index.names)
        value = (value.reset_index(allow_duplicates=True) if named else value).to_dict("records")
    if isinstance(value, np.ndarray | np.generic | pd.Series | pd.Index):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, str | int):
        return value
    return None if pd.isna(value) else str(value)
