"""Do default fits of five public data sets end at the same optimum, whatever the seed?

    python benchmarks/real_data.py FOLDER [--seeds 10] [--only elk geyser]

FOLDER holds the CSV files that docs/emissions.md describes.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm

# name: (columns, the column that tells sequences apart, emission, states)
DATA_SETS = {
    "muskox": (["step", "angle"], None, ["gamma", "von-mises"], 3),
    "elk": (["step_km", "angle"], "id", ["gamma", "von-mises"], 2),
    "sp500_returns": (["return_pct"], None, "student-t", 2),
    "reprocows": (["activity"], "cow", "gaussian", 2),
    "geyser": (["waiting", "duration"], None, "multivariate-gaussian", 2),
}
AGREEMENT = 0.1


def fit(folder, name, **options):
    columns, group, emission, n_states = DATA_SETS[name]
    table = pd.read_csv(Path(folder) / f"{name}.csv")
    x = [part[columns] for _, part in table.groupby(group)] if group else table[columns]
    return hsmm.fit_hsmm(x, n_states, emission=emission, **options)


def study(folder, name, seeds):
    began = time.process_time()
    fits = [fit(folder, name, rng=seed) for seed in range(seeds)]
    seconds = (time.process_time() - began) / seeds
    logliks = np.array([each.loglik for each in fits])
    markov_fits = [fit(folder, name, sojourn="geometric", rng=seed) for seed in range(seeds)]
    markov = np.array([each.loglik for each in markov_fits])
    for sojourn, group in (("negative-binomial", fits), ("geometric", markov_fits)):
        for note in sorted({note for each in group for note in each.notes}):
            print(f"{name}, {sojourn}: {note}", flush=True)
    return {
        "data": name,
        "observed": fits[0].n_obs,
        "best": round(logliks.max(), 3),
        "worst": round(logliks.min(), 3),
        "agree": f"{np.sum(logliks > logliks.max() - AGREEMENT)}/{seeds}",
        "best geometric": round(markov.max(), 3),
        "not below it": f"{np.sum(logliks >= markov.max() - 1e-6)}/{seeds}",
        "converged": f"{sum(each.converged for each in fits)}/{seeds}",
        "CPU s a fit": round(seconds, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--only", nargs="+", choices=DATA_SETS, default=list(DATA_SETS))
    args = parser.parse_args()
    warnings.simplefilter("ignore", hsmm.errors.HSMMWarning)  # each is printed once, as a note
    fit(args.folder, args.only[0], n_init=1, max_iter=2)  # loads the compiled kernels
    rows = [study(args.folder, name, args.seeds) for name in args.only]
    print(pd.DataFrame(rows).to_string(index=False))


if __name__ == "__main__":
    main()
