"""The paper's search for T, which moves with the longest duration."""

from collections.abc import Mapping
from typing import Any

from hsmm import _checks
from hsmm.errors import InputError
from hsmm.sojourns.counts import AgeCounts
from hsmm.sojourns.factor import Factor
from hsmm.sojourns.factor_family import FactorFamily


class WindowFamily(FactorFamily):
    """The factor laws with one of the `window` least values of T that the data allow."""

    window: int

    def __init__(self, law_type: type[Factor], given: Mapping[str, Any], window: int) -> None:
        if given.get("T") is not None:
            raise InputError("window and T both say which T to try; give only one")
        super().__init__(law_type, given)
        self._set(window=_checks.integer("window", window, 1))
        self._set(constraints={**self.constraints, "window": self.window})

    def possible_lengths(self, counts: AgeCounts, shift: int) -> range:
        return super().possible_lengths(counts, shift)[: self.window]

    def doubts(self, law: Factor, counts: AgeCounts) -> list[str]:
        doubts = super().doubts(law, counts)
        if self.window > 1 and self.possible_lengths(counts, law._shift)[-1] == law._T:
            doubts.append(f"T = {law._T} is on the edge of its search; widen the window")
        return doubts
