"""The one place where numba's flags are set."""

import gc
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# nogil lets a thread pool run kernels side by side; the numpy error model makes x / 0 infinite.
_FLAGS = {"nogil": True, "error_model": "numpy"}

uncached: list[str] = []
"""The kernels that have nowhere to keep their machine code."""


class _PauseCollector(event.Listener):
    """Looking for cycles among the compiler's objects would take a seventh of its time."""

    paused_for: Any = None

    def on_start(self, happening: Any) -> None:
        dispatcher = happening.data["dispatcher"]
        module = getattr(getattr(dispatcher, "py_func", None), "__module__", None) or ""
        if gc.isenabled() and module.startswith("hsmm.kernels"):
            self.paused_for = dispatcher
            gc.disable()

    def on_end(self, happening: Any) -> None:
        if happening.data["dispatcher"] is self.paused_for:
            self.paused_for = None
            gc.enable()


event.register("numba:compile", _PauseCollector())


@cache
def _digest(module: str) -> int:
    """A checksum of a kernel module and of those that it imports."""
    try:
        source = Path(__file__).with_name(f"{module}.py").read_bytes()
    except OSError:
        return 0
    imported = re.findall(rb"^from hsmm\.kernels(?:\.| import )(\w+)", source, re.MULTILINE)
    return zlib.crc32(source + str([_digest(name.decode()) for name in imported]).encode())


def _cached(function: F, **flags: Any) -> F:
    # numba notices edits to a function's own file only, but names its cache after the function.
    function.__qualname__ += f"_{_digest(function.__module__.rpartition('.')[2]):08x}"
    try:
        return numba.njit(cache=True, **_FLAGS, **flags)(function)
    except RuntimeError:  # no folder is writable, so compile anew in each process
        uncached.append(function.__name__)
        return numba.njit(**_FLAGS, **flags)(function)


def kernel(function: F) -> F:
    """Compile a function that Python calls, and keep the machine code on disk."""
    return _cached(function)


def summing(function: F) -> F:
    """A `kernel` whose sums may be reordered into vector form. They must be finite."""
    return _cached(function, fastmath={"reassoc", "contract"})


def sweep(function: F) -> F:
    """A `kernel` that allocates nothing, so that its arrays need no reference counts."""
    return _cached(function, _nrt=False)


def helper(function: F) -> F:
    """Compile a function that allocates nothing and that only kernels call."""
    return numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, **_FLAGS)(
        function
    )


def merged(function: F) -> F:
    """Paste a large function into its one caller, so that its machine code is made only once."""
    return numba.njit(inline="always", **_FLAGS)(function)


def inlined(function: F) -> F:
    """A `helper` that is merged into its callers, for the innermost loops."""
    return numba.njit(
        _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_FLAGS
    )(function)
