"""What all commands share: one-line errors, warnings, and output that is whole or absent."""

import importlib
import io
import json
import os
import re
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stdout
from typing import Any

from numba.core import event

from hsmm.cli.answer import Answer
from hsmm.diagnostics.result import plain
from hsmm.errors import HSMMWarning, InputError
from hsmm.io.files import replacing, require_writable
from hsmm.kernels.compile import uncached

_COMPILING = "hsmm: compiling for this machine, which may take a minute"
_NO_CACHE = "to keep the result, set NUMBA_CACHE_DIR to a folder that you can write to"
_RENAMED = {"n_states": "states", "n_init": "restarts", "n_jobs": "jobs", "rng": "seed"}
_RENAMED |= {"n_resamples": "resamples", "weights": "weight"}
_QUOTED = r"""(?<!\w)'[^']*'|"[^"]*\""""
_ARGUMENT = re.compile(
    rf"{_QUOTED}|(?<![\w./(-])([a-z]+(?:_[a-z]+)*)(?![\w/(]|\.\w)(=?)({_QUOTED})?"
)
_NOTE = re.compile(r"^(Note|No verdict): .+(\n.+)*", re.MULTILINE)
_PYTHON_ONLY = re.compile(r", or go on with\s+init=fit\.model")
_POSITION = re.compile(r"\b(?:x|sequences|durations|censored|weights)(?:\[(\d+)\])?\[(\d+)\]")


def execute(args: Namespace) -> int:
    """Run a parsed command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a label must not crash a legacy console
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught, _compiling_notice():
            warnings.simplefilter("always", HSMMWarning)
            _require_outputs(args)
            with redirect_stdout(sys.stderr):
                answer = importlib.import_module(f"hsmm.cli.{args.command}").run(args)
        _deliver(answer, list(dict.fromkeys(str(each.message) for each in caught)), args)
    except BrokenPipeError:  # as under `| head`; Python would complain again on exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        return _fail(_reworded(str(error), args))
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; try fewer steps or states")
    return 0


def _fail(message: str) -> int:
    print("hsmm: error:", " ".join(message.splitlines()), file=sys.stderr)
    return 2


def _require_outputs(args: Namespace) -> None:
    """Refuse before a long fit, not after it."""
    taken = {os.path.realpath(getattr(args, n)) for n in ("file", "model") if hasattr(args, n)}
    for name in ("out", "report"):
        if (path := getattr(args, name, None)) is not None:
            if path == "-":
                raise InputError(f"--{name} takes the name of a file")
            if os.path.realpath(path) in taken:
                raise InputError(f"--{name} would overwrite {path}; choose another name")
            taken.add(os.path.realpath(path))
            require_writable(path)


def _deliver(answer: Answer, doubts: list[str], args: Namespace) -> None:
    with ExitStack() as drafts:
        for path, content in answer.files.items():
            drafts.enter_context(replacing(path)).write(content)
    shown = "" if args.json or isinstance(answer.text, bytes) else answer.text
    for doubt in doubts:
        if "".join(doubt.split()) not in "".join(shown.split()):
            print("hsmm: warning:", _reworded(doubt, args), file=sys.stderr)
    if args.json:
        fields = answer.fields | {"warnings": doubts}
        for name in fields.keys() & {"notes", "warnings"}:
            fields[name] = [_reworded(text, args) for text in fields[name]]
        print(json.dumps(plain(fields), allow_nan=False))
    elif isinstance(answer.text, bytes):
        sys.stdout.buffer.write(answer.text)
    else:
        print(_NOTE.sub(lambda note: _reworded(note[0], args), answer.text))
    sys.stdout.flush()


def _reworded(message: str, args: Namespace) -> str:
    """A message of the library, with flags for its arguments and lines for its positions."""

    def flag(match: re.Match[str]) -> str:
        word, equals, quoted = match.groups()
        name = _RENAMED.get(word, word)
        if not (word and (equals or "_" in word) and hasattr(args, name)):
            return match[0]
        value = re.sub(r"^'([\w.,:-]+)'$", r"\1", quoted or "")
        follows = quoted or (equals and re.match(r"[\w-]", message[match.end() :]))
        return f"--{name.replace('_', '-')}{' ' if follows else ''}{value}"

    def line(match: re.Match[str]) -> str:
        place = args.locate(int(match[1] or 0), int(match[2]))
        return f"the value on {place}" if place else match[0]

    reworded = _ARGUMENT.sub(flag, _PYTHON_ONLY.sub("", message))
    return _POSITION.sub(line, reworded) if hasattr(args, "locate") else reworded


@contextmanager
def _compiling_notice() -> Iterator[None]:
    class Listener(event.Listener):
        said = False

        def on_start(self, _: Any) -> None:
            if not self.said:
                self.said = True
                print(
                    f"{_COMPILING};",
                    _NO_CACHE if uncached else "later runs are quick",
                    file=sys.stderr,
                )

        def on_end(self, _: Any) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
