"""Starting values, taken from the data."""

import itertools
import math
import warnings
from typing import NamedTuple

import numpy as np

from hsmm._labels import Labels
from hsmm._types import Floats, Ints
from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.runs import count_runs, runs_of
from hsmm.emissions.base import EmissionFamily
from hsmm.emissions.fixed import FixedEmission
from hsmm.fitting.evidence import Observations
from hsmm.fitting.space import ModelSpace
from hsmm.hidden.model import HSMM
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.geometric import Absorbing, Geometric

_CLUSTERED_ROWS = 2000
# Features further than this from the middle, in units of their spread, are outliers.
_CLIP = 4.0
_BLUR = 0.02
# Matching clusters to states by their likelihood costs a first guess for each state.
_MOST_MATCHED = 50
_MOST_TRIES = 10
# The largest of uneven slices, against the smallest.
_UNEVEN = 5.0


class _View(NamedTuple):
    """How one restart looks at the data."""

    width: int
    """The number of steps averaged over."""
    method: str
    of_spread: bool = False
    """Whether the local spread counts for more than the level."""


# Clusters suit states that are far apart. Where states overlap, k-means gives them equal shares,
# and only uneven slices start near an optimum that has a rare state.
_VIEWS = (
    _View(1, "quantiles"),
    _View(5, "quantiles"),
    _View(9, "tightest", of_spread=True),
    _View(1, "tightest"),
    _View(25, "random"),
    _View(3, "tightest"),
    _View(31, "few low", of_spread=True),
    _View(1, "few high"),
    _View(1, "few low"),
    _View(1, "random"),
)


def starting_model(
    observations: Observations,
    space: ModelSpace,
    states: Labels,
    start: str,
    restart: int,
    rng: np.random.Generator,
) -> HSMM:
    """A hidden Markov model from one clustering of the data. Each restart looks at them anew."""
    n, bounds = space.n_states, observations.data.bounds
    family, values = space.emission, observations.values
    template, raw, seen = family.template(n), family.features(values), family.observed(values)
    features, typical = _standardised(raw)
    width, method, of_spread = _VIEWS[restart % len(_VIEWS)]
    if restart >= len(_VIEWS):  # the other methods would only repeat themselves
        method = "random"
    if _is_ordered(space) and restart % 2 == 0:
        codes = _by_time(bounds, n, rng if restart else None)
    elif family.n_params(template) == 0:
        likeliness = FixedEmission(template).features(values)
        codes = _averaged(np.nan_to_num(likeliness), bounds, width).argmax(axis=1)
    else:
        view = np.hstack([2 * np.abs(features), features / 3]) if of_spread else features
        codes = _groups(_averaged(view, bounds, width), seen, n, method, rng)
        codes = _matched(codes, observations, space, restart, rng)[codes]
    weights = (codes == np.arange(n)[:, None]) * seen.astype(np.float64)
    if observations.known is not None:
        given = observations.known >= 0
        # Guesses count only for the states that no label shows.
        weights[np.unique(observations.known[given])] *= 1e-6
        weights[:, given] = observations.known[given] == np.arange(n)[:, None]
        codes = np.where(given, observations.known, codes)
    # A little of every ordinary step keeps a small or empty cluster from starting as a spike.
    sizes = np.maximum(weights.sum(axis=1, keepdims=True), 1.0)
    weights += (_BLUR * sizes + 1) / len(codes) * typical
    emission = family.first_guess(template, values, weights)
    codes = np.where(seen, codes, -1)
    return HSMM(markov_chain(codes, bounds, space, states, start), emission)


def markov_chain(
    codes: Ints, bounds: Ints, space: ModelSpace, states: Labels, start: str
) -> AugmentedChain:
    """A Markov chain near the path `codes`, under which everything allowed is possible."""
    counts = count_runs(runs_of(codes, bounds), space.n_states)
    jumps = (counts.jumps + 1 + counts.jumps.mean() / 10) * space.allowed
    totals = jumps.sum(axis=2, keepdims=True)
    laws: list[Sojourn] = [
        Geometric((ages.stays.sum() + 1) / (ages.stays.sum() + ages.exits.sum() + 2))
        if leaves
        else Absorbing()
        for ages, leaves in zip(counts.sojourns, totals.any(axis=(0, 2)), strict=True)
    ]
    return AugmentedChain(
        laws,
        space.by_age(jumps / np.where(totals > 0, totals, 1.0)),
        initial=space.allowed_first / space.allowed_first.sum(),
        start=start,
        states=states,
    )


def orders(n: int, limit: int, rng: np.random.Generator) -> list[Ints]:
    """Every order of n states, or `limit` random ones if there are more; the present one first."""
    if math.factorial(n) <= limit:
        return [np.array(order) for order in itertools.permutations(range(n))]
    return [np.arange(n), *(rng.permutation(n) for _ in range(limit - 1))]


def _standardised(features: Floats) -> tuple[Floats, np.ndarray]:
    """Features on a common scale with outliers pulled in and gaps at 0; and the ordinary steps."""
    features = features[:, ~np.isnan(features).all(axis=0)]
    low, middle, high = np.nanquantile(features, [0.02, 0.5, 0.98], axis=0)
    spread = np.where(high > low, (high - low) / 4, np.nanstd(features, axis=0))
    scaled = np.nan_to_num((features - middle) / np.where(spread > 0, spread, 1.0))
    return scaled.clip(-2 * _CLIP, 2 * _CLIP), (np.abs(scaled) <= 2 * _CLIP).all(axis=1)


