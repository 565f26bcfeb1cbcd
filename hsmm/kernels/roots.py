"""The inner steps of the Ehrlich-Aberth iteration on a determinant."""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import helper, kernel, summing

_EPSILON = 2.0**-52


@helper
def _size(value: complex) -> float:
    return abs(value.real) + abs(value.imag)


@kernel
def assemble(
    inverses: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    sizes: Floats,
    rows: Ints,
    weights: Floats,
    factors: Floats,
    loops: Floats,
    log_scales: Floats,
) -> tuple[np.ndarray, np.ndarray, Floats, Floats]:
    """M, dM / d log λ and a bound on M's terms at each 1 / λ, and the log scale of each row.

    Series c, times 1 - factors[c] / λ, is subtracted from row rows[c] with the weights[c].
    """
    count, n = len(inverses), len(loops)
    matrices = np.zeros((count, n, n), np.complex128)
    derivatives = np.zeros((count, n, n), np.complex128)
    bounds, scales, shrink = np.zeros((count, n, n)), np.empty((count, n)), np.empty(n)
    for p in range(count):
        z = inverses[p]
        for i in range(n):
            shrink[i] = math.exp(-log_scales[i])
        for c in range(len(rows)):
            shrink[rows[c]] += sizes[c, p]
        for i in range(n):
            scales[p, i], shrink[i] = log_scales[i] + math.log(shrink[i]), 1 / shrink[i]
            one = math.exp(-scales[p, i])
            matrices[p, i, i] = one * (1 - loops[i] * z)
            derivatives[p, i, i] = one * loops[i] * z
            bounds[p, i, i] = one * (1 + loops[i] * _size(z))
        for c in range(len(rows)):
            i, pole = rows[c], factors[c] * z
            value = shrink[i] * values[c, p] * (1 - pole)
            slope = shrink[i] * (slopes[c, p] * (1 - pole) - values[c, p] * pole)
            size = shrink[i] * sizes[c, p] * (1 + _size(pole))
            for j in range(n):
                weight = weights[c, j]
                matrices[p, i, j] -= complex(value.real * weight, value.imag * weight)
                derivatives[p, i, j] += complex(slope.real * weight, slope.imag * weight)
                bounds[p, i, j] += size * weight
    return matrices, derivatives, bounds, scales


@kernel
def determinants(
    matrices: np.ndarray, slopes: np.ndarray, sizes: Floats
) -> tuple[np.ndarray, np.ndarray, Floats]:
    """For each matrix M: log det M, trace(M⁻¹ slope), and the relative rounding error of det M.

    `sizes` bounds the terms that were summed in each entry. The matrices are overwritten.
    """
    count, n, _ = matrices.shape
    logs, traces = np.empty(count, np.complex128), np.empty(count, np.complex128)
    noise, swaps = np.empty(count), np.empty(n, np.int64)
    for p in range(count):
        matrix, log_size, phase = matrices[p], 0.0, 1.0 + 0.0j
        singular = False
        for k in range(n):  # Gauss-Jordan inversion in place
            best = k
            for i in range(k + 1, n):
                if _size(matrix[i, k]) > _size(matrix[best, k]):
                    best = i
            swaps[k] = best
            if best != k:
                phase = -phase
                for j in range(n):
                    matrix[k, j], matrix[best, j] = matrix[best, j], matrix[k, j]
            pivot = matrix[k, k]
            if _size(pivot) < 1e-290:  # singular, so any pivot below the rounding error will do
                pivot = complex(max(1e-3 * _EPSILON * sizes[p, k, k], 1e-290))
                singular = True
            size = _size(pivot)
            unit = complex(pivot.real / size, pivot.imag / size)
            norm = math.sqrt(unit.real**2 + unit.imag**2)
            log_size += math.log(size * norm)
            phase *= unit * (1 / norm)
            inverse = unit.conjugate() * (1 / (size * norm * norm))
            matrix[k, k] = 1.0
            for j in range(n):
                matrix[k, j] *= inverse
            for i in range(n):
                factor = matrix[i, k]
                if i != k and factor != 0:
                    matrix[i, k] = 0.0
                    for j in range(n):
                        matrix[i, j] -= factor * matrix[k, j]
        for k in range(n - 1, -1, -1):
            for i in range(n):
                matrix[i, k], matrix[i, swaps[k]] = matrix[i, swaps[k]], matrix[i, k]
        trace, error = 0.0j, 0.0
        for i in range(n):
            for j in range(n):
                trace += matrix[j, i] * slopes[p, i, j]
                error += _size(matrix[j, i]) * sizes[p, i, j]
        logs[p] = complex(log_size, math.atan2(phase.imag, phase.real))
        traces[p], noise[p] = trace, _EPSILON * error
        if singular:  # perhaps by underflow, which `sizes` does not show
            noise[p] = max(noise[p], 1e3)
    return logs, traces, noise


@summing
def aberth_sweep(points: Floats, charges: Floats, moving: Ints, slopes: np.ndarray) -> None:
    """One Newton step for each `moving` point, on the function with all other points divided out.

    `points` and their `charges` are (2, n), in real and imaginary parts; a root has charge 1.
    `slopes` holds the function's logarithmic derivative at the moving points.
    """
    for place in range(len(moving)):
        own = moving[place]
        x, y, real, imaginary = points[0, own], points[1, own], 0.0, 0.0
        for j in range(points.shape[1]):
            dx, dy = x - points[0, j], y - points[1, j]
            weight = 1.0 / max(dx * dx + dy * dy, 1e-300)
            real += (charges[0, j] * dx + charges[1, j] * dy) * weight
            imaginary += (charges[1, j] * dx - charges[0, j] * dy) * weight
        real, imaginary = slopes[place].real - real, slopes[place].imag - imaginary
        weight = 1.0 / max(real * real + imaginary * imaginary, 1e-300)
        points[0, own], points[1, own] = x - real * weight, y + imaginary * weight
