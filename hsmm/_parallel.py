"""Independent tasks side by side, and a progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from hsmm import _checks
from hsmm.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


def checked_jobs(n_jobs: int | None) -> int:
    """The number of workers that `n_jobs=` asks for: None is 1, and -1 is one for each core."""
    if n_jobs is None:
        return 1
    jobs = _checks.integer("n_jobs", n_jobs, -1024)
    if jobs == 0:
        raise InputError("n_jobs cannot be 0; use 1 for no parallelism, or -1 for every core")
    if jobs > 0:
        return jobs
    from joblib import effective_n_jobs

    return int(effective_n_jobs(jobs))


def in_order(
    task: Callable[[T], R], items: Iterable[T], jobs: int, *, threads: bool
) -> Iterator[R]:
    """`task` of each item, in order. Threads suit tasks that spend their time in kernels."""
    if jobs == 1:
        return map(task, items)
    from joblib import Parallel, delayed

    pool = Parallel(jobs, prefer="threads" if threads else "processes", return_as="generator")
    return pool(delayed(task)(item) for item in items)


def progress_bar(progress: bool | None, description: str, total: int | None = None) -> Any:
    """A bar on standard error. None shows it after a second, at a terminal or in a notebook."""
    from tqdm import tqdm

    if progress not in (None, True, False):
        raise InputError(f"progress must be True, False or None, got {progress!r}")
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        desc=description,
        total=total,
        disable=not (watched if progress is None else progress),
        delay=1.0 if progress is None else 0.0,
        leave=False,
    )
