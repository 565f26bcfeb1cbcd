"""A family is a sojourn law with parameters left to fit."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm._value import Value, show
from hsmm.errors import ImpossibleDataError, InputError
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.search import climb, scan

_MANY_AGES = 1000


class Family(Value):
    """The laws of one type that a fit may choose from. `Law.family(...)` makes one.

    This base searches the shift; a subclass fits the rest at a given shift.
    """

    default_shifts: ClassVar[range] = range(1)
    never_worse: ClassVar[bool] = False
    """Whether `fit_at` always scores at least as well as its start, which saves checking."""
    penalised: ClassVar[bool] = False
    """Whether a fit gives up some likelihood for smoothness."""
    law_type: type[Sojourn]
    constraints: dict[str, Any]
    shifts: range

    def __init__(self, law_type: type[Sojourn], names: tuple[str, ...], given: Mapping[str, Any]):
        for name in given:
            if name not in (*names, "shift"):
                raise InputError(
                    f"{law_type.__name__}.family has no parameter {name!r}; "
                    f"it takes {', '.join((*names, 'shift'))}"
                )
        constraints = {name: given[name] for name in sorted(given) if given[name] is not None}
        shifts = whole_range("shift", constraints.get("shift", self.default_shifts), 0)
        self._set(law_type=law_type, constraints=constraints, shifts=shifts)

    def _arguments(self) -> dict[str, Any]:
        return {"law_type": self.law_type, **self.constraints}

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={show(value)}" for name, value in self.constraints.items())
        return f"{self.law_type.__name__}.family({shown})"

    # What a subclass gives.

    def fit_at(self, counts: AgeCounts, shift: int, start: Any) -> Sojourn:
        """The best law with this shift; near `start`, unless that is None."""
        raise NotImplementedError

    def encode(self, law: Any) -> Floats:
        """The free continuous parameters, on scales where any real number is valid."""
        raise NotImplementedError

    def decode(self, vector: Floats, like: Any) -> Sojourn:
        """The law that `vector` encodes, with everything else as in `like`."""
        raise NotImplementedError

    def contains(self, law: Sojourn) -> bool:
        """Whether `law` is a member."""
        return type(law) is self.law_type and law._shift in self.shifts

    def n_params(self, law: Sojourn) -> int:
        """How many parameters were fitted. A searched T or shift counts as one."""
        return len(self.encode(law)) + (len(self.shifts) > 1)

    def widest(self) -> int:
        """The most ages after the shift that any member allows."""
        return 2**62

    def penalty_matrix(self, law: Any, counts: AgeCounts) -> Floats | float:
        """What a penalised fit adds to the information on the continuous parameters."""
        return 0.0

    def remarks(self, law: Any, counts: AgeCounts) -> list[str]:
        """What a user should know about the fitted `law`, such as an optimum on a boundary."""
        return []

    def doubts(self, law: Any, counts: AgeCounts) -> list[str]:
        """Remarks that deserve a warning, such as an optimum on the edge of the search."""
        if len(self.shifts) == 1:
            return []
        shift = law._shift
        if shift == self.shifts[0] > 0 or shift == self.shifts[-1] < counts.first_exit - 1:
            return [f"shift = {shift} is on the edge of its search; widen the range"]
        return []

    # What fits call.

    def fit(self, counts: AgeCounts) -> Sojourn:
        """The member that scores best on `counts`."""
        shifts = self.possible_shifts(counts)

        def search(score: Callable[[int], float]) -> int:
            # The best shift is mostly the largest possible, so the search is densest there.
            return scan(score, shifts[::-1])

        if len(shifts) > 1 and _MANY_AGES < len(counts) <= shifts[-1] + self.widest():
            # A fresh fit at every shift would take seconds, so all but two climb from the first.
            first = self.fit_at(counts, shifts[-1], None)
            if counts.loglik(first) > -math.inf:
                climbed = self._best_shift(counts, first, search)
                return max(
                    first, climbed, self.fit_at(counts, climbed._shift, None), key=counts.loglik
                )
        return self._best_shift(counts, None, search)

    def improve(self, counts: AgeCounts, law: Sojourn) -> Sojourn:
        """The M-step: a member near `law` that scores at least as well on `counts`."""
        if counts.total == 0:
            return law
        better = self.fit_at(counts, law._shift, law)
        return better if self.never_worse or counts.loglik(better) >= counts.loglik(law) else law

    def refit(self, counts: AgeCounts, law: Sojourn) -> Sojourn:
        """Like `fit`, but climbing from `law`: the quick way to fit a resample."""
        shifts = self.possible_shifts(counts)
        nearest = min(law._shift, shifts[-1])
        return self._best_shift(counts, law, lambda score: climb(score, shifts, nearest))

    def approximate(self, counts: AgeCounts, ignored: float) -> Sojourn:
        """A member fitted to expected counts, whose support may miss `ignored` sojourns."""
        shortest, longest = counts.bulk(ignored)
        shortest = max(shortest, self.shifts[0] + 1)
        longest = min(max(longest, shortest), self._shifts_below(shortest)[-1] + self.widest())
        return self.fit(counts.clipped(min(shortest, longest), longest))

    def adopt(self, law: Sojourn) -> Sojourn:
        """`law` if it is a member, and otherwise the member closest to it."""
        if self.contains(law):
            return law
        counts = AgeCounts.expected_of(law, law._reach(-15.0, 10**5) + 1)
        return self.approximate(counts, 0.0)

    def other_supports(self, counts: AgeCounts, law: Sojourn) -> Iterator[Iterator[Sojourn]]:
        """Members with a support that EM alone would never move to.

        Each inner iterator leads ever further from `law`, so it can be left once it scores badly.
        """
        for shifts in outward(self.shifts, law._shift, len(counts)):
            yield (
                self.fit_at(counts.clipped(shift + 1, shift + self.widest()), shift, law)
                for shift in shifts
            )

    def possible_shifts(self, counts: AgeCounts) -> range:
        """The shifts under which `counts` are possible."""
        shifts = self._shifts_below(counts.first_exit)
        if not shifts and not counts.exits.any():
            return self.shifts[:1]
        if not shifts:
            raise ImpossibleDataError(
                f"a sojourn of {counts.first_exit} steps is impossible with shift = "
                f"{self.shifts[0]} in {self!r}; lower the shift, or leave it to be searched"
            )
        return shifts

    def _shifts_below(self, age: int) -> range:
        return range(self.shifts.start, min(age, self.shifts.stop), self.shifts.step)

    def _best_shift(
        self,
        counts: AgeCounts,
        start: Sojourn | None,
        search: Callable[[Callable[[int], float]], int],
    ) -> Sojourn:
        reachable = self.possible_shifts(counts)[-1] + self.widest()
        if len(counts) > reachable:
            raise ImpossibleDataError(
                f"a sojourn of {len(counts)} steps is impossible in {self!r}, where shift + T is "
                f"at most {reachable}; raise T, or leave it to be searched"
            )
        laws: dict[int, Sojourn] = {}

        def score(shift: int) -> float:
            if len(counts) > shift + self.widest():
                return -math.inf
            laws[shift] = self.fit_at(counts, shift, start)
            return counts.loglik(laws[shift])

        shift = search(score)
        if shift not in laws or counts.loglik(laws[shift]) == -math.inf:
            if start is not None:
                return self.fit(counts)
            raise ImpossibleDataError(
                f"no law in {self!r} allows all of these durations; fix fewer parameters"
            )
        return laws[shift]


def whole_range(name: str, given: Any, low: int) -> range:
    """A fixed whole number, or a range to search, as a rising range."""
    if isinstance(given, range):
        if not given:
            raise InputError(f"{name} = {given} is empty; give a range with at least one value")
        rising = given if given.step > 0 else given[::-1]
        _checks.integer(name, rising[0], low)
        _checks.integer(name, rising[-1], low, _checks.MAX_AGE)
        return rising
    if np.ndim(given) > 0:
        raise InputError(f"{name} must be a whole number or a range(...), got {given!r}")
    value = _checks.integer(name, given, low, _checks.MAX_AGE)
    return range(value, value + 1)


def outward(values: range, present: int, largest: int) -> tuple[list[int], list[int]]:
    """Members of `values` at 1, 2, 4, … places below and above `present`, up to `largest`."""
    place = values.index(present)
    distances = [2**power for power in range(len(values).bit_length())]
    below = [values[place - d] for d in distances if d <= place]
    above = [values[place + d] for d in distances if place + d < len(values)]
    return [v for v in below if v <= largest], [v for v in above if v <= largest]
