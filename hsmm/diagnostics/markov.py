"""Is an observed sequence a Markov chain? Are durations geometric?"""

import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Seed
from hsmm.diagnostics.combining import Combined, combine
from hsmm.diagnostics.hazard_shape import describe
from hsmm.diagnostics.markov_null import SHARES, MarkovNull, OwnChains, SharedChain
from hsmm.diagnostics.result import (
    FEWEST_SOJOURNS,
    N_RESAMPLES,
    POOLED,
    TestResult,
    by_state,
    checked_alpha,
    checked_resamples,
    components_table,
    findings,
    low_power_notes,
    named_states,
    no_verdict,
    resample_notes,
)
from hsmm.diagnostics.visits import Visits
from hsmm.errors import InputError

METHODS = {
    "exact": "exact conditional test",
    "bootstrap": "pooled parametric bootstrap",
    "chi2": "χ² approximation to the conditional test",
}
# The χ² laws hold only with this many times the data that resampling needs.
_CHI2_SUPPORT = 10
_CLAIMS = ("durations are not geometric", "the next state depends on the time spent")


def markov_test(
    sequences: Any,
    *,
    method: str = "exact",
    n_resamples: int | None = None,
    alpha: float = 0.05,
    lengths: ArrayLike | None = None,
    rng: Seed = None,
) -> TestResult:
    """Test whether observed states form a Markov chain, against the time spent mattering.

    A chain fails by durations that are not geometric, whichever way their hazard bends, or by
    next states that depend on the time spent. One p-value covers both, in all states.

    Parameters
    ----------
    sequences : array_like, or a list of them
        State labels of any kind. A missing one (None or NaN) splits its sequence.
    method : {"exact", "bootstrap", "chi2"}
        "exact" redraws the durations within each sequence. It holds at any sample size, and when
        every sequence has a chain of its own. "bootstrap" simulates one chain for all sequences,
        for panels too short to visit a state twice. "chi2" approximates "exact" with no
        resampling, for very large data.
    n_resamples : int, optional
        999 by default. The p-value cannot fall below 1 / (n_resamples + 1).
    alpha : float
        The level at which the verdict is worded.
    lengths : sequence of int, optional
        Splits one long array into sequences.
    rng : int or numpy.random.Generator, optional

    Returns
    -------
    TestResult
        `statistic` is on the scale of χ² with 2 degrees of freedom. In `per_state`,
        `hazard_ratio` is the chance of leaving late over that of leaving early, relative to a
        Markov chain's, with ages split at the median of the fitted geometric law. `pvalue` is NaN,
        with a warning, if no state can be tested.

    Examples
    --------
    >>> from hsmm import AugmentedChain, sojourns
    >>> chain = AugmentedChain([sojourns.LinearFactor(-0.1, 10)] * 2, [[0, 1], [1, 0]])
    >>> result = markov_test(chain.sample(1000, rng=0), rng=0)
    >>> result.pvalue, list(result.per_state["hazard"])
    (0.001, ['rises', 'rises'])
    """
    _checks.choice("method", method, METHODS)
    if method == "chi2" and n_resamples is not None:
        raise InputError("method='chi2' draws no resamples; leave n_resamples out")
    count = checked_resamples(N_RESAMPLES if n_resamples is None else n_resamples)
    count, support = (0, _CHI2_SUPPORT) if method == "chi2" else (count, 1)
    alpha, generator = checked_alpha(alpha), _checks.generator(rng)
    visits = Visits.of(sequences, lengths)
    null = SharedChain(visits) if method == "bootstrap" else OwnChains(visits)
    found, table = examine(null, count, generator, alpha, support)

    notes = _left_out(null, table, support) + _method_notes(null, found.pvalue)
    if math.isnan(found.pvalue):
        verdict = no_verdict("; ".join(notes), stacklevel=2)
        notes = []
    elif found.pvalue <= alpha:
        verdict = (
            f"Not Markov at the {100 * alpha:g}% level: "
            f"{findings(_CLAIMS, found, visits.labels, alpha)}. "
            "This does not show that the chain is semi-Markov: rates that drift over time, or a "
            "longer memory, can do the same. semi_markov_test checks that."
        )
    else:
        verdict = (
            f"No evidence at the {100 * alpha:g}% level that the time spent in a state changes "
            "when it ends or what follows it. This does not show that the chain is Markov: a small "
            "effect may be missed, and memory of earlier visits is left to semi_markov_test."
        )
        notes += low_power_notes(null.sojourns.sum())
    return TestResult(
        test="Is this a Markov chain?",
        method=METHODS[method],
        statistic=found.statistic,
        pvalue=found.pvalue,
        alpha=alpha,
        n_resamples=count,
        per_state=table,
        components=components_table(SHARES, found.component_statistics, found.component_pvalues),
        verdict=verdict,
        notes=(*notes, *resample_notes(count, found.pvalue, alpha)),
    )


