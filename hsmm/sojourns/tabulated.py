"""The nonparametric law: one value of ρ for each age."""

import math
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hsmm import _checks
from hsmm._optimise import LIMIT
from hsmm._types import Floats, Ints
from hsmm.errors import InputError
from hsmm.kernels.table_fit import fit_table
from hsmm.sojourns.ages import COMPLEMENT_ROUNDING, log_stay_exit
from hsmm.sojourns.base import Sojourn
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.family import Family
from hsmm.sojourns.information import Names, Slopes
from hsmm.sojourns.regression import pooled

# Under an equilibrium start, T is searched up to this many times the longest stay seen.
_FURTHEST = 100
_WORTH_MORE_AGES = 1e-3


class Tabulated(Sojourn):
    """Any law, given by ρ at each age.

    Parameters
    ----------
    stay : array_like
        ρ(1), ρ(2), …. Without a tail, ρ is 0 at the age after the last one given.
    tail : bool
        Whether the last value holds for ever, as a geometric tail.
    shift : int
        Steps added to every duration.

    Examples
    --------
    >>> Tabulated([1.0, 0.5, 0.0]).pmf([1, 2, 3])
    array([0. , 0.5, 0.5])
    """

    _stay: Floats
    _leave: Floats
    """1 - ρ, kept beside ρ because an exit rarer than 1e-16 would round away."""
    _tail: bool

    def __init__(self, stay: ArrayLike, *, tail: bool = False, shift: int = 0) -> None:
        values = _checks.floats("stay", stay, 1)
        _checks.require("stay", values, (values >= 0) & (values <= 1), "ρ must lie in [0, 1]")
        self._fill(values, 1 - values, tail, shift)

    def _fill(self, stay: Floats, leave: Floats, tail: bool, shift: int) -> None:
        self._set(_stay=stay, _leave=leave, _tail=_checked_tail(tail))
        self._set(_shift=_checks.integer("shift", shift, 0, _checks.MAX_AGE))
        if (ends := np.flatnonzero(stay == 0)).size:
            self._set(_last_age=int(ends[0]) + 1)
        elif tail:
            self._set(_constant_from=len(stay))
        else:
            self._set(_last_age=len(stay) + 1)

    @classmethod
    def _from_odds(cls, stays: Floats, exits: Floats, tail: bool, shift: int) -> Self:
        """The law with ρ = stays / (stays + exits), and 0 where there are neither."""
        exits = np.where(stays + exits > 0, exits, 1.0)
        law = cls.__new__(cls)
        law._fill(stays / (stays + exits), exits / (stays + exits), tail, shift)
        return law

    @classmethod
    def from_pmf(cls, pmf: ArrayLike, *, tail: bool = False, shift: int = 0) -> Self:
        """The law with P(duration = shift + k) = pmf[k - 1].

        With `tail=True` the pmf may sum to less than 1, and its last ρ holds for ever.
        """
        masses, rest = _checks.floats("pmf", pmf, 1), 0.0
        if tail:
            rest = max(1 - math.fsum(masses), 0.0)
            if rest > 0 and masses[-1] == 0:
                raise InputError("the last entry of pmf sets the tail, so it must be positive")
        masses = np.trim_zeros(_checks.probabilities("pmf", np.append(masses, rest))[:-1], "b")
        later = np.append(np.cumsum(masses[:0:-1])[::-1], 0.0) + rest
        return cls._from_odds(later, masses, tail, shift)

    @property
    def params(self) -> dict[str, Any]:
        return self._with_shift({"stay": self._stay, "tail": self._tail})

    def _to_state(self) -> dict[str, Any]:
        rounded = (self._leave != 1 - self._stay).any()
        return super()._to_state() | ({"exact": {"leave": self._leave.tolist()}} if rounded else {})

    @classmethod
    def _from_exact(cls, params: dict[str, Any], exact: Any) -> Self | None:
        law, leave = cls(**params), _checks.floats("leave", exact["leave"], 1)
        if leave.shape != law._leave.shape:
            return None
        unedited = (np.abs(leave - law._leave) <= COMPLEMENT_ROUNDING) & (leave >= 0) & (leave <= 1)
        law._set(_leave=np.where(unedited, leave, law._leave))
        return law

    @classmethod
    def family(cls, **constraints: Any) -> Family:
        """`T` is the number of ages in the table, and with `tail=True` the last holds for ever."""
        return _TabulatedFamily(cls, constraints)

    def _own_family(self) -> Family:
        length = len(self._stay) if self._tail else self._last_age
        return self.family(**self._with_shift({"T": length, "tail": self._tail}))

    def _log_stay_exit(self, ages: Ints) -> tuple[Floats, Floats]:
        rows = np.minimum(ages, len(self._stay)).astype(int) - 1
        ended = (ages > len(self._stay)) & (not self._tail)
        stay, leave = (
            np.where(ended, 0.0, self._stay[rows]),
            np.where(ended, 1.0, self._leave[rows]),
        )
        return log_stay_exit(stay, leave)

    def _continuous(self) -> dict[str, float]:
        free = len(self._stay) if self._last_age is None else self._last_age - 1
        return {f"stay[{k}]": stay for k, stay in enumerate(self._stay[:free].tolist(), 1)}

    def _slopes(self, names: Names, ages: np.ndarray) -> Slopes:
        places = {name: k for k, name in enumerate(self._continuous(), 1)}
        rows = np.minimum(ages, len(self._stay)) if self._tail else ages
        first = (rows[:, None] == np.array([places[name] for name in names])).astype(np.float64)
        return Slopes.of_stay(self, ages, first, lambda _: np.zeros((len(names), len(names))))

    def _concavity_gap(self, reach: int) -> float:
        if self._tail_start is None or reach <= self._tail_start:
            return super()._concavity_gap(reach)
        # The tail's own geometric law, raised until it covers the head, is a majorant.
        table = self._table(self._tail_start)
        if table.log_exit[-1] == -np.inf:
            return math.inf
        log_pmf = table.log_pmf[int(self.support()[0]) - 1 :]
        return float(np.ptp(log_pmf - table.log_stay[-1] * np.arange(len(log_pmf))))


