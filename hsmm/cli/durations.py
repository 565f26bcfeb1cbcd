"""`hsmm durations`."""

from argparse import Namespace
from typing import Any

from hsmm.cli import inputs
from hsmm.cli.answer import Answer, of_comparison, of_fit
from hsmm.diagnostics import compare_sojourns
from hsmm.errors import InputError
from hsmm.fitting.durations import fit_sojourn
from hsmm.io.clock import read_durations
from hsmm.io.dialect import doubt, key
from hsmm.io.table import read_table


def run(args: Namespace) -> Answer:
    sojourns = inputs.candidates(args)
    if sojourns is not None and len(sojourns) == 1:
        if args.criterion is not None:
            raise InputError("--criterion ranks families, so --sojourn must name several or none")
        return of_fit(fit_sojourn(sojourn=sojourns[0], **_sample(args)), args)
    options = inputs.given(args, "criterion", rng="seed")
    return of_comparison(compare_sojourns(sojourns=sojourns, **_sample(args), **options), args)


def _sample(args: Namespace) -> dict[str, Any]:
    """The data arguments of `fit_sojourn`."""
    names, where = inputs.columns(args.column), inputs.conditions(args)
    if len(names) > 1:
        raise InputError("--column takes one column of durations")
    wanted = [*names, *inputs.given(args, "censored", "weight").values(), *where]
    table = read_table(args.file, wanted, inputs.dialect(args)).without_empty_rows().where(where)
    args.locate = lambda _, row: table.place(row)
    times = read_durations(table.column(table.find(names[0]) if names else table.only_column()))
    sample: dict[str, Any] = {"durations": times.values}
    if args.step is not None:
        sample["step"] = times.step(args.step)
    if args.censored is not None:
        sample["censored"] = table.column(table.find(args.censored)).flags()
    elif marks := [name for name in table.names if key(name).startswith("censor")]:
        doubt(
            f"every duration was taken as complete, but there is a column {marks[0]!r}; if it "
            f"marks those that had not ended, give censored={marks[0]!r}"
        )
    if args.weight is not None:
        sample["weights"] = table.column(table.find(args.weight)).numbers()
    return sample
