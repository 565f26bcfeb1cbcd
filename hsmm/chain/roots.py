"""The roots of det M, by the Ehrlich-Aberth iteration with (log det M)' = trace(M⁻¹ M').

For the largest few, a circle is found with enough roots outside. Their number is then known, and
exactly that many points are iterated, so none can be missed however they crowd.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.chain.contour import Circle
from hsmm.chain.renewal import Renewal
from hsmm.kernels.roots import aberth_sweep

ILL_CONDITIONED = 1e-6
"""A root with a larger relative error is not to be trusted."""
_EPSILON = 2.0**-52
_ZERO = 1e-13
"""Smaller roots are not searched for, and are given as 0."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_PATIENCE, _MAX_SWEEPS = 60, 3000


class Roots(NamedTuple):
    """Roots, with an estimate of how far rounding may have moved each."""

    values: np.ndarray
    errors: Floats

    @classmethod
    def joined(cls, parts: list["Roots"]) -> "Roots":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def doubtful(self) -> np.ndarray:
        return self.errors > ILL_CONDITIONED * np.abs(self.values)

    def take(self, places: np.ndarray | slice) -> "Roots":
        return Roots(self.values[places], self.errors[places])


def largest_roots(renewal: Renewal, k: int) -> Roots:
    """At least the k largest non-zero roots, or all there are, in no order."""
    if renewal.degree > max(4 * k, 60) and (circle := _circle_around(renewal, k)):
        roots = _roots_outside(renewal, circle, circle.guesses())
        if np.isfinite(roots.errors).all():
            return _mirrored(roots)
    return _all_roots(renewal)


def _all_roots(renewal: Renewal) -> Roots:
    origin = np.zeros(1, complex), np.array([-renewal.degree], complex)
    roots = _iterate(renewal, _guesses(renewal), *origin, _ZERO / 10)
    if not roots.doubtful.any():
        return _mirrored(roots)
    # Where rounding swamps det M, any number of points come to rest, so others may be missing.
    depth = -math.log(np.abs(roots.values[roots.doubtful]).max(initial=_ZERO))
    step = 0.02 * max(abs(depth), 1e-6)
    while not (circle := Circle.sampled(renewal, depth - step).resolved(renewal)):
        step *= 1.5
    radius = math.exp(-circle.depth)
    inside = np.abs(roots.values) < radius
    outer, inner = roots.take(~inside), roots.take(inside)
    if len(outer.values) != circle.outside:
        guesses, missing = circle.guesses(), circle.outside - len(outer.values)
        if missing > 0:
            guesses[missing:] = outer.values
        outer = _roots_outside(renewal, circle, guesses)
        soundest = np.argsort(inner.errors / np.abs(inner.values))
        inner = inner.take(soundest[: renewal.degree - circle.outside])
    unproven = _mirrored(inner).values
    unproven[np.abs(unproven) < _ZERO] = 0.0
    return Roots.joined([_mirrored(outer), Roots(unproven, np.full(len(unproven), radius))])


def _guesses(renewal: Renewal) -> np.ndarray:
    """As many points within each radius as there are roots, by Jensen's formula."""
    rays = np.exp(1j * np.pi * (np.arange(8) + 0.382) / 8)

    def outside(depths: Floats) -> Floats:
        """The count outside each circle, and whether it can be believed."""
        at = renewal.at(np.outer(np.exp(-depths), rays).ravel())
        counts = -np.nan_to_num(at.slope.real).reshape(-1, len(rays)).mean(axis=1)
        sound = (at.noise.reshape(-1, len(rays)) < 0.1).all(axis=1)
        return np.array([np.clip(counts, 0, renewal.degree), sound])

    depths = np.array([-0.3, 0.01, 0.1, 0.4, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0])
    found = outside(depths)
    while True:
        # Where rounding swamps det M, the count is only known not to fall.
        counts = np.maximum(found[0], np.maximum.accumulate(found[0] * found[1]) * (1 - found[1]))
        uneven = (np.abs(np.diff(counts)) > max(2, renewal.degree / 100)) | (np.diff(found[1]) != 0)
        split = np.flatnonzero(uneven & (np.diff(depths) > 1 / len(renewal.powers)))
        if split.size == 0 or len(depths) > 1000:
            break
        middles = (depths[split] + depths[split + 1]) / 2
        depths = np.insert(depths, split + 1, middles)
        found = np.insert(found, split + 1, outside(middles), axis=1)
    ranks = np.arange(renewal.degree) + 0.5
    return np.exp(1j * _GOLDEN_ANGLE * ranks - np.interp(ranks, np.sort(counts), depths))


