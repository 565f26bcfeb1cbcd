"""The size and power of the tests at the 5% level: the tables of docs/calibration.md.

    python benchmarks/calibration.py [size] [power] [semi-markov] [durations] [hidden] [--scale 0.1]

A data set that gets no p-value counts as not rejected.
"""

import argparse
import time
import warnings
import zlib
from functools import partial

import numpy as np
from scipy import stats

import hsmm
from hsmm import diagnostics, emissions, sojourns
from hsmm.errors import BoundaryWarning

LEVEL = 0.05
SWAP = [[0, 1], [1, 0]]
TWO = np.array([[0.8, 0.2], [0.3, 0.7]])
FIVE = np.array(
    [
        [0.70, 0.15, 0.05, 0.05, 0.05],
        [0.10, 0.60, 0.20, 0.05, 0.05],
        [0.02, 0.08, 0.80, 0.08, 0.02],
        [0.10, 0.10, 0.10, 0.50, 0.20],
        [0.10, 0.05, 0.05, 0.05, 0.75],
    ]
)


# Data. Markov chains are simulated step by step here, with none of the package's code.


def markov_paths(matrices, steps, rng):
    """One path for each transition matrix."""
    cdf, rows = np.cumsum(matrices, axis=-1)[..., :-1], np.arange(len(matrices))
    paths = np.empty((steps, len(rows)), dtype=np.int8)
    state = rng.integers(matrices.shape[-1], size=len(rows))
    for t in range(steps):
        paths[t] = state
        state = (cdf[rows, state] < rng.random((len(rows), 1))).sum(axis=1)
    return paths.T


def one_chain(matrix, steps, count, rng, sequences=1, missing=0.0):
    paths = markov_paths(np.broadcast_to(matrix, (count * sequences, *matrix.shape)), steps, rng)
    if missing:
        paths = np.where(rng.random(paths.shape) < missing, np.nan, paths)
    return map(list, paths.reshape(count, sequences, steps))


def own_chains(count, rng, subjects=20, steps=100):
    """Three states; each subject has its own stays, from 0.5 to 0.95, and its own jumps."""
    stay = rng.uniform(0.5, 0.95, (count * subjects, 3, 1))
    jumps = rng.exponential(size=(count * subjects, 3, 3)) * (1 - np.eye(3))
    matrices = stay * np.eye(3) + (1 - stay) * jumps / jumps.sum(axis=-1, keepdims=True)
    return map(list, markov_paths(matrices, steps, rng).reshape(count, subjects, steps))


def samples(chain, steps, count, rng, sequences=1):
    return ([chain.sample(steps, rng=rng) for _ in range(sequences)] for _ in range(count))


def two_states(law, start="fresh"):
    return hsmm.AugmentedChain([law] * 2, SWAP, start=start)


def turning_cycle(law):
    """Three states; the next in the cycle has probability 0.65 up to age 3, and 0.35 after."""
    forward = np.roll(np.eye(3), 1, axis=1)
    jumps = [p * forward + (1 - p) * forward.T for p in (0.65, 0.65, 0.65, 0.35)]
    return hsmm.AugmentedChain([law] * 3, jumps)


def with_memory(count, rng, persistence=0.0, going_back=0.5, visits=200):
    """Three states. Log mean durations are AR(1), and a jump undoes the last with `going_back`."""
    for _ in range(count):
        level = rng.standard_normal(visits)
        for k in range(1, visits):
            level[k] = persistence * level[k - 1] + np.sqrt(1 - persistence**2) * level[k]
        turns = np.cumprod(np.where(rng.random(visits) < going_back, -1, 1))
        yield [np.repeat(np.cumsum(turns) % 3, 1 + rng.poisson(4 * np.exp(level / 2)))]


def durations(law, n, count, rng, limits=None):
    for _ in range(count):
        drawn = law.rvs(n, rng=rng)
        ends = np.full(n, 2**40) if limits is None else rng.integers(*limits, size=n)
        yield np.minimum(drawn, ends), drawn >= ends


def observations(model, steps, count, rng, sequences=1, missing=0.0):
    for _ in range(count):
        x = np.array([model.sample(steps, rng=rng)[0] for _ in range(sequences)], dtype=float)
        yield list(np.where(rng.random(x.shape) < missing, np.nan, x))


# The two tests that are commonly used instead.


