"""Score statistics against a Markov chain, on observed, redrawn and simulated sojourns.

In a stratum with constant hazard h, the score for a hazard that varies with age as r^(k - 1) is
Σ_k r^(k - 1) (exits(k) - h · at risk(k)), which is linear in the features x = r^(duration - 1).
With q = 1 - h the rates r are q, q², q⁶ and 0: a trend, a bend, the youngest ages, and age 1 alone.
None lies above q: its score would hang on the longest sojourn, and be far from normal.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import helper, inlined, kernel

FEATURES = 4
DESTINATION_FEATURES = 2
"""How many of the features are also set against the next state."""
# The columns of a tally, after the features.
_COUNT, _STEPS, _CUBE, _FOURTH = range(FEATURES, FEATURES + 4)
_COLUMNS = FEATURES + 4


class Strata(NamedTuple):
    """Groups of sojourns in one state that share a hazard under the null."""

    bounds: Ints
    """Stratum s holds sojourns bounds[s] up to bounds[s + 1]."""
    state: Ints
    log_stay: Floats
    length: Ints
    outcome: Ints
    """The class of each sojourn's next state; `classes` for a censored one."""
    classes: int


class Scores(NamedTuple):
    """Sums over strata, by (resample, state)."""

    duration: Floats
    """The score of each feature."""
    destination: Floats
    """For each feature and each class but the first, its sum there less its fair share."""
    covariance: Floats
    """Of `destination`, were the durations dealt to the next states at random."""


@inlined
def _features(length: int, log_stay: float) -> tuple[float, float, float, float]:
    survival = math.exp(max((length - 1) * log_stay, -50.0))  # the limit keeps denormals out
    square = survival * survival
    return survival, square, square * square * square, 1.0 * (length == 1)


@inlined
def _weights(hazard: float, rate: float) -> tuple[float, float]:
    """What a feature counts for in a complete sojourn, and in a censored one."""
    return 1 + hazard * rate / (1 - rate), hazard / (1 - rate)


@inlined
def _add(tally: Floats, row: int, outcome: int, length: int, log_stay: float) -> None:
    x = _features(length, log_stay)
    for c in range(FEATURES):
        tally[row, outcome, c] += x[c]
    tally[row, outcome, _COUNT] += 1
    tally[row, outcome, _STEPS] += length
    tally[row, outcome, _CUBE] += x[0] * x[1]
    tally[row, outcome, _FOURTH] += x[1] * x[1]


@helper
def _settle(tally: Floats, row: int, log_stay: float, out: Scores, b: int, state: int) -> None:
    """Add one stratum's scores to `out`, and clear its tally. The last class is work space."""
    censored, ended = tally.shape[1] - 2, tally.shape[1] - 1
    for j in range(censored):
        for c in range(_COLUMNS):
            tally[row, ended, c] += tally[row, j, c]
    exits, cut = tally[row, ended, _COUNT], tally[row, censored, _COUNT]
    if exits > 0:
        hazard = exits / (tally[row, ended, _STEPS] + tally[row, censored, _STEPS] - cut)
        rates = _features(2, log_stay)
        for c in range(FEATURES):
            whole, partial = _weights(hazard, rates[c])
            out.duration[b, state, c] += whole * tally[row, ended, c]
            out.duration[b, state, c] += partial * (tally[row, censored, c] - exits - cut)
    others = censored - 1
    products = tally[row, ended, 1], tally[row, ended, _CUBE], tally[row, ended, _FOURTH]
    for j in range(others):
        own = tally[row, j + 1, _COUNT]
        if own == 0 or own == exits:
            continue
        for f in range(DESTINATION_FEATURES):
            mean = tally[row, ended, f] / exits
            out.destination[b, state, f * others + j] += tally[row, j + 1, f] - own * mean
            for g in range(DESTINATION_FEATURES):
                spread = own * (products[f + g] - mean * tally[row, ended, g]) / (exits - 1)
                for k in range(others):
                    share = (j == k) - tally[row, k + 1, _COUNT] / exits
                    out.covariance[b, state, f * others + j, g * others + k] += spread * share
    for j in range(ended + 1):
        for c in range(_COLUMNS):
            tally[row, j, c] = 0.0


