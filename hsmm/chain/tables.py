"""A chain as the kernels read it: each law tabulated as far as the data need."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.chain.first_sojourn import jumps_by_steps_seen, log_seen
from hsmm.kernels import layout
from hsmm.kernels.viterbi import LogChain
from hsmm.kernels.wide import LOG_RADIX, packed_logs
from hsmm.kernels.window import wide_table
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

LOG_EPSILON = math.log(1e-18)
"""An old sojourn is dropped once it can never again reach this share of its state's mass."""


def first_horizons(chain: "AugmentedChain", steps: int) -> Ints:
    """A guess at the ages that a sweep will visit. The sweep says if it needs more."""
    limits = [min(steps, law._tail_start or law._longest or steps) for law in chain.sojourns]
    return np.array(
        [
            limit if limit <= 1024 else 5 * law._reach(LOG_EPSILON, limit) // 4 + 32
            for law, limit in zip(chain.sojourns, limits, strict=True)
        ]
    )


def log_chain(chain: "AugmentedChain", horizons: Ints, steps: int) -> LogChain:
    """The tables for sequences of at most `steps`, reaching `horizons` where a law goes on."""
    jumps, states = chain._jumps_by_age, chain.n_states
    bands = len(jumps)
    extents = [
        _extent(law, int(h), steps, bands) for law, h in zip(chain.sojourns, horizons, strict=True)
    ]
    horizon, beyond = (np.array(column, dtype=np.int64) for column in zip(*extents, strict=True))
    # A state that is a pool alone has no memory, so its equilibrium start is a fresh one.
    has_elder = ((horizon > 1) | (beyond != layout.TAIL)) & (chain.start == "equilibrium")
    # The first sojourn is a mixture of all older ages, so the gap must hold for all of them.
    fades = np.array(
        [
            law._log_concave or (law._longest or law._tail_start or math.inf) < steps
            for law in chain.sojourns
        ]
    )
    shape = (states, max(int(horizon.max()), bands))
    log_pmf, log_survival = np.full(shape, -np.inf), np.full(shape, -np.inf)
    elder_shape = shape if has_elder.any() else (states, 1)
    elder_exit, elder_alive = np.full(elder_shape, -np.inf), np.full(elder_shape, -np.inf)
    first_exit, slack, tail = np.empty(states, np.int64), np.empty(states), np.empty((states, 2))
    elder_jumps = np.zeros_like(jumps)
    for i, law in enumerate(chain.sojourns):
        table = law._table(int(horizon[i]))
        log_pmf[i, : horizon[i]], log_survival[i, : horizon[i]] = table.log_pmf, table.log_survival
        if table.log_stay.min() == -np.inf:
            horizon[i], beyond[i] = table.log_stay.argmin() + 1, layout.NOTHING
        possible = log_pmf[i] > -np.inf
        first_exit[i] = max(bands, possible.argmax() + 1 if possible.any() else horizon[i] + 1)
        slack[i] = 2 * law._concavity_gap(steps + 1)
        tail[i] = table.log_stay[-1], table.log_exit[-1]
        if has_elder[i]:
            ages = len(table.log_stay)
            elder_exit[i, :ages], elder_alive[i, :ages] = log_seen(law, table)
            elder_jumps[:, i] = jumps_by_steps_seen(law, jumps[:, i])
    return LogChain(
        horizon,
        beyond,
        first_exit,
        log_pmf,
        log_survival,
        slack,
        has_elder,
        fades,
        tail,
        elder_exit,
        elder_alive,
        _log(elder_jumps),
        _log(chain.initial),
        _log(jumps),
    )


def sweep_chain(chain: "AugmentedChain", logs: LogChain) -> layout.Chain:
    """The same tables for the forward and backward sweeps."""
    jumps = chain._jumps_by_age
    pools = np.flatnonzero(logs.beyond == layout.TAIL)
    windows = np.flatnonzero((logs.horizon > 1) | (logs.beyond != layout.TAIL))
    elders = windows if chain.start == "equilibrium" else windows[:0]
    rows = [jumps[-1, windows], jumps[-1, pools], *jumps[:-1], jumps[-1, elders]]
    log_cutoff = LOG_EPSILON - logs.slack
    cutoff_e = np.where(np.isfinite(log_cutoff), np.ceil(log_cutoff / LOG_RADIX), 0.0)
    return layout.Chain(
        windows,
        pools,
        elders,
        logs.horizon,
        logs.beyond,
        logs.first_exit,
        wide_table(logs.pmf, logs.horizon),
        wide_table(logs.survival, logs.horizon),
        np.column_stack([np.exp(log_cutoff - cutoff_e * LOG_RADIX), cutoff_e]),
        logs.elder_fades,
        packed_logs(logs.tail),
        packed_logs(logs.elder_exit),
        packed_logs(logs.elder_alive),
        np.exp(logs.elder_jumps),
        packed_logs(logs.initial),
        np.concatenate(rows).T.copy(),
    )


def _extent(law: Sojourn, wanted: int, steps: int, bands: int) -> tuple[int, int]:
    """How far to tabulate `law`, and what lies past that."""
    if law._absorbing:
        return 1, layout.TAIL
    if law._tail_start and law._tail_start <= max(wanted, bands):
        return max(law._tail_start, bands), layout.TAIL
    return min(max(min(wanted, steps), bands), law._longest or 2**62), layout.UNKNOWN


def _log(values: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(values)
