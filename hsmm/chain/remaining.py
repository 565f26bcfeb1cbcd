"""The time that is left in the present state."""

from typing import TYPE_CHECKING, Any

import numpy as np

from hsmm._types import Floats
from hsmm.chain.origin import checked_position
from hsmm.sojourns.base import Sojourn

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain


class Remaining(Sojourn):
    """The law of duration - age + 1, given that a sojourn of `law` has reached `age`."""

    _law: Sojourn
    _age: int

    def __init__(self, law: Sojourn, age: int) -> None:
        self._set(_law=law, _age=age, _shift=max(law._shift - age + 1, 0))
        if law._last_age:
            self._set(_last_age=law._last_age - self._skipped)
        if law._constant_from:
            self._set(_constant_from=max(law._constant_from - self._skipped, 1))

    @property
    def params(self) -> dict[str, Any]:
        return {"law": self._law, "age": self._age}

    @property
    def _skipped(self) -> int:
        """How many of the law's own ages, after its shift, have passed."""
        return max(self._age - 1 - self._law._shift, 0)

    def _log_stay_exit(self, ages: np.ndarray) -> tuple[Floats, Floats]:
        return self._law._log_stay_exit(ages + self._skipped)

    def _log_survival(self, ages: np.ndarray) -> Floats:
        logs = self._law._log_survival(np.append(ages, 1) + self._skipped)
        return logs[:-1] - logs[-1]

    @property
    def _smooth_from(self) -> int | None:
        first = self._law._smooth_from
        return first and max(first - self._age + 1, self._shift + 1)

    @property
    def _tail_rate(self) -> float:
        return self._law._tail_rate

    @property
    def _tail_index(self) -> float:
        return self._law._tail_index

    def _mean_residual(self, age: int) -> float:
        return self._law._mean_residual(age + self._age - 1)


def remaining_time(chain: "AugmentedChain", state: Any, *, age: int = 1) -> Sojourn:
    """The law of the number of steps until the next jump, after `age` steps in `state`.

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> law = sojourns.Tabulated.from_pmf([0.5, 0.25, 0.25])
    >>> AugmentedChain([law, law], [[0, 1], [1, 0]]).remaining_time(0, age=2).mean()
    1.5
    """
    code, age = checked_position(chain, state, age)
    return chain.sojourns[code] if age == 1 else Remaining(chain.sojourns[code], age)
