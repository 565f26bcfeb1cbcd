"""Counting the roots of det M outside a circle, by the argument principle.

det M tends to 1 as λ grows, so each root outside turns its phase back by 2π along the circle.
The coefficients are real, so the upper half of the circle is enough.
"""

import math
from typing import NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.chain.renewal import Determinant, Renewal

_NOISE = 1e-3
_FINEST = 1e-13


class Circle(NamedTuple):
    """det M at λ = exp(-depth + i angle), for angles from 0 to π."""

    depth: float
    angles: Floats
    values: Determinant

    @classmethod
    def sampled(cls, renewal: Renewal, depth: float) -> "Circle":
        """On an even grid, with four points to a turn of the highest power that matters."""
        from scipy.fft import next_fast_len

        count = next_fast_len(2 * renewal.terms(depth) + 16, real=True)
        return cls(depth, np.linspace(0, np.pi, count + 1), renewal.on_circle(depth, count))

    @property
    def estimate(self) -> float:
        """About how many roots are outside, from an even grid; `inf` if rounding hides them."""
        if not self.values.noise.max() < _NOISE:
            return math.inf
        # A root that happens to be near a grid point must not count for more than one.
        rates = -self.values.slope.real
        middle = np.median(rates)
        return float(middle + np.clip(rates - middle, -2 * len(rates), 2 * len(rates)).mean())

    @property
    def steps(self) -> np.ndarray:
        """The change of log det M from each point to the next."""
        steps = np.diff(self.values.log)
        return steps.real + 1j * ((steps.imag + np.pi) % (2 * np.pi) - np.pi)

    @property
    def outside(self) -> int:
        """The number of roots outside a `resolved` circle."""
        return round(-self.steps.imag.sum() / np.pi)

    def resolved(self, renewal: Renewal) -> "Circle | None":
        """With points added until no turn can hide between two; None if rounding prevents that."""
        circle = self
        while circle.values.noise.max() < _NOISE:
            widths, slopes = np.diff(circle.angles), circle.values.slope
            # A root within a step's width of the circle makes the slope large at an end of it.
            steep = widths * np.maximum(np.abs(slopes[:-1]), np.abs(slopes[1:])) > 1.0
            expected = 0.5j * widths * (slopes[:-1] + slopes[1:])
            coarse = np.flatnonzero(steep | (np.abs(circle.steps - expected) > 0.1))
            if coarse.size == 0:
                return circle
            if widths[coarse].min() < _FINEST:
                break
            middles = circle.angles[coarse] + widths[coarse] / 2
            added = renewal.at(np.exp(1j * middles - self.depth))
            values = (
                np.insert(old, coarse + 1, new)
                for old, new in zip(circle.values, added, strict=True)
            )
            angles = np.insert(circle.angles, coarse + 1, middles)
            circle = Circle(self.depth, angles, Determinant(*values))
        return None

    def charges(self) -> tuple[np.ndarray, np.ndarray]:
        """Points w and charges q such that, outside, Σ q / (λ - w) stands for all that is inside.

        This is Cauchy's integral of the logarithmic derivative, by the midpoint rule.
        """
        points = np.exp(0.5j * (self.angles[:-1] + self.angles[1:]) - self.depth)
        charges = self.steps / (2j * np.pi)
        return np.append(points, points.conj()), np.append(charges, charges.conj())

    def guesses(self) -> np.ndarray:
        """A start for each root outside: where the phase turns, as far out as they are apart."""
        turns = np.cumsum(-self.steps.imag) / (2 * np.pi)
        turns = np.maximum.accumulate(np.concatenate([-turns[::-1], [0], turns]))
        around = np.concatenate([-self.angles[:0:-1], self.angles])
        count = self.outside
        angles = np.interp(np.arange(count) - (count - 1) / 2 + 0.1, turns, around)
        gaps = np.diff(angles, prepend=angles[-1:] - 2 * np.pi, append=angles[:1] + 2 * np.pi)
        heights = np.minimum(np.minimum(gaps[:-1], gaps[1:]), 0.5) + self.angles[1]
        return np.exp(heights - self.depth + 1j * angles)
