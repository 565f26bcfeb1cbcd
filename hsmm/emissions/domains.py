"""The kinds of parameter: which values are valid, and a scale on which every real number is."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsmm import _checks
from hsmm._types import Floats
from hsmm.emissions.reading import DataScale

MAX_DF = 1e6
_MAX_SIZE_PER_UNIT = 1e9


@dataclass(frozen=True)
class Domain:
    """One kind of parameter. The real scale is free of the data's units."""

    to_real: Callable[[Any, DataScale], Any]
    from_real: Callable[[Any, DataScale], Any]
    valid: Callable[[Floats], np.ndarray] = np.isfinite
    remedy: str = "it must be finite"
    usual: float = 0.0
    """A starting point, on the real scale."""
    folded: bool = False
    """Whether 0 on the real scale is a boundary, around which the scale is mirrored."""

    def check(self, name: str, values: Floats) -> None:
        _checks.require(name, values, self.valid(values), self.remedy)


def wrapped(angle: Any) -> Any:
    """An angle, from -π to π."""
    return angle - 2 * math.pi * np.round(angle / (2 * math.pi))


def _exp(real: Any) -> Any:
    return np.exp(np.minimum(np.maximum(real, -300.0), 300.0))


def _sinh(real: Any) -> Any:
    return np.sinh(np.minimum(np.maximum(real, -300.0), 300.0))


def _to_inverse(value: Any, limit: float) -> Any:
    """As value grows without bound, the likelihood is smooth in 1 / value but flat in its log."""
    return np.arcsinh(np.sqrt(np.maximum(1 / value - 1 / limit, 0.0)))


def _from_inverse(real: Any, limit: float) -> Any:
    return 1 / (1 / limit + _sinh(real) ** 2)


_POSITIVE: dict[str, Any] = {"valid": lambda v: v > 0, "remedy": "it must be above 0"}

DOMAINS = {
    "location": Domain(lambda v, s: (v - s.centre) / s.unit, lambda r, s: s.centre + r * s.unit),
    "scale": Domain(lambda v, s: np.log(v / s.unit), lambda r, s: _exp(r) * s.unit, **_POSITIVE),
    "real": Domain(lambda v, s: np.arcsinh(v), lambda r, s: _sinh(r)),
    "positive": Domain(lambda v, s: np.log(v), lambda r, s: _exp(r), **_POSITIVE),
    "non-negative": Domain(
        lambda v, s: np.arcsinh(np.sqrt(v)),
        lambda r, s: _sinh(r) ** 2,
        lambda v: v >= 0,
        "it cannot be negative",
        usual=1.0,
        folded=True,
    ),
    "probability": Domain(
        lambda v, s: np.arcsin(np.sqrt(v)),
        lambda r, s: np.sin(r) ** 2,
        lambda v: (v >= 0) & (v <= 1),
        "it must lie in [0, 1]",
        usual=math.pi / 4,
        folded=True,
    ),
    "angle": Domain(lambda v, s: v, lambda r, s: wrapped(r)),
    "df": Domain(
        lambda v, s: _to_inverse(v, MAX_DF),
        lambda r, s: _from_inverse(r, MAX_DF),
        **_POSITIVE,
        usual=0.35,
        folded=True,
    ),
    "size": Domain(
        lambda v, s: _to_inverse(v / s.unit, _MAX_SIZE_PER_UNIT),
        lambda r, s: _from_inverse(r, _MAX_SIZE_PER_UNIT) * s.unit,
        **_POSITIVE,
        usual=1.0,
        folded=True,
    ),
}
