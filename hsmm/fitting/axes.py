"""The directions in which one part of a fitted model is free to move.

A family's coordinates may be redundant, clipped or at the end of their range. The ones kept are
those along which EM's objective Q is locally quadratic, each with a step that is a small share of
its standard error had the states been seen. The others are held where they are.
"""

import math
from typing import Any

import numpy as np
from scipy import linalg

from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.fitting.parts import Expected, Part

STEP = 0.02
"""In standard errors of the complete data."""
MAX_BEND = 5.0
"""The most that a parameter's slope may change in one standard error, as a multiple of itself.

For a parameter that is bounded, this is passed when the bound costs under 0.02 of log-likelihood.
"""
_UNHEEDED = 1e-3


class Axes:
    """The free coordinates of a part, in units of their steps.

    Attributes
    ----------
    jacobian : (rows, axes)
        The change in each of the part's values over one step.
    notes : list of str
        Why each row can have no standard error, or "".
    """

    def __init__(self, part: Part, step: Expected) -> None:
        self.part, self._expected = part, step
        self._centre = part.encode(part.of(part.model))
        moves, idle = [], np.ones(len(self._centre), dtype=bool)
        pushed = np.zeros(len(part.keys))
        self._top = self._score(self._centre) if len(self._centre) else 0.0
        for place, direction in self._independent().items():
            move = self._sized(direction)
            drop = self._drop(move)
            error = abs(4 * self._drop(move / 2) - drop)
            if STEP**2 / 4 < drop < 4 * STEP**2 and error < 0.1 * drop:
                moves.append(move)
                idle[place] = False
            else:
                pushed = np.fmax(pushed, np.fmax(*np.abs(self._changes(move))))
        self._moves = np.reshape(moves, (len(moves), len(idle)))
        changes = np.reshape([self._changes(move) for move in moves], (len(moves), 2, len(pushed)))
        up, down = changes.transpose(1, 2, 0)
        with np.errstate(invalid="ignore"):
            self.jacobian = (up - down) / 2
            slope, bend = _norm(self.jacobian), _norm(up + down) / STEP
        free = (slope > pushed) & (bend < MAX_BEND * slope)
        own = part.notes(idle)
        # With no coordinates at all, a value can still move with a searched T or a smoothed law.
        otherwise = "boundary" if len(idle) else ""
        self.notes = [
            own.get(key, "" if moving else otherwise)
            for key, moving in zip(part.keys, free, strict=True)
        ]

    def __len__(self) -> int:
        return len(self._moves)

    def member(self, steps: Floats) -> Any:
        """The member that lies so many steps along each axis."""
        return self.part.decode(self._centre + steps @ self._moves)

    def gain(self, steps: Floats) -> float:
        """Q there, less Q at the estimate."""
        return self._score(self._centre + steps @ self._moves) - self._top

    def values(self, steps: Floats) -> Floats:
        """The part's values there; NaN if there is no such member."""
        return self._values(self._centre + steps @ self._moves)

    def _independent(self) -> dict[int, Floats]:
        """Coordinates that span all that `decode` heeds, each with the way that it really moves.

        So the square roots of probabilities lose their largest, and move along their sphere.
        """
        if not len(self._centre):
            return {}
        part, sizes = self.part, 1e-6 * np.maximum(np.abs(self._centre), 1)
        here = part.encode(part.decode(self._centre))
        heeded = [part.encode(part.decode(self._centre + move)) - here for move in np.diag(sizes)]
        ways = np.array(heeded) / sizes[:, None]
        ways[np.abs(ways) < _UNHEEDED] = 0.0
        triangle, order = linalg.qr(ways.T, mode="r", pivoting=True)
        kept = sorted(order[np.abs(triangle.diagonal()) > _UNHEEDED].tolist())
        return {place: ways[place] / linalg.norm(ways[place]) for place in kept}

    def _sized(self, direction: Floats) -> Floats:
        """The move along `direction` that costs about STEP² of Q, or the nearest to that."""
        size, low, high = 1e-3, 0.0, math.inf
        for _ in range(20):
            ratio = abs(self._drop(size * direction)) / STEP**2
            if 0.7 < ratio < 1.4 or high < 1.05 * low or size > 1e3:
                break
            low, high = (size, high) if ratio < 1 else (low, size)
            size /= min(max(math.sqrt(ratio), 1 / 30), 30)
            if not 1.01 * low < size < high / 1.01:
                size = math.sqrt(low * high)
        return (size if ratio < 1.4 else low or size) * direction

    def _drop(self, move: Floats) -> float:
        return 2 * self._top - self._score(self._centre + move) - self._score(self._centre - move)

    def _changes(self, move: Floats) -> Floats:
        with np.errstate(invalid="ignore"):
            ends = [self._values(self._centre + sign * move) for sign in (1, -1)]
            return np.array(ends) - self.part.estimates

    def _score(self, vector: Floats) -> float:
        try:
            with np.errstate(all="ignore"):
                score = self.part.score(self.part.decode(vector), self._expected)
        except InputError:
            return -math.inf
        return score if math.isfinite(score) else -math.inf

    def _values(self, vector: Floats) -> Floats:
        try:
            with np.errstate(all="ignore"):
                return self.part.values(self.part.decode(vector))
        except InputError:
            return np.full(len(self.part.keys), np.nan)


def _norm(rows: Floats) -> Floats:
    return np.hypot.reduce(rows, axis=1, initial=0.0)