def examine(
    null: MarkovNull, n_resamples: int, rng: np.random.Generator, alpha: float, support: int = 1
) -> tuple[Combined, pd.DataFrame]:
    """The p-values under `null`, and the table by state."""
    squares, df, rises = null.blocks(n_resamples, rng, support)
    found, visits = combine(squares, df, SHARES), null.visits
    states = zip(
        null.observed_bands(), null.expected_hazards(), rises, found.cell_pvalues[:, 0], strict=True
    )
    ratios, shapes = zip(*(describe(*state, alpha) for state in states), strict=True)
    exits = visits.total(visits.ended)
    columns = {
        "sojourns": np.bincount(visits.state),
        "mean_duration": visits.total(visits.length - ~visits.ended)
        / np.where(exits > 0, exits, np.nan),
        "hazard_ratio": ratios,
        "hazard": shapes,
        "duration_pvalue": found.cell_pvalues[:, 0],
        "destination_pvalue": found.cell_pvalues[:, 1],
        "pvalue": found.state_pvalues,
    }
    return found, by_state(visits.labels, columns)


def _left_out(null: MarkovNull, table: pd.DataFrame, support: int) -> list[str]:
    """Why each state without a p-value has none."""
    visits, reasons = null.visits, dict[str, list[Any]]()
    exits, stays = visits.total(visits.ended), visits.total(visits.length - 1)
    for i in np.flatnonzero(table["pvalue"].isna()):
        if exits[i] == 0:
            reason = "a state that never ends, or only in a gap, cannot be tested"
        elif null.sojourns[i] >= FEWEST_SOJOURNS * support or exits[i] > FEWEST_SOJOURNS > stays[i]:
            reason = "too few sojourns last beyond two steps for the hazard to show a change"
        elif support > 1:
            reason = (
                f"too few sojourns for method='chi2', which needs {FEWEST_SOJOURNS * support}; "
                "use the default method"
            )
        else:
            reason = f"too few sojourns to compare, where {FEWEST_SOJOURNS} are needed"
        reasons.setdefault(reason, []).append(visits.labels[i])
    return [f"{reason} ({named_states(states)})" for reason, states in reasons.items()]


def _method_notes(null: MarkovNull, pvalue: float) -> list[str]:
    visits = null.visits
    if isinstance(null, SharedChain):
        return [POOLED] * bool(visits.piece[-1] and not math.isnan(pvalue))
    ended = np.count_nonzero(visits.ended)
    # Each state's total in each sequence is held fixed, which takes up one sojourn.
    free = len(visits.state) - int(visits.stratum.max()) - 1
    if visits.piece[-1] == 0 or ended - free < max(ended / 4, FEWEST_SOJOURNS):
        return []
    return [
        f"the sequences are short: {ended:,} sojourns end, but only {free:,} return to a state, "
        "and this test learns from returns alone; if all sequences share one chain, "
        "method='bootstrap' has more power"
    ]
