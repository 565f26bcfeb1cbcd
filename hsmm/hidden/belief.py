"""What is known of (state, age) after some steps, and what follows from it."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.chain.inference import Sweeper
from hsmm.chain.sampling import _cdf
from hsmm.errors import HorizonWarning, InputError
from hsmm.hidden.rows import Row, RowTables
from hsmm.kernels import cells as kernels
from hsmm.kernels.cells import AGE, EXPONENT, MANTISSA, TRACE_WIDTH
from hsmm.kernels.wide import RADIX

_BLOCK = 2048
_MAX_CELLS = 3 * 10**8
_RADIX_BITS = math.log2(RADIX)
# Sojourns past the horizon go unremarked while they are less likely than this.
_UNLIKELY = 1e-9


@dataclass(frozen=True, eq=False)
class Belief:
    """The filter after some steps: the cells of `hsmm.kernels.cells`, whose masses sum to 1."""

    tables: RowTables
    cells: Floats
    counts: Ints

    @classmethod
    def before_data(cls, tables: RowTables) -> Self:
        return cls(tables, np.zeros((len(tables.rows), 1, 3)), np.zeros(len(tables.rows), np.int64))

    @classmethod
    def from_lists(cls, tables: RowTables, lists: Any) -> Self:
        """The inverse of `to_lists`."""
        kinds = [type(row) for row in lists] if isinstance(lists, list) else None
        if kinds != [list] * len(tables.rows):
            raise InputError(f"a stream of this model needs {len(tables.rows)} lists of cells")
        counts = np.array([len(row) for row in lists])
        cells = np.zeros((len(lists), max(counts.max(), 1), 3))
        for r in np.flatnonzero(counts):
            given = _checks.floats(f"cells[{r}]", lists[r], 2)
            if given.shape[1] != 3:
                raise InputError(f"cells[{r}] must hold (age, mantissa, exponent) triples")
            ages, mantissas, bits = given.T
            valid = (ages >= 1) & (np.diff(ages, prepend=0) > 0)
            valid &= (mantissas > 0) & (bits <= _RADIX_BITS)
            _checks.require(f"cells[{r}]", given, valid, "no stream saves such a cell")
            cells[r, : counts[r]] = given / [1, 1, _RADIX_BITS]
        belief = cls(tables, cells, counts)
        if counts.any() and abs(sum(masses.sum() for *_, masses in belief.by_row()) - 1) > 1e-9:
            raise InputError("the probabilities of the saved cells do not sum to 1")
        return belief

    def to_lists(self) -> list[list[list[float]]]:
        """Each row's cells as (age, m, e), for a probability of m · 2^e."""
        rows = zip(self.cells, self.counts, strict=True)
        return [(cells[:count] * [1, 1, _RADIX_BITS]).tolist() for cells, count in rows]

    @property
    def n_states(self) -> int:
        return self.tables.jumps.shape[2]

    @property
    def oldest(self) -> float:
        """The greatest age of any cell."""
        last = self.cells[np.arange(len(self.counts)), self.counts - 1, AGE]
        return float(last[self.counts > 0].max(initial=0))

    def given(
        self, sweeper: Sweeper, scores: Floats, first: int, last: int, trace: Floats | None = None
    ) -> tuple[Self, Floats, float]:
        """The belief after steps `first` up to `last`, with their filter and log-likelihood.

        `scores` are by (state, step) of the sweeper's data. `trace` is as in `kernels.advance`.
        """
        sweeper._require_numbers(scores[:, first:last].max(axis=0), first)
        belief, filtered, loglik = self._advanced(scores[:, first:last], trace)
        if loglik == -math.inf:
            sweeper._refuse(self.tables.chain, scores, first + len(filtered))
        return belief, filtered, loglik

    def ahead(self, steps: int) -> tuple[Self, Floats]:
        """The belief after `steps` unobserved steps, and the state probabilities at each."""
        return self._advanced(np.zeros((self.n_states, steps)))[:2]

    def _advanced(self, scores: Floats, trace: Floats | None = None) -> tuple[Self, Floats, float]:
        """At an impossible step the filter stops short, and the log-likelihood is -inf."""
        belief, loglik, filtered = self, 0.0, np.empty(scores.shape[::-1])
        for first in range(0, len(filtered), _BLOCK):
            block = slice(first, first + _BLOCK)
            steps, held = len(filtered[block]), int(belief.counts.max())
            cells, counts = np.zeros((len(self.counts), held + steps, 3)), belief.counts.copy()
            cells[:, :held] = belief.cells[:, :held]
            done, gained = kernels.advance(
                self.tables.reaching(belief.oldest + steps),
                cells,
                counts,
                scores[:, block].T.copy(),
                filtered[block],
                np.empty((steps, self.n_states, TRACE_WIDTH)) if trace is None else trace[block],
            )
            if done < steps:
                return self, filtered[: first + done], -math.inf
            belief, loglik = type(self)(self.tables, cells, counts), loglik + gained
            belief._warn_past_horizon()
        return belief, filtered, loglik

    def by_row(self) -> Iterator[tuple[int, Row, Floats, Floats]]:
        """(row number, row, ages, probabilities) for each row with any probability."""
        for r, row in enumerate(self.tables.rows):
            cells = self.cells[r, : self.counts[r]]
            half = RADIX ** (cells[:, EXPONENT].clip(-4, 1) / 2)
            masses = cells[:, MANTISSA] * half * half
            if masses.any():
                yield r, row, cells[masses > 0, AGE], masses[masses > 0]

    def by_state(self, read: Callable[[Row, Floats, Floats], Floats | float]) -> Floats:
        """The sum of `read(row, ages, probabilities)` over each state's rows, as (..., S)."""
        parts = [(r, read(row, ages, masses)) for r, row, ages, masses in self.by_row()]
        sums = np.zeros((*np.shape(parts[0][1]), self.n_states))
        for r, part in parts:
            sums[..., r % self.n_states] += part
        return sums

    def futures(self, size: int, steps: int, rng: np.random.Generator) -> Ints:
        """(size, steps) random paths of state numbers, from the next step on."""
        coming = self.ahead(1)[0]
        cells = [(np.full(len(ages), r), ages, masses) for r, _, ages, masses in coming.by_row()]
        rows, ages, masses = map(np.concatenate, zip(*cells, strict=True))
        drawn = rng.choice(len(masses), size, p=masses / masses.sum())
        rows, ages = rows[drawn], ages[drawn].astype(np.int64)
        tables, jumps = self.tables.reaching(coming.oldest + steps), _cdf(self.tables.jumps)
        leave = np.where(tables.leave[..., 1] == 0, tables.leave[..., 0], 0.0)
        paths = np.empty((size, steps), dtype=np.int64)
        for t in range(steps):
            paths[:, t] = rows % self.n_states
            ends = rng.random(size) < leave[rows, np.minimum(ages, tables.length[rows]) - 1]
            levels = jumps[rows[ends], np.minimum(ages[ends], jumps.shape[1]) - 1]
            rows[ends] = (levels <= rng.random((len(levels), 1))).sum(axis=1)
            ages = np.where(ends, 1, ages + 1)
        return paths

    def _warn_past_horizon(self) -> None:
        if self.oldest <= self.tables.exact_to:
            return
        for _, row, ages, masses in self.by_row():
            if not row.exact and ages[-1] > row.horizon and masses[-1] > _UNLIKELY:
                message = (
                    f"a sojourn of {row.law!r} may be older than max_age = {row.horizon}, past "
                    "which ρ is held constant; raise max_age for exact answers"
                )
                warnings.warn(HorizonWarning(message), stacklevel=5)


def require_cells(name: str, count: int) -> None:
    """Refuse a result of more numbers than memory is likely to hold."""
    _checks.integer(name, count, 0, _MAX_CELLS)
