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
from timing import seconds, side_by_side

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


def iterations(ours, x, lengths=None):
    """A whole call, so that set-up and the first E-step are charged to its iterations too."""
    return partial(hsmm.fit_hsmm, x, init=ours, lengths=lengths, max_iter=ITERATIONS, tol=0)


def their_iterations(ours, x, lengths, mode):
    as_hmmlearn(ours, ITERATIONS, implementation=mode).fit(x[:, None], lengths)


def against_hmmlearn(label, build, steps, lengths=None, rounds=5):
    cells = []
    for family in LAWS:
        ours = build(family)
        x = ours.sample(steps, rng=0)[0]
        peers = [partial(their_iterations, ours, x, lengths, mode) for mode in ("log", "scaling")]
        own, default, scaling = side_by_side(iterations(ours, x, lengths), *peers, rounds=rounds)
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
    against_hmmlearn(["10,000 sequences of 50 steps"], build, 500_000, [50] * 10_000, rounds=2)
    against_hmmlearn(["one of 300 steps"], build, 300, rounds=30)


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
            times = [side_by_side(partial(a, x), partial(b, x), rounds=9) for a, b in pairs]
            ratios = [own / theirs for own, theirs in times]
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
            f"{ITERATIONS * seconds(step, repeat=1) / seconds(iterations(ours, x)):.0f}",
            f"{abs(difference):.0e}",
        )


def sampling():
    heading("Sampling 20 million steps, mean duration 20", "family", "million states a second")
    for family, law in LAWS.items():
        chain = hsmm.AugmentedChain([law(20, 100)] * 3, (1 - np.eye(3)) / 2)
        show(family, f"{20 / seconds(partial(chain.sample, 20_000_000, rng=0)):.0f}")


def long_data(steps):
    ours = model("cubic factor", 5, 1000, 2)
    return ours, ours.sample(steps, rng=0)[0]


def peak_memory(steps):
    """A new process's peak, before and after a fit."""

    def peak():  # getrusage would report the parent's peak
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])

    warnings.simplefilter("ignore")
    iterations(*long_data(100))()
    before = peak()
    iterations(*long_data(steps))()
    return before, peak()


def growth():
    ours, x = long_data(10**7)
    wild = x[: 10**6].copy()
    wild[len(wild) // 2] = 1e8
    tasks = [iterations(ours, data) for data in (x[: 10**6], x, wild)]
    # Ten short runs last as long as the long one, so a quiet moment favours neither.
    short = partial(seconds, tasks[0], 10, repeat=1)
    ten_short, long = side_by_side(short, tasks[1], rounds=2)
    clean, with_outlier = side_by_side(tasks[0], tasks[2], rounds=3)
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        one, ten = pool.map(peak_memory, [10**6, 10**7])
    heading("Five iterations; 5 states, longest duration 1,000", "measure", "value")
    show("time, 10 million steps over 1 million", 10 * long / ten_short)
    show("added memory, 10 million steps over 1 million", (ten[1] - ten[0]) / (one[1] - one[0]))
    show("peak memory of the process at 10 million steps, GB", ten[1] / 1e9)
    show("time with one outlier of 1e8 in a million steps, over clean", with_outlier / clean)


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
        runs = [partial(task, n_jobs=jobs) for jobs in (1, 2)]
        one, two = side_by_side(*runs, rounds=3, clock=time.perf_counter)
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
