"""A chain as the kernels read it: each law tabulated as far as the data need."""

import math
from collections.abc import Container
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsmm.chain.first_sojourn import jumps_by_steps_seen, log_seen
from hsmm.kernels import layout, simd, viterbi
from hsmm.kernels.layout import LOG_EPSILON
from hsmm.kernels.wide import LOG_RADIX, packed, packed_logs
from hsmm.kernels.window import WideTable, wide_table
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

# A table this short costs less to fill than to size.
_SHORT = 1024
# A long tail is seldom visited to its end: what the data say prunes it first.
_LONG = 4096


class Extent(NamedTuple):
    """What the kernels need to know of one state's table; `layout.STATE` has the meanings."""

    horizon: int
    beyond: int
    first_exit: int
    has_elder: bool
    elder_fades: bool
    slack: float
    """The log of the most by which an older sojourn can gain on a younger one."""
    catch_up: float
    tail_stay: float
    tail_exit: float

    @property
    def has_window(self) -> bool:
        return self.horizon > 1 or self.beyond != layout.TAIL


def first_horizons(chain: "AugmentedChain", steps: int) -> list[int]:
    """A guess at the ages that a sweep will visit. The sweep says if it needs more."""
    limits = [min(steps, law._tail_start or law._longest or steps) for law in chain.sojourns]
    return [
        limit
        if limit <= _SHORT
        else 3 * law._reach(LOG_EPSILON, min(limit, law._shift + _LONG)) // 2 + 32
        for law, limit in zip(chain.sojourns, limits, strict=True)
    ]


class Tables:
    """Logarithms by (state, age - 1), for sequences of at most `steps`."""

    def __init__(
        self,
        chain: "AugmentedChain",
        horizons: list[int],
        steps: int,
        long_stays: Container[int] = (),
    ) -> None:
        """`long_stays` are the states in which a sweep has met far older sojourns than expected."""
        self.chain, self.jumps, self.long_stays = chain, chain._jumps_by_age, long_stays
        bands = len(self.jumps)
        reaches = [
            _reach(law, wanted, steps, bands)
            for law, wanted in zip(chain.sojourns, horizons, strict=True)
        ]
        ages = max(bands, *(reach for reach, _ in reaches))
        self.pmf, self.survival = np.full((2, chain.n_states, ages), -np.inf)
        elder_ages = ages if chain.start == "equilibrium" else 1
        self.elder_exit, self.elder_alive = np.full((2, chain.n_states, elder_ages), -np.inf)
        self.elder_jumps = np.zeros(self.jumps.shape)
        self.extents = [self._fill(i, *reach, steps) for i, reach in enumerate(reaches)]

    def _fill(self, i: int, ages: int, beyond: int, steps: int) -> Extent:
        law, horizon = self.chain.sojourns[i], ages
        table = law._table(ages)
        self.pmf[i, :ages], self.survival[i, :ages] = table.log_pmf, table.log_survival
        if table.log_stay[last := int(table.log_stay.argmin())] == -np.inf:
            horizon, beyond = last + 1, layout.NOTHING
        possible = self.pmf[i] > -np.inf
        first_exit = int(possible.argmax())
        # A state that is a pool alone has no memory, so its equilibrium start is a fresh one.
        has_elder = self.chain.start == "equilibrium" and (horizon > 1 or beyond != layout.TAIL)
        if has_elder:
            self.elder_exit[i, :ages], self.elder_alive[i, :ages] = log_seen(law, table)
            self.elder_jumps[:, i] = jumps_by_steps_seen(law, self.jumps[:, i])
        is_long = i in self.long_stays and beyond != layout.TAIL
        return Extent(
            horizon,
            beyond,
            max(len(self.jumps), first_exit + 1 if possible[first_exit] else horizon + 1),
            has_elder,
            # The elder is a mixture of all older ages, so the slack must hold for all of them.
            law._log_concave or (law._longest or law._tail_start or math.inf) < steps,
            2 * law._concavity_gap(steps + 1),
            _catch_up(law, steps) if is_long and len(self.jumps) == 1 else math.inf,
            table.log_stay[-1],
            table.log_exit[-1],
        )

    def for_sums(self) -> layout.Chain:
        """The form that the forward and backward sweeps take."""
        jumps, n = self.jumps, self.chain.n_states
        windows, pools, elders = (
            np.array([i for i, extent in enumerate(self.extents) if has(extent)], dtype=np.int64)
            for has in (
                lambda extent: extent.has_window,
                lambda extent: extent.beyond == layout.TAIL,
                lambda extent: extent.has_elder,
            )
        )
        rows = np.concatenate([jumps[-1][np.concatenate([windows, pools, elders])], *jumps[:-1]])
        outflow = simd.aligned(len(rows), simd.padded(n))
        inflow = simd.aligned(n, simd.padded(len(rows)))
        outflow[:, :n], inflow[:, : len(rows)] = rows, rows.T
        horizons = np.array([extent.horizon for extent in self.extents])
        pmf = wide_table(self.pmf, horizons)
        window_pmf = pmf.reversed.copy()
        window_pmf[:, -simd.SPARE - len(jumps) + 1 :] = 0.0
        records = []
        for i, extent in enumerate(self.extents):
            log_cutoff = LOG_EPSILON - extent.slack
            cutoff_e = math.ceil(log_cutoff / LOG_RADIX) if log_cutoff > -math.inf else 0
            records.append(
                (
                    extent.horizon,
                    extent.beyond,
                    extent.first_exit,
                    _plain_ages(pmf, i, extent),
                    window_pmf[i, -simd.SPARE - 1],
                    math.exp(log_cutoff - cutoff_e * LOG_RADIX),
                    cutoff_e,
                    extent.elder_fades,
                    extent.catch_up,
                    packed(extent.tail_stay),
                    packed(extent.tail_exit),
                    packed(_log(self.chain.initial[i])),
                )
            )
        return layout.Chain(
            _records(layout.STATE, records),
            windows,
            pools,
            elders,
            pmf,
            wide_table(self.survival, horizons),
            window_pmf,
            packed_logs(self.elder_exit) if len(elders) else self.elder_exit,
            packed_logs(self.elder_alive) if len(elders) else self.elder_alive,
            self.elder_jumps,
            outflow,
            inflow,
        )

    def for_maxima(self) -> viterbi.LogChain:
        """The form that the Viterbi pass takes."""
        n, ages = self.pmf.shape
        pmf, last_jumps = np.zeros((n, ages + simd.SPARE)), simd.aligned(n, simd.padded(n))
        with np.errstate(divide="ignore"):
            jumps, elder_jumps = np.log(self.jumps), np.log(self.elder_jumps)
        pmf[:, :ages], last_jumps[:, :n] = self.pmf[:, ::-1], jumps[-1]
        records = [(*e, _log(p)) for e, p in zip(self.extents, self.chain.initial, strict=True)]
        return viterbi.LogChain(
            _records(viterbi.STATE, records),
            pmf,
            self.survival,
            self.elder_exit,
            self.elder_alive,
            elder_jumps,
            jumps,
            last_jumps,
        )


