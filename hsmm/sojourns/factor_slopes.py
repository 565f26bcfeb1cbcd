"""Derivatives of the factor models in the paper's parameters: a or b, c, and a continuous T."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hsmm._types import Floats
from hsmm.errors import InputError
from hsmm.sojourns import information
from hsmm.sojourns.information import Names, Slopes, times
from hsmm.sojourns.series import atoms

if TYPE_CHECKING:
    from hsmm.sojourns.factor import Factor

_A, _C, _T = range(3)


def slopes(law: "Factor", names: Names, ages: np.ndarray) -> Slopes:
    """With "b" among the names, b is held still as c and T move; otherwise a is."""
    n, a, T = law._degree, law._a, law._T
    c = law._c if n > 1 else 0.0
    if c == -math.inf:
        raise InputError(f"{law!r} is the linear limit, in which a and c have no derivatives")
    if "b" in names and ("a" in names or c == T):
        raise InputError("b stands in place of a, and only where c ≠ T; ask for one of them")
    young, old = ages.astype(np.float64) - c, float(T - c)

    def gap(power: int) -> Floats:
        """(k - c)^power - (T - c)^power, factored so that it does not cancel."""
        terms = (young**j * old ** (power - 1 - j) for j in range(power))
        return (ages - T) * sum(terms, np.zeros(len(ages)))

    steep, bent = n * old ** (n - 1), n * (n - 1) * old ** max(n - 2, 0)
    first = np.column_stack([gap(n), -a * n * gap(n - 1), np.full(len(ages), -a * steep)])
    # a = -b / (T - c)^n, as a function of (b, c, T)
    jacobian, a_hessian = np.eye(3), np.zeros((3, 3))
    if "b" in names:
        jacobian[_A] = -(old**-n), n * a / old, -n * a / old
        toward = np.array([-1.0, 1.0])
        a_hessian[0, 1:] = a_hessian[1:, 0] = toward * n * old ** (-n - 1)
        a_hessian[1:, 1:] = np.outer(toward, toward) * n * (n + 1) * a / old**2
    kept = [{"c": _C, "T": _T}.get(name, _A) for name in names]

    def second(weights: Floats) -> Floats:
        hessian, total = np.zeros((3, 3)), weights.sum()
        hessian[_A, _C] = hessian[_C, _A] = -n * weights @ gap(n - 1)
        hessian[_A, _T] = hessian[_T, _A] = -steep * total
        hessian[_C, _T] = hessian[_T, _C] = a * bent * total
        hessian[_C, _C] = a * n * (n - 1) * weights @ gap(max(n - 2, 0))
        hessian[_T, _T] = -a * bent * total
        hessian = jacobian.T @ hessian @ jacobian + a_hessian * (weights @ first[:, _A])
        return hessian[np.ix_(kept, kept)]

    return Slopes.of_stay(law, ages, first @ jacobian[:, kept], second)


def fisher_information(law: "Factor", names: Names) -> Floats:
    """E[score score'].

    A continuous T moves ρ(T) off 0, so the exit at T has a score although it is certain. That age
    is therefore no coin toss, and adds its own term.
    """
    if "T" not in names or law._last_age != law._T or law._T == 1:
        return information.fisher_information(law, names)
    total, climb = np.zeros((len(names), len(names))), np.zeros(len(names))
    for part in atoms(law, np.zeros_like):
        ages, reach = part.ages - law._shift, np.exp(part.log_reach)
        ages, reach = ages[ages >= 1], reach[ages >= 1]
        at, early = slopes(law, names, ages), ages < law._T
        total -= information.weighted_gram(at.stay[early], reach[early], at.exit[early])
        climb += at.stay[early].sum(axis=0)
        if not early.all():
            last = at.exit[-1]
            total += times(np.outer(last, last + 2 * climb), reach[-1:])
    with np.errstate(invalid="ignore"):
        return (total + total.T) / 2
