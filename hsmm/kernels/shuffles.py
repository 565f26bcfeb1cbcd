"""The orders of a sequence's sojourns that a semi-Markov chain makes equally likely.

Each inner sojourn is an edge from its state to the next. The likelihood depends only on which
edges there are, so all Euler trails through them are equally likely. A uniform one takes a random
tree of last exits toward the final state (Wilson's algorithm) and shuffles the other exits.
"""

from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import kernel

PREVIOUS, SAME_STATE, ENTRIES = 0, 1, 2
"""Where the statistics begin. Counts by (class before, class after) follow the entries."""


class Trails(NamedTuple):
    """Sojourns in order. A vertex is one state in one sequence."""

    inner: np.ndarray
    """Whether a sojourn is neither the first nor the last of its sequence."""
    vertex: Ints
    final: np.ndarray
    """Whether a vertex is where its sequence ends."""
    bounds: Ints
    exits: Ints
    """The inner sojourns of vertex v are exits[bounds[v]:bounds[v + 1]]."""
    state: Ints
    score: Floats
    """Each duration on a common scale; 0 for those that are not inner."""
    class_before: Ints
    class_after: Ints
    """(S, S): the class of each neighbour of each state."""


@kernel
def shuffle(trails: Trails, rng: np.random.Generator, order: Ints) -> None:
    """Set `order` to a uniformly random trail."""
    bounds, vertex, exits = trails.bounds, trails.vertex, trails.exits.copy()
    rooted, last_exit = trails.final.copy(), bounds[1:].copy()
    for v in range(len(rooted)):
        if bounds[v] == bounds[v + 1]:
            continue
        here = v
        while not rooted[here]:
            last_exit[here] = bounds[here] + int(rng.random() * (bounds[here + 1] - bounds[here]))
            here = vertex[exits[last_exit[here]] + 1]
        here = v
        while not rooted[here]:
            rooted[here] = True
            here = vertex[exits[last_exit[here]] + 1]
    for v in range(len(rooted)):
        for k in range(bounds[v + 1] - 1, bounds[v], -1):
            other = bounds[v] + int(rng.random() * (k + 1 - bounds[v]))
            if k == bounds[v + 1] - 1 and not trails.final[v]:
                other = last_exit[v]
            exits[k], exits[other] = exits[other], exits[k]
    cursor = bounds.copy()
    for place in range(len(order)):
        order[place] = place
        if trails.inner[place]:
            here = vertex[order[place - 1] + 1]
            order[place] = exits[cursor[here]]
            cursor[here] += 1


@kernel
def add_memory(
    trails: Trails, classes: int, redraw: bool, rng: np.random.Generator, out: Floats
) -> None:
    """Fill (row, state, statistic) with sums over each inner sojourn and what came before it."""
    order = np.arange(len(trails.inner))
    for b in range(len(out)):
        if redraw:
            shuffle(trails, rng, order)
        at_last_visit = np.zeros(len(trails.final))
        for place in range(len(order)):
            if not trails.inner[place]:
                continue
            run, earlier = order[place], order[place - 1]
            state, score, vertex = trails.state[run], trails.score[run], trails.vertex[run]
            before = trails.class_before[state, trails.state[earlier]]
            after = trails.class_after[state, trails.state[run + 1]]
            out[b, state, PREVIOUS] += score * trails.score[earlier]
            out[b, state, SAME_STATE] += score * at_last_visit[vertex]
            out[b, state, ENTRIES + before] += score
            out[b, state, ENTRIES + classes * (1 + before) + after] += 1
            at_last_visit[vertex] = score
