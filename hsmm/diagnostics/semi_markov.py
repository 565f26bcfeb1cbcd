"""Does a sojourn forget everything that came before it, as a semi-Markov chain's does?"""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hsmm import _checks
from hsmm._types import Floats, Seed
from hsmm.diagnostics.combining import batches, combine, moments_of, whiten
from hsmm.diagnostics.result import (
    FEWEST_SOJOURNS,
    N_RESAMPLES,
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
from hsmm.diagnostics.visits import Visits, classes_by_count, group_numbers
from hsmm.kernels.shuffles import ENTRIES, PREVIOUS, SAME_STATE, Trails, add_memory

_SHARES = {"succession": (0.25, 0.25), "entry": (0.15,), "order": (0.35,)}
_CLAIMS = (
    "durations are correlated with earlier ones",
    "durations depend on the state before",
    "the next state depends on the state before",
)
# A statistic with less variance rests on an event or two, and would only add noise.
_LEAST_VARIANCE = 0.5


def semi_markov_test(
    sequences: Any,
    *,
    n_resamples: int = N_RESAMPLES,
    alpha: float = 0.05,
    lengths: ArrayLike | None = None,
    rng: Seed = None,
) -> TestResult:
    """Test whether observed states form a semi-Markov chain, against memory of earlier sojourns.

    It looks at three components. "succession": a duration is correlated with the one before, or
    with that of the last visit to the same state. "entry": it depends on the state before.
    "order": the next state depends on the state before. The test is exact under any sojourn laws,
    with jumps that depend on age, and when every sequence has a chain of its own.

    Parameters
    ----------
    sequences, n_resamples, alpha, lengths, rng
        As in `markov_test`.

    Returns
    -------
    TestResult
        `statistic` is on the scale of χ² with 2 degrees of freedom. In `per_state`, `r_previous`
        and `r_same_state` are the two rank correlations of "succession", within sequences.

    Examples
    --------
    >>> semi_markov_test(list("abcb" * 30), rng=0).components["pvalue"].dropna().to_dict()
    {'order': 0.001}
    """
    count, alpha = checked_resamples(n_resamples), checked_alpha(alpha)
    generator, visits = _checks.generator(rng), Visits.of(sequences, lengths)
    trails, classes = _trails(visits)
    rows = np.zeros((1 + count, visits.n_states, ENTRIES + classes * (1 + classes)))
    add_memory(trails, classes, False, generator, rows[:1])
    for batch in batches(count, len(visits.state)):
        add_memory(trails, classes, True, generator, rows[1:][batch])

    sojourns = visits.total(trails.inner)
    mean, covariance = moments_of(rows)
    floor = np.where(sojourns[:, None] >= FEWEST_SOJOURNS, _LEAST_VARIANCE, np.inf)
    z, varies = whiten(rows - mean, covariance, np.broadcast_to(floor, mean.shape))
    blocks = (PREVIOUS, SAME_STATE, ENTRIES, ENTRIES + classes)
    squares, df = np.add.reduceat([z**2, varies], blocks, axis=-1)
    found = combine(squares, df, _SHARES)

    own = visits.total(trails.score**2)
    earlier = visits.total(trails.inner * np.roll(trails.score, 1) ** 2)
    excess = np.where(varies[0], rows[0] - mean, np.nan)
    columns = {
        "sojourns": np.bincount(visits.state),
        "r_previous": _correlation(excess[:, PREVIOUS], own * earlier),
        "r_same_state": _correlation(excess[:, SAME_STATE], own * own),
        **{f"{name}_pvalue": p for name, p in zip(_SHARES, found.cell_pvalues.T, strict=True)},
        "pvalue": found.state_pvalues,
    }
    table = by_state(visits.labels, columns)
    untested = table.index[table["pvalue"].isna()]
    reason = (
        "too few sojourns begin and end within one sequence, or they are too much alike, for "
        f"their order to tell anything ({named_states(untested)})"
    )
    notes = [reason] * (len(untested) > 0)
    if math.isnan(found.pvalue):
        verdict, notes = no_verdict(reason, stacklevel=2), []
    elif found.pvalue <= alpha:
        verdict = (
            f"Not semi-Markov, and so not Markov, at the {100 * alpha:g}% level: "
            f"{findings(_CLAIMS, found, visits.labels, alpha)}. This does not show which memory "
            "is at work: a drift over time, or states that lump several together, look the same."
        )
    else:
        verdict = (
            f"No evidence at the {100 * alpha:g}% level that a sojourn depends on the one before "
            "it. This does not show that the chain is semi-Markov: a small effect, or memory from "
            "further back, may be missed."
        )
        notes += low_power_notes(sojourns.sum())
    return TestResult(
        test="Is this a semi-Markov chain?",
        method="exact permutation test",
        statistic=found.statistic,
        pvalue=found.pvalue,
        alpha=alpha,
        n_resamples=count,
        per_state=table,
        components=components_table(_SHARES, found.component_statistics, found.component_pvalues),
        verdict=verdict,
        notes=(*notes, *resample_notes(count, found.pvalue, alpha)),
    )


def _trails(visits: Visits) -> tuple[Trails, int]:
    """The first sojourn of a piece may have begun earlier, so it stays put, as the last does."""
    inner, vertex = visits.ended & ~visits.opening, visits.stratum
    final = np.zeros(vertex.max() + 1, dtype=bool)
    final[vertex[~visits.ended]] = True
    bounds = np.append(0, np.cumsum(np.bincount(vertex[inner], minlength=len(final))))
    exits = np.flatnonzero(inner)[np.argsort(vertex[inner], kind="stable")]
    before, sources = classes_by_count(visits.jumps.T)
    after, targets = classes_by_count(visits.jumps)
    scores = _rank_scores(visits, inner)
    trails = Trails(inner, vertex, final, bounds, exits, visits.state, scores, before, after)
    return trails, max(sources, targets)


def _rank_scores(visits: Visits, inner: np.ndarray) -> Floats:
    """Ranks of the durations, less the mean of those with the same piece, state and next state."""
    state, after = visits.state[inner], visits.after[inner]
    values = group_numbers(state * (visits.length.max() + 1) + visits.length[inner])
    ties = np.bincount(values)
    ranks = (np.cumsum(ties) - ties / 2)[values]
    groups = group_numbers(visits.stratum[inner] * visits.n_states + after)
    centred = ranks - np.bincount(groups, ranks)[groups] / np.bincount(groups)[groups]
    spread = np.sqrt(np.bincount(state, centred**2)[state] / np.bincount(state)[state])
    scores = np.zeros(len(inner))
    scores[inner] = centred / np.where(spread > 0, spread, 1.0)
    return scores


def _correlation(products: Floats, squares: Floats) -> Floats:
    return np.clip(products / np.sqrt(np.where(squares > 0, squares, np.nan)), -1, 1)
