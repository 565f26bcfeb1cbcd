"""`hsmm fit`, and how every command presents a fit."""

from argparse import Namespace
from typing import Any

import hsmm
from hsmm.cli import inputs
from hsmm.cli.answer import Answer


def run(args: Namespace) -> Answer:
    options = inputs.given(args, "start", "topology", "max_iter")
    if args.sojourn:
        options["sojourn"] = inputs.one_or_all(inputs.sojourns(args))
    if args.age_bands:
        options["age_bands"] = inputs.whole_numbers("age-bands", args.age_bands)
    if args.states is None:
        inputs.only_hidden(args, "emission", "restarts")
        return answer_for(hsmm.fit_chain(inputs.observed_states(args), **options), args)
    options |= inputs.given(args, n_init="restarts", n_jobs="jobs", rng="seed")
    emission = inputs.emission(args)
    fit = hsmm.fit_hsmm(inputs.observations(args), args.states, emission=emission, **options)
    return answer_for(fit, args)


def answer_for(fit: Any, args: Namespace) -> Answer:
    """A fit as text and as fields, with the files that --out and --report ask for."""
    names = ("loglik", "n_params", "aic", "bic", "converged", "n_obs", "notes")
    fields = {name: getattr(fit, name) for name in names}
    if args.json:
        fields["parameters"] = fit.summary()
    return Answer(str(fit), fields)
