"""The paper's matrix polynomial P(λ) = λ^T I - Σ_t λ^(T - t) Q(t)', and its determinant.

Where the last age of a state loops with probability r, its column is multiplied by 1 - r / λ, so
det P(λ) is always the characteristic polynomial of the transition matrix.
"""

import cmath
import numbers
from typing import TYPE_CHECKING

import numpy as np

from hsmm._types import Floats
from hsmm.chain.levels import Levels
from hsmm.chain.matrices import levels_or_warning
from hsmm.chain.renewal import Renewal
from hsmm.errors import InputError

if TYPE_CHECKING:
    from hsmm.chain.augmented import AugmentedChain

MAX_COEFFICIENTS = 500


def matrix_polynomial(
    chain: "AugmentedChain", z: complex, *, max_age: int | None = None
) -> np.ndarray:
    """P(z) = z^T I - Σ_t z^(T - t) Q(t)', an (S, S) matrix that is singular at each eigenvalue."""
    point = _checked_point(z)
    matrix = _evaluated(levels_or_warning(chain, max_age), point)
    return matrix.real if isinstance(z, numbers.Real) else matrix


def determinant(
    chain: "AugmentedChain", z: complex, *, log: bool = False, max_age: int | None = None
) -> complex:
    """det P(z), which is det(z I - `transition_matrix`).

    At realistic sizes the value leaves the range of doubles, so `log=True` gives its complex
    logarithm: log |det| + i times the angle.
    """
    point, levels = _checked_point(z), levels_or_warning(chain, max_age)
    if point == 0:
        sign, size = np.linalg.slogdet(_evaluated(levels, point))
        logarithm = complex(size, np.angle(sign))
    else:
        logarithm = _whole(levels).at(np.array([point])).log[0]
        logarithm += levels.stay.size * cmath.log(point)
    phase = cmath.exp(1j * logarithm.imag)
    unit = float(np.sign(phase.real)) if isinstance(z, numbers.Real) else phase
    if log:
        return complex(logarithm.real, cmath.phase(unit))
    return np.exp(logarithm.real) * unit


def determinant_coefficients(chain: "AugmentedChain", *, max_age: int | None = None) -> Floats:
    """The S T + 1 coefficients of det P, highest power first, for S T up to 500.

    Their errors are small beside the largest of them only, so use `eigenvalues` for the roots.
    """
    levels = levels_or_warning(chain, max_age)
    if levels.stay.size > MAX_COEFFICIENTS:
        raise InputError(
            f"det P has degree {levels.stay.size:,}, past the limit of {MAX_COEFFICIENTS} for "
            "coefficients; use determinant(z, log=True) or eigenvalues(), or lower max_age"
        )
    renewal, coefficients = _whole(levels), np.zeros(levels.stay.size + 1)
    count = renewal.degree + 1
    values = np.exp(renewal.at(np.exp(2j * np.pi * np.arange(count) / count)).log)
    coefficients[:count] = np.fft.ifft(values).real
    coefficients[0] = 1.0
    return coefficients


def _whole(levels: Levels) -> Renewal:
    return Renewal(levels, np.arange(len(levels.stay)), split=False)


def _evaluated(levels: Levels, point: complex) -> np.ndarray:
    Q, loops = np.exp(levels.log_survival.T)[:, :, None] * levels.exits, levels.stay[:, -1]
    head = np.eye(len(loops), dtype=complex)
    for block in Q[:-1]:
        head = point * head - block
    return ((point - loops)[:, None] * head - Q[-1]).T


def _checked_point(z: complex) -> complex:
    if not isinstance(z, numbers.Complex) or not cmath.isfinite(z):
        raise InputError(f"z must be one finite real or complex number, got {z!r}")
    return complex(z)
