"""Likelihood, filter, posterior, expected counts and best path, given scores by (state, step).

A score is the log-likelihood of what was seen at one step. Observed states and hidden ones differ
only in their scores.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn, Self

import numpy as np

from hsmm._sequences import Sequences
from hsmm._types import Floats, Ints
from hsmm.chain.first_sojourn import jumps_by_true_age
from hsmm.chain.tables import Tables, first_horizons
from hsmm.errors import ImpossibleDataError, InputError
from hsmm.kernels import layout, simd, wide
from hsmm.kernels.backward import sweep_sequences
from hsmm.kernels.viterbi import best_paths, empty_trail
from hsmm.kernels.window import Entries
from hsmm.sojourns.counts import AgeCounts

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

Scores = Callable[[], Floats]
"""Makes a new C-ordered (S, steps) array of scores, which the sweep then overwrites."""

# Expected counts skip jumps with a posterior probability below this: it moves no estimate.
_NEGLIGIBLE_COUNT = 1e-20
_NEGLIGIBLE_POSTERIOR = 1e-280
_CELLS_IN_CACHE = 2**15


@dataclass(frozen=True, eq=False)
class ChainCounts:
    """Expected or observed counts of everything that the chain's parameters govern."""

    sojourns: list[AgeCounts]
    jumps: Floats
    """(K, S, S)."""
    initial: Floats

    @classmethod
    def total(cls, parts: Sequence[Self]) -> Self:
        """The counts of several sets of sequences together."""
        by_state = zip(*(part.sojourns for part in parts), strict=True)
        return cls(
            [AgeCounts.sum(counts) for counts in by_state],
            np.sum([part.jumps for part in parts], axis=0),
            np.sum([part.initial for part in parts], axis=0),
        )


def known_states(codes: Ints, n_states: int) -> Floats:
    """The scores of observed states, where -1 is a missing one."""
    allowed = (codes == np.arange(n_states)[:, None]) | (codes < 0)
    return np.where(allowed, 0.0, -np.inf)


