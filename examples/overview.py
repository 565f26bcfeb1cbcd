"""Fit a hidden semi-Markov model to simulated data, and draw overview.png.

python examples/overview.py [--quick]
"""

import argparse

from matplotlib.figure import Figure

import hsmm
from hsmm import emissions, sojourns

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--quick", action="store_true", help="simulate fewer steps")
steps = 2000 if parser.parse_args().quick else 30_000

# Rest grows likelier to end as it goes on, foraging has no memory, and travel gathers momentum.
laws = [
    sojourns.NegativeBinomial(8, 30),
    sojourns.Geometric(0.93),
    sojourns.NegativeBinomial(0.5, 12),
]
jumps = [[0, 0.7, 0.3], [0.5, 0, 0.5], [0.4, 0.6, 0]]
states = ["rest", "forage", "travel"]
truth = hsmm.HSMM(
    hsmm.AugmentedChain(laws, jumps, states=states), emissions.Gaussian([0, 2, 4], 0.6)
)
x, _ = truth.sample(steps, rng=0)

fit = hsmm.fit_hsmm(x, states=states, n_init=2, rng=0)
print(fit)

figure = Figure(figsize=(8, 4.8), dpi=150, layout="constrained")
axes = figure.subplot_mosaic([["data"] * 3, states], height_ratios=(4, 5))
hsmm.plot.decoded(fit, stop=500, ax=axes["data"])
for state in states:
    ax = hsmm.plot.rho(fit, state=state, max_age=50, ax=axes[state])
    ax.set_ylim(0.75, 1.01)
    if state != states[0]:
        ax.set_ylabel("")
        ax.get_legend().remove()
figure.savefig("overview.png")
print("\nWrote overview.png")
