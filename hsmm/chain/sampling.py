"""Random paths of a chain."""

from typing import TYPE_CHECKING

import numpy as np

from hsmm import _checks
from hsmm._types import Floats, Ints
from hsmm.chain.first_sojourn import jumps_by_steps_seen
from hsmm.kernels.sampling import fill_path
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

# A uniform double cannot select an event rarer than this.
_LOG_UNREACHABLE = -40.0


def sample_codes(chain: "AugmentedChain", n: int, rng: np.random.Generator) -> Ints:
    """A path of n state numbers from the chain's own start."""
    path = np.empty(n, dtype=np.int64)
    if n == 0:
        return path
    state, step = _draw(chain.initial, rng), 0
    law = chain.sojourns[state]
    if chain.start == "equilibrium" and not law._absorbing:
        step = _steps_seen(law, n, rng)
        path[:step] = state
        jumps = jumps_by_steps_seen(law, chain._jumps_by_age[:, state])
        state = _draw(jumps[min(step, len(jumps)) - 1], rng)
    continue_path(chain, path, step, state, rng)
    return path


def continue_path(
    chain: "AugmentedChain", path: Ints, step: int, state: int, rng: np.random.Generator
) -> None:
    """Fill `path` from `step`, where a sojourn in `state` begins."""
    tables = [law._table(_horizon(law, len(path))) for law in chain.sojourns]
    horizons = np.array([len(table.log_stay) for table in tables])
    cdf = np.ones((chain.n_states, horizons.max()))
    for row, table in zip(cdf, tables, strict=True):
        row[: len(table.log_stay)] = -np.expm1(table.log_survival + table.log_stay)
    log_tail_stay = np.array([table.log_stay[-1] for table in tables])
    fill_path(path, step, state, cdf, horizons, log_tail_stay, _cdf(chain._jumps_by_age), rng)


def _horizon(law: Sojourn, n: int) -> int:
    """Ages past this are in the law's geometric tail, out of reach, or past the end of the path."""
    return law._reach(_LOG_UNREACHABLE, min(n, law._tail_start or n, _checks.MAX_TABLE + 1))


def _steps_seen(law: Sojourn, n: int, rng: np.random.Generator) -> int:
    """How many of n steps the first sojourn lasts: k with probability S(k) / mean."""
    level = rng.random() * law.mean()
    ages = 256
    while True:
        ages = min(4 * ages, n)
        seen = 1 + np.searchsorted(np.cumsum(np.exp(law._table(ages).log_survival)), level, "right")
        if seen <= ages or ages == n:
            return min(int(seen), n)


def _cdf(probabilities: Floats) -> Floats:
    """Cumulative sums that end at exactly 1, so that rounding cannot select past the end."""
    sums = np.cumsum(probabilities, axis=-1)
    return np.divide(sums, sums[..., -1:], out=np.ones_like(sums), where=sums[..., -1:] > 0)


def _draw(probabilities: Floats, rng: np.random.Generator) -> int:
    return int(np.searchsorted(_cdf(probabilities), rng.random(), side="right"))
