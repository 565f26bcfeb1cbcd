"""`hsmm compare`."""

from argparse import Namespace

from hsmm.cli import inputs
from hsmm.cli.answer import Answer, of_comparison
from hsmm.diagnostics import compare_chains, compare_hsmms


def run(args: Namespace) -> Answer:
    options, sojourns = inputs.given(args, "criterion", "start"), inputs.candidates(args)
    if args.states is None:
        inputs.only_hidden(args, "emission", "restarts")
        return of_comparison(
            compare_chains(inputs.observed_states(args), sojourns, **options), args
        )
    options |= inputs.given(args, n_init="restarts", n_jobs="jobs", rng="seed")
    counts = inputs.whole_numbers("states", args.states)
    options |= inputs.observations(args)
    return of_comparison(compare_hsmms(n_states=counts, sojourns=sojourns, **options), args)
