"""The Markov null in its two forms, and the statistics of the data and of resamples under each."""

from collections.abc import Iterator

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.chain.sampling import _cdf
from hsmm.diagnostics.combining import batches, moments_of, whiten
from hsmm.diagnostics.hazard_shape import band_ends
from hsmm.diagnostics.result import FEWEST_SOJOURNS
from hsmm.diagnostics.visits import Visits, classes_by_count, group_numbers
from hsmm.kernels import markov_scores as kernels
from hsmm.kernels.markov_scores import DESTINATION_FEATURES, FEATURES

SHARES = {"durations": (0.5, 0.12, 0.08), "destinations": (0.25, 0.05)}
"""The level's shares: a trend in the hazard, a bend, finer detail; a trend and a bend in jumps."""
_FIRST_FEATURE_OF_BLOCK = (0, 1, 2)
_SOJOURNS_FOR_FEATURE = np.array([FEWEST_SOJOURNS, 15, 30, 30])


class MarkovNull:
    """The sojourns that say something under one null, in strata with a hazard each."""

    def __init__(self, visits: Visits, used: np.ndarray, stratum: Ints, states: Ints) -> None:
        self.visits, self.used = visits, used
        self.class_of, classes = classes_by_count(visits.jumps)
        outcome = np.where(visits.ended, self.class_of[visits.state, visits.after.clip(0)], classes)
        order = np.flatnonzero(used)[np.argsort(stratum, kind="stable")]
        at_risk = visits.length - ~visits.ended
        sizes, exits, exposure = (
            np.bincount(stratum, values[used], len(states))
            for values in (used, visits.ended, at_risk)
        )
        bounds = np.append(0, np.cumsum(sizes)).astype(np.int64)
        self.strata = kernels.Strata(
            bounds,
            states,
            _log_stay(exits, exposure),
            visits.length[order],
            outcome[order],
            classes,
        )
        self.sojourns = visits.total(used)
        """The sojourns of each state that the test rests on."""
        self.log_stay = _log_stay(visits.total(used & visits.ended), visits.total(used * at_risk))
        self.band_ends = np.array([band_ends(log_stay) for log_stay in self.log_stay])
        self.by_class = np.column_stack(
            [visits.total(used & (outcome == j)) for j in range(classes)]
        )

    def observed_bands(self) -> Floats:
        """Exits and steps at risk, by (state, band of ages)."""
        visits = self.visits
        ends = self.band_ends[visits.state].T
        exits = [visits.total(self.used & visits.ended & (visits.length <= end)) for end in ends]
        at_risk = self.used * (visits.length - ~visits.ended)
        exposure = [visits.total(np.minimum(at_risk, end)) for end in ends]
        return np.diff(np.array([exits, exposure]).T, axis=1, prepend=0.0)

    def blocks(
        self, n_resamples: int, rng: np.random.Generator, support: float
    ) -> tuple[Floats, Floats, Floats]:
        """Squares and degrees of freedom by (row, state, block), and each state's rise in hazard.

        A score that rests on rare events is wild, and would drown the others. So it needs enough
        sojourns, and `support` of them expected at the ages that it alone tells apart.
        """
        sojourns, stay = self.sojourns[:, None], np.exp(self.log_stay)[:, None]
        firm = sojourns >= support * _SOJOURNS_FOR_FEATURE
        firm &= sojourns * stay ** np.arange(2, FEATURES + 2) >= support
        firm[:, -1:] &= sojourns * (1 - stay) >= 2 * support
        powers = stay ** np.arange(1, DESTINATION_FEATURES + 1)
        firm_jumps = powers[:, :, None] * self.by_class[:, None, 1:] >= support
        firm_jumps &= (sojourns >= support * _SOJOURNS_FOR_FEATURE)[:, :DESTINATION_FEATURES, None]
        rounding = 1e-10 * (sojourns + 1)
        jump_floor = np.where(firm_jumps.reshape(len(firm), -1), rounding, np.inf)

        durations, jumps = [], []
        for scores in self._batches(n_resamples, rng):
            z, varies = whiten(scores.destination, scores.covariance, jump_floor)
            shape = (2, *z.shape[:2], *firm_jumps.shape[1:])
            jumps.append(np.reshape([z**2, varies], shape).sum(axis=-1))
            durations.append(scores.duration)
        rows = np.concatenate(durations)
        mean, covariance, error = self.moments(rows)
        z, varies = whiten(rows - mean, covariance, np.where(firm, rounding + error, np.inf))
        own = np.add.reduceat([z**2, varies], _FIRST_FEATURE_OF_BLOCK, axis=-1)
        squares, df = np.concatenate([own, np.concatenate(jumps, axis=1)], axis=-1)
        return squares, df, -z[0, :, 0]

    def _batches(self, n_resamples: int, rng: np.random.Generator) -> Iterator[kernels.Scores]:
        """The scores of the data, and then of the resamples."""
        states = self.visits.n_states
        width = DESTINATION_FEATURES * (self.strata.classes - 1)

        def empty(rows: int) -> kernels.Scores:
            shapes = ((FEATURES,), (width,), (width, width))
            return kernels.Scores(*(np.zeros((rows, states, *shape)) for shape in shapes))

        kernels.score_strata(self.strata, False, rng, observed := empty(1))
        yield observed
        for batch in batches(n_resamples, len(self.used) + states * width**2):
            self.resample(rng, scores := empty(batch.stop - batch.start))
            yield scores

    def resample(self, rng: np.random.Generator, out: kernels.Scores) -> None:
        raise NotImplementedError

    def moments(self, rows: Floats) -> tuple[Floats, Floats, Floats | float]:
        """The null mean and covariance of the duration scores, and a bound on its rounding."""
        raise NotImplementedError

    def expected_hazards(self) -> Floats:
        """By (state, band), up to a factor in each state."""
        raise NotImplementedError