@kernel
def first_part(total: int, parts: int, rng: np.random.Generator) -> int:
    """The first part of a uniformly random composition, in constant expected time.

    The next of the places between steps is a cut with probability cuts / places. Candidates are
    drawn at a rate that bounds this over a stretch, and thinned.
    """
    places, cuts = total - 1, parts - 1
    while cuts > 0:
        stretch = max((places - cuts) // 4, 1)
        bound = cuts / (places - stretch + 1)
        skipped = rng.standard_exponential() / -math.log1p(-bound)
        if skipped >= stretch:
            places -= stretch
            continue
        places -= int(skipped) + 1
        if rng.random() * bound < cuts / (places + 1):
            return total - 1 - places
    return total


@kernel
def score_strata(strata: Strata, redraw: bool, rng: np.random.Generator, out: Scores) -> None:
    """Fill each row of `out`, from the lengths given or from compositions of their totals."""
    tally = np.zeros((1, strata.classes + 2, _COLUMNS))
    for s in range(len(strata.state)):
        first, end, log_stay = strata.bounds[s], strata.bounds[s + 1], strata.log_stay[s]
        total = 0
        for run in range(first, end):
            total += strata.length[run]
        for b in range(len(out.duration)):
            left = total
            for run in range(first, end):
                length = first_part(left, end - run, rng) if redraw else strata.length[run]
                left -= length
                _add(tally, 0, strata.outcome[run], length, log_stay)
            _settle(tally, 0, log_stay, out, b, strata.state[s])


@kernel
def score_simulations(
    strata: Strata,
    jump_cdf: Floats,
    class_of: Ints,
    first_states: Ints,
    steps: Ints,
    rng: np.random.Generator,
    out: Scores,
) -> None:
    """Fill each row of `out` from new Markov sequences. `strata` has one stratum a state."""
    tally = np.zeros((len(jump_cdf), strata.classes + 2, _COLUMNS))
    for b in range(len(out.duration)):
        for q in range(len(steps)):
            state, left = first_states[q], steps[q]
            while True:
                log_stay = strata.log_stay[state]
                stays = rng.standard_exponential() / -log_stay if log_stay < 0 else math.inf
                if stays >= left - 1:
                    _add(tally, state, strata.classes, left, log_stay)
                    break
                level, following = rng.random(), 0
                while jump_cdf[state, following] <= level:
                    following += 1
                _add(tally, state, class_of[state, following], int(stays) + 1, log_stay)
                state, left = following, left - int(stays) - 1
        for state in range(len(jump_cdf)):
            _settle(tally, state, strata.log_stay[state], out, b, state)


@kernel
def add_composition_moments(
    strata: Strata, band_ends: Ints, mean: Floats, covariance: Floats, bands: Floats
) -> None:
    """The exact moments of the duration scores over all compositions, by state.

    `bands[state, band]` gets the expected exits and steps at risk, at ages up to `band_ends`.
    """
    single, weights = np.zeros(FEATURES), np.zeros((2, FEATURES))
    same, pair = np.zeros((FEATURES, FEATURES)), np.zeros((FEATURES, FEATURES))
    split = np.zeros((FEATURES, FEATURES))
    for s in range(len(strata.state)):
        state, n = strata.state[s], strata.bounds[s + 1] - strata.bounds[s]
        total, cut = 0, 0
        for run in range(strata.bounds[s], strata.bounds[s + 1]):
            total += strata.length[run]
            cut += strata.outcome[run] == strata.classes
        rates = _features(2, strata.log_stay[s])
        single[:], same[:], pair[:], split[:] = 0.0, 0.0, 0.0, 0.0
        # The chances that a part is k and at least k. split sums x_a x_b over the pairs of parts
        # that add up to k + 1, each of which has the chance `exactly * ending`.
        exactly, at_least, band, k = (n - 1) / (total - 1), 1.0, 0, 1
        while exactly * total > 1e-18 * n:
            ending = (n - 2) / (total - k - 1) if k < total - 1 else 1.0
            x = _features(k, strata.log_stay[s])
            for a in range(FEATURES):
                single[a] += exactly * x[a]
                for c in range(a + 1):
                    split[a, c] = split[a, c] * rates[c] + x[a]
                    same[a, c] += exactly * x[a] * x[c]
                    pair[a, c] += exactly * ending * split[a, c]
            while k > band_ends[state, band]:
                band += 1
            bands[state, band, 0] += (n - cut) * exactly
            bands[state, band, 1] += n * at_least - cut * exactly
            at_least *= (total - k - n + 1) / (total - k)
            exactly *= 1 - ending
            k += 1
        for a in range(FEATURES):
            whole, partial = _weights((n - cut) / (total - cut), rates[a])
            weights[0, a], weights[1, a] = whole, partial
            summed = (n - cut) * whole + cut * partial
            mean[state, a] += summed * single[a] - n * partial
            for c in range(a + 1):
                alike = (n - cut) * whole * weights[0, c] + cut * partial * weights[1, c]
                both = summed * ((n - cut) * weights[0, c] + cut * weights[1, c])
                covariance[state, a, c] += alike * (same[a, c] - pair[a, c])
                covariance[state, a, c] += both * (pair[a, c] - single[a] * single[c])
                covariance[state, c, a] = covariance[state, a, c]
