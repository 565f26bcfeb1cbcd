"""Normal vectors with missing entries, and covariance matrices with a floor."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.emissions.special import LOG_2PI

_BLOCK_CELLS = 2**22
# Columns that agree more closely than this, relative to their spread, have no usable inverse.
_LEAST_SHARE = 1e-5


@dataclass(frozen=True, eq=False)
class Holes:
    """Rows that each lack the same number of columns."""

    rows: Ints
    patterns: Ints
    """(patterns, number): the columns that are missing."""
    pattern_of: Ints


def holes_in(x: Floats) -> list[Holes]:
    """The rows that are partly missing, in groups of a bounded size."""
    missing = np.isnan(x)
    return list(_holes(missing)) if missing.any() else []


def _holes(missing: np.ndarray) -> Iterator[Holes]:
    counts = missing.sum(axis=1)
    for count in np.unique(counts[(counts > 0) & (counts < missing.shape[1])]):
        alike = np.flatnonzero(counts == count)
        for rows in np.array_split(alike, 1 + len(alike) * count**2 // _BLOCK_CELLS):
            packed = np.ascontiguousarray(np.packbits(missing[rows], axis=1))
            keys = packed.view(f"V{packed.shape[1]}").ravel()
            _, firsts, pattern_of = np.unique(keys, return_index=True, return_inverse=True)
            yield Holes(rows, np.nonzero(missing[rows[firsts]])[1].reshape(-1, count), pattern_of)


class Normal:
    """One multivariate normal law."""

    def __init__(self, mean: Floats, factor: Floats) -> None:
        std = np.linalg.norm(factor, axis=1)
        self.mean, self.whitener = mean, np.linalg.inv(factor / std[:, None]) / std
        self.log_peak = -np.log(np.diag(factor)).sum() - len(mean) * LOG_2PI / 2

    def completed(self, x: Floats, holes: list[Holes]) -> tuple[Floats, list[Floats]]:
        """x - mean with each hole at its conditional mean, and each pattern's covariance."""
        gaps, covariances = x - self.mean, []
        np.copyto(gaps, 0.0, where=np.isnan(gaps))
        for group in holes:
            precision = self.whitener.T @ self.whitener
            covariance = np.linalg.inv(
                precision[group.patterns[..., None], group.patterns[:, None]]
            )
            columns = group.patterns[group.pattern_of]
            pull = np.take_along_axis(gaps[group.rows] @ precision, columns, axis=1)
            filled = -np.einsum("rij,rj->ri", covariance[group.pattern_of], pull)
            gaps[group.rows[:, None], columns] = filled
            covariances.append(covariance)
        return gaps, covariances

    def scores(self, x: Floats, holes: list[Holes]) -> Floats:
        """The log-density of the observed columns of each row."""
        gaps, covariances = self.completed(x, holes)
        white = self.whitener @ gaps.T
        scores = self.log_peak - np.einsum("jt,jt->t", white, white) / 2
        for group, covariance in zip(holes, covariances, strict=True):
            volumes = np.linalg.slogdet(covariance)[1] + covariance.shape[1] * LOG_2PI
            scores[group.rows] += volumes[group.pattern_of] / 2
        return scores

    def moments(self, x: Floats, holes: list[Holes], weights: Floats) -> tuple[Floats, Floats]:
        """The weighted mean less this law's, and the expected scatter about it."""
        gaps, covariances = self.completed(x, holes)
        move = weights @ gaps / (weights.sum() or 1.0)
        gaps -= move
        unseen = unseen_scatter(len(move), holes, covariances, weights)
        return move, (gaps.T * weights) @ gaps + unseen


def unseen_scatter(
    d: int, holes: list[Holes], covariances: list[Floats], weights: Floats
) -> Floats:
    """What the holes add to a weighted scatter by varying about their conditional means."""
    scatter = np.zeros((d, d))
    for group, covariance in zip(holes, covariances, strict=True):
        shares = np.bincount(group.pattern_of, weights[group.rows])[:, None, None]
        np.add.at(
            scatter, (group.patterns[..., None], group.patterns[:, None]), shares * covariance
        )
    return scatter


def _in_floors(cov: Floats, floors: Floats) -> tuple[Floats, Floats]:
    least = np.maximum(floors, _LEAST_SHARE * np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1)))
    units = least[..., :, None] * least[..., None, :]
    return cov / units, units


def floored(cov: Floats, floors: Floats) -> Floats:
    """The likeliest matrices that are at least diag(floors²) in every direction."""
    scaled, units = _in_floors(cov, floors)
    values, axes = np.linalg.eigh(scaled)
    cov = cov + (axes * np.maximum(1 - values, 0)[..., None, :]) @ axes.swapaxes(-1, -2) * units
    return (cov + cov.swapaxes(-1, -2)) / 2


def at_floor(cov: Floats, floors: Floats) -> np.ndarray:
    return np.linalg.eigvalsh(_in_floors(cov, floors)[0])[..., 0] < 1.001


def misfit(cov: Floats, scatter: Floats) -> Floats:
    """-2 log-likelihood a step, up to a constant, of data whose mean scatter is given."""
    std = np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))
    units = std[..., :, None] * std[..., None, :]
    traces = np.trace(np.linalg.solve(cov / units, scatter / units), axis1=-2, axis2=-1)
    return np.linalg.slogdet(cov / units)[1] + 2 * np.log(std).sum(axis=-1) + traces