def _averaged(features: Floats, bounds: Ints, width: int) -> Floats:
    """Moving averages that stay inside each sequence."""
    if width == 1:
        return features
    steps, lengths = np.arange(len(features)), np.diff(bounds)
    low = np.maximum(steps - width // 2, np.repeat(bounds[:-1], lengths))
    high = np.minimum(steps + width // 2 + 1, np.repeat(bounds[1:], lengths))
    sums = np.vstack([np.zeros(features.shape[1]), np.cumsum(features, axis=0)])
    return (sums[high] - sums[low]) / (high - low)[:, None]


def _groups(
    features: Floats, seen: np.ndarray, n: int, method: str, rng: np.random.Generator
) -> Ints:
    """n groups of steps. Rows are sorted and rounded, so neither units nor their order matter."""
    from scipy.cluster.vq import vq

    features = features.round(4)
    rows = features[seen] if seen.any() else features
    rows = rows[np.lexsort(rows.T[::-1])]
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _CLUSTERED_ROWS)).astype(int)]
    if method in ("few low", "few high"):
        shares = np.geomspace(1, _UNEVEN, n)[:: 1 if method == "few low" else -1]
        cuts = np.quantile(rows[:, 0], np.cumsum(shares)[:-1] / shares.sum())
        return np.searchsorted(
            cuts, features[:, 0], side="left" if method == "few low" else "right"
        )
    if method == "quantiles":
        centres = _k_means(rows, rows[((np.arange(n) + 0.5) / n * len(rows)).astype(int)], 20, rng)
    elif method == "random":
        centres = _k_means(rows, _spread_out(rows, n, rng), 1, rng)
    else:
        tries = min(2 * n - 2, _MOST_TRIES) or 1
        centres = min(
            (_k_means(rows, _spread_out(rows, n, rng), 8, rng) for _ in range(tries)),
            key=lambda found: np.square(vq(rows, found)[1]).sum(),
        )
    return vq(features, centres)[0].astype(np.int64)


def _k_means(rows: Floats, centres: Floats, rounds: int, rng: np.random.Generator) -> Floats:
    from scipy.cluster.vq import kmeans2

    # Ties would leave clusters empty.
    centres = centres + 1e-3 * rng.standard_normal(centres.shape)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")
        return kmeans2(rows, centres, iter=rounds, minit="matrix")[0]


def _spread_out(rows: Floats, n: int, rng: np.random.Generator) -> Floats:
    """Random rows that are far apart, by greedy k-means++; fewer than n may be distinct."""
    from scipy.spatial.distance import cdist

    chosen, distances = [], np.full(len(rows), 1e12)
    for place in range(n):
        candidates = rows[rng.choice(len(rows), 3 if place else 1, p=distances / distances.sum())]
        nearest = np.minimum(distances, cdist(candidates, rows, "sqeuclidean") + 1e-12)
        best = nearest.sum(axis=1).argmin()
        chosen.append(candidates[best])
        distances = nearest[best]
    return np.array(chosen)


def _is_ordered(space: ModelSpace) -> bool:
    return not np.tril(space.allowed.any(axis=0)).any()


def _by_time(bounds: Ints, n: int, rng: np.random.Generator | None) -> Ints:
    """Each sequence cut into n stretches: equal ones, or random ones."""
    lengths = np.diff(bounds)
    progress = (np.arange(bounds[-1]) - np.repeat(bounds[:-1], lengths)) / np.repeat(
        lengths, lengths
    )
    shares = np.full(n, 1 / n) if rng is None else rng.dirichlet(np.full(n, 2.0))
    return np.searchsorted(np.cumsum(shares)[:-1], progress, side="right")


def _matched(
    codes: Ints,
    observations: Observations,
    space: ModelSpace,
    restart: int,
    rng: np.random.Generator,
) -> Ints:
    """The state for each cluster: the one that suits labels, fixed values or forbidden jumps."""
    n = space.n_states
    if observations.known is not None:
        given = observations.known >= 0
        overlap = np.bincount(codes[given] * n + observations.known[given], minlength=n * n)
        return _assigned(overlap.reshape(n, n))
    if not space.emission.exchangeable and restart % 3 < 2 and n <= _MOST_MATCHED:
        return _assigned(_suitability(codes, observations.values, space.emission, n))
    allowed = np.asarray(space.allowed.any(axis=0))
    if allowed.sum() == n * (n - 1):
        return np.arange(n) if space.emission.exchangeable else rng.permutation(n)
    moves = count_runs(runs_of(codes, observations.data.bounds), n).jumps[0]
    moves = rng.gamma(moves + 0.5)  # near ties go differently in each restart
    return max(orders(n, 720, rng), key=lambda order: (moves * allowed[np.ix_(order, order)]).sum())


def _assigned(merit: np.ndarray) -> Ints:
    from scipy.optimize import linear_sum_assignment

    return linear_sum_assignment(merit, maximize=True)[1]


def _suitability(codes: Ints, values: np.ndarray, family: EmissionFamily, n: int) -> Floats:
    """The log-likelihood of each cluster in each state, with the free parameters fitted to it."""
    stride = 1 + len(codes) // _CLUSTERED_ROWS
    values, states = values[::stride].copy(), np.arange(n)
    members, merit = codes[::stride] == states[:, None], np.empty((n, n))
    for shift in range(n):
        clusters = np.roll(states, shift)
        weights = members[clusters] + _BLUR / len(values)
        scores = family.first_guess(family.template(n), values, weights)._scores(values)
        merit[clusters, states] = (np.maximum(scores, -1e9) * members[clusters]).sum(axis=1)
    return merit
