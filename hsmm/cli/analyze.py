"""`hsmm analyze`."""

import dataclasses
from argparse import Namespace
from typing import Any

import numpy as np
import pandas as pd

from hsmm.chain.augmented import AugmentedChain
from hsmm.chain.long_run import Visits
from hsmm.cli import inputs
from hsmm.cli.answer import Answer
from hsmm.errors import InputError
from hsmm.sojourns.base import Sojourn

EIGENVALUES = 5


def run(args: Namespace) -> Answer:
    model = inputs.saved_model(args)
    if isinstance(model, Sojourn):
        raise InputError(f"{args.model} is one law; a chain or a hidden model is needed")
    chain: AugmentedChain = getattr(model, "chain", model)
    shares, notes = _shares(chain)
    states = pd.DataFrame(
        {
            "state": pd.Series(chain.states, dtype=object),
            "share": shares,
            "mean_duration": [law.mean() for law in chain.sojourns],
            "sd_of_duration": [law.std() for law in chain.sojourns],
            "mean_recurrence_time": chain.mean_recurrence_times(),
        }
    )
    size = chain.transition_matrix(max_age=args.max_age).shape[0]
    values = chain.eigenvalues(min(args.eigenvalues or EIGENVALUES, size), max_age=args.max_age)
    spectrum = pd.DataFrame({"real": values.real, "imag": values.imag, "modulus": np.abs(values)})
    forgetting = chain.forgetting(max_age=args.max_age)
    parts = [
        f"Long run\n{_shown(states)}",
        f"Largest eigenvalues\n{_shown(spectrum)}",
        f"Forgetting, in steps, beside the Markov chain with the same mean durations\n{forgetting}",
        *(f"Note: {note}" for note in notes),
    ]
    fields = {"states": states, "eigenvalues": spectrum, "notes": notes}
    figures = dataclasses.asdict(forgetting, dict_factory=_with_complex_split)
    return Answer("\n\n".join(parts), fields | {"forgetting": figures})


def _shares(chain: AugmentedChain) -> tuple[np.ndarray, list[str]]:
    """The long-run shares, or NaN and the reason why there are none."""
    unknown = np.full(chain.n_states, np.nan)
    if len(classes := Visits.of(chain).closed_classes()) > 1:
        sets = " or ".join(str([chain.states[i] for i in members]) for members in classes)
        return unknown, [f"the long-run shares depend on whether the chain ends up in {sets}"]
    try:
        return chain.occupancy(), []
    except InputError as error:
        return unknown, [str(error)]


def _shown(table: pd.DataFrame) -> str:
    return table.to_string(index=False, na_rep="-", float_format="{:z.5g}".format)


def _with_complex_split(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        name: {"real": value.real, "imag": value.imag} if isinstance(value, complex) else value
        for name, value in pairs
    }
