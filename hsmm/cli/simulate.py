"""`hsmm simulate`."""

from argparse import Namespace

import numpy as np
import pandas as pd

from hsmm import _checks
from hsmm.cli import inputs
from hsmm.cli.answer import Answer, of_table
from hsmm.errors import InputError
from hsmm.hidden.model import HSMM
from hsmm.io.layouts import MAX_STEPS
from hsmm.sojourns.base import Sojourn

LENGTH = 1000


def run(args: Namespace) -> Answer:
    model, rng = inputs.saved_model(args), _checks.generator(args.seed)
    if isinstance(model, Sojourn):
        if args.steps is not None:
            raise InputError(f"{args.model} is one law; say how many durations with --count")
        count = _checks.integer("--count", args.count or LENGTH, 1, MAX_STEPS)
        return of_table(pd.DataFrame({"duration": model.rvs(count, rng=rng)}), {}, args)
    steps, count = args.steps or LENGTH, args.count or 1
    _checks.integer("the number of steps in all", steps * count, 1, MAX_STEPS)
    draws = [model.sample(steps, rng=rng) for _ in range(count)]
    columns = {"sequence": np.repeat(np.arange(count), steps)} if args.count else {}
    columns["step"] = np.tile(np.arange(steps), count)
    if not isinstance(model, HSMM):
        return of_table(pd.DataFrame(columns | {"state": np.concatenate(draws)}), {}, args)
    x, columns["state"] = (np.concatenate(part) for part in zip(*draws, strict=True))
    numbered = ["x"] if x.ndim == 1 else [f"x{j + 1}" for j in range(x.shape[1])]
    observed = pd.DataFrame(x, columns=model.emission._columns or numbered)
    for name in observed.columns.intersection(list(columns)):  # such as the length of a "step"
        columns = {f"simulated_{n}" if n == name else n: own for n, own in columns.items()}
    return of_table(pd.concat([pd.DataFrame(columns), observed.infer_objects()], axis=1), {}, args)