class _TabulatedFamily(Family):
    never_worse = True
    tail: bool
    length: int | None

    def __init__(self, law_type: type[Sojourn], given: Mapping[str, Any]) -> None:
        super().__init__(law_type, ("T", "tail"), given)
        length = self.constraints.get("T")
        if len(self.shifts) > 1:
            raise InputError("a table needs no searched shift: its leading ρ come out as 1")
        if length is not None:
            length = _checks.integer("T", length, 1, _checks.MAX_TABLE)
        self._set(tail=_checked_tail(self.constraints.get("tail", False)), length=length)

    def widest(self) -> int:
        return super().widest() if self.tail or not self.length else self.length

    def contains(self, law: Sojourn) -> bool:
        if not (isinstance(law, Tabulated) and super().contains(law) and law._tail == self.tail):
            return False
        if self.tail:
            return self.length in (None, len(law._stay))
        return (law._last_age or 0) <= self.widest()

    def encode(self, law: Tabulated) -> Floats:
        n = len(law._stay) if self.tail else (law._last_age or 1) - 1
        log_stay, log_exit = law._log_stay_exit(np.arange(1, n + 1))
        return np.clip(log_stay - log_exit, -20 * LIMIT, 20 * LIMIT)

    def decode(self, vector: Floats, like: Tabulated) -> Sojourn:
        logits = np.clip(vector, -20 * LIMIT, 20 * LIMIT)
        stays = special.expit(logits) * (like._stay[: len(vector)] > 0)
        exits = special.expit(-logits) * (like._leave[: len(vector)] > 0)
        if not self.tail:
            stays, exits = np.append(stays, 0.0), np.append(exits, 1.0)
        return Tabulated._from_odds(stays, exits, self.tail, like._shift)

    def fit_at(self, counts: AgeCounts, shift: int, start: Tabulated | None) -> Sojourn:
        n = self._length_for(counts, shift, start)
        law = self._fit_to_length(counts, shift, start, n)
        # A sojourn that outlasts a whole recording may be far longer than any that is seen.
        while start is None and self._is_open_ended(counts) and n < _FURTHEST * len(counts):
            n += (n + 1) // 2
            longer = self._fit_to_length(counts, shift, None, n)
            if counts.loglik(longer) < counts.loglik(law) + _WORTH_MORE_AGES:
                break
            law = longer
        return law

    def remarks(self, law: Tabulated, counts: AgeCounts) -> list[str]:
        if not (self._is_open_ended(counts) and (law._longest or 0) > len(counts)):
            return []
        return [
            f"no sojourn is seen for more than {len(counts)} steps, so of the later ages only the "
            "mean is determined; 'nonparametric-tail' needs fewer parameters for that"
        ]

    def doubts(self, law: Tabulated, counts: AgeCounts) -> list[str]:
        at_edge = self._is_open_ended(counts) and (law._last_age or 0) >= _FURTHEST * len(counts)
        return ["T is on the edge of its search; use 'nonparametric-tail'"] * at_edge

    def _is_open_ended(self, counts: AgeCounts) -> bool:
        return not (self.tail or self.length) and bool(counts.spans.sum() > 1e-6)

    def _fit_to_length(
        self, counts: AgeCounts, shift: int, start: Tabulated | None, n: int
    ) -> Tabulated:
        stays, exits = pooled(counts.stays[shift:], n), pooled(counts.exits[shift:], n)
        if self.tail and stays[-1] + exits[-1] == 0 and n > 1:
            # No sojourn got this far, so the tail is free: it continues the pooled hazard.
            unseen = stays + exits == 0
            stays, exits = (
                np.where(unseen, stays.sum(), stays),
                np.where(unseen, exits.sum(), exits),
            )
        law = Tabulated._from_odds(stays, exits, self.tail, shift)
        if counts.starts == 0:
            return law
        if start is None or counts.loglik(start) == -math.inf:
            share = counts.starts / n
            smoothed = stays + share * (self.tail or np.arange(n) < n - 1)
            start = Tabulated._from_odds(smoothed, exits + share, self.tail, shift)
        return _undo_length_bias(counts, start, n)

    def _length_for(self, counts: AgeCounts, shift: int, start: Tabulated | None) -> int:
        if start is not None and len(counts) <= (start._longest or math.inf):
            return len(start._stay) if self.tail else start._last_age or 1
        if self.length and (self.tail or counts.starts > 0):
            return self.length
        if self.tail:  # the tail gets the longest tenth of the sojourns
            return max(counts.bulk(counts.total / 10)[1] - shift, 1)
        return max(len(counts) - shift, 1)


def _checked_tail(tail: Any) -> bool:
    if not isinstance(tail, bool | np.bool_):
        raise InputError(f"tail must be True or False, got {tail!r}")
    return bool(tail)


def _undo_length_bias(counts: AgeCounts, law: Tabulated, n: int) -> Tabulated:
    """The best table when sojourns were under way at the start, which has no closed form."""
    shift, ages = law._shift, law._shift + n
    stays, exits, spans = (
        pooled(each, ages) for each in (counts.stays, counts.exits, counts.spans)
    )
    table = law._table(ages)
    stay, leave = np.exp(table.log_stay), np.exp(table.log_exit)
    fit_table(stays, exits, float(counts.starts), spans, shift, stay, leave, law._tail)
    return Tabulated._from_odds(stay[shift:], leave[shift:], law._tail, shift)