def _circle_around(renewal: Renewal, k: int) -> Circle | None:
    """A circle with k roots or a few more outside; a ring that is too thin is taken whole."""
    shallow, deep, depth = 0.0, math.inf, 0.37 / renewal.terms(0.0)
    enough, at_deep = 2.0 * k + 30, 0.0
    while depth < -math.log(_ZERO):
        circle = Circle.sampled(renewal, depth)
        estimate = circle.estimate
        if estimate > enough:
            deep, at_deep = depth, estimate
        elif estimate < k - 0.5:
            shallow = depth
        elif (resolved := circle.resolved(renewal)) is None:
            deep, at_deep = depth, math.inf
        elif resolved.outside < k:
            shallow = depth
        else:
            return resolved
        if (deep - shallow) * renewal.terms(depth) > 0.01:
            depth = min(2.3 * depth, (shallow + deep) / 2)
        elif at_deep == math.inf:
            break
        else:
            enough, depth, deep = 2 * at_deep, deep + 0.1 / renewal.terms(deep), math.inf
    return None


def _roots_outside(renewal: Renewal, circle: Circle, guesses: np.ndarray) -> Roots:
    return _iterate(renewal, guesses, *circle.charges(), math.exp(-circle.depth))


def _iterate(
    renewal: Renewal, guesses: np.ndarray, fixed: np.ndarray, charges: np.ndarray, radius: float
) -> Roots:
    """Move `guesses` to the roots outside `radius`, with fixed charges for all that is inside."""
    count = len(guesses)
    points, charges = np.append(guesses, fixed), np.append(np.ones(count), charges)
    plane, loads = np.array([points.real, points.imag]), np.array([charges.real, charges.imag])
    values, errors, moving = guesses.copy(), np.full(count, np.inf), np.arange(count)
    for sweep in range(_MAX_SWEEPS):
        at = renewal.at(values[moving])
        # The rounding bound is not strict, so a point that hovers is let off in time.
        slack = 4.0 + sweep
        with np.errstate(all="ignore"):
            relative = np.nan_to_num(at.noise / np.abs(at.slope), nan=1.0) + _EPSILON
        resting = ~((slack * at.noise < 1) & (slack * _EPSILON * np.abs(at.slope) < 1))
        errors[moving[resting]] = (np.abs(values[moving]) * np.minimum(relative, 1.0))[resting]
        moduli, swamped = np.abs(values), _ZERO
        if sweep >= _PATIENCE:  # those among the doubtful roots cannot be vouched for anyway
            swamped = moduli[Roots(values, errors).doubtful & (errors < np.inf)].max(initial=_ZERO)
        lost = moduli[moving] < swamped
        errors[moving[lost]], resting = moduli[moving[lost]], resting | lost
        moving, slopes = moving[~resting], at.slope[~resting]
        if moving.size == 0:
            break
        aberth_sweep(plane, loads, moving, slopes / values[moving])
        moved = plane[0, moving] + 1j * plane[1, moving]
        before, after = np.abs(values[moving]), np.abs(moved)
        # A step that leaves the region of the roots is bent back into it.
        allowed = np.where(after > radius, np.minimum(after, 2.0), np.sqrt(radius * before))
        values[moving] = np.where(after == allowed, moved, allowed * np.exp(1j * np.angle(moved)))
        plane[:, moving] = values[moving].real, values[moving].imag
    return Roots(values, errors)


def _mirrored(roots: Roots) -> Roots:
    """The same roots as exact conjugate pairs and exact reals.

    Each is matched with itself or with the nearest mirror image, the closest matches first.
    """
    from scipy.spatial import KDTree

    folded = np.column_stack([roots.values.real, np.abs(roots.values.imag)])
    values, errors, free = roots.values.copy(), roots.errors.copy(), np.ones(len(folded), bool)
    while (left := np.flatnonzero(free)).size:
        gaps, nearest = KDTree(folded[left]).query(folded[left], k=2)
        # Equal points come in any order, and a lone point has the index len(left) for a neighbour.
        first, second = left[nearest % len(left)].T
        others = np.where(first == left, second, first)
        # A multiple real root scatters its points by about their errors.
        blur = np.minimum(100 * errors[left], ILL_CONDITIONED * np.abs(values[left]))
        real = folded[left, 1] <= np.maximum(gaps[:, 1], blur + 1e-13 * np.abs(values[left]))
        for place in np.argsort(np.where(real, folded[left, 1], gaps[:, 1])).tolist():
            own, other = left[place], others[place]
            if free[own] and real[place]:
                values[own], free[own] = folded[own, 0], False
                errors[own] = max(errors[own], folded[own, 1])
            elif free[own] and free[other]:
                values[own] = complex(*(folded[own] + folded[other]) / 2)
                values[other], free[[own, other]] = values[own].conjugate(), False
                errors[[own, other]] = max(errors[own], errors[other], gaps[place, 1] / 2)
    return Roots(values, errors)