class Sweeper:
    """Runs the kernels over one set of sequences, keeping its work space between calls."""

    def __init__(self, data: Sequences) -> None:
        self.data = data
        self._steps = int(np.diff(data.bounds).max())
        self._trail: layout.Trail | None = None
        self._sweeps = 0
        self._needed: dict[int, int] = {}
        """For each state, a horizon that an earlier sweep had to grow to."""

    def loglik(self, chain: "AugmentedChain", scores: Scores) -> float:
        """The total log-likelihood; -inf for impossible data."""
        try:
            return self._sweep(chain, scores, layout.LOGLIK)[0]
        except ImpossibleDataError:
            return -math.inf

    def filter(self, chain: "AugmentedChain", scores: Scores) -> Floats:
        """P(state | the steps so far), by (state, step)."""
        return self._sweep(chain, scores, layout.FILTER)[1]

    def posterior(self, chain: "AugmentedChain", scores: Scores) -> Floats:
        """P(state | the whole sequence), by (state, step)."""
        posterior = self._sweep(chain, scores, layout.SMOOTH, _NEGLIGIBLE_POSTERIOR)[1]
        posterior /= posterior.sum(axis=0)
        return posterior

    def expect(self, chain: "AugmentedChain", scores: Scores) -> tuple[float, Floats, ChainCounts]:
        """The E-step: the log-likelihood, the posterior and the expected counts."""
        loglik, posterior, tables, counts = self._sweep(chain, scores, layout.SMOOTH)
        return loglik, posterior, _chain_counts(chain, tables, counts)

    def viterbi(self, chain: "AugmentedChain", scores: Scores) -> Ints:
        """The state numbers of the most probable path."""
        horizons, logs = self._horizons(chain), scores()
        peaks = logs.max(axis=0)
        self._require_numbers(peaks, 0)
        logs -= np.where(peaks > -np.inf, peaks, 0.0)
        path, trail = np.empty(len(peaks), np.int64), empty_trail(chain.n_states, self._steps)
        while True:
            tables = Tables(chain, horizons, self._steps, self._needed).for_maxima()
            status, fault = best_paths(tables, logs, self.data.bounds, trail, path)
            if self._finished(status, fault, chain, scores, horizons):
                return path

    def _sweep(
        self,
        chain: "AugmentedChain",
        scores: Scores,
        mode: int,
        negligible: float = _NEGLIGIBLE_COUNT,
    ) -> tuple[float, Floats, layout.Chain, layout.Counts]:
        horizons = self._horizons(chain)
        while True:
            tables = Tables(chain, horizons, self._steps, self._needed).for_sums()
            emitted = scores()
            offset = self._pack(emitted)
            counts, front = _empty_counts(tables), _empty_front(tables)
            trail = self._trail_for(tables)
            status, fault, loglik = sweep_sequences(
                tables, emitted, self.data.bounds, trail, front, counts, mode, negligible
            )
            if self._finished(status, fault, chain, scores, horizons):
                return loglik + offset, emitted, tables, counts
            del emitted

    def _horizons(self, chain: "AugmentedChain") -> list[int]:
        horizons = first_horizons(chain, self._steps)
        self._sweeps += 1
        if self._sweeps % 32 == 0:  # so that one bad model is not paid for ever
            self._needed.clear()
        for i, needed in self._needed.items():
            horizons[i] = max(horizons[i], needed)
        return horizons

    def _finished(
        self, status: int, fault: int, chain: "AugmentedChain", scores: Scores, horizons: list[int]
    ) -> bool:
        """Whether a sweep got to the end. If a table was too short, it is lengthened."""
        if status == layout.IMPOSSIBLE:
            self._refuse(chain, scores(), fault)
        if status == layout.TABLE_TOO_SHORT:
            horizons[fault] = self._needed[fault] = min(4 * horizons[fault], self._steps)
        return status == layout.DONE

    def _pack(self, logs: Floats) -> float:
        """Turn scores into packed factors, at most 1 in each step, and return the excess."""
        offset, states, steps = 0.0, *logs.shape
        width = max(_CELLS_IN_CACHE // states, 16)
        for first in range(0, steps, width):
            peaks = np.empty(min(width, steps - first))
            values = np.empty((states, len(peaks)))
            wide.centre_columns(logs, first, peaks, values)
            wide.pack_columns(logs, first, np.exp(values, out=values))
            self._require_numbers(peaks, first)
            offset += float(peaks.sum())
        return offset

    def _require_numbers(self, peaks: Floats, first: int) -> None:
        if not peaks.max() < math.inf:
            step = first + int(np.argmin(peaks < math.inf))
            raise InputError(
                f"the emission's density at {self.data.where(step)} is infinite or undefined; "
                "correct that value or the emission's parameters"
            )

    def _trail_for(self, tables: layout.Chain) -> layout.Trail:
        states, channels = len(tables.states), len(tables.outflow)
        stored = len(tables.windows) + len(tables.pools) + len(tables.elders)
        exits = self._steps * stored + channels + simd.SPARE
        trail = self._trail
        if trail is None or len(trail.oldest) != states or len(trail.exits) < exits:
            # Memory that a chain has no use for is never touched, so it costs nothing. The odd
            # number of cache lines keeps the rows from competing for the same ones.
            shape = (states, (self._steps // simd.LANES + 4 | 1) * simd.LANES)
            trail = self._trail = layout.Trail(
                Entries(simd.aligned(*shape), np.empty(shape, np.int64), np.empty(shape)),
                np.empty(shape, np.int32),
                np.empty(shape, np.int8),
                np.empty(exits),
                np.empty(shape),
                np.empty((2, *shape)),
                simd.aligned(*shape),
            )
        return trail

    def _refuse(self, chain: "AugmentedChain", logs: Floats, step: int) -> NoReturn:
        where = self.data.where(step)
        allowed = np.flatnonzero(logs[:, step] > -np.inf)
        if allowed.size == 0:
            raise ImpossibleDataError(
                f"{where} has probability zero in every state; correct that value, mark it "
                "missing, or use an emission that allows it"
            )
        first = self.data.bounds[np.searchsorted(self.data.bounds, step, side="right") - 1]
        for i in allowed:
            law = chain.sojourns[i]
            begin = step - (law._longest or step + 1)
            if begin >= first and (logs[i, begin:step] > -np.inf).all():
                raise ImpossibleDataError(
                    f"{where} needs a stay in state {chain.states[i]!r} longer than its law "
                    f"allows (shift + T = {law._longest}); raise T, or use an unbounded law"
                )
        raise ImpossibleDataError(
            f"no path of the model reaches {where}; look for zeros in initial or jumps, and for "
            "a shift or T that rules out the stay before it"
        )


def _empty_front(tables: layout.Chain) -> layout.Front:
    channels, padded_states = tables.outflow.shape
    entering, ratio = simd.aligned(2, padded_states)
    flow = simd.aligned(2 * padded_states + tables.inflow.shape[1])
    batch = simd.aligned(len(tables.states), 2, simd.LANES)
    return layout.Front(entering, np.zeros((channels, 2)), ratio, flow, batch)


def _empty_counts(tables: layout.Chain) -> layout.Counts:
    cells = simd.padded(tables.pmf.reversed.size)
    exits, censored = simd.aligned(2, simd.LANES, cells)
    tail_stays, starts, initial = np.zeros((3, len(tables.states)))
    inflow, elder_jumps = simd.aligned(*tables.inflow.shape), np.zeros(tables.elder_jumps.shape)
    spans = np.zeros(cells)
    return layout.Counts(exits, censored, spans, tail_stays, starts, initial, inflow, elder_jumps)


def _chain_counts(
    chain: "AugmentedChain", tables: layout.Chain, counts: layout.Counts
) -> ChainCounts:
    """The kernel's counts by channel, as counts by state and age."""
    jumps = np.zeros(chain._jumps_by_age.shape)
    bands, flows = len(jumps), counts.inflow.T
    windows, stored = len(tables.windows), len(tables.windows) + len(tables.pools)
    jumps[-1, tables.windows] += flows[:windows]
    jumps[-1, tables.pools] += flows[windows:stored]
    jumps[:-1] = flows[stored + len(tables.elders) : len(tables.outflow)].reshape(jumps[:-1].shape)
    flat = np.array([simd.gather(counts.exits), simd.gather(counts.censored), counts.spans])
    shape = tables.pmf.reversed.shape
    by_age = flat[:, : math.prod(shape)].reshape(3, *shape)[:, :, -simd.SPARE - 1 :: -1]
    by_state = []
    for i, law in enumerate(chain.sojourns):
        ages = max(tables.states["horizon"][i], bands if counts.starts[i] > 0 else 1)
        exits, censored, spans = by_age[:, i, :ages].copy()
        if counts.starts[i] > 0:
            seen = counts.elder_jumps[:, i].copy()
            jumps[-1, i] += seen[-1]
            if bands > 1:  # where it went says something about how old it really was
                seen[-1] = 0.0
                early = jumps_by_true_age(law, chain._jumps_by_age[:, i], seen)
                jumps[:, i] += early
                exits[: bands - 1] += early[:-1].sum(axis=1)
                censored[bands - 1] += early[-1].sum()
        starts, tail_stays = float(counts.starts[i]), float(counts.tail_stays[i])
        by_state.append(AgeCounts(exits, censored, starts, spans, tail_stays).tight())
    return ChainCounts(by_state, jumps, counts.initial)
