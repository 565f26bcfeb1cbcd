"""Does a fitted HSMM decode overlapping states better than the best HMM?

    python benchmarks/decoding.py [--replicates 10]

Models are fitted to 5,000 steps without their states, and scored on 20,000 new ones. The HMM
gets the best of three: the default fit, hmmlearn's best of five starts, and a fit that is told
the true states. Its best is chosen afterwards, on the test data.
"""

import argparse
import logging

import numpy as np
import pandas as pd
from hmmlearn.hmm import GaussianHMM

import hsmm
from hsmm import HSMM, AugmentedChain, emissions
from hsmm.sojourns import NegativeBinomial

TRAIN, TEST = 5000, 20_000
# name: (size of the negative binomial sojourns, gap between the means in standard deviations)
CASES = {
    "regular stays, gap 0.75": (30, 0.75),
    "regular stays, gap 1": (30, 1.0),
    "looser stays, gap 1": (5, 1.0),
    "geometric stays, gap 1": (1, 1.0),
}
DECODERS = {
    "viterbi": lambda model, x: model.viterbi(x),
    "posterior": lambda model, x: model.posterior(x).argmax(axis=1),
}


def error_rate(path, states):
    """The share of steps that are wrong, under the better naming of the two states."""
    wrong = np.mean(path != states)
    return min(wrong, 1 - wrong)


def hmms(x, states, rng):
    column = x[:, None]
    peers = [
        GaussianHMM(2, n_iter=200, implementation="scaling", random_state=seed).fit(column)
        for seed in range(5)
    ]
    return [
        hsmm.fit_hsmm(x, 2, sojourn="geometric", rng=rng).model,
        HSMM.from_hmmlearn(max(peers, key=lambda peer: peer.score(column))),
        hsmm.fit_hsmm(x, 2, sojourn="geometric", labels=states, rng=rng).model,
    ]


def replicate(truth, rng):
    (x, states), (new, hidden) = (truth.sample(n, rng=rng) for n in (TRAIN, TEST))
    models = {
        "best HMM": hmms(x, states, rng),
        "HSMM": [hsmm.fit_hsmm(x, 2, rng=rng).model],
        "true model": [truth],
    }
    return {
        (decoder, name): min(error_rate(decode(model, new), hidden) for model in candidates)
        for decoder, decode in DECODERS.items()
        for name, candidates in models.items()
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=10)
    count = parser.parse_args().replicates
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    for number, (name, (size, gap)) in enumerate(CASES.items()):
        laws = [NegativeBinomial(size, 20), NegativeBinomial(size, 12)]
        truth = HSMM(AugmentedChain(laws, [[0, 1], [1, 0]]), emissions.Gaussian([0, gap], 1))
        rates = pd.DataFrame(
            [replicate(truth, np.random.default_rng([number, k])) for k in range(count)]
        )
        for decoder in DECODERS:
            means = ", ".join(f"{m} {rates[d, m].mean():.1%}" for d, m in rates if d == decoder)
            wins = (rates[decoder, "HSMM"] < rates[decoder, "best HMM"]).sum()
            print(f"{name}, {decoder}: {means}; HSMM ahead in {wins} of {count}", flush=True)


if __name__ == "__main__":
    main()
