"""The best table of ρ when some sojourns were already under way at the start.

The score is Σ stays log ρ + exits log(1 - ρ) + spans log m - starts log m(1), where m is the mean
steps left at each age. Each sweep imputes the stays behind log m, replaces log m(1) by its
tangent, and then maximises exactly in one age after another, so the score never falls.
"""

import math

import numpy as np

from hsmm._types import Floats
from hsmm.kernels.compile import helper, kernel

_SETTLED = 1e-11
_MOST_SWEEPS = 20_000


@helper
def _root(a: float, b: float, c: float) -> float:
    """The root in [0, 1] of a x² + b x = c, for 0 ≤ c ≤ a + b, without cancellation."""
    radical = math.sqrt(b * b + 4 * a * c)
    return min(2 * c / (b + radical) if b > 0 else (radical - b) / (2 * a), 1.0)


@kernel
def fit_table(
    stays: Floats,
    exits: Floats,
    starts: float,
    spans: Floats,
    shift: int,
    stay: Floats,
    leave: Floats,
    tail: bool,
) -> None:
    """Improve `stay` and `leave`, which run over the same real ages as the counts, in place."""
    n = len(stay)
    residual, survival, imputed = np.empty(n + 1), np.empty(n), np.empty(n)
    before = -math.inf
    for _ in range(_MOST_SWEEPS):
        residual[n] = 1 / leave[n - 1] if tail else 0.0
        score = 0.0
        for k in range(n - 1, -1, -1):
            residual[k] = 1 + stay[k] * residual[k + 1]
            score += stays[k] * math.log(stay[k]) if stays[k] > 0 else 0.0
            score += exits[k] * math.log(leave[k]) if exits[k] > 0 else 0.0
            score += spans[k] * math.log(residual[k])
        score -= starts * math.log(residual[0])
        if not score > before + _SETTLED:
            return
        before, reaching = score, 0.0
        for k in range(n):
            survival[k] = survival[k - 1] * stay[k - 1] if k else 1.0
            reaching += spans[k] / residual[k]
            imputed[k] = stays[k] + reaching * (residual[k] - 1) * (
                residual[k] if tail and k == n - 1 else 1.0
            )
            reaching *= stay[k]
        price, later = starts / residual[0], 1.0
        a, e, cost = imputed[n - 1], exits[n - 1], price * survival[n - 1]
        if tail and a + e + cost > 0:
            leave[n - 1] = max(_root(a + e, cost - e, cost), 2.0**-53) if a > 0 else 1.0
            stay[n - 1], later = 1 - leave[n - 1], 1 / leave[n - 1]
        for k in range(n - 2, shift - 1, -1):
            a, e, cost = imputed[k], exits[k], price * survival[k] * later
            if a == 0:
                stay[k], leave[k] = 0.0, 1.0
            else:
                leave[k] = _root(cost, a + e - cost, e) if e > 0 else max(1 - a / cost, 0.0)
                stay[k] = a / (cost + (e / leave[k] if e > 0 else 0.0)) if leave[k] > 0 else 1.0
                stay[k] = 1 - leave[k] if leave[k] < 0.5 else stay[k]
            later = 1 + stay[k] * later
