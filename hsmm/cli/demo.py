"""`hsmm demo`: from real durations to a noisy sequence, and back."""

import io
import tempfile
import textwrap
from argparse import Namespace
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

import hsmm
from hsmm.cli.answer import Answer
from hsmm.errors import InputError
from hsmm.io.files import require_writable
from hsmm.plot.recovery import recovery

STEPS = 30_000
FIGURE = "hsmm-demo.png"
CREDIT = (
    'Kelli Francis-Staite and Langford B. White, "Analysis of sojourn time distributions for '
    "semi-Markov models\"; collected with Anna Ma-Wyatt and Jessica O'Rielly"
)
_TEXT = """\
1. Fit a sojourn law (the cubic factor model) to the real times of three tasks.
{credit}

{fits}

2. Simulate {steps:,} steps that move among the tasks with those laws, and hide
   the tasks in noise: each is seen as its level plus a standard normal draw.

3. Recover the model from the noisy values alone, by EM.

{recovered}

   The decoded task is right at {accuracy:.1%} of the steps.

{figure}
Next, your own data: hsmm fit FILE --column NAME [--states N]"""


def run(args: Namespace) -> Answer:
    path = _figure_path(args.out)
    with resources.files("hsmm").joinpath("data/task_times.csv").open("rb") as file:
        durations = [task.to_numpy() for task in hsmm.io.read(file, "duration", id="task")]
    tasks = [f"task {n}" for n in (1, 2, 3)]
    fits = [hsmm.fit_sojourn(times, "polynomial") for times in durations]
    markov = [hsmm.fit_sojourn(times, "geometric") for times in durations]

    chain = hsmm.AugmentedChain([fit.model for fit in fits], (1 - np.eye(3)) / 2, states=tasks)
    true = hsmm.HSMM(chain, hsmm.emissions.Gaussian([0, 2, 4], 1))
    x, states = true.sample(STEPS, rng=args.seed)
    fit = hsmm.fit_hsmm(x, states=tasks, sojourn="polynomial", n_init=1, tol=0.01, rng=args.seed)
    decoded = fit.model.viterbi(x)

    index = pd.Index(tasks, name="state")
    scores = {
        "times": [len(times) for times in durations],
        "loglik": [each.loglik for each in fits],
        "geometric_loglik": [each.loglik for each in markov],
    }
    fields = {
        "credit": CREDIT,
        "tasks": pd.DataFrame(scores, index),
        "true": _features(true, index),
        "recovered": _features(fit.model, index),
        "accuracy": float(np.mean(decoded == states)),
        "true_loglik": true.loglik(x),
        "loglik": fit.loglik,
        "converged": fit.converged,
        "figure": path,
    }
    files = {}
    if path is not None:
        figure = recovery(true, fit.model, durations, x, {"true": states, "decoded": decoded})
        figure.savefig(picture := io.BytesIO(), format=Path(path).suffix[1:].lower())
        files[path] = picture.getvalue()
    return Answer(_text(fields), fields, files)


def _figure_path(asked: str | None) -> str | None:
    """The path asked for; else the present folder or, if that is read-only, a temporary one."""
    if asked is not None:
        if Path(asked).suffix.lower() not in (".png", ".pdf", ".svg"):
            raise InputError(f"--out must end in .png, .pdf or .svg, got {asked!r}")
        return asked
    try:
        require_writable(FIGURE)
        return FIGURE
    except OSError:
        try:
            return str(Path(tempfile.mkdtemp(prefix="hsmm-")) / FIGURE)
        except OSError:
            return None


def _features(model: hsmm.HSMM, index: pd.Index) -> pd.DataFrame:
    laws = model.chain.sojourns
    columns = {
        "mean_duration": [law.mean() for law in laws],
        "sd_of_duration": [law.std() for law in laws],
        "level": model.emission.params["mean"],
    }
    return pd.DataFrame(columns, index)


def _text(fields: dict) -> str:
    def table(frame: pd.DataFrame) -> str:
        shown = frame.rename_axis(None).to_string(float_format="{:z.2f}".format)
        return textwrap.indent("\n".join(map(str.rstrip, shown.splitlines())), "   ")

    names = ["times", "log-likelihood", "geometric (Markov)"]
    both = pd.concat({name: fields[name] for name in ("true", "recovered")}, axis=1).swaplevel(
        axis=1
    )
    both = both[fields["true"].columns].rename(columns=lambda name: name.replace("_", " "))
    return _TEXT.format(
        credit=textwrap.indent(textwrap.fill(f"Data: {CREDIT}.", 76), "   "),
        fits=table(fields["tasks"].set_axis(names, axis=1)),
        steps=STEPS,
        recovered=table(both),
        accuracy=fields["accuracy"],
        figure=f"Figure: {fields['figure'] or 'not drawn, since no folder can be written to'}",
    )
