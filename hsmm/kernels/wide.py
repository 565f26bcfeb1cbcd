"""Non-negative numbers of any size, at nearly the cost of plain floats.

A *wide* number is a pair (m, e) that stands for m · RADIX^e. The exponent is a whole number held
in a float, and is 0 for all but extreme values. It is *normal* when m is 0 or lies within a factor
RADIX of 1, so that the product of two normal mantissas neither overflows nor underflows.

A *packed* number is one float, for storage: the value itself, or, where that would be too small,
its (negative) logarithm.
"""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import helper, inlined, sweep

RADIX = 2.0**480
LOG_RADIX = 480 * math.log(2)
LOG_SMALLEST_PLAIN = -330.0
SMALLEST_PLAIN = math.exp(LOG_SMALLEST_PLAIN)
_ROOT_POWERS = np.array([2.0**-1022, *(2.0 ** (240 * e) for e in range(-4, 5)), 2.0**1023])

Wide = tuple[float, float]


@inlined
def normal(m: float, e: float) -> Wide:
    """The same number in normal form, if m is within RADIX² of 1."""
    if m < 1 / RADIX:
        return (m * RADIX, e - 1) if m > 0 else (0.0, 0.0)
    if m > RADIX:
        return m / RADIX, e + 1
    return m, e


@inlined
def root_of_scale(e: float) -> float:
    """The square root of RADIX^e, or the nearest that is neither 0 nor inf."""
    return _ROOT_POWERS[np.uint64(min(max(e, -5.0), 5.0) + 5)]


@inlined
def plain(m: float, e: float) -> float:
    """The nearest float, which may be 0 or inf."""
    root = root_of_scale(e)
    return m * root * root


@inlined
def settled(m: float, e: float) -> Wide:
    """The same normal number with exponent 0, if that is normal too."""
    value = plain(m, e)
    return (value, 0.0) if 1 / RADIX <= value <= RADIX else (m, e)


@inlined
def add(m: float, e: float, other_m: float, other_e: float) -> Wide:
    """The sum of two normal numbers."""
    if e == other_e:
        return normal(m + other_m, e)
    if m == 0 or (other_e > e and other_m > 0):
        m, e, other_m, other_e = other_m, other_e, m, e
    return normal(m + plain(other_m, other_e - e), e)


@helper
def from_log(log_value: float) -> Wide:
    """exp(`log_value`) in normal form."""
    if log_value == -math.inf:
        return 0.0, 0.0
    e = np.trunc(log_value / LOG_RADIX)
    # A logarithm too large to have digits after the point leaves no remainder to speak of.
    return math.exp(min(max(log_value - e * LOG_RADIX, -LOG_RADIX), LOG_RADIX)), e


@inlined
def pack(m: float, e: float) -> float:
    """One float for a wide number; inf if it is too large."""
    value = plain(m, e)
    return value if value >= SMALLEST_PLAIN or m == 0 else math.log(m) + e * LOG_RADIX


@inlined
def unpack(packed: float) -> Wide:
    """The normal form of a packed number."""
    return (packed, 0.0) if packed >= 0 else from_log(packed)


@inlined
def log_of(packed: float) -> float:
    """The logarithm of a packed number."""
    return packed if packed < 0 else math.log(packed)


@inlined
def times(m: float, e: float, packed: float) -> Wide:
    """The product of a normal number and a packed one."""
    other_m, other_e = unpack(packed)
    return normal(m * other_m, e + other_e)


@sweep
def centre_columns(logs: Floats, first: int, peaks: Floats, clipped: Floats) -> None:
    """Take each column's maximum out of `logs`, from column `first`, ready for exponentiating."""
    peaks[:] = -math.inf
    for i in range(len(logs)):
        row = logs[i, first:]
        for t in range(len(peaks)):
            peaks[t] = row[t] if row[t] > peaks[t] or row[t] != row[t] else peaks[t]
    for i in range(len(logs)):
        row, out = logs[i, first:], clipped[i]
        for t in range(len(peaks)):
            row[t] = row[t] - peaks[t] if peaks[t] > -math.inf else -math.inf
            out[t] = max(row[t], LOG_SMALLEST_PLAIN)


@sweep
def pack_columns(logs: Floats, first: int, values: Floats) -> None:
    """Pack `logs` in place from column `first`, given their clipped exponentials."""
    for i in range(len(logs)):
        row, exponentials = logs[i, first:], values[i]
        for t in range(len(exponentials)):
            small = row[t] if row[t] > -math.inf else 0.0
            row[t] = exponentials[t] if row[t] > LOG_SMALLEST_PLAIN else small


def packed(log_value: float) -> float:
    """exp(`log_value`), packed."""
    return log_value if -math.inf < log_value <= LOG_SMALLEST_PLAIN else math.exp(log_value)


def packed_logs(logs: Floats) -> Floats:
    """`packed` of each entry."""
    small = np.where(logs > -np.inf, logs, 0.0)
    return np.where(logs > LOG_SMALLEST_PLAIN, np.exp(np.maximum(logs, LOG_SMALLEST_PLAIN)), small)
