"""What a stream and a posterior path cost against the batch filter, and what a stream holds.

python benchmarks/streaming.py [--steps 200000]
"""

import argparse
import pickle

import numpy as np
from timing import seconds

from hsmm import HSMM, AugmentedChain, emissions
from hsmm.sojourns import LogLogistic, NegativeBinomial

LAWS = {"negative binomial": NegativeBinomial(4, 30), "log-logistic": LogLogistic(2, 20)}
SINGLES = 2000


def feed(model, chunks):
    stream = model.stream()
    for chunk in chunks:
        stream.update(chunk)
    return stream


def study(name, law, steps):
    model = HSMM(AugmentedChain([law] * 3, (1 - np.eye(3)) / 2), emissions.Gaussian([0, 2, 4], 1))
    x = model.sample(steps, rng=0)[0]
    chunks = np.array_split(x, steps // 1000)
    batch, one_path = seconds(lambda: model.filter(x)), seconds(lambda: model.sample_posterior(x))
    more_paths = (seconds(lambda: model.sample_posterior(x, 21)) - one_path) / 20
    single = seconds(lambda: feed(model, x[:SINGLES])) / SINGLES
    sizes = [len(pickle.dumps(feed(model, part))) / 1e3 for part in (chunks[:2], chunks)]
    print(
        f"{name}\n"
        f"  chunks of 1000: {seconds(lambda: feed(model, chunks)) / batch:.1f} x the batch filter\n"
        f"  one observation at a time: {single * 1e6:.0f} µs each\n"
        f"  greatest difference: {np.abs(model.stream().update(x) - model.filter(x)).max():.1e}\n"
        f"  pickled: {sizes[0]:.1f} kB after 2,000 steps, {sizes[1]:.1f} kB after {steps:,}\n"
        f"  first path: {one_path / batch:.1f} x, each further: {more_paths / batch:.2f} x"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--steps", type=int, default=200_000)
    steps = parser.parse_args().steps
    for name, law in LAWS.items():
        study(name, law, steps)


if __name__ == "__main__":
    main()