def run_length_chi2(sequences, rng):
    """Pearson's χ² of whole run lengths against a geometric law, in cells of about 5 or more."""
    lengths = {}
    for path in sequences:
        edges = np.flatnonzero(np.diff(path)) + 1
        for state, length in zip(path[edges - 1], np.diff(edges, prepend=0), strict=True):
            lengths.setdefault(state, []).append(length)
    total, df = 0.0, 0
    for runs in map(np.array, lengths.values()):
        stay, cells = 1 - 1 / runs.mean(), len(runs) // 5
        ends = np.unique(stats.geom.ppf(np.arange(1, cells) / cells, 1 - stay)) if stay else []
        if len(ends) >= 2:
            due = -len(runs) * np.diff(np.concatenate([[1], stay**ends, [0]]))
            seen = np.bincount(np.searchsorted(ends, runs), minlength=len(due))
            total, df = total + ((seen - due) ** 2 / due).sum(), df + len(due) - 2
    return stats.chi2.sf(total, df) if df else np.nan


def second_order_chi2(sequences, rng):
    """Anderson and Goodman's χ² of a first-order chain against a second-order one."""
    triples = np.concatenate([np.column_stack([p[:-2], p[1:-1], p[2:]]) for p in sequences])
    before, now, after = triples.T.astype(int)
    total, df = 0.0, 0
    for state in np.unique(now):
        table = stats.contingency.crosstab(before[now == state], after[now == state]).count
        due = np.outer(table.sum(axis=1), table.sum(axis=0)) / table.sum()
        total += ((table - due) ** 2 / due).sum()
        df += (len(table) - 1) * (table.shape[1] - 1)
    return stats.chi2.sf(total, df) if df else np.nan


def pvalue_of(test, **options):
    return lambda data, rng: test(data, rng=rng, **options).pvalue


EXACT = {"exact": pvalue_of(hsmm.markov_test, n_resamples=199)}
BOOTSTRAP = {"bootstrap": pvalue_of(hsmm.markov_test, method="bootstrap", n_resamples=99)}
CHI2 = {"chi2": pvalue_of(hsmm.markov_test, method="chi2")}
PLAIN = {"run-length χ²": run_length_chi2, "second order": second_order_chi2}


# The tables. Each gives its data sets a case, its tests, and its cases.


def size():
    cases = {
        f"{len(matrix)} states, {steps:,} steps": partial(one_chain, matrix, steps)
        for matrix in (TWO, FIVE)
        for steps in (50, 500, 5000)
    }
    cases["2 states, 200 sequences of 8 steps"] = partial(one_chain, TWO, 8, sequences=200)
    cases["5 states, 200 sequences of 12 steps"] = partial(one_chain, FIVE, 12, sequences=200)
    cases["5 states, 2,000 steps, 5% missing"] = partial(one_chain, FIVE, 2000, missing=0.05)
    cases["3 states, 20 subjects of 100 steps, each its own chain"] = own_chains
    return 1000, EXACT | BOOTSTRAP | CHI2, cases


def power():
    linear = sojourns.LinearFactor(-0.1, 10)
    hump = sojourns.Tabulated([0.9, 0.8, 0.6, 0.6, 0.8, 0.9], tail=True)
    dip = sojourns.Tabulated([0.7, 0.85, 0.9, 0.9, 0.9, 0.85, 0.8, 0.7, 0.6], tail=True)
    cases = {
        "linear (a = -0.1, T = 10), 150 steps": partial(samples, two_states(linear), 150),
        "jumps by age, 3 states, 2,000 steps": partial(
            samples, turning_cycle(sojourns.Geometric(0.8)), 2000
        ),
        "negative binomial (size 2, mean 20), 2,000 steps": partial(
            samples, two_states(sojourns.NegativeBinomial(2, 20)), 2000
        ),
        "negative binomial (size 0.5, mean 8), 600 steps": partial(
            samples, two_states(sojourns.NegativeBinomial(0.5, 8)), 600
        ),
        "hazard rises, then falls, 600 steps": partial(samples, two_states(hump), 600),
        "hazard falls, then rises, 600 steps": partial(samples, two_states(dip), 600),
        "linear, 50 sequences of 8 steps": partial(
            samples, two_states(linear, "equilibrium"), 8, sequences=50
        ),
        "Markov (size), 150 steps": partial(one_chain, TWO, 150),
        "Markov (size), 50 sequences of 8 steps": partial(one_chain, TWO, 8, sequences=50),
    }
    return 1000, EXACT | BOOTSTRAP | PLAIN, cases


