"""How often do the 95% intervals of summary() hold the true parameter?

    python benchmarks/intervals.py [--only gaussian] [--replicates 1000] [--resamples 79]

Each data set is simulated and fitted. With --resamples the intervals are the bootstrap's. A climb
starts at the true model, which keeps the states in order; --search uses the default starts.
An interval that is withheld counts as a miss.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import hsmm
from hsmm import HSMM, AugmentedChain, emissions
from hsmm.sojourns import LinearFactor, LogNormal, NegativeBinomial

SWAP = [[0, 1], [1, 0]]
THREE = [[0, 0.6, 0.4], [0.3, 0, 0.7], [0.5, 0.5, 0]]

# name: (true model, lengths of the sequences, share of steps missing, arguments of the fit)
CASES = {
    "gaussian": (
        HSMM(
            AugmentedChain([NegativeBinomial(4, 15), NegativeBinomial(2, 8)], SWAP, initial=[1, 0]),
            emissions.Gaussian([0, 1.5], 1),
        ),
        [4000],
        0.0,
        {"sojourn": "negative-binomial"},
    ),
    "poisson-panel": (
        HSMM(
            AugmentedChain(
                [
                    LinearFactor(-0.95 / 29, 30),
                    LinearFactor(-0.9 / 29, 30),
                    LinearFactor(-0.85 / 29, 30),
                ],
                THREE,
                initial=[0.4, 0.3, 0.3],
                start="equilibrium",
            ),
            emissions.Poisson([1, 5, 12]),
        ),
        [40] * 100,
        0.1,
        {"sojourn": LinearFactor.family(T=30, shift=0), "emission": "poisson"},
    ),
    "observed": (
        AugmentedChain(
            [LogNormal(1.8, 0.6), LogNormal(1.4, 0.9), LogNormal(2.3, 0.4)],
            THREE,
            initial=[1, 0, 0],
        ),
        [3000],
        0.0,
        {"sojourn": "lognormal"},
    ),
}


def fit(truth, data, options, rng, search):
    if isinstance(truth, AugmentedChain):
        return hsmm.fit_chain(data, **options)
    if search:
        chain = truth.chain
        return hsmm.fit_hsmm(data, chain.n_states, start=chain.start, rng=rng, **options)
    return hsmm.fit_hsmm(data, init=truth, **options)


def draw(truth, lengths, missing, rng):
    samples = [truth.sample(n, rng=rng) for n in lengths]
    rows = [sample[0] if isinstance(truth, HSMM) else sample for sample in samples]
    return [np.where(rng.random(len(x)) < missing, np.nan, x) for x in rows]


def true_values(truth):
    """The parameters that are free and inside their range, by the names of summary()."""
    chain = truth.chain if isinstance(truth, HSMM) else truth
    emission = truth.emission.params if isinstance(truth, HSMM) else {}
    values = {}
    for i, law in enumerate(chain.sojourns):
        own = {f"sojourn {name}": v for name, v in law.params.items() if isinstance(v, float)}
        own.pop("sojourn mean", None)
        own |= {f"emission {name}": column[i] for name, column in emission.items()}
        shares = {f"jump to {j}": p for j, p in enumerate(chain.jumps[i])}
        shares["initial"] = chain.initial[i]
        own |= {name: p for name, p in shares.items() if 0 < p < 1}
        values |= {(i, name): v for name, v in {"mean duration": law.mean(), **own}.items()}
    return pd.Series(values)


def study(name, replicates, resamples, search):
    truth, lengths, missing, options = CASES[name]
    target, tables = true_values(truth), []
    for replicate in range(replicates):
        rng = np.random.default_rng([list(CASES).index(name), replicate])
        how = {"method": "bootstrap", "n_resamples": resamples, "rng": rng} if resamples else {}
        fitted = fit(truth, draw(truth, lengths, missing, rng), options, rng, search)
        tables.append(fitted.summary(**how).loc[target.index])
    estimate, error, lower, upper = (
        np.array([table[column] for table in tables])
        for column in ("estimate", "std_error", "lower", "upper")
    )
    held = (lower <= target.to_numpy()) & (target.to_numpy() <= upper)
    columns = {
        "truth": target,
        "coverage": held.mean(axis=0),
        "withheld": np.isnan(lower).sum(axis=0),
        "median std_error": np.nanmedian(error, axis=0),
        "sd of estimates": estimate.std(axis=0),
    }
    return pd.DataFrame(columns)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("--resamples", type=int)
    parser.add_argument("--search", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", hsmm.errors.BoundaryWarning)
    for name in args.only:
        began = time.process_time()
        table = study(name, args.replicates, args.resamples, args.search)
        print(
            f"\n{name}: {args.replicates} data sets, {time.process_time() - began:.0f} CPU seconds"
        )
        print(table.to_string(float_format="{:.4g}".format))
        low, mean, high = table.coverage.agg(["min", "mean", "max"])
        print(f"coverage {mean:.1%} on average, from {low:.1%} to {high:.1%}", flush=True)


if __name__ == "__main__":
    main()
