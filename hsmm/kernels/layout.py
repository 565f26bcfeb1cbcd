"""The arrays that the forward and backward sweeps read and write.

Mass leaves a state through *channels*, each with one row of jump probabilities:

- a **window** holds a state's sojourns one by one (`hsmm.kernels.window`);
- a **pool** holds all ages in a geometric tail as one number, so a Markov state is a pool alone;
- when jumps depend on age, each **young** age before the last slice is a channel of its own;
- an **elder** is the sojourn that was under way at an equilibrium start.

Channels are numbered in that order, young ones by (age, state).
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsmm._types import Floats, Ints
from hsmm.kernels.window import Entries, WideTable

# How a sweep ended.
DONE, IMPOSSIBLE, TABLE_TOO_SHORT = 0, 1, 2
# What lies past a state's table.
NOTHING, TAIL, UNKNOWN = 0, 1, 2
# What a sweep leaves in place of the emission factors.
LOGLIK, FILTER, SMOOTH = 0, 1, 2


class Chain(NamedTuple):
    """A chain, tabulated up to a horizon in each state."""

    windows: Ints
    pools: Ints
    elders: Ints
    """The states that have each kind of channel."""
    horizon: Ints
    beyond: Ints
    first_exit: Ints
    """The youngest age that leaves through the window's own channel."""
    pmf: WideTable
    survival: WideTable
    cutoff: Floats
    """(S, 2): the wide fraction of a window's sum below which its oldest entry is dropped."""
    elder_fades: NDArray[np.bool_]
    """Whether that cutoff also holds for the elder."""
    tail: Floats
    """(S, 2): ρ and 1 - ρ in the tail, packed."""
    elder_exit: Floats
    elder_alive: Floats
    """(S, ages), packed: the first sojourn is seen for exactly, or at least, that many steps."""
    elder_jumps: Floats
    """(K, S, S): where the first sojourn goes, by the steps seen."""
    initial: Floats
    """Packed."""
    inflow: Floats
    """(S, channels): the probability of entering each state from each channel."""


class Trail(NamedTuple):
    """What the forward sweep leaves for the backward one, by (state or channel, step)."""

    entries: Entries
    oldest: NDArray[np.int32]
    exits: Floats
    """Packed mass leaving by each channel but the young ones, which are recomputed."""
    pool_odds: Floats
    """Mass that has just reached the pool, over mass that was there."""
    multiplier: Floats
    """(2, S, steps): wide; kept only for young channels."""
    pending: Floats
    """Posterior of having entered at a step and being there still. Zero between sweeps."""


class Front(NamedTuple):
    """The present step of a sweep, by state or channel."""

    held: Floats
    """(3, S, 2): wide; each state's multiplier, pool and elder."""
    entering: Floats
    leaving: Floats
    """Wide."""
    packed: Floats
    share: Floats
    """(3, S): the probability of being in each window, pool and elder."""
    flow: Floats
    oldest: Ints
    newest: Ints
    block: Ints
    elder_end: Ints
    """The step from which each elder is gone."""


WINDOW, POOL, ELDER = 0, 1, 2


class Counts(NamedTuple):
    """Expected counts, added up over sequences. Ages run as in `WideTable.reversed`."""

    exits: Floats
    censored: Floats
    spans: Floats
    tail_stays: Floats
    starts: Floats
    initial: Floats
    inflow: Floats
    elder_jumps: Floats
    """Jumps of first sojourns, by the steps seen. Only the last slice is in `censored` too."""
