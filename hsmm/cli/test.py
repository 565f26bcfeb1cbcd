"""`hsmm test`."""

import dataclasses
import math
from argparse import Namespace

from hsmm import diagnostics
from hsmm.cli import inputs
from hsmm.cli.answer import Answer
from hsmm.errors import InputError
from hsmm.fitting.model_tables import plural


def run(args: Namespace) -> Answer:
    options = inputs.given(args, n_resamples="resamples", rng="seed")
    if args.states is not None:
        return _hidden(args, options | inputs.given(args, "start", n_jobs="jobs"))
    inputs.only_hidden(args, "emission", "sojourn", "start")
    sequences = inputs.observed_states(args)
    size = _size(sequences)
    result = diagnostics.markov_test(sequences, **options, **inputs.given(args, "method"))
    # chi2 is for data too large to resample, which the second test would have to do.
    if math.isnan(result.pvalue) or args.method == "chi2":
        return Answer(f"{size}{result}", result.to_dict() | {"semi_markov": None})
    sequel = diagnostics.semi_markov_test(sequences, **options)
    verdict = result.verdict.replace(". semi_markov_test", ". The next test")
    shown = dataclasses.replace(
        result, verdict=verdict.replace("semi_markov_test", "the next test")
    )
    return Answer(
        f"{size}{shown}\n\n\n{sequel}", result.to_dict() | {"semi_markov": sequel.to_dict()}
    )


def _hidden(args: Namespace, options: dict) -> Answer:
    if args.method is not None:
        raise InputError("--method is for observed states; hidden ones are always bootstrapped")
    options |= inputs.sojourn(args) | inputs.observations(args)
    result = diagnostics.hidden_markov_test(n_states=args.states, **options)
    return Answer(f"{_size(options['x'])}{result}", result.to_dict())


def _size(sequences: list) -> str:
    steps = sum(map(len, sequences))
    return f"{plural(steps, 'step')} in {plural(len(sequences), 'sequence')}\n\n"
