"""`hsmm fit`."""

from argparse import Namespace

import hsmm
from hsmm.cli import inputs
from hsmm.cli.answer import Answer, of_fit


def run(args: Namespace) -> Answer:
    options = inputs.given(args, "start", "topology", "max_iter") | inputs.sojourn(args)
    if args.age_bands:
        options["age_bands"] = inputs.whole_numbers("age-bands", args.age_bands)
    if args.states is None:
        inputs.only_hidden(args, "emission", "restarts")
        return of_fit(hsmm.fit_chain(inputs.observed_states(args), **options), args)
    options |= inputs.given(args, n_init="restarts", n_jobs="jobs", rng="seed")
    options |= inputs.observations(args)
    return of_fit(hsmm.fit_hsmm(n_states=args.states, **options), args)
