"""The tables and figures of Francis-Staite and White's "Analysis of sojourn time distributions
for semi-Markov models", and the study of the cubic with unknown T that it leaves open.

    python examples/paper.py [--quick]

It prints the tables, and writes them and the figures into the folder paper/.
"""

import argparse
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import hsmm
from hsmm.fitting import empirical_rho, expected_loglik, monte_carlo
from hsmm.sojourns import LinearFactor, PolynomialFactor, Tabulated

SIZES = [2, 3, 4, 5, 6, 8, 10, 15, 20, 50, 100, 500, 1000, 5000, 10_000, 50_000]
LINEAR = [LinearFactor(share / (1 - 10), 10) for share in (0.9, 0.5, 0.1)]
# ρ(1) = 1 at the least a, which is 1 / ((1 - 5)³ - (10 - 5)³).
CUBIC = [PolynomialFactor(share / -189, 5, 10) for share in (0.9, 0.5, 0.1)]
SEARCHES = {
    "linear, window 200": LinearFactor.family(window=200),
    "linear, window 1000": LinearFactor.family(window=1000),
    "linear, free": "linear",
    "cubic, window 200": PolynomialFactor.family(window=200),
    "cubic, free": "polynomial",
    "geometric": "geometric",
    "log-logistic": "log-logistic",
}
FOLDER = Path("paper")
ZERO = 1e-13  # a variance below this is rounding, and has no place on a log axis


def panels(rows, columns, **options):
    size = (3.8 * columns, 2.9 * rows + 0.4)
    return plt.subplots(rows, columns, figsize=size, squeeze=False, layout="constrained", **options)


def finish(figure, name, title):
    figure.suptitle(title)
    figure.savefig(FOLDER / f"{name}.png", dpi=100)
    plt.close(figure)


def slope(law):
    return f"a = {law.params['a']:.3g}"


def fit_tasks(tasks):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hsmm.errors.BoundaryWarning)  # the table has a column
        fits = {
            (search, task): hsmm.fit_sojourn(durations, family)
            for search, family in SEARCHES.items()
            for task, durations in tasks.items()
        }
    rows = [
        {"min": fit.durations.min(), "max": fit.durations.max(), **fit.model.params}
        | {"loglik": fit.loglik, "on edge": any("edge" in note for note in fit.notes)}
        for fit in fits.values()
    ]
    index = pd.MultiIndex.from_tuples(list(fits), names=["search", "task"])
    table = pd.DataFrame(rows, index)[["min", "max", "shift", "T", "a", "c", "loglik", "on edge"]]
    print(table.to_string(float_format="{:.7g}".format, na_rep=""))
    table.to_csv(FOLDER / "tasks.csv")
    return fits


def draw_shapes():
    def cubic(share, c):
        return PolynomialFactor(share / ((1 - c) ** 3 - (15 - c) ** 3), c, 15)

    def draw(ax, laws, values, label, title):
        colours = plt.cm.ScalarMappable(plt.Normalize(min(values), max(values)))
        for law, value in zip(laws, values, strict=True):
            k = np.arange(1, law.params["T"] + 1)
            ax.plot(k, law.pmf(k), ".-", color=colours.to_rgba(value), linewidth=1)
        ax.set(xlabel="duration", ylabel="probability", title=title)
        figure.colorbar(colours, ax=ax, label=label)

    figure, axes = panels(2, 3)
    shares, centres = np.linspace(0.1, 1, 10), range(-5, 15)
    bs = shares * 10 / 9
    draw(axes[0, 0], [LinearFactor.from_b(b, 10) for b in bs], bs, "b", "linear, T = 10")
    draw(axes[0, 1], [cubic(u, 4) for u in shares], shares, "b / max b", "cubic, c = 4")
    for ax, share in zip(axes.flat[2:], (0.6, 0.8, 0.9, 1), strict=True):
        draw(ax, [cubic(share, c) for c in centres], centres, "c", f"cubic, b = {share} max b")
    finish(figure, "shapes", "The factor models; the cubics have T = 15")