def _reach(law: Sojourn, wanted: int, steps: int, bands: int) -> tuple[int, int]:
    """How far to tabulate `law`, and what lies past that."""
    if law._tail_start == 1 and law._absorbing:
        return 1, layout.TAIL
    if law._tail_start and law._tail_start <= max(wanted, bands):
        return max(law._tail_start, bands), layout.TAIL
    return min(max(min(wanted, steps), bands), law._longest or 2**62), layout.UNKNOWN


def _plain_ages(pmf: WideTable, i: int, extent: Extent) -> int:
    """How far the pmf needs no exponent; 0 if the state has a pool."""
    if pmf.exponent[i, 0] != 0 or extent.beyond == layout.TAIL:
        return 0
    ages = min(pmf.run_end[i, 0] + 1, extent.horizon)
    # One age past the end of the support is where a sojourn is dropped.
    return ages + (ages == extent.horizon and extent.beyond == layout.NOTHING)


def _catch_up(law: Sojourn, steps: int) -> float:
    """The largest fall of the log pmf, or of the log survival, from one age to the next."""
    table = law._table(steps + 1)
    log_pmf = table.log_pmf[int(np.argmax(table.log_pmf > -np.inf)) :]
    if log_pmf.min() == -np.inf:
        return math.inf
    return -float(min(np.diff(log_pmf).min(initial=0.0), table.log_stay.min()))


def _records(dtype: np.dtype, leading: list[tuple]) -> np.ndarray:
    """Records with their leading fields given, and the others 0."""
    zeros = (0,) * (len(dtype.names or ()) - len(leading[0]))
    return np.array([(*fields, *zeros) for fields in leading], dtype)


def _log(probability: float) -> float:
    return math.log(probability) if probability > 0 else -math.inf
