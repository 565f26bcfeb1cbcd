"""What a command gives back, before any of it is written."""

import codecs
from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import hsmm
from hsmm.diagnostics import Comparison
from hsmm.errors import InputError
from hsmm.fitting.result import Fit
from hsmm.io.export import to_csv
from hsmm.io.saved import to_bytes, to_document


@dataclass
class Answer:
    text: str | bytes
    """For standard output. Bytes are data, and go out as they are."""
    fields: dict[str, Any]
    """For standard output under --json."""
    files: dict[str, bytes] = field(default_factory=dict)
    """By path."""


def of_fit(fit: Fit[Any], args: Namespace, ranking: Comparison | None = None) -> Answer:
    """A fit, with the files that --out and --report ask for."""
    names = ("loglik", "n_params", "aic", "bic", "converged", "n_obs", "notes")
    answer = Answer(str(fit), {name: getattr(fit, name) for name in names})
    if args.json:
        answer.fields |= {"parameters": fit.summary(), "model": to_document(fit.model)}
    if args.out is not None:
        answer.files[args.out] = to_bytes(fit)
    if args.report is not None:
        title = None if args.file == "-" else Path(args.file).name
        page = hsmm.plot.report(ranking or fit, title=title, rng=args.seed)
        answer.files[args.report] = page.encode("utf-8", "replace")
    return answer


def of_comparison(comparison: Comparison, args: Namespace) -> Answer:
    """The winner's fit, below the ranking."""
    best = of_fit(comparison.best, args, comparison)
    fields = best.fields | comparison.to_dict()
    fields["notes"] = [*comparison.notes, *comparison.best.notes]
    return Answer(f"{comparison}\n\n{best.text!s}", fields, best.files)


def of_table(table: pd.DataFrame, fields: dict[str, Any], args: Namespace) -> Answer:
    """Rows of data: as CSV in --out or on standard output, or else among the JSON's fields."""
    if args.out is not None:
        suffix = Path(args.out).suffix.lower()
        if suffix in (".xlsx", ".xls", ".json", ".gz"):
            raise InputError(f"--out is written as CSV, so its name cannot end in {suffix}")
        content = to_csv(table, "\t" if suffix == ".tsv" else ",")
        if not content.isascii():  # without the mark, Excel takes it for a legacy code page
            content = codecs.BOM_UTF8 + content
        return Answer(f"Wrote {len(table):,} rows to {args.out}", fields, {args.out: content})
    return Answer("", fields | {"rows": table}) if args.json else Answer(to_csv(table), fields)
