"""Speed and memory beside other packages, as ratios from one run. Prints Markdown tables.

    pip install ".[benchmark]"
    python benchmarks/speed.py [em small decode peer sampling growth start parallel]

Times are CPU times on one thread, except in `start` and `parallel`, which use the wall clock.
`growth` needs Linux.
"""

import argparse
import itertools
import logging
import os
import subprocess
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from speed_cases import LAWS, SIZES, as_chadhmm, as_hmmlearn, model
from threadpoolctl import threadpool_limits
from timing import seconds

import hsmm

STEPS, ITERATIONS = 100_000, 5
SMALL_FIT = """
import hsmm, numpy as np
x = np.random.default_rng(0).normal(3 * (np.arange(300) // 15 % 2))
hsmm.fit_hsmm(x, 2, rng=0)
"""


def show(*cells):
    print(
        "|",
        " | ".join(f"{c:.2f}" if isinstance(c, float) else str(c) for c in cells),
        "|",
        flush=True,
    )


def heading(title, *columns):
    print(f"\n{title}\n")
    show(*columns)
    show(*["---"] * len(columns))


def iteration(ours, x, lengths=None):
    """A whole call over its iterations: set-up and the first E-step are charged to them too."""
    fit = partial(hsmm.fit_hsmm, x, init=ours, lengths=lengths, max_iter=ITERATIONS, tol=0)
    return seconds(fit) / ITERATIONS


def against_hmmlearn(label, build, steps, lengths=None):
    cells = []
    for family in LAWS:
        ours = build(family)
        x = ours.sample(steps, rng=0)[0]
        default, scaling = (
            seconds(
                lambda o=ours, x=x, m=mode: as_hmmlearn(o, 3, implementation=m).fit(
                    x[:, None], lengths
                ),
                repeat=2,
            )
            / 3
            for mode in ("log", "scaling")
        )
        own = iteration(ours, x, lengths)
        cells.append(f"{own / default:.2f} ({own / scaling:.2f})")
    show(*label, *cells)


def em():
    heading(
        "One EM iteration over hmmlearn's default (its scaling mode)",
        "states, longest",
        "sd apart",
        *LAWS,
    )
    for spacing, (states, longest) in itertools.product((2, 0.5), SIZES):
        build = partial(model, states=states, longest=longest, spacing=spacing)
        against_hmmlearn([f"{states}, {longest}", str(spacing)], build, STEPS)


def small():
    heading("The same with 3 states, longest duration 50, 2 sd apart", "data", *LAWS)
    build = partial(model, states=3, longest=50, spacing=2)
    against_hmmlearn(["10,000 sequences of 50 steps"], build, 500_000, [50] * 10_000)
    against_hmmlearn(["one of 300 steps"], build, 300)


def decode():
    heading(
        "Log-likelihood / Viterbi over hmmlearn's default, 2 sd apart", "states, longest", *LAWS
    )
    for states, longest in SIZES:
        cells = []
        for family in LAWS:
            ours = model(family, states, longest, 2)
            x, peer = ours.sample(STEPS, rng=0)[0][:, None], as_hmmlearn(ours, 1)
            pairs = [(ours.loglik, peer.score), (ours.viterbi, peer.decode)]
            ratios = [
                seconds(partial(a, x), repeat=5) / seconds(partial(b, x), repeat=5)
                for a, b in pairs
            ]
            cells.append("{:.2f} / {:.2f}".format(*ratios))
        show(f"{states}, {longest}", *cells)


def peer():
    try:
        import torch
    except ImportError:
        print("\nchadhmm is left out: it needs the benchmark extra")
        return
    heading(
        "chadhmm, 2,000 steps, nonparametric",
        "states, longest",
        "its iteration over ours",
        "relative difference in log-likelihood",
    )
    for states, longest in SIZES:
        ours = model("nonparametric", states, longest, 2)
        x = ours.sample(2000, rng=0)[0]
        data = torch.tensor(x)[:, None]
        difference = (
            float(as_chadhmm(ours, longest).score(data).flatten().logsumexp(0)) / ours.loglik(x) - 1
        )
        theirs = as_chadhmm(ours, longest)
        step = partial(theirs._estimate_model_params, theirs.to_observations(data), None)
        show(
            f"{states}, {longest}",
            f"{seconds(step, repeat=1) / iteration(ours, x):.0f}",
            f"{abs(difference):.0e}",
        )


