"""The processor time of the tests, once compiled.

python benchmarks/testing_speed.py [sleep_dodh.csv]
"""

import argparse
import time

import numpy as np
import pandas as pd

import hsmm
from hsmm import diagnostics, emissions, sojourns


def report(name, test, *arguments, **options):
    warm_up = {"n_resamples": 3} if options.get("method") != "chi2" else {}
    test(*arguments, rng=0, **options | warm_up)
    began = time.process_time()
    result = test(*arguments, rng=0, **options)
    print(f"| {name} | {result.n_resamples} | {time.process_time() - began:.2f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sleep", nargs="?", help="a CSV file with the columns night and stage")
    path = parser.parse_args().sleep
    print("| test | resamples | seconds |\n|---|---|---|")
    if path:
        nights = [night for _, night in pd.read_csv(path).groupby("night")["stage"]]
        report("markov_test, sleep", hsmm.markov_test, nights)
        report("markov_test, sleep, bootstrap", hsmm.markov_test, nights, method="bootstrap")
        report("semi_markov_test, sleep", diagnostics.semi_markov_test, nights)
    long = hsmm.AugmentedChain.from_markov(0.75 * np.eye(5) + 0.05).sample(10**7, rng=0)
    report("markov_test, 10 million steps, chi2", hsmm.markov_test, long, method="chi2")
    chain = hsmm.AugmentedChain([sojourns.NegativeBinomial(3, 10)] * 2, [[0, 1], [1, 0]])
    x, _ = hsmm.HSMM(chain, emissions.Gaussian([0, 2], 1)).sample(2000, rng=0)
    name = "hidden_markov_test, 2,000 steps, 2 states"
    report(name, hsmm.hidden_markov_test, x, 2, stop_early=False)
