"""The stationary law and the eigenvalues, beside general linear algebra, in one run.

    OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 python benchmarks/analysis.py [--only stationary]

Times are CPU times, the best of a few. ARPACK is stopped after --patience seconds.
"""

import argparse
import copy
import time
import warnings

import numpy as np
from scipy import sparse
from scipy.sparse import linalg
from timing import seconds, timed

from hsmm import AugmentedChain, sojourns
from hsmm.errors import ConvergenceWarning


def random_chain(kind, states, ages):
    rng = np.random.default_rng(0)
    links = rng.random((ages if kind == "random kernel" else 1, states, states))
    links *= 1 - np.eye(states)
    links /= links.sum(axis=(0, 2))[:, None]
    if kind == "random kernel":
        return AugmentedChain.from_kernel(links)
    if kind == "random pmf":
        laws = [sojourns.Tabulated.from_pmf(pmf) for pmf in rng.dirichlet(np.ones(ages), states)]
    else:
        laws = [sojourns.LinearFactor(-u / (ages - 1), ages) for u in rng.uniform(0.9, 1, states)]
    return AugmentedChain(laws, links[0])


def sparse_stationary(matrix):
    """Fix the first entry and solve for the others, with scipy's defaults."""
    system = (sparse.eye_array(matrix.shape[0]) - matrix.T).tocsc()
    law = np.append(1.0, linalg.spsolve(system[1:, 1:], -system[1:, [0]].toarray().ravel()))
    return law / law.sum()


def stationary(kind, _):
    chain = random_chain(kind, 20, 2000)
    rho = np.array([law.rho(np.arange(1, 2001)) for law in chain.sojourns])
    least, ours = seconds(lambda: np.cumprod(rho, axis=1), 50), seconds(chain.stationary, 50)
    first = seconds(lambda: copy.copy(chain).stationary(), 5)  # a copy has no table of ρ yet
    return (
        f"cumprod {least * 1e6:.0f} µs; stationary {ours * 1e6:.0f} µs ({ours / least:.2f} x), "
        f"with tabulating ρ {first * 1e3:.1f} ms ({first / least:.0f} x)"
    )


def sparse_solve(kind, _):
    chain = random_chain(kind, 20, 100)
    law, matrix = chain.stationary(), chain.transition_matrix()
    ours = seconds(lambda: copy.copy(chain).stationary(), 5)
    solved, general = timed(lambda: sparse_stationary(matrix))
    return (
        f"stationary, with tabulating ρ, {ours * 1e3:.1f} ms; spsolve {general * 1e3:.0f} ms "
        f"({general / ours:.0f} x); difference {np.abs(solved - law.ravel()).max():.0e}"
    )


def all_eigenvalues(kind, _):
    chain = random_chain(kind, 5, 400)
    found, matrix = chain.eigenvalues(), chain.transition_matrix().toarray()
    ours = seconds(lambda: copy.copy(chain).eigenvalues())
    dense, general = timed(lambda: np.linalg.eigvals(matrix))
    apart = np.abs(found[:, None] - dense).min(axis=1)
    return (
        f"eigenvalues {ours:.2f} s; eigvals {general:.1f} s ({general / ours:.0f} x); "
        f"difference {apart[:10].max():.0e} in the first ten, {apart.max():.0e} in all"
    )


def second_eigenvalue(kind, patience):
    chain = random_chain(kind, 10, 5000)
    second, matrix = chain.eigenvalues(2)[1], chain.transition_matrix().T.tocsr()
    ours = seconds(lambda: copy.copy(chain).eigenvalues(2))
    deadline = time.process_time() + patience

    def step(vector):
        if time.process_time() > deadline:
            raise TimeoutError
        return matrix @ vector

    operator = linalg.LinearOperator(matrix.shape, step, dtype=float)
    start = np.random.default_rng(0).random(matrix.shape[0])
    try:
        values, general = timed(
            lambda: linalg.eigs(operator, 3, v0=start, tol=1e-10, return_eigenvectors=False)
        )
    except (TimeoutError, linalg.ArpackNoConvergence):
        return f"eigenvalues(2) {ours:.2f} s; ARPACK had no answer after {patience:g} s"
    return (
        f"eigenvalues(2) {ours:.2f} s; ARPACK {general:.1f} s ({general / ours:.0f} x); "
        f"difference {np.abs(values - second).min():.0e}"
    )


STUDIES = {
    "stationary": ("20 states x 2,000 ages", stationary),
    "sparse": ("20 states x 100 ages", sparse_solve),
    "all": ("5 states x 400 ages", all_eigenvalues),
    "second": ("10 states x 5,000 ages", second_eigenvalue),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--patience", type=float, default=10)
    options = parser.parse_args()
    warnings.simplefilter("ignore", ConvergenceWarning)  # the linear model's small eigenvalues
    for name in options.only:
        size, study = STUDIES[name]
        print(f"{name}, {size}")
        for kind in ("linear factor", "random pmf", "random kernel"):
            print(f"  {kind}: {study(kind, options.patience)}", flush=True)


if __name__ == "__main__":
    main()