def sampling():
    heading("Sampling 20 million steps, mean duration 20", "family", "million states a second")
    for family, law in LAWS.items():
        chain = hsmm.AugmentedChain([law(20, 100)] * 3, (1 - np.eye(3)) / 2)
        show(family, f"{20 / seconds(partial(chain.sample, 20_000_000, rng=0)):.0f}")


def fit_alone(steps, outlier=False):
    """CPU seconds, and the process's peak memory before and after, for five iterations."""
    warnings.simplefilter("ignore")
    ours = model("cubic factor", 5, 1000, 2)
    hsmm.fit_hsmm(ours.sample(100, rng=0)[0], init=ours, max_iter=3)

    def peak():  # getrusage would report the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])

    before, x = peak(), ours.sample(steps, rng=0)[0]
    x[steps // 2] += 1e8 * outlier
    fit = partial(hsmm.fit_hsmm, x, init=ours, max_iter=ITERATIONS, tol=0)
    return seconds(fit, repeat=2), before, peak()


def growth():
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        one, ten, wild = pool.map(fit_alone, [10**6, 10**7, 10**6], [False, False, True])
    heading("Five iterations; 5 states, longest duration 1,000", "measure", "value")
    show("time, 10 million steps over 1 million", ten[0] / one[0])
    show("added memory, 10 million steps over 1 million", (ten[2] - ten[1]) / (one[2] - one[1]))
    show("peak memory of the process at 10 million steps, GB", ten[2] / 1e9)
    show("time with one outlier of 1e8 in a million steps, over clean", wild[0] / one[0])


def start():
    heading("A new process that fits 300 steps with the defaults", "run", "seconds")
    with tempfile.TemporaryDirectory() as cache:
        environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
        run = partial(
            subprocess.run, [sys.executable, "-c", SMALL_FIT], env=environment, check=True
        )
        show("the first, which compiles", seconds(run, repeat=1, clock=time.perf_counter))
        show("later ones", seconds(run, clock=time.perf_counter))


def parallel():
    ours = model("negative binomial", 3, 50, 2)
    x = ours.sample(1_000_000, rng=0)[0]
    tasks = {
        "sequences: 100 of 10,000 steps": partial(
            hsmm.fit_hsmm, np.split(x, 100), init=ours, max_iter=20, tol=0
        ),
        "restarts: 100,000 steps": partial(hsmm.fit_hsmm, x[:STEPS], 3, rng=0),
        "restarts: 2,000 steps": partial(hsmm.fit_hsmm, x[:2000], 3, rng=0, n_init=20),
        "resamples: the hidden test, 2,000 steps": partial(
            hsmm.hidden_markov_test, x[:2000], 3, n_resamples=99, rng=0
        ),
    }
    heading(
        "Two workers against one, once the workers have started",
        "task",
        "times faster",
        "identical",
    )
    for name, task in tasks.items():
        results = [task(n_jobs=jobs) for jobs in (1, 2)]
        answers = [getattr(r, "model", None) or (r.statistic, r.pvalue) for r in results]
        one, two = (
            seconds(partial(task, n_jobs=j), repeat=2, clock=time.perf_counter) for j in (1, 2)
        )
        show(name, one / two, answers[0] == answers[1])


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (em, small, decode, peer, sampling, growth, start, parallel)
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="part", help=", ".join(parts))
    chosen = parser.parse_args().parts or parts
    if unknown := set(chosen) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    warnings.simplefilter("ignore")
    logging.getLogger("hmmlearn").setLevel(logging.ERROR)
    with threadpool_limits(1):
        for name in chosen:
            parts[name]()
