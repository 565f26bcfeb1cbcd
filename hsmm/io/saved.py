"""Models as JSON. docs/files.md defines format 1, which every later version must still read."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hsmm import _checks
from hsmm.chain.augmented import AugmentedChain
from hsmm.emissions.base import Emission
from hsmm.errors import InputError
from hsmm.fitting.result import Fit
from hsmm.hidden.model import HSMM
from hsmm.hidden.stream import Stream
from hsmm.io.dialect import doubt
from hsmm.io.files import Source, decode, read_source, replacing
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.names import law_named, name_of

FORMAT_VERSION = 1

_PARTS = {
    "sojourn": ("sojourn",),
    "emission": ("emission",),
    "chain": ("chain",),
    "hsmm": ("chain", "emission"),
    "stream": ("chain", "emission", "stream"),
}
"""The fields that each kind of file has."""
_WIDTH = 100


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a model as JSON, from which `load` gives back an equal one.

    The file is replaced only once the new one is whole.

    Parameters
    ----------
    model : sojourn law, emission, AugmentedChain, HSMM, stream or Fit
        Of a Fit, its model is saved. A class of your own must be registered under a name.
    path : str or path
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a file's name, as in save(model, 'm.json'); got {path!r}")
    content = to_bytes(model)
    with replacing(path) as file:
        file.write(content)


def load(path: Source) -> Any:
    """Read a model that `save` wrote, or that was written by hand. No code in the file is run.

    Examples
    --------
    >>> from io import StringIO
    >>> law = '{"type": "linear", "params": {"a": -0.1, "T": 10}}'
    >>> load(StringIO('{"format_version": 1, "kind": "sojourn", "sojourn": ' + law + "}"))
    LinearFactor(a=-0.1, T=10, shift=0)
    """
    return _from_content(*read_source(path))


def to_bytes(model: Any) -> bytes:
    """The content of a saved file."""
    model = model.model if isinstance(model, Fit) else model
    document = to_document(model)
    try:
        content = (_laid_out(document) + "\n").encode("utf-8", "backslashreplace")
    except (TypeError, ValueError) as error:
        raise InputError(f"{model!r} has a parameter that JSON cannot hold ({error})") from None
    # A user's class may keep more than its params say. Better to learn that now than on loading.
    back = _from_content("the model as saved", content)
    if (back.model != model.model) if isinstance(model, Stream) else (back != model):
        raise InputError(f"{model!r} would not load as it is, since its params do not rebuild it")
    return content


def to_document(model: Any) -> dict[str, Any]:
    """A model in plain JSON values."""
    kind: str
    parts: dict[str, Any]
    if isinstance(model, Stream):
        kind, parts = "stream", {**to_document(model.model), "stream": model._to_state()}
    elif isinstance(model, HSMM):
        kind, parts = "hsmm", {**to_document(model.chain), **to_document(model.emission)}
    elif isinstance(model, AugmentedChain):
        kind, parts = "chain", {"chain": _chain_fields(model)}
    elif isinstance(model, Emission):
        kind, parts = "emission", {"emission": model._to_state()}
    elif isinstance(model, Sojourn):
        kind, parts = "sojourn", {"sojourn": _law_fields(model)}
    else:
        raise InputError(
            "model must be a sojourn law, an emission, a chain, a hidden model, a stream or a "
            f"Fit; got {type(model).__name__}"
        )
    return {"format_version": FORMAT_VERSION, "kind": kind, **{n: parts[n] for n in _PARTS[kind]}}


def _law_fields(law: Sojourn) -> dict[str, Any]:
    params = law._to_state()
    exact = {"exact": params.pop("exact")} if "exact" in params else {}
    return {"type": name_of(law), "params": params, **exact}


def _chain_fields(chain: AugmentedChain) -> dict[str, Any]:
    return {
        "states": [_saved_label(label) for label in chain.states],
        "sojourns": [_law_fields(law) for law in chain.sojourns],
        "jumps": chain.jumps.tolist(),
        "initial": chain.initial.tolist(),
        "start": chain.start,
    }


def _saved_label(label: Any) -> Any:
    if type(label) is tuple:
        return [_saved_label(part) for part in label]
    if type(label) in (str, int, bool) or (type(label) is float and math.isfinite(label)):
        return label
    raise InputError(
        f"the state {label!r} cannot be saved; use strings, finite numbers or tuples of them"
    )


def _laid_out(value: Any, indent: str = "", used: int = 0) -> str:
    """JSON with a line for each row of a matrix, and for each object that fits on one."""
    flat = json.dumps(value, ensure_ascii=False, allow_nan=False).replace("\ufeff", "\\ufeff")
    inner = indent + "  "
    if isinstance(value, dict) and (not indent or len(indent) + used + len(flat) > _WIDTH):
        heads = {f"{json.dumps(name)}: ": item for name, item in value.items()}
        lines, ends = (
            [head + _laid_out(item, inner, len(head)) for head, item in heads.items()],
            "{}",
        )
    elif isinstance(value, list) and value and all(isinstance(v, list | dict) for v in value):
        lines, ends = [_laid_out(item, inner) for item in value], "[]"
    else:
        return flat
    return f"{ends[0]}\n" + ",\n".join(inner + line for line in lines) + f"\n{indent}{ends[1]}"


def _from_content(name: str, content: bytes | str) -> Any:
    try:
        text, guessed = decode(name, content, None)
    except InputError as error:
        cause = str(error).rpartition(";")[0]  # its remedy is one for tables
        raise InputError(f"not a saved model, which is JSON text: {cause}") from None
    if guessed:
        doubt(f"{name} is not UTF-8, so its labels were read as Windows-1252; check them")
    with _within(name):
        try:
            document = json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            raise InputError(
                f"not a saved model, or a damaged one (line {error.lineno}, column {error.colno}: "
                f"{error.msg}); it must be plain JSON, without comments or trailing commas"
            ) from None
        return _from_document(document)


def _from_document(document: Any) -> Any:
    if not isinstance(document, dict) or "format_version" not in document:
        raise InputError('not a saved model, since it has no "format_version"')
    version = _checks.integer('"format_version"', document["format_version"], 1)
    if version > FORMAT_VERSION:
        raise InputError(
            f"its format version is {version}, newer than the {FORMAT_VERSION} that this release "
            "reads; upgrade hsmm-toolkit"
        )
    kind = _checks.choice('"kind"', document.get("kind"), _PARTS)
    _require_fields(document, ("format_version", "kind", *_PARTS[kind]), ("comment",))
    readers = {"sojourn": _law, "chain": _chain, "emission": _emission}
    parts: list[Any] = []
    for name in [name for name in _PARTS[kind] if name in readers]:
        with _within(name):
            parts.append(readers[name](document[name]))
    model = HSMM(*parts) if len(parts) == 2 else parts[0]
    return Stream._from_state(model, document["stream"]) if kind == "stream" else model


def _law(fields: Any) -> Sojourn:
    _require_fields(fields, ("type",), ("params", "exact"))
    exact = {"exact": fields["exact"]} if "exact" in fields else {}
    if not isinstance(params := fields.get("params", {}), dict):
        raise InputError(f'"params" must give the parameters by name, got {params!r}')
    return law_named(fields["type"])._from_state(params | exact)


def _emission(fields: Any) -> Emission:
    _require_fields(fields, ("type", "params"))
    return Emission._from_state(fields)


def _chain(fields: Any) -> AugmentedChain:
    _require_fields(fields, ("sojourns", "jumps"), ("states", "initial", "start"))
    for name in ("sojourns", "states"):
        if not isinstance(fields.get(name, []), list):
            raise InputError(f'"{name}" must be a list with one entry for each state')
    laws = []
    for place, law in enumerate(fields["sojourns"]):
        with _within(f"sojourns[{place}]"):
            laws.append(_law(law))
    states = {"states": _as_tuples(fields["states"])} if "states" in fields else {}
    return AugmentedChain(**fields | {"sojourns": laws} | states)


def _as_tuples(value: Any) -> Any:
    return tuple(map(_as_tuples, value)) if isinstance(value, list) else value


def _require_fields(fields: Any, needed: tuple[str, ...], optional: tuple[str, ...] = ()) -> None:
    """A field that is not known is refused, since it may be a slip or may change the meaning."""
    listed = ", ".join(f'"{name}"' for name in (*needed, *optional))
    if not isinstance(fields, dict):
        raise InputError(f"an object with {listed} is needed")
    for name in fields:
        if name not in (*needed, *optional):
            raise InputError(f'the field "{name}" is unknown; the fields are {listed}')
    for name in needed:
        if name not in fields:
            raise InputError(f'the field "{name}" is missing')


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in pairs:
        if name in fields:
            raise InputError(f'the field "{name}" is given twice; keep one')
        fields[name] = value
    return fields


@contextmanager
def _within(place: str) -> Iterator[None]:
    """Says where in the file an error arose, whatever a constructor makes of a wrong value."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    except (ArithmeticError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"{place}: a value is of the wrong type or size ({error})") from None