def draw_expected_loglik():
    figure, axes = panels(2, 3)
    slopes, k = np.linspace(-0.111, -0.001, 60), np.arange(1, 11)
    for (top, bottom), truth in zip(axes.T, LINEAR, strict=True):
        top.bar(k, truth.pmf(k))
        top.set(xlabel="duration", ylabel="probability", title=slope(truth))
        bottom.plot(slopes, [expected_loglik(LinearFactor(a, 10), truth) for a in slopes])
        bottom.axvline(truth.params["a"], color="grey", linestyle=":")
        bottom.set(xlabel="a", ylabel="expected log-likelihood")
    finish(figure, "expected_loglik", "The three linear cases, T = 10")


def draw_tasks(tasks, fits):
    figure, axes = panels(4, 3)
    shown = ["linear, window 1000", "cubic, window 200", "log-logistic"]
    for (rho, histogram, cdf, qq), (task, durations) in zip(axes.T, tasks.items(), strict=True):
        table, ordered = empirical_rho(durations), np.sort(durations)
        k, levels = table.index, (np.arange(len(ordered)) + 0.5) / len(ordered)
        averaged = np.convolve(table.exits, np.ones(5), "same")
        blurred = Tabulated.from_pmf(averaged / averaged.sum())
        rho.plot(table.rho[table.rho < 1], ".", color="grey", markersize=3, label="raw, below 1")
        rho.plot(k, blurred.rho(k), color="tan", linewidth=0.8, label="pmf averaged over 5")
        rho.plot(table.smooth, color="black", label="spline, 95% band")
        rho.fill_between(k, table.smooth_lower, table.smooth_upper, color="black", alpha=0.15)
        rho.set(xlabel="age", ylabel="ρ", ylim=(0.7, 1.01), title=f"task {task}")
        histogram.hist(durations, np.arange(0.5, k[-1] + 5, 5), density=True, color="lightgrey")
        cdf.ecdf(durations, color="grey")
        qq.axline((0, 0), slope=1, color="grey", linewidth=1)
        for search in shown:
            law = fits[search, task].model
            histogram.plot(k, law.pmf(k), label=search)
            cdf.plot(k, law.cdf(k), linewidth=1)
            qq.plot(law.ppf(levels), ordered, ".", markersize=4)
        histogram.set(xlabel="duration", ylabel="probability")
        cdf.set(xlabel="duration", ylabel="cdf")
        qq.set(xlabel="fitted quantile", ylabel="observed quantile")
    axes[0, 0].legend(fontsize="small")
    axes[1, 0].legend(fontsize="small")
    finish(figure, "tasks", "The task times")


def draw_errors(studies, name, title):
    """Bias, and variance and MSE against the bound, for each parameter and each true law."""
    table = pd.concat({slope(study.law): study.table for study in studies}, names=["truth"])
    table.to_csv(FOLDER / f"{name}.csv")
    parameters = table.index.unique("parameter")
    figure, axes = panels(2 * len(parameters), len(studies))
    for column, study in zip(axes.T, studies, strict=True):
        for bias, spread, parameter in zip(column[::2], column[1::2], parameters, strict=True):
            rows = study.table.loc[parameter]
            bias.semilogx(rows.bias, ".-")
            bias.axhline(0, color="grey", linewidth=1)
            bias.set(ylabel=f"bias of {parameter}")
            positive = rows.where(rows > ZERO)
            spread.loglog(positive.variance, ".-", label="variance")
            spread.loglog(positive.mse, "x", label="MSE")
            spread.loglog(rows.bound, "k--", label="bound")
            if "T" in parameters and parameter != "T":
                spread.loglog(rows.bound_known_T, "k:", label="bound, T known")
            if parameter == "c":  # c has wild outliers near the linear limit
                estimates = study.estimates.c[np.isfinite(study.estimates.c)].groupby("size")
                trimmed = estimates.apply(lambda c: c[c.between(*c.quantile([0.01, 0.99]))].var())
                spread.loglog(trimmed.where(trimmed > ZERO), ".-", label="variance, central 98%")
            spread.set(ylabel=f"squared error of {parameter}")
        column[0].set(title=slope(study.law))
        column[-1].set(xlabel="sample size")
    for ax in axes[1::2, 0]:
        ax.legend(fontsize="small")
    finish(figure, name, title)


