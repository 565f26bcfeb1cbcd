"""Derivatives of a law in its parameters: the score, the Hessian and Fisher's information.

Each is a sum over ages of derivatives of log ρ and log(1 - ρ), which a law gives as `Slopes`.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns.series import atoms

if TYPE_CHECKING:
    from hsmm.sojourns.base import Sojourn

Names = tuple[str, ...]


class Slopes(NamedTuple):
    """The gradients of log ρ and log(1 - ρ), as (ages, parameters)."""

    stay: Floats
    exit: Floats
    curvature: Callable[[Floats, Floats], Floats]
    """The Hessian of Σ stays log ρ + exits log(1 - ρ), given those counts at these ages."""

    @classmethod
    def of_stay(
        cls, law: "Sojourn", ages: Floats, first: Floats, second: Callable[[Floats], Floats]
    ) -> "Slopes":
        """From the gradient of ρ, and a function that sums its Hessian with given weights."""
        with np.errstate(over="ignore"):
            per_stay, per_exit = (np.exp(-logs) for logs in law._log_stay_exit(ages))
        stay, leave = times(first, per_stay[:, None]), -times(first, per_exit[:, None])

        def curvature(stays: Floats, exits: Floats) -> Floats:
            bending = second(times(stays, per_stay) - times(exits, per_exit))
            return bending - weighted_gram(stay, stays, stay) - weighted_gram(leave, exits, leave)

        return cls(stay, leave, curvature)


def chosen(law: "Sojourn", parameters: Iterable[str] | None) -> Names:
    """The parameters that `parameters=` asks for; the law's continuous ones by default."""
    if parameters is None:
        return tuple(law._continuous())
    names = (parameters,) if isinstance(parameters, str) else tuple(parameters)
    known = [*law._continuous(), *law._further_parameters]
    for place, name in enumerate(names):
        if name not in known or name in names[:place]:
            raise InputError(
                f"parameters[{place}] is {name!r}; name each at most once, from "
                f"{', '.join(known) or 'none'}"
            )
    return names


def fisher_information(law: "Sojourn", names: Names) -> Floats:
    """Σ_k P(reach k) ∇ρ ∇ρ' / (ρ (1 - ρ)): each age is a coin that is tossed if it is reached."""
    total = np.zeros((len(names), len(names)))
    if not names:
        return total
    if law._tail_start and law._tail_rate == 0:
        raise InputError(f"{law!r} may never end, so one sojourn has no finite information")
    for part in atoms(law, np.zeros_like):
        reach = np.exp(part.log_reach)
        if (kept := (reach > 1e-200) & (part.ages > law._shift)).any():
            slopes = law._slopes(names, part.ages[kept] - law._shift)
            total -= weighted_gram(slopes.stay, reach[kept], slopes.exit)
    with np.errstate(invalid="ignore"):
        return (total + total.T) / 2


def inverse(information: Floats) -> Floats:
    """The covariance that a matrix of information implies.

    A parameter with infinite information has variance 0, and one that cannot be told from a
    combination of the others has variance inf.
    """
    diagonal = np.diag(information)
    covariance = np.diag(np.where(diagonal == np.inf, 0.0, np.inf))
    kept = np.flatnonzero((diagonal > 0) & (diagonal < np.inf))
    # The parameters' scales differ by many powers of ten.
    scales = np.outer(*[np.sqrt(diagonal[kept])] * 2)
    values, axes = np.linalg.eigh(information[np.ix_(kept, kept)] / scales)
    flat = values < 1e-13
    covariance[np.ix_(kept, kept)] = (axes[:, ~flat] / values[~flat]) @ axes[:, ~flat].T / scales
    lost = kept[(np.abs(axes[:, flat]) > 1e-6).any(axis=1)]
    covariance[lost], covariance[:, lost] = np.nan, np.nan
    covariance[lost, lost] = np.inf
    return covariance


def differentiate(
    function: Callable[[Floats], Floats], point: Floats, steps: Floats
) -> tuple[Floats, Callable[[], Floats]]:
    """An array function's gradient, and its Hessian on demand, with the parameters' axes last.

    The differences are of fourth order. An entry that is infinite throughout has derivative 0.
    """
    centre, moves = function(point), np.diag(steps)

    def changes(move: Floats) -> list[Floats]:
        with np.errstate(invalid="ignore"):
            moved = [function(point + distance * move) for distance in (-2, -1, 1, 2)]
            return [np.where(values == centre, 0.0, values - centre) for values in moved]

    def bend(move: Floats) -> Floats:
        far_down, down, up, far_up = changes(move)
        return (16 * (up + down) - (far_up + far_down)) / 12

    def hessian() -> Floats:
        second = np.empty((*centre.shape, len(point), len(point)))
        for i, j in itertools.combinations_with_replacement(range(len(point)), 2):
            mixed = (bend(moves[i] + moves[j]) - bend(moves[i] - moves[j])) / 4
            second[..., i, j] = second[..., j, i] = mixed / (steps[i] * steps[j])
        return second

    first = np.empty((*centre.shape, len(point)))
    for i, move in enumerate(moves):
        far_down, down, up, far_up = changes(move)
        with np.errstate(invalid="ignore"):
            first[..., i] = (8 * (up - down) - (far_up - far_down)) / (12 * steps[i])
    return first, hessian


def times(a: Floats, b: Floats) -> Floats:
    """a · b, where 0 cancels anything."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.where((a == 0) | (b == 0), 0.0, a * b)


def weighted_gram(left: Floats, weights: Floats, right: Floats) -> Floats:
    """Σ_k weights[k] left[k] right[k]', where 0 cancels anything."""
    left, right = left[weights != 0] * weights[weights != 0, None], right[weights != 0]
    finite = np.isfinite(left).all(axis=1) & np.isfinite(right).all(axis=1)
    total = left[finite].T @ right[finite]
    with np.errstate(invalid="ignore"):
        for a, b in zip(left[~finite], right[~finite], strict=True):
            total += times(a[:, None], b)
    return total
