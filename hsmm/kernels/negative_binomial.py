"""The hazard of the negative binomial law, accurate at both ends and for any size."""

import math

import numpy as np

from hsmm._types import Floats, Ints
from hsmm.kernels.compile import helper, kernel

_FAR = 600.0


@helper
def _log_rising(size: float, n: int) -> float:
    """log of size (size + 1) … (size + n - 1) / size^n, without cancelling two huge lgammas."""
    if size < 100:
        return math.lgamma(size + n) - math.lgamma(size) - n * math.log(size)
    top = size + n
    series = (1 / top - 1 / size) / 12 - (top**-3 - size**-3) / 360 + (top**-5 - size**-5) / 1260
    return (top - 0.5) * math.log1p(n / size) - n + series


@helper
def _log_pmf(size: float, mean: float, n: int) -> float:
    shrink = math.log1p(mean / size)
    return _log_rising(size, n) - math.lgamma(n + 1.0) + n * math.log(mean) - (size + n) * shrink


@helper
def _beta_fraction(a: float, b: float, x: float) -> float:
    """The continued fraction of the incomplete beta function, by Lentz's method."""
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    value = d
    for m in range(1, 10**7):
        even = m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m))
        odd = -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
        d, c = 1 / (1 + even * d), 1 + even / c
        value *= c * d
        d, c = 1 / (1 + odd * d), 1 + odd / c
        value *= c * d
        if abs(c * d - 1) < 1e-15:
            break
    return value


@kernel
def log_pmf(size: float, mean: float, counts: Ints) -> Floats:
    """log P(X = n), where X has the given size and mean."""
    logs = np.empty(len(counts))
    for place in range(len(counts)):
        logs[place] = _log_pmf(size, mean, counts[place])
    return logs


@kernel
def log_far_odds(size: float, mean: float, counts: Ints) -> Floats:
    """log of P(X > n) / P(X = n), for n so far out that both underflow."""
    p = mean / (mean + size)
    odds = np.empty(len(counts))
    for place in range(len(counts)):
        n = counts[place]
        odds[place] = math.log(p * (n + size) / (n + 1) * _beta_fraction(n + 1.0, size, p))
    return odds


@kernel
def hazards_downward(
    size: float, mean: float, first: int, n: int, log_odds: float
) -> tuple[Floats, Floats]:
    """log ρ and log(1 - ρ) at X = first … first + n - 1, from the log odds of staying at the last.

    The odds obey o(x - 1) = (1 + o(x)) P(X = x) / P(X = x - 1), which never subtracts.
    """
    p = mean / (mean + size)
    log_stay, log_exit = np.empty(n), np.empty(n)
    odds = math.exp(min(log_odds, _FAR))
    for place in range(n - 1, -1, -1):
        x = first + place
        ratio = p * (x - 1 + size) / x if x > 0 else 1.0
        if log_odds < _FAR and odds < 1e250:
            log_exit[place] = -math.log1p(odds)
            log_stay[place] = -math.log1p(1 / odds)
            odds = (1 + odds) * ratio
        else:
            log_odds = max(log_odds, math.log(odds)) if log_odds < _FAR else log_odds
            log_exit[place], log_stay[place] = -log_odds, -math.exp(-log_odds)
            log_odds += math.log(ratio)
            odds = math.exp(min(log_odds, _FAR))
    return log_stay, log_exit


@helper
def _log_odds_at(size: float, mean: float, n: int) -> float:
    """log of P(X > n) / P(X = n), to an accuracy that serves an optimiser."""
    p, q = mean / (mean + size), size / (mean + size)
    if p * (n + size + 3) < n + 2:
        return math.log(p * (n + size) / (n + 1) * _beta_fraction(n + 1.0, size, p))
    log_pmf = _log_pmf(size, mean, n)
    # n is not past the bulk, so sum the head, from its largest terms downward.
    head, term = 0.0, 1.0
    for x in range(n, 0, -1):
        head += term
        term *= x / (p * (x - 1 + size))
    beyond = -math.expm1(size * (math.log1p(-p) if p < q else math.log(q)))
    return math.log(beyond - head * math.exp(log_pmf)) - log_pmf


@kernel
def score(
    size: float,
    mean: float,
    shift: int,
    exits: Floats,
    censored: Floats,
    starts: float,
    spans: Floats,
) -> float:
    """`AgeCounts.loglik` of shift + 1 + X, for counts with no exit up to the shift."""
    p, last = mean / (mean + size), len(exits) - 1 - shift
    total = -starts * math.log(shift + 1 + mean)
    for age in range(min(shift, len(spans))):
        total += spans[age] * math.log(shift + 1 + mean - age)
    if last < 0:
        return total
    log_pmf, log_odds = _log_pmf(size, mean, last), _log_odds_at(size, mean, last)
    odds = math.exp(min(log_odds, _FAR))
    for x in range(last, -1, -1):
        age = x + shift
        log_hazard = 0.0
        if censored[age] > 0 or log_odds >= _FAR:
            log_hazard = -log_odds if log_odds >= _FAR else -math.log1p(odds)
        total += exits[age] * log_pmf + censored[age] * (log_pmf - log_hazard)
        if age < len(spans) and spans[age] > 0:
            residual = mean - x + 1 + x * (1 + mean / size) * math.exp(log_hazard)
            total += spans[age] * math.log(max(residual, 1.0))
        if x > 0:
            ratio = p * (x - 1 + size) / x
            log_ratio = math.log(ratio)
            log_pmf -= log_ratio
            if log_odds >= _FAR:
                log_odds += log_ratio
                odds = math.exp(min(log_odds, _FAR))
            else:
                odds = (1 + odds) * ratio
                log_odds = math.log(odds) if odds > 1e270 else 0.0
    return total if total == total else -math.inf
