"""Bytes in and out: decoding what people save, and writing all or nothing."""

import codecs
import gzip
import os
import secrets
import stat
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from hsmm.errors import InputError

Source = str | os.PathLike[str] | IO[Any]

# The mark of UTF-32 LE begins with that of UTF-16 LE, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_source(source: Source) -> tuple[str, bytes | str]:
    """The name and the content of a path, an open file, or "-" for standard input."""
    if isinstance(source, str) and source == "-":
        name, content = "standard input", getattr(sys.stdin, "buffer", sys.stdin).read()
    elif isinstance(source, str | os.PathLike):
        name, content = os.fspath(source), Path(source).expanduser().read_bytes()
    elif hasattr(source, "read"):
        name, content = str(getattr(source, "name", "the file")), source.read()
    else:
        raise InputError(f"a path or an open file is needed, got {type(source).__name__}")
    if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{name} is a damaged gzip file ({error})") from None
    return name, content


def decode(name: str, content: bytes | str, encoding: str | None) -> tuple[str, bool]:
    """The text, with "\\n" ending its lines, and whether its code page was a guess."""
    guessed = False
    if isinstance(content, bytes):
        content, guessed = _decoded(name, content, encoding or _marked_encoding(content))
    if "\0" in content:
        line = content.count("\n", 0, content.index("\0")) + 1
        raise InputError(
            f"line {line} of {name} has a NUL byte, so the file is damaged or not text; export "
            "it as CSV or xlsx"
        )
    # Python's csv module writes \r\r\n on Windows unless told otherwise; DOS ends files with ^Z.
    for ending in ("\r\r\n", "\r\n", "\r"):
        content = content.replace(ending, "\n")
    return content.replace("\ufeff", "").rstrip("\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 8 + 4 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decoded(name: str, content: bytes, encoding: str | None) -> tuple[str, bool]:
    try:
        return content.decode(encoding or "utf-8"), False
    except LookupError:
        raise InputError(f"encoding={encoding!r} is unknown; try encoding='cp1252'") from None
    except UnicodeError as error:
        if encoding:
            raise InputError(f"{name} is not {encoding} ({error}); set encoding=") from None
    # In a file that is UTF-8 but for a few bytes, any one encoding would split a label in two.
    lossy = content.decode("utf-8", "replace")
    if len(lossy) - len(lossy.encode("ascii", "ignore")) > 3 * lossy.count("\ufffd"):
        line = lossy.count("\n", 0, lossy.index("\ufffd")) + 1
        raise InputError(
            f"line {line} of {name} is not UTF-8, though most of the file is; retype that line, "
            "or set encoding="
        )
    try:
        return content.decode("cp1252"), True
    except UnicodeError:  # five bytes have no letter there
        return content.decode("latin-1"), True


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise the error that writing `path` would, without touching it."""
    given = Path(path).expanduser()
    try:
        if given.is_dir() or given.is_file():
            given.open("ab").close()
        if given.is_file() or not given.exists():
            tempfile.TemporaryFile(dir=Path(os.path.realpath(given)).parent).close()
    except OSError as error:
        error.filename = os.fspath(path)
        raise


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is whole."""
    require_writable(path)  # renaming would get round a file's write protection
    given = Path(path).expanduser()
    if given.exists() and not given.is_file():  # a pipe or a device cannot be replaced
        with given.open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(given))
    draft = target.with_name(f".{target.name[:40]}.{secrets.token_hex(4)}.tmp")
    try:
        with draft.open("xb") as file:
            with suppress(FileNotFoundError):
                draft.chmod(stat.S_IMODE(target.stat().st_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = os.fspath(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()
