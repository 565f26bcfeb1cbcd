"""Profile likelihood: the values of one parameter that the best fit of the others still allows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from hsmm._optimise import LIMIT, from_real, to_real
from hsmm.errors import InputError
from hsmm.kernels import factor as kernels
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.factor import Factor, centre_of
from hsmm.sojourns.factor_family import FactorFamily
from hsmm.sojourns.family import Family
from hsmm.sojourns.parametric import ParametricFamily
from hsmm.sojourns.search import grid, scan

Interval = tuple[float, float]

_BENDS = 25
_LENGTHS = 33
_SHIFTS = 7


def profile_intervals(
    family: Family, law: Sojourn, counts: AgeCounts, level: float
) -> dict[str, Interval]:
    """The hull of the values that a likelihood-ratio test keeps, for the scalar parameters."""
    cut = counts.loglik(law) - special.ndtri((1 + level) / 2) ** 2 / 2
    intervals: dict[str, Interval] = {}
    shifts = range(law._shift, law._shift + 1)
    if len(family.shifts) > 1:
        shifts = _kept(
            lambda shift: counts.loglik(family.fit_at(counts, shift, None)) >= cut,
            family.possible_shifts(counts)[::-1],
            law._shift,
        )[::-1]
        intervals["shift"] = shifts[0], shifts[-1]
    if isinstance(family, FactorFamily):
        assert isinstance(law, Factor)
        return intervals | _FactorRegion(family, counts, cut).intervals(law, shifts)
    if isinstance(family, ParametricFamily):
        for name in family.free_bounds(law._shift):
            intervals[name] = _parametric_interval(family, law, counts, cut, name)
    return intervals


def profile_over_lengths(
    family: FactorFamily, counts: AgeCounts, lengths: Sequence[int]
) -> list[Sojourn | None]:
    """The best law at each T, over the family's shifts; None where the counts are impossible."""
    shifts = family.possible_shifts(counts)[::-1]

    def best(T: int) -> Sojourn | None:
        at = cache(lambda shift: family.profile_point(counts, shift, T, None))
        shift = scan(lambda shift: at(shift)[0], shifts)
        return family._law(*at(shift)[1:], T, shift) if at(shift)[0] > -math.inf else None

    return [best(T) for T in lengths]


def _parametric_interval(
    family: ParametricFamily, law: Sojourn, counts: AgeCounts, cut: float, name: str
) -> Interval:
    bounds = family.free_bounds(family.shifts[0])[name]

    def excess(real: float) -> float:
        try:
            held = family.law_type.family(**family.constraints | {name: from_real(real, *bounds)})
            return counts.loglik(held.refit(counts, law)) - cut
        except InputError:
            return -math.inf

    ends, centre = [], to_real(law.params[name], *bounds)
    for bound, direction in zip(bounds, (-1, 1), strict=True):
        inside, stride = centre, 1 / math.sqrt(max(counts.total, 1.0))
        while direction * inside < LIMIT and excess(inside + direction * stride) >= 0:
            inside, stride = inside + direction * stride, 2 * stride
        if direction * inside >= LIMIT:
            ends.append(bound)
        else:
            ends.append(from_real(_edge(excess, inside, inside + direction * stride), *bounds))
    return ends[0], ends[1]


