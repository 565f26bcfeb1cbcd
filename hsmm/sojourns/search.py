"""Maximising a costly score over a range of whole numbers, such as T or the shift."""

import math
from collections.abc import Callable
from functools import cache

_GRID_RATIO = 1.4
_COARSE_RATIO = 4
_PEAKS_REFINED = 3


def grid(n: int, coarse_from: float = math.inf) -> list[int]:
    """Places in 0 … n - 1 on a logarithmic grid that has both ends."""
    places = [0]
    while (place := places[-1]) < n - 1:
        ratio = _GRID_RATIO if place < coarse_from else _COARSE_RATIO
        places.append(min(n - 1, max(place + 1, int(place * ratio))))
    return places


def scan(score: Callable[[int], float], values: range) -> int:
    """The best of `values`, from a logarithmic grid whose highest peaks are refined."""
    at = cache(lambda place: score(values[place]))
    # Far above the first value, a score changes only with the reciprocal.
    places = grid(len(values), 30 * values[0] + 100)
    triples = zip([0, *places[:-1]], places, [*places[1:], places[-1]], strict=True)
    peaks = [t for t in triples if at(t[1]) >= max(at(t[0]), at(t[2]))]
    peaks.sort(key=lambda triple: -at(triple[1]))
    return values[max((_refine(at, *peak) for peak in peaks[:_PEAKS_REFINED]), key=at)]


def climb(score: Callable[[int], float], values: range, start: int) -> int:
    """The peak of `values` that lies uphill from `start`."""
    at = cache(lambda place: score(values[place]))
    last = len(values) - 1
    middle = min(max((start - values.start) // values.step, 0), last)
    # Far out, neighbours differ by less than the score's own rounding.
    stride = max(1, values[middle] // (256 * values.step))
    low, high = max(middle - stride, 0), min(middle + stride, last)
    while at(middle) < max(at(low), at(high)):
        stride *= 2
        if at(high) > at(low):
            low, middle, high = middle, high, min(high + stride, last)
        else:
            low, middle, high = max(low - stride, 0), low, middle
    return values[_refine(at, low, middle, high)]


def _refine(at: Callable[[int], float], low: int, middle: int, high: int) -> int:
    """Golden-section search of a bracket whose middle is its best."""
    while max(middle - low, high - middle) > 1:
        if 0 <= at(middle) - min(at(low), at(high)) < 1e-9:
            break
        wider = high - middle if high - middle > middle - low else low - middle
        probe = middle + round(0.382 * wider)
        if at(probe) > at(middle):
            low, middle, high = (middle, probe, high) if probe > middle else (low, probe, middle)
        else:
            low, high = (low, probe) if probe > middle else (probe, high)
    return middle