def draw_fitted_pmfs(linear, cubic):
    """With T unknown the parameters wander, but the law that they give does not."""
    figure, axes = panels(3, 3)
    for ax, studies, kind in zip(axes[0], (linear, cubic), ("linear", "cubic"), strict=False):
        for study in studies:
            errors = study.distances
            ax.errorbar(errors.index, errors.l1, errors.l1_sd, capsize=2, label=slope(study.law))
        ax.set(xscale="log", yscale="log", xlabel="sample size", ylabel="ℓ1 ± sd", title=kind)
        ax.legend(fontsize="small")
    k = np.arange(1, 21)
    for ax, study in zip(axes[1], linear, strict=True):
        ax.bar(k, study.law.pmf(k), color="lightgrey", label="true")
        for size in (5, 100):
            shares = study.estimates.loc[size, ["a", "T"]].round(5).value_counts(normalize=True)
            a, T = (shares.index.get_level_values(name).to_numpy()[:, None] for name in "aT")
            stay = (a * (k - T)).clip(0, 1)
            pmfs = -np.diff(stay.cumprod(axis=1), prepend=1)
            ax.plot(k, shares.to_numpy() @ pmfs, ".-", label=f"mean fit to {size}")
        ax.set(xlabel="duration", ylabel="probability", title=slope(study.law))
    axes[1, 0].legend(fontsize="small")
    estimates = linear[1].estimates.loc[1000]
    a, T = estimates["a"], estimates["T"]
    for ax, name, values in zip(axes[2], ("a", "T", "-a T"), (a, T, -a * T), strict=True):
        ax.hist(values, np.arange(9.5, 21) if name == "T" else 60)
        ax.set(xlabel=f"estimate of {name}", ylabel="trials")
    axes[2, 1].set(title=f"{slope(linear[1].law)}, samples of 1000")
    for study in linear:
        axes[0, 2].loglog(study.distances.kolmogorov, ".-")
    axes[0, 2].set(xlabel="sample size", ylabel="Kolmogorov distance", title="linear")
    finish(figure, "fitted_pmfs", "Fitted laws with T unknown")


def run_studies(quick):
    sizes = [5, 100, 1000] if quick else SIZES

    def study(laws, trials, **search):
        family = laws[0].family(shift=0, **search)
        trials = 20 if quick else trials
        return [monte_carlo(law, sizes, family, n_trials=trials, rng=0, n_jobs=-1) for law in laws]

    known = study(LINEAR, 10_000, T=10)
    draw_errors(known, "linear_known_T", "Linear, T = 10 known")
    cubic = study(CUBIC, 200, window=50)
    draw_fitted_pmfs(study(LINEAR, 10_000, T=range(10, 21)), cubic)
    if quick:
        return
    draw_errors(study(LINEAR[2:], 100_000, T=10), "linear_small_a", "Linear, 100,000 trials")
    draw_errors(study(LINEAR, 100, window=201), "linear_unknown_T", "Linear, T = 10 unknown")
    draw_errors(study(CUBIC, 10_000, T=10), "cubic_known_T", "Cubic, c = 5, T = 10 known")
    draw_errors(cubic, "cubic_unknown_T", "Cubic, c = 5, T = 10 unknown")


def main():
    parser = argparse.ArgumentParser(description=__doc__.split("\n\n")[0])
    parser.add_argument("--quick", action="store_true", help="few trials, and fewer figures")
    quick = parser.parse_args().quick
    FOLDER.mkdir(exist_ok=True)
    times = pd.read_csv(Path(hsmm.__file__).with_name("data") / "task_times.csv")
    tasks = {task: rows.duration.to_numpy() for task, rows in times.groupby("task")}
    draw_tasks(tasks, fit_tasks(tasks))
    if not quick:
        draw_shapes()
        draw_expected_loglik()
    run_studies(quick)
    print(f"Figures and tables are in {FOLDER}/")


if __name__ == "__main__":
    main()
