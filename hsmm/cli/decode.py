"""`hsmm decode`."""

from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from hsmm.cli import inputs
from hsmm.cli.answer import Answer, of_table
from hsmm.emissions.base import Emission
from hsmm.errors import InputError
from hsmm.hidden.model import HSMM
from hsmm.io.cells import Column
from hsmm.io.dialect import key
from hsmm.io.reader import Recording


def run(args: Namespace) -> Answer:
    model = inputs.saved_model(args)
    if not isinstance(model, HSMM):
        raise InputError(f"{args.model} has no hidden states to decode; fit it with --states N")
    remembered = model.emission._columns
    found, width = inputs.recording(args, remembered), model.emission._n_columns
    if len(found.columns) != width:
        raise InputError(
            f"the model takes {width} column{'s' * (width > 1)}, but --column names "
            f"{len(found.columns)}; give those that it was fitted to, in the same order"
        )
    if remembered:
        # Columns with the remembered names go by name, and any others by their order.
        order = [key(str(name)) for name in remembered]
        if set(order) == {key(column.name) for column in found.columns}:
            found.columns.sort(key=lambda column: order.index(key(column.name)))
    symbols = _symbols(model.emission)
    values = [_values(column, own) for column, own in zip(found.columns, symbols, strict=True)]
    x = [np.asarray(part) for part in inputs.sequences(found, values)]
    table = _segments(model, x, found) if args.segments else _steps(model, x, found.frame(values))
    return of_table(table, {"loglik": model.loglik(x), "states": model.chain.states}, args)


def _symbols(emission: Emission) -> list[Any]:
    """For each column its symbols, or None if it holds numbers."""
    params = emission.params
    if "parts" in params:
        return [symbols for part in params["parts"] for symbols in _symbols(part)]
    return [params.get("symbols")] * emission._n_columns


def _values(column: Column, symbols: tuple[Any, ...] | None) -> np.ndarray:
    """A file cannot tell 10 from "10", so cells are matched to symbols as they are written."""
    if symbols is None:
        return column.numbers()
    if not any(isinstance(symbol, str | bool) for symbol in symbols):
        return column.values()
    known = {str(symbol): symbol for symbol in symbols}
    return column.each(lambda t: known.get(t, None if column.is_missing(t) else t), object)


def _steps(model: HSMM, x: list[Any], data: pd.DataFrame) -> pd.DataFrame:
    names = [f"p_{state}" for state in model.chain.states]
    decoded = pd.DataFrame(np.concatenate(model.posterior(x)), columns=names)
    decoded.insert(0, "state", np.concatenate(model.viterbi(x)))
    return _beside(data.reset_index(allow_duplicates=True), decoded)


def _segments(model: HSMM, x: list[Any], found: Recording) -> pd.DataFrame:
    table, steps = model.segments(x), found.steps
    own = {name: ids.to_numpy()[table["sequence"]] for name, ids in steps.owners.items()}
    if steps.times is not None:
        times, offsets = (
            steps.times(),
            (np.cumsum(steps.lengths) - steps.lengths)[table["sequence"]],
        )
        own[f"first_{found.time}"] = times[offsets + table["start"]]
        own[f"last_{found.time}"] = times[offsets + table["stop"] - 1]
    columns = ["state", "start", "stop", "duration", "censored", "probability"]
    return _beside(pd.DataFrame(own), table[columns])


def _beside(own: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    """The file's columns and then the results, whose names stay the same for every file."""
    taken, names = set(ours.columns), []
    for name in reversed(own.columns):
        while name in taken:
            name = f"input_{name}"
        taken.add(name)
        names.append(name)
    return pd.concat([own.set_axis(names[::-1], axis=1), ours], axis=1)