def semi_markov():
    cycle = turning_cycle(sojourns.NegativeBinomial(4, 5))
    cases = {
        "size: negative binomial, jumps by age, 100 steps": partial(samples, cycle, 100),
        "size: the same, 2,000 steps": partial(samples, cycle, 2000),
        "size: 20 subjects of 100 steps, each its own chain": own_chains,
        "power: 200 sojourns, log means AR(1) with 0.5": partial(with_memory, persistence=0.5),
        "power: 200 sojourns, going back with 0.65": partial(with_memory, going_back=0.65),
    }
    test = pvalue_of(diagnostics.semi_markov_test, n_resamples=199)
    return 1000, {"semi_markov_test": test}, cases


def on_durations():
    def censored(test, *arguments, **options):
        return lambda data, rng: (
            test(data[0], *arguments, censored=data[1], rng=rng, **options).pvalue
        )

    geometric, peaked = sojourns.Geometric(0.8), sojourns.NegativeBinomial(2, 8)
    cases = {
        "size: 20 geometric durations": partial(durations, geometric, 20),
        "size: 200, censored at 2 to 11": partial(durations, geometric, 200, limits=(2, 12)),
        "size: 50, all censored at 6": partial(durations, geometric, 50, limits=(6, 7)),
        "power: 100 negative binomial (size 2, mean 8)": partial(durations, peaked, 100),
    }
    tests = {
        "geometric_test": censored(diagnostics.geometric_test, n_resamples=99),
        "goodness_of_fit": censored(diagnostics.goodness_of_fit, "geometric", n_resamples=19),
    }
    return 1000, tests, cases


def hidden():
    def case(chain, steps, **options):
        model = hsmm.HSMM(chain, emissions.Gaussian(3.0 * np.arange(chain.n_states), 1))
        return lambda count, rng: (
            (x, chain.n_states) for x in observations(model, steps, count, rng, **options)
        )

    def test(data, rng):
        return hsmm.hidden_markov_test(*data, n_resamples=19, rng=rng).pvalue

    two = hsmm.AugmentedChain.from_markov(TWO)
    cases = {
        f"size: {chain.n_states} states, {steps:,} steps": case(chain, steps)
        for chain in (two, hsmm.AugmentedChain.from_markov(FIVE))
        for steps in (50, 500, 5000)
    }
    cases["size: 2 states, 10 sequences of 30 steps, 10% missing"] = case(
        two, 30, sequences=10, missing=0.1
    )
    cases["power: negative binomial (size 3, mean 8), 500 steps"] = case(
        two_states(sojourns.NegativeBinomial(3, 8)), 500
    )
    return 200, {"hidden_markov_test": test}, cases


TABLES = {
    "size": size,
    "power": power,
    "semi-markov": semi_markov,
    "durations": on_durations,
    "hidden": hidden,
}


def cell(pvalues):
    """The share rejected, and how many got no p-value."""
    refused = np.isnan(pvalues).mean()
    if refused == 1:
        return "none"
    return f"{np.mean(pvalues <= LEVEL):.3f}" + (f" ({refused:.0%} none)" * bool(refused >= 0.01))


def run(name, scale, only):
    count, tests, cases = TABLES[name]()
    count, began = max(round(count * scale), 1), time.process_time()
    print(f"| case | {' | '.join(tests)} |\n|---|{'---|' * len(tests)}")
    for case, data_sets in cases.items():
        if only not in case:
            continue
        rng = np.random.default_rng(zlib.crc32(case.encode()))
        pvalues = [[test(data, rng) for test in tests.values()] for data in data_sets(count, rng)]
        print(f"| {case} | {' | '.join(map(cell, np.transpose(pvalues)))} |", flush=True)
    error, spent = np.sqrt(LEVEL * (1 - LEVEL) / count), time.process_time() - began
    print(f"\n{name}: {count} data sets a case, standard error {error:.3f}, {spent:.0f} s\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the data sets a case")
    parser.add_argument("--only", default="", help="runs the cases whose names hold this text")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - set(TABLES):
        parser.error(f"no table is named {unknown.pop()!r}")
    warnings.simplefilter("ignore", BoundaryWarning)
    for table in arguments.tables or TABLES:
        run(table, arguments.scale, arguments.only)
