"""The arrays that the forward and backward sweeps read and write.

Mass leaves a state through *channels*, each with one row of jump probabilities:

- a **window** holds a state's sojourns one by one (`hsmm.kernels.window`);
- a **pool** holds all ages in a geometric tail as one number, so a Markov state is a pool alone;
- an **elder** is the sojourn that was under way at an equilibrium start;
- when jumps depend on age, each **young** age before the last slice is a channel of its own.

Channels are numbered in that order, young ones by (age, state).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hsmm._types import Floats, Ints
from hsmm.kernels.window import Entries, WideTable

LOG_EPSILON = math.log(1e-17)
"""A sojourn is dropped once it can never again reach this share of its state's mass."""

# How a sweep ended.
DONE, IMPOSSIBLE, TABLE_TOO_SHORT = 0, 1, 2
# What lies past a state's table.
NOTHING, TAIL, UNKNOWN = 0, 1, 2
# What a sweep leaves in place of the emission factors.
LOGLIK, FILTER, SMOOTH = 0, 1, 2

# All that belongs to one state sits in one record, which the hot loops reach by one pointer.
# A field that ends in _e is the wide exponent of the one before it.
STATE = np.dtype(
    [
        ("horizon", "i8"),
        ("beyond", "i8"),
        ("first_exit", "i8"),  # the youngest age that leaves by the window's own channel
        ("plain_ages", "i8"),  # the greatest age that a batch can hold
        ("first_pmf", "f8"),  # the part of f(1) that leaves by the window's own channel
        ("cutoff", "f8"),  # the share of a window's sum below which its oldest entry is dropped
        ("cutoff_e", "f8"),
        ("elder_fades", "i8"),  # whether that cutoff also holds for the elder
        ("catch_up", "f8"),  # the most that a sojourn's log-odds gain for each step it is younger
        ("tail_stay", "f8"),  # packed
        ("tail_exit", "f8"),  # packed
        ("initial", "f8"),  # packed
        # The forward sweep's present step.
        ("multiplier", "f8"),  # may be below normal, down to 1 / RADIX², if its exponent is 0
        ("multiplier_e", "f8"),
        ("pool", "f8"),
        ("pool_e", "f8"),
        ("elder", "f8"),
        ("elder_e", "f8"),
        ("oldest", "i8"),
        ("newest", "i8"),
        ("block", "i8"),
        ("block_start", "i8"),
        ("batch_start", "i8"),
        # The probability of being in each part, and of having entered at the present step.
        ("in_window", "f8"),
        ("in_pool", "f8"),
        ("in_elder", "f8"),
        ("entered", "f8"),
        ("in_older", "f8"),  # the part of the window that is older than its batch
    ]
)
State = Any
"""One record of type STATE."""


class Chain(NamedTuple):
    """A chain, tabulated up to a horizon in each state. The sweeps write to it."""

    states: np.ndarray
    windows: Ints
    pools: Ints
    elders: Ints
    """The states that have each kind of channel."""
    pmf: WideTable
    survival: WideTable
    window_pmf: Floats
    """`pmf.reversed` without the young ages."""
    elder_exit: Floats
    elder_alive: Floats
    """(S, ages), packed: the first sojourn is seen for exactly, or at least, that many steps."""
    elder_jumps: Floats
    """(K, S, S): where the first sojourn goes, by the steps seen."""
    outflow: Floats
    inflow: Floats
    """Jump probabilities by (channel, state) and by (state, channel), in padded rows."""


class Trail(NamedTuple):
    """What the forward sweep leaves for the backward one, by (state, step)."""

    entries: Entries
    oldest: NDArray[np.int32]
    lane: NDArray[np.int8]
    """How far into its batch (`hsmm.kernels.batch`) a step was; -1 if it was in none."""
    exits: Floats
    """Packed mass leaving, flat by (step, channel). Young channels are recomputed instead."""
    pool_odds: Floats
    """Mass that has just reached the pool, over mass that was there."""
    multiplier: Floats
    """(2, S, steps): wide; kept only for young channels."""
    pending: Floats
    """Posterior of having entered at a step and being there still."""


class Front(NamedTuple):
    """The present step of a sweep, in padded arrays."""

    entering: Floats
    """Packed, by state."""
    leaving: Floats
    """(channels, 2): wide; set only where the packed value has lost something."""
    ratio: Floats
    """By state: the posterior probability of entering, over the mass entering."""
    flow: Floats
    """By channel: the posterior probability of leaving. The forward sweep's scratch space."""
    batch: Floats
    """Two vectors for each state, with a lane for each step of its batch. The second has the sums
    over the batch's own entries, last step first. The first has the older entries' sums in the
    forward sweep, and in the backward one what each step's terms are multiplied by."""


class Counts(NamedTuple):
    """Expected counts, added up over sequences. Those by age are laid out as
    `WideTable.reversed`, in the rows of `simd.add_in_rows`."""

    exits: Floats
    censored: Floats
    spans: Floats
    tail_stays: Floats
    starts: Floats
    initial: Floats
    inflow: Floats
    elder_jumps: Floats
    """Jumps of first sojourns, by the steps seen. Only the last slice is in `censored` too."""