@dataclass
class _FactorRegion:
    """The factor laws that score above the cut.

    With a held still the likelihood is a thin curved ridge in c and T, which a search would miss.
    So the region is traced in u and the bend instead, and the extremes of a are read off it.
    """

    family: FactorFamily
    counts: AgeCounts
    cut: float

    def intervals(self, law: Factor, shifts: range) -> dict[str, Interval]:
        found: dict[str, list[float]] = {"a": [law._a], "c": [law._c], "T": [law._T]}
        for shift in {law._shift, *_thinned(shifts, _SHIFTS)}:
            for T in self._lengths(law, shift):
                found["T"].append(T)
                for name, values in self._slice(shift, T).items():
                    found[name] += values
        if "T" not in self.family.constraints and max(found["T"]) == self.family.lengths[-1]:
            found["T"].append(math.inf)
            found["a"].append(0.0)
        return {name: (min(values), max(values)) for name, values in found.items()}

    def _lengths(self, law: Factor, shift: int) -> list[int]:
        lengths = self.family.possible_lengths(self.counts, shift)
        at = cache(lambda T: self.family.profile_point(self.counts, shift, T, None)[0])
        best = law._T if shift == law._shift else scan(at, lengths)
        if at(best) < self.cut:
            return []
        kept = _kept(lambda T: at(T) >= self.cut, lengths, best)
        return [T for T in {best, *_thinned(kept, _LENGTHS)} if at(T) >= self.cut]

    def _slice(self, shift: int, T: int) -> dict[str, list[float]]:
        """The extremes of a and c at this shift and T."""
        family, counts = self.family, self.counts
        problem = family.problem(counts, shift, T)
        bends, centres = [family.profile_point(counts, shift, T, None)[2]], []
        if family.bends:
            low, high = self._bend_ends(problem, bends[0])
            bends += (low + (high - low) * np.sin(np.linspace(0, np.pi / 2, _BENDS)) ** 2).tolist()
            through_linear = math.floor(high / math.pi) * math.pi >= low
            centres = [-math.inf, math.inf] if through_linear else []
            centres += [centre_of(low, T), centre_of(high, T)]
        scales = [] if family.a is not None else [self._scales(problem, bend) for bend in bends]
        return {"a": [a for ends in scales for a in ends], "c": centres}

    def _bend_ends(self, problem: kernels.Problem, best: float) -> Interval:
        def excess(bend: float) -> float:
            return kernels.fit_u(problem, bend, 0.5)[0] - self.cut

        low, high = kernels.bend_limits(problem.T, problem.degree)
        ends = []
        for limit in (max(low, best - math.pi / 2), min(high, best + math.pi / 2)):
            trials = np.linspace(limit, best, 13).tolist()
            place = next((i for i, bend in enumerate(trials) if excess(bend) >= 0), 12)
            ends.append(_edge(excess, trials[place], trials[place - 1]) if place else limit)
        return ends[0], ends[1]

    def _scales(self, problem: kernels.Problem, bend: float) -> list[float]:
        """The least and the greatest a at this bend."""
        score, best = kernels.fit_u(problem, bend, 0.5)
        a_per_u = kernels.a_per_u(bend, problem.T, problem.degree)
        if score < self.cut - 1e-6 or a_per_u == 0:
            return []

        def excess(u: float) -> float:
            return kernels.fit_u(problem._replace(fixed_a=u * a_per_u), bend, u)[0] - self.cut

        ends = (u if excess(u) >= 0 else _edge(excess, best, u) for u in (0.0, 1.0))
        return [u * a_per_u + 0.0 for u in ends]


def _edge(excess: Callable[[float], float], inside: float, outside: float) -> float:
    """Where `excess` falls to 0 on the way out."""
    from scipy.optimize import brentq

    if excess(inside) <= 0:
        return inside
    return brentq(lambda x: max(excess(x), -1e3), inside, outside, xtol=1e-14, rtol=1e-9)


def _kept(accepts: Callable[[int], bool], values: range, best: int) -> range:
    """From the first to the last accepted value that a logarithmic grid and bisection show."""
    at = cache(lambda place: values[place] == best or accepts(values[place]))
    places = sorted({*grid(len(values)), values.index(best)})
    good = [i for i, place in enumerate(places) if at(place)]
    ends = []
    for i, direction in ((good[0], -1), (good[-1], 1)):
        inside, outside = places[i], places[min(max(i + direction, 0), len(places) - 1)]
        while abs(outside - inside) > 1:
            middle = (inside + outside) // 2
            inside, outside = (middle, outside) if at(middle) else (inside, middle)
        ends.append(inside)
    return values[ends[0] : ends[1] + 1]


def _thinned(values: range, most: int) -> list[int]:
    """At most so many of `values`, with both ends, evenly spread in the logarithm."""
    if len(values) <= most:
        return list(values)
    targets = np.geomspace(values[0] + 1, values[-1] + 1, most) - 1
    return [values[round((target - values[0]) / values.step)] for target in targets]
