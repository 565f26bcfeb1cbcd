"""Bootstraps that refit a model to each resample: in parallel, and stopping early."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from hsmm._parallel import in_order, progress_bar
from hsmm._types import Floats
from hsmm.diagnostics.combining import at_least
from hsmm.diagnostics.ranking import FAILURES

Statistics = Callable[[np.random.Generator], Floats]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The statistics of the data, in row 0, and of each resample. Column 0 is the test's own."""

    rows: Floats
    failures: list[Exception]
    stopped: bool

    @property
    def n_resamples(self) -> int:
        return len(self.rows) - 1

    @property
    def pvalues(self) -> Floats:
        """One for each column. After an early stop, h in L resamples give h / L."""
        reached = at_least(self.rows, self.rows[0])
        return (reached[1:] if self.stopped else reached).mean(axis=0)

    @property
    def notes(self) -> list[str]:
        notes = []
        if self.stopped:
            notes.append(
                f"stopped after {self.n_resamples} resamples, when rejection had become "
                "impossible; the p-value is valid, but coarse"
            )
        if self.failures:
            notes.append(
                f"{len(self.failures)} resamples could not be fitted and were counted against "
                f"rejection: {self.failures[0]}"
            )
        return notes


def bootstrap(
    observed: Floats,
    resampled: Statistics,
    n_resamples: int,
    rng: np.random.Generator,
    *,
    jobs: int,
    progress: bool | None,
    enough: int | None = None,
) -> Bootstrap:
    """Draw until `enough` resamples have reached the data's statistic (Besag and Clifford, 1991).

    Each resample has a seed of its own and is read in order, so the workers change nothing.
    """
    root = int(rng.integers(2**63))
    rows, failures, reached = [observed], [], 0
    with progress_bar(progress, "resamples", n_resamples) as bar, warnings.catch_warnings():
        # joblib remarks on the tasks that an early stop leaves unread.
        warnings.filterwarnings("ignore", r".*tasks (which|have been)", UserWarning)
        task = partial(_guarded, resampled, root)
        for row in in_order(task, range(n_resamples), jobs, threads=False):
            if isinstance(row, Exception):
                failures.append(row)
            rows.append(np.full(len(observed), np.inf) if isinstance(row, Exception) else row)
            reached += bool(at_least(rows[-1], observed)[0])
            bar.update()
            if reached == enough:
                break
    return Bootstrap(np.array(rows), failures, reached == enough)


def _guarded(resampled: Statistics, root: int, place: int) -> Floats | Exception:
    try:
        return resampled(np.random.default_rng([root, place]))
    except FAILURES as failure:
        return failure