class OwnChains(MarkovNull):
    """Each piece has a Markov chain of its own, so its time in a state is split up at random."""

    def __init__(self, visits: Visits) -> None:
        sizes, steps = np.bincount(visits.stratum), np.bincount(visits.stratum, visits.length)
        used = ((sizes > 1) & (steps > sizes))[visits.stratum]
        stratum = group_numbers(visits.stratum[used])
        states = np.empty(stratum.max(initial=-1) + 1, dtype=np.int64)
        states[stratum] = visits.state[used]
        super().__init__(visits, used, stratum, states)
        n = visits.n_states
        self._mean, self._covariance = np.zeros((n, FEATURES)), np.zeros((n, FEATURES, FEATURES))
        self._bands = np.zeros((*self.band_ends.shape, 2))
        kernels.add_composition_moments(
            self.strata, self.band_ends, self._mean, self._covariance, self._bands
        )

    def resample(self, rng: np.random.Generator, out: kernels.Scores) -> None:
        kernels.score_strata(self.strata, True, rng, out)

    def moments(self, rows: Floats) -> tuple[Floats, Floats, Floats | float]:
        pairs = self.visits.total(self.used * np.bincount(self.visits.stratum)[self.visits.stratum])
        return self._mean, self._covariance, 1e-13 * pairs[:, None]

    def expected_hazards(self) -> Floats:
        exits, exposure = np.moveaxis(self._bands, -1, 0)
        return exits / np.where(exposure > 0, exposure, np.inf)


class SharedChain(MarkovNull):
    """All pieces come from one Markov chain, which is fitted and simulated."""

    def __init__(self, visits: Visits, steps: Ints | None = None) -> None:
        """`steps` is how long each piece could have been watched, if not as long as it was."""
        everything = np.ones(len(visits.state), dtype=bool)
        super().__init__(visits, everything, visits.state, np.arange(visits.n_states))
        self.sojourns = visits.total(visits.ended)
        seen = np.bincount(visits.piece, visits.length).astype(np.int64)
        self._steps = seen if steps is None else steps

    def resample(self, rng: np.random.Generator, out: kernels.Scores) -> None:
        visits = self.visits
        jump_cdf, first_states = _cdf(visits.jumps.astype(np.float64)), visits.state[visits.opening]
        kernels.score_simulations(
            self.strata, jump_cdf, self.class_of, first_states, self._steps, rng, out
        )

    def moments(self, rows: Floats) -> tuple[Floats, Floats, Floats | float]:
        return *moments_of(rows), 0.0

    def expected_hazards(self) -> Floats:
        return np.ones(self.band_ends.shape)


def _log_stay(exits: np.ndarray, exposure: np.ndarray) -> Floats:
    """The fitted log ρ: 0 for a state that never ends, and finite for one that never stays."""
    return np.log1p(-np.minimum(exits / np.maximum(exposure, 1), 1 - 1e-15))
