"""Speed and calibration of fits to durations.

python benchmarks/duration_estimation.py
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import optimize
from timing import timed

import hsmm
from hsmm.fitting import monte_carlo
from hsmm.sojourns import LinearFactor

T = 10
SIZES = [2, 3, 4, 5, 6, 8, 10, 15, 20, 50, 100, 500, 1000, 5000, 10_000, 50_000]
LAWS = [LinearFactor(share / (1 - T), T) for share in (0.9, 0.5, 0.1)]


def scipy_estimate(sample):
    """The paper's likelihood over the raw sample, less its constant, by Brent's bounded method."""
    left, stays = T - sample, (sample - 1).sum()

    def cost(a):
        return -np.log1p(a * left).sum() - stays * np.log(-a)

    return optimize.minimize_scalar(cost, bounds=(1 / (1 - T), 0), options={"xatol": 1e-8}).x


def speed(trials=10_000, looped=100):
    rng, ours, theirs = np.random.default_rng(0), 0.0, 0.0
    monte_carlo(LAWS[0], [5], n_trials=2)
    for law in LAWS:
        pmf = law.pmf(np.arange(1, T + 1))
        ours += timed(lambda law=law: monte_carlo(law, SIZES, n_trials=trials, rng=0))[1]
        samples = (rng.choice(T, size, p=pmf) + 1 for size in SIZES for _ in range(looped))
        theirs += timed(lambda samples=samples: list(map(scipy_estimate, samples)))[1]
        sample = law.rvs(500, rng=rng)
        fitted = hsmm.fit_sojourn(sample, law.family(T=T, shift=0)).model
        assert abs(fitted.params["a"] - scipy_estimate(sample)) < 1e-7
    ours, theirs = (
        total / n / len(SIZES) / len(LAWS) for total, n in ((ours, trials), (theirs, looped))
    )
    print(
        f"Linear study, T known, a trial: {ours * 1e6:.1f} µs; a loop of scipy.optimize "
        f"{theirs * 1e6:.0f} µs; ratio {theirs / ours:.0f}"
    )


def tasks():
    times = pd.read_csv(Path(hsmm.__file__).with_name("data") / "task_times.csv")
    hsmm.fit_sojourn([1, 2, 3])
    for task, rows in times.groupby("task"):
        fit, spent = timed(lambda rows=rows: hsmm.fit_sojourn(rows.duration))
        print(f"Task {task}, cubic with nothing fixed: {fit.loglik:.4f} in {spent:.2f} s")


def calibration(samples=4000):
    for law in LAWS:
        a, family = law.params["a"], law.family(T=T, shift=0)
        row = monte_carlo(law, [5000], n_trials=10_000, rng=0).table.iloc[0]
        fits = [hsmm.fit_sojourn(sample, family) for sample in law.rvs((samples, 200), rng=1)]
        line = f"a = {a:.4f}: variance / bound at 5000 {row.variance / row.bound:.3f}; at 200"
        for method in ("profile", "information"):
            tables = (fit.summary(method=method) for fit in fits)
            covered = np.mean([t.at["a", "lower"] <= a <= t.at["a", "upper"] for t in tables])
            line += f", {method} intervals cover {covered:.1%}"
        print(line)


def unknown_T(samples=2000):
    law = LAWS[0]
    truth, family = pd.Series(law.params)[["a", "T"]], law.family(shift=0)
    tables = (hsmm.fit_sojourn(x, family).summary() for x in law.rvs((samples, 200), rng=1))
    ends = np.array([table.loc[truth.index, ["lower", "upper"]] for table in tables])
    a, T = ((ends[..., 0] <= truth.to_numpy()) & (truth.to_numpy() <= ends[..., 1])).mean(axis=0)
    print(f"a = -0.1, T searched: at 200, profile intervals cover a {a:.1%} and T {T:.1%}")


if __name__ == "__main__":
    speed()
    tasks()
    calibration()
    unknown_T()
