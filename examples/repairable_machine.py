"""What a machine's log says about its reliability, and what a Markov model would get wrong.

    python examples/repairable_machine.py [--quick]

The machine runs, wears, and is either serviced in time or breaks down. Its daily log is simulated
here; a chain is fitted to it and studied. The figure goes to repairable_machine.png.
"""

import argparse

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hsmm
from hsmm import sojourns

STATES = ["good", "worn", "service", "broken"]
WORKING = ["good", "worn"]


def simulated_log(days):
    laws = [
        sojourns.NegativeBinomial(size=40, mean=60),
        sojourns.NegativeBinomial(size=6, mean=12),
        sojourns.NegativeBinomial(size=5, mean=2),
        sojourns.NegativeBinomial(size=8, mean=9),
    ]
    early = [[0, 0.99, 0, 0.01], [0, 0, 0.9, 0.1], [1, 0, 0, 0], [1, 0, 0, 0]]
    late = [[0, 0.99, 0, 0.01], [0, 0, 0.4, 0.6], [1, 0, 0, 0], [1, 0, 0, 0]]
    # After ten worn days, a breakdown is likelier than a service.
    machine = hsmm.AugmentedChain(laws, [early] * 10 + [late], initial=[1, 0, 0, 0], states=STATES)
    return machine.sample(days, rng=0)


def figures(chain):
    """The numbers that a maintenance planner asks for."""
    in_service = [*WORKING, "service"]
    return {
        "availability": chain.availability(WORKING),
        "days between breakdowns": chain.mean_recurrence_times()[STATES.index("broken")],
        "days to a breakdown, from new": chain.mean_time_to_failure(in_service, state="good"),
        "  after 12 worn days": chain.mean_time_to_failure(in_service, state="worn", age=12),
        "P(no stop in 45 days), from new": chain.reliability(WORKING, 45, state="good")[-1],
        "  after 50 good days": chain.reliability(WORKING, 45, state="good", age=50)[-1],
        "days left good, after 50": chain.remaining_time("good", age=50).mean(),
    }


def draw(chains, path):
    figure = Figure(figsize=(12, 3.6), layout="constrained")
    unbroken, available, distance = figure.subplots(1, 3)
    for name, chain in chains.items():
        unbroken.plot(chain.reliability(WORKING, 150, state="good"), label=name)
        available.plot(chain.availability(WORKING, 300, state="good"))
        distance.semilogy(chain.total_variation(300))
    unbroken.set(title="Reliability of a new machine", xlabel="days", ylabel="P(no stop so far)")
    available.set(title="Availability of a new machine", xlabel="days", ylabel="P(working)")
    distance.set(title="Forgetting the worst start", xlabel="days", ylabel="total variation")
    distance.set_ylim(1e-4, 1.5)
    unbroken.legend()
    figure.savefig(path, dpi=120)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="use a shorter log")
    log = simulated_log(20_000 if parser.parse_args().quick else 200_000)
    chain = hsmm.fit_chain(log, "negative-binomial", states=STATES, age_bands=[10]).model
    chains = {"semi-Markov": chain, "Markov": chain.to_markov()}

    print(f"Long-run shares, from {len(log):,} days")
    print(pd.Series(chain.occupancy(), STATES).round(4).to_string())
    early, late = chain.jumps[[0, -1], STATES.index("worn"), STATES.index("broken")]
    print(f"\nWear ends in a breakdown: {early:.0%} within ten days, {late:.0%} later\n")
    print(pd.DataFrame({name: figures(each) for name, each in chains.items()}).round(3))
    print(f"\nLargest eigenvalues: {np.round(chain.eigenvalues(3), 4)}\n")
    print(chain.forgetting())
    draw(chains, "repairable_machine.png")
    print("\nWrote repairable_machine.png")


if __name__ == "__main__":
    main()
