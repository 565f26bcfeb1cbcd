"""From scored nights of sleep to a verdict, and the best sojourn family for each stage.

    python examples/sleep_stages.py [sleep_dodh.csv] [--quick]

The file needs the columns `night` and `stage`, with one row for each epoch, in order. The Dreem
Open Dataset of healthy sleepers (Guillot and Thorey) is such data. Without a file, nights are
simulated.
"""

import argparse

import numpy as np
import pandas as pd

import hsmm
from hsmm import diagnostics, sojourns


def simulated_nights(count):
    laws = {
        "W": sojourns.LogLogistic(1.2, 1.5),
        "N1": sojourns.Geometric(0.7),
        "N2": sojourns.NegativeBinomial(0.6, 14),
        "N3": sojourns.NegativeBinomial(0.3, 13),
        "REM": sojourns.Geometric(0.95),
    }
    jumps = [
        [0.0, 0.8, 0.1, 0.0, 0.1],
        [0.2, 0.0, 0.7, 0.0, 0.1],
        [0.4, 0.2, 0.0, 0.3, 0.1],
        [0.1, 0.0, 0.9, 0.0, 0.0],
        [0.5, 0.3, 0.2, 0.0, 0.0],
    ]
    chain = hsmm.AugmentedChain(laws.values(), jumps, initial=[1, 0, 0, 0, 0], states=laws)
    rng = np.random.default_rng(0)
    return [chain.sample(960, rng=rng) for _ in range(count)]


parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("file", nargs="?")
parser.add_argument("--quick", action="store_true", help="compare three families, not nine")
arguments = parser.parse_args()

if arguments.file:
    nights = [night for _, night in pd.read_csv(arguments.file).groupby("night")["stage"]]
else:
    nights = simulated_nights(25)

print(hsmm.markov_test(nights, rng=0), end="\n\n\n")
print(diagnostics.semi_markov_test(nights, rng=0), end="\n\n\n")

families = ["geometric", "negative-binomial", "log-logistic"] if arguments.quick else None
comparison = diagnostics.compare_chains(nights, families)
print("The three best families for each stage, by BIC:")
leaders = comparison.table.groupby("state").head(3)
print(leaders.to_string(index=False, float_format="{:.1f}".format), end="\n\n")
print(*(f"Note: {note}\n\n" for note in comparison.notes), comparison.best, sep="")
