"""Fitting the factor models: Newton for u, a profile over c, and a search over T."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, ClassVar

import numpy as np

from hsmm import _checks
from hsmm._optimise import from_real, to_real
from hsmm._types import Floats
from hsmm.kernels import factor as kernels
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.factor import MAX_DEGREE, Factor, LinearFactor, bend_of
from hsmm.sojourns.family import Family, outward, whole_range
from hsmm.sojourns.geometric import Geometric
from hsmm.sojourns.search import climb, scan

T_CAP = 10**7
"""The largest T tried unless a range is given."""
# Scores this close are the same for any statistical purpose.
_AS_GOOD = 0.01


class FactorFamily(Family):
    """The linear or polynomial factor laws of one degree."""

    default_shifts: ClassVar[range] = range(_checks.MAX_AGE)
    never_worse = True
    law_type: type[Factor]
    degree: int
    lengths: range
    """The values of T."""
    a: float | None
    c: float | None

    def __init__(self, law_type: type[Factor], given: Mapping[str, Any]) -> None:
        linear = issubclass(law_type, LinearFactor)
        super().__init__(law_type, ("a", "T") if linear else ("a", "c", "T", "n"), given)
        fixed = self.constraints
        self._set(
            degree=1 if linear else _checks.integer("n", fixed.get("n", 3), 1, MAX_DEGREE),
            lengths=whole_range("T", fixed.get("T", range(1, T_CAP + 1)), 1),
            a=_checks.number("a", fixed["a"]) if "a" in fixed else None,
            c=_checks.number("c", fixed["c"]) if "c" in fixed else None,
        )

    @property
    def bends(self) -> bool:
        """Whether c is fitted."""
        return self.degree > 1 and self.c is None

    def widest(self) -> int:
        return self.lengths[-1]

    def contains(self, law: Sojourn) -> bool:
        return (
            isinstance(law, Factor)
            and super().contains(law)
            and law._degree == self.degree
            and law._T in self.lengths
            and self.a in (None, law._a)
            and self.c in (None, law._c)
        )

    def n_params(self, law: Sojourn) -> int:
        return super().n_params(law) + (len(self.lengths) > 1)

    def encode(self, law: Factor) -> Floats:
        return np.array([to_real(law._u, 0, 1)] * (self.a is None) + [law._bend] * self.bends)

    def decode(self, vector: Floats, like: Factor) -> Sojourn:
        bend = like._bend
        if self.bends:
            bend = float(np.clip(vector[-1], *kernels.bend_limits(like._T, self.degree)))
        if self.a is None:
            u = like._u if like._u in (0, 1) else from_real(vector[0], 0, 1)
        else:
            u = self.a / (kernels.a_per_u(bend, like._T, self.degree) or math.inf)
        return self._law(u, bend, like._T, like._shift) if 0 <= u <= 1 else like

    def fit_at(self, counts: AgeCounts, shift: int, start: Factor | None) -> Sojourn:
        lengths = self.possible_lengths(counts, shift)
        at = cache(lambda T: self.profile_point(counts, shift, T, start))
        if start is None:
            T = scan(lambda T: at(T)[0], lengths)
        else:
            T = climb(lambda T: at(T)[0], lengths, start._shift + start._T - shift)
        return self._law(*at(T)[1:], T, shift)

    def other_supports(self, counts: AgeCounts, law: Sojourn) -> Iterator[Iterator[Sojourn]]:
        assert isinstance(law, Factor)
        end = law._shift + law._T

        def fitted(supports: list[tuple[int, int]]) -> Iterator[Sojourn]:
            for shift, T in supports:
                clipped = counts.clipped(shift + 1, shift + T)
                score, u, bend = self.profile_point(clipped, shift, T, None)
                if score > -math.inf:
                    yield self._law(u, bend, T, shift)

        # A T far past the counts is a smooth parameter, which the M-step moves well enough.
        if end <= 2 * len(counts):
            for lengths in outward(self.lengths, law._T, 2 * law._T):
                yield fitted([(law._shift, T) for T in lengths])
        for shifts in outward(self.shifts, law._shift, len(counts)):
            yield fitted([(s, end - s if end - s in self.lengths else law._T) for s in shifts])
        # A fresh search may find another peak in c, and trimming the ends moves both at once.
        yield iter([self.fit_at(counts, law._shift, None)])
        yield (self.refit(counts.clipped(*counts.bulk(n)), law) for n in (0.01, 0.5, 3.0))

    def possible_lengths(self, counts: AgeCounts, shift: int) -> range:
        """The values of T under which `counts` are possible."""
        too_short = len(range(self.lengths.start, len(counts) - shift, self.lengths.step))
        return self.lengths[min(too_short, len(self.lengths) - 1) :]

    def problem(self, counts: AgeCounts, shift: int, T: int) -> kernels.Problem:
        """The fit at this shift and T, as the kernels take it."""
        return kernels.Problem(
            counts.stays,
            counts.exits,
            float(counts.starts),
            counts.spans,
            shift,
            T,
            self.degree,
            math.nan if self.a is None else self.a,
            np.empty((kernels.WORK_ROWS, len(counts))),
        )

    def profile_point(
        self, counts: AgeCounts, shift: int, T: int, start: Factor | None
    ) -> tuple[float, float, float]:
        """The best (score, u, bend) for this shift and T."""
        if len(counts) > shift + T:
            return -math.inf, 0.0, 0.0
        problem = self.problem(counts, shift, T)
        u = start._u if start else 0.5
        low, high = kernels.bend_limits(T, self.degree)
        if not self.bends:
            bend = bend_of(self.c, T) if self.c is not None and self.degree > 1 else 0.0
            score, u = kernels.fit_u(problem, bend, u)
            return (score, u, bend) if low <= bend <= high else (-math.inf, 0.0, bend)
        if self.a is not None:
            return self._profile_with_fixed_a(problem)
        if start is None:
            best = kernels.scan_bend(problem, low, high)
        else:
            best = kernels.climb_bend(problem, start._bend, u, 1e-3, low, high)
        if abs(math.sin(best[2])) < 1e-3 or T <= 2 or best[1] == 0:
            score, u = kernels.fit_u(problem, 0.0, best[1])
            if score >= best[0] - 1e-10:
                return score, u, 0.0
        return best

    def _profile_with_fixed_a(self, problem: kernels.Problem) -> tuple[float, float, float]:
        """With a fixed, few angles keep ρ below 1 and the peak is narrow: use a finer grid."""
        low, high = kernels.bend_limits(problem.T, self.degree)
        small = np.geomspace(1e-9, 0.1, 200)
        bends = np.concatenate([np.linspace(-math.pi / 2, math.pi / 2, 400), small, -small])
        bend = max(bends.clip(low, high), key=lambda b: kernels.fit_u(problem, b, 0.5)[0])
        return kernels.climb_bend(problem, bend, 0.5, abs(bend) / 100, low, high)

    def remarks(self, law: Factor, counts: AgeCounts) -> list[str]:
        remarks = []
        if law._u == 0:
            remarks.append(f"a = 0, a boundary: every sojourn lasts {law._shift + 1}")
        elif law._u == 1 and self.a is None:
            remarks.append("a is on its boundary, where ρ reaches 1")
        if self.bends and law._bend == 0 and law._u > 0:
            remarks.append(f"c = -inf, a boundary: the law is linear, with ρ(1) = {law._u:.6g}")
        if len(self.lengths) > 1 and law._u > 0 and self._geometric_is_as_good(law, counts):
            remarks.append("the geometric limit (T = ∞) fits as well, so T is not determined")
        return remarks

    def doubts(self, law: Factor, counts: AgeCounts) -> list[str]:
        doubts = super().doubts(law, counts)
        at_top = self.lengths[-1] == law._T
        if at_top and "T" not in self.constraints:
            at_top = not self._geometric_is_as_good(law, counts)
        at_bottom = law._T == self.lengths[0] > max(len(counts) - law._shift, 1)
        if len(self.lengths) > 1 and (at_top or at_bottom):
            doubts.append(f"T = {law._T} is on the edge of its search; widen the range")
        return doubts

    def _geometric_is_as_good(self, law: Factor, counts: AgeCounts) -> bool:
        limit = Geometric.family().fit_at(counts, law._shift, None)
        return counts.loglik(limit) >= counts.loglik(law) - _AS_GOOD

    def _law(self, u: float, bend: float, T: int, shift: int) -> Factor:
        law = self.law_type._from_shape(u, bend, T, self.degree, shift)
        # Fixed values are reported as given, not as they come back from the angle.
        law._set(_a=law._a if self.a is None else self.a, _c=law._c if self.c is None else self.c)
        return law
