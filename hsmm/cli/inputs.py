"""From flags to the library's arguments."""

import itertools
import re
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._types import Ints
from hsmm.emissions import Categorical, Emission, Gaussian, MultivariateGaussian
from hsmm.emissions import names as emission_names
from hsmm.errors import InputError
from hsmm.hidden.stream import Stream
from hsmm.io.dialect import Dialect, doubt
from hsmm.io.reader import Layout, Recording, read_recording
from hsmm.io.saved import load
from hsmm.sojourns import names as sojourn_names

_MANY_STATES = 10


def given(args: Namespace, *names: str, **renamed: str) -> dict[str, Any]:
    """The flags that were given, by the library's names, so that its defaults hold for the rest."""
    values = {to: getattr(args, of) for to, of in ({n: n for n in names} | renamed).items()}
    return {name: value for name, value in values.items() if value is not None}


def only_hidden(args: Namespace, *names: str) -> None:
    """Refuse flags that observed states have no use for."""
    for name in given(args, *names):
        raise InputError(f"--{name} is for hidden states; say how many with --states N")


def items(flag: Sequence[str] | None) -> list[str]:
    """The values of a flag that is repeated, or lists them with commas."""
    return [item.strip() for text in flag or () for item in text.split(",")]


def columns(flag: Sequence[str] | None) -> list[str]:
    """The names in --column or --id. A comma before a space, as in "mass, kg", is part of one."""
    return [name for text in flag or () for name in re.split(r",(?! )", text)]


def whole_numbers(name: str, flag: Sequence[str]) -> list[int]:
    """Numbers such as 2,3 or 2..5."""
    values = [_setting(item) for item in items(flag)]
    if not all(type(v) is int or (isinstance(v, range) and 0 < len(v) <= 1000) for v in values):
        raise InputError(f"--{name} takes whole numbers, as in 2,3 or 2..5; got {','.join(flag)!r}")
    return [n for value in values for n in (value if isinstance(value, range) else [value])]


def dialect(args: Namespace) -> Dialect:
    return Dialect(**given(args, *(field.name for field in fields(Dialect))))


def conditions(args: Namespace) -> dict[str, str]:
    """What --where asks for."""
    pairs = [condition.partition("=") for condition in args.where or ()]
    where = {name.strip(): value.strip() for name, equals, value in pairs if equals}
    if len(where) < len(pairs):
        raise InputError("--where takes NAME=VALUE, once for each column")
    return where


def recording(args: Namespace, usual_columns: Sequence[Any] | None = None) -> Recording:
    """The file's sequences. From here on, messages name its lines."""
    named = given(args, "time", "wide", "duration", "end", "step")
    layout = Layout(
        columns(args.column) or usual_columns, columns(args.id), where=conditions(args), **named
    )
    found = read_recording(args.file, layout, dialect(args))
    args.locate = found.place
    return found


def sequences(found: Recording, values: Sequence[np.ndarray]) -> list[Any]:
    """The sequences as the library takes them, from the values of each column's cells."""
    if len(values) > 1:
        return found.parts(found.frame(values))
    return np.split(found.by_step(values[0]), np.cumsum(found.steps.lengths)[:-1])


def observed_states(args: Namespace) -> Any:
    found = recording(args)
    if len(found.columns) > 1:
        raise InputError("observed states take one --column; for hidden ones add --states N")
    column = found.columns[0]
    values = column.values()
    if values.dtype.kind == "f":
        column.require(
            np.isnan(values) | (values == np.floor(values)) | (len(column.texts) <= 20),
            "these look like measurements, not states, so fit hidden states with --states N",
        )
    _report_unlikely_states(found, column.codes, values.dtype.kind in "fi", args)
    return sequences(found, [values])


def _report_unlikely_states(found: Recording, codes: Ints, numeric: bool, args: Namespace) -> None:
    name, count = found.columns[0].name, int(codes.max()) + 1
    by_step = np.where(found.steps.cells < 0, -1, codes[found.steps.cells])
    stays = (by_step == np.roll(by_step, 1))[found.steps.numbered() > 0]
    if numeric and count > _MANY_STATES and stays.sum() < len(stays) / 2:
        doubt(
            f"each of the {count:,} numbers in column {name!r} was read as a state; if they are "
            "observations, fit hidden states with --states N, and for counts --emission poisson"
        )
    elif len(stays) >= 20 and not stays.any() and args.duration is args.end is None:
        doubt(
            f"no state in column {name!r} lasts more than one row; if a row is a whole bout, name "
            "its length with --duration"
        )


def observations(args: Namespace) -> dict[str, Any]:
    """The `x` and `emission` of a hidden model. Only a categorical emission takes labels."""
    chosen = [emission_names.as_family(_family("emission", item)) for item in items(args.emission)]
    found = recording(args)
    width = len(found.columns)
    chosen = chosen or [(Gaussian if width == 1 else MultivariateGaussian).family()]
    if len(chosen) not in (1, width):
        raise InputError(
            f"--emission names {len(chosen)} families and --column {width}; give one family, or "
            "one for each column"
        )
    each = dict(zip((column.name for column in found.columns), itertools.cycle(chosen)))
    values = []
    for column in found.columns:
        takes_labels = each[column.name].emission_type is Categorical
        if not takes_labels and not column.has_numbers():
            raise InputError(
                f"column {column.name!r} holds no numbers; leave --states out if its labels are "
                "the states, or give --emission categorical"
            )
        values.append(column.values() if takes_labels else column.numbers())
    independent = len(chosen) > 1 or (width > 1 and chosen[0].n_columns == 1)
    return {"x": sequences(found, values), "emission": each if independent else chosen[0]}


def saved_model(args: Namespace) -> Any:
    """The law, chain or hidden model in MODEL."""
    if args.model == getattr(args, "file", None) == "-":
        raise InputError("only one of MODEL and FILE can come from standard input")
    model = load(args.model)
    if isinstance(model, Emission):
        raise InputError(f"{args.model} holds an emission alone, with no chain")
    return model.model if isinstance(model, Stream) else model


def sojourn(args: Namespace) -> dict[str, Any]:
    """The `sojourn` argument, if it was given: one family, or one for each state."""
    found = candidates(args)
    return {"sojourn": found if len(found) > 1 else found[0]} if found else {}


def candidates(args: Namespace) -> list[Any] | None:
    """The sojourn families to rank."""
    return [_family("sojourn", item) for item in items(args.sojourn)] or None


def _family(flag: str, text: str) -> Any:
    """A family from its name and settings, as in polynomial:n=2:T=10..60."""
    known: Mapping[str, Any] = (sojourn_names if flag == "sojourn" else emission_names).FAMILIES
    name, *settings = text.split(":")
    _checks.choice(f"--{flag}", name, known)
    if not settings:
        return name
    pairs = [setting.partition("=") for setting in settings]
    constraints = {key: _setting(value) for key, _, value in pairs if value}
    if len(constraints) < len(pairs):
        raise InputError(
            f"--{flag} {text!r} must set each parameter once, as in linear:T=60:shift=0"
        )
    family = known[name]()
    kind = family.law_type if flag == "sojourn" else family.emission_type
    return kind.family(**family.constraints | constraints)


def _setting(text: str) -> Any:
    low, dots, high = text.partition("..")
    if dots:
        ends = _setting(low), _setting(high)
        return range(ends[0], ends[1] + 1) if all(type(end) is int for end in ends) else ends
    for parse in (int, float):
        try:
            return parse(text)
        except ValueError:
            pass
    return {"true": True, "false": False}.get(text.lower(), text)
