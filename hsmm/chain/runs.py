"""Observed states as runs, and the counts that those give."""

from typing import NamedTuple

import numpy as np

from hsmm._types import Ints
from hsmm.chain.inference import ChainCounts
from hsmm.sojourns.counts import AgeCounts

MISSING, EDGE = -1, -2


class Runs(NamedTuple):
    """The maximal stretches of one observed state, in order."""

    state: Ints
    first: Ints
    """The step at which each begins, among all sequences laid end to end."""
    length: Ints
    before: Ints
    after: Ints
    """The neighbouring state, or MISSING, or EDGE at an end of the sequence."""


def runs_of(codes: Ints, bounds: Ints) -> Runs:
    """The runs of state numbers `codes`, in which -1 is missing."""
    begins = np.ones(len(codes) + 1, dtype=bool)
    begins[1:-1] = codes[1:] != codes[:-1]
    begins[bounds] = True
    edges = np.flatnonzero(begins)
    first, state = edges[:-1], codes[edges[:-1]]
    at_bound = np.isin(edges, bounds)
    before = np.where(at_bound[:-1], EDGE, np.roll(state, 1))
    after = np.where(at_bound[1:], EDGE, np.roll(state, -1))
    return Runs(*(column[state >= 0] for column in (state, first, np.diff(edges), before, after)))


def count_runs(runs: Runs, n_states: int, bands: int = 1, start: str = "fresh") -> ChainCounts:
    """Stays, exits, jumps and first states.

    The counts are exact where nothing is missing and, for an equilibrium start, jumps do not
    depend on age. A run next to a gap is counted as censored, which serves as a starting value.
    """
    opening = runs.before == EDGE
    under_way = opening & (start == "equilibrium")
    censored = (runs.after < 0) | (runs.before == MISSING) | under_way
    by_state = []
    for i in range(n_states):
        own = runs.state == i
        plain = AgeCounts.from_durations(runs.length[own], censored[own])
        spanning = runs.length[own & under_way & (runs.after == EDGE)]
        spans = np.bincount(spanning - 1).astype(np.float64)
        starts = float(np.count_nonzero(own & under_way))
        by_state.append(AgeCounts(plain.exits, plain.censored, starts, spans))
    jumps = np.zeros((bands, n_states, n_states))
    ended = runs.after >= 0
    band = np.minimum(runs.length[ended], bands) - 1
    np.add.at(jumps, (band, runs.state[ended], runs.after[ended]), 1.0)
    initial = np.bincount(runs.state[opening], minlength=n_states).astype(np.float64)
    return ChainCounts(by_state, jumps, initial)
