"""A chain as `hsmm.kernels.cells` reads it, tabulated only as far as its sojourns have aged."""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.first_sojourn import jumps_by_steps_seen
from hsmm.kernels.cells import Rows, wide_values
from hsmm.kernels.layout import LOG_EPSILON
from hsmm.sojourns.base import Sojourn

HORIZON = 100_000
"""The ages after the shift that are kept apart, unless a law needs more to be exact."""


class Row(NamedTuple):
    """The sojourns of one state: either all that begin in view, or the one that began before."""

    law: Sojourn
    under_way: bool
    horizon: int
    tail_start: float
    """The age from which ρ and the jumps are constant, or inf."""

    @property
    def exact(self) -> bool:
        """Whether pooling the ages past the horizon leaves the law as it is."""
        return min(self.tail_start, self.law._longest or math.inf) <= self.horizon

    def hazards(self, ages: int) -> tuple[Floats, Floats]:
        """log ρ and log(1 - ρ) at the first `ages` ages, or steps seen."""
        if not self.under_way:
            return self.law._at(np.arange(1, ages + 1))
        # With m steps left on average at age k, a sojourn seen for k steps ends with chance 1 / m.
        table = self.law._table(ages + 1)
        log_left = np.log(self.law._residuals(table))
        return table.log_stay[:-1] + np.diff(log_left), -log_left[:-1]


class RowTables:
    """The rows of a chain, with tables that grow on demand.

    Without `ages_apart`, a geometric tail is pooled from its first age, which is as exact and
    quicker, but forgets how old its sojourns are.
    """

    def __init__(self, chain: AugmentedChain, max_age: int | None, *, ages_apart: bool) -> None:
        jumps, waiting = chain._jumps_by_age, chain.start == "equilibrium"
        self.chain = chain
        self.rows: list[Row] = []
        by_row, first, log_cutoff = [], [], []
        for elder in (False, True)[: 1 + waiting]:
            for i, law in enumerate(chain.sojourns):
                exact_from = law._longest or law._tail_start or 0
                tail_start = max(law._tail_start or math.inf, len(jumps))
                horizon = max(max_age or max(HORIZON + law._shift, exact_from), len(jumps))
                under_way = waiting and not law._absorbing
                pooled_at = horizon if ages_apart else int(min(horizon, tail_start))
                self.rows.append(Row(law, elder and under_way, pooled_at, tail_start))
                by_row.append(jumps_by_steps_seen(law, jumps[:, i]) if elder else jumps[:, i])
                first.append(chain.initial[i] * (elder == under_way))
                gap = 0.0 if elder else law._concavity_gap(horizon + 1)
                log_cutoff.append(LOG_EPSILON - 2 * gap)
        self.jumps = np.array(by_row)
        """(rows, K, S)."""
        self.exact_to = min((row.horizon for row in self.rows if not row.exact), default=math.inf)
        """The age up to which every row follows its law."""
        self._full = np.array(
            [min(row.horizon, row.tail_start, row.law._longest or math.inf) for row in self.rows]
        )
        with np.errstate(divide="ignore"):
            log_jumps, log_first = np.log(self.jumps), np.log(first)
        self._tables = Rows(
            np.zeros(len(self.rows), np.int64),
            np.zeros((len(self.rows), 0, 2)),
            np.zeros((len(self.rows), 0, 2)),
            wide_values(log_jumps.ravel()).reshape(*log_jumps.shape, 2),
            wide_values(log_first),
            np.array([row.horizon for row in self.rows], dtype=np.float64),
            np.array([row.tail_start for row in self.rows], dtype=np.float64),
            wide_values(np.array(log_cutoff)),
        )

    def reaching(self, age: float) -> Rows:
        """Tables that hold for every age up to `age`."""
        tables = self._tables
        if (tables.length < np.minimum(self._full, age)).any():
            length = np.minimum(self._full, 2 * age + 64).astype(np.int64)
            stay, leave = np.zeros((2, len(length), length.max(), 2))
            for r, (row, n) in enumerate(zip(self.rows, length.tolist(), strict=True)):
                stay[r, :n], leave[r, :n] = map(wide_values, row.hazards(n))
            self._tables = tables = tables._replace(length=length, stay=stay, leave=leave)
        return tables
