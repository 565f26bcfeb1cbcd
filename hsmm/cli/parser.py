"""Every command and flag. This module imports nothing slow."""

import argparse
from collections.abc import Callable
from typing import Any, NoReturn

from hsmm import __version__


class _Parser(argparse.ArgumentParser):
    def __init__(self, **settings: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"hsmm: error: {message} (see {self.prog} --help)\n")


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="hsmm",
        description="Simulate, fit and test semi-Markov and hidden semi-Markov models.",
        epilog="Try `hsmm demo` first. `hsmm COMMAND --help` lists a command's flags.",
    )
    parser.add_argument("--version", action="version", version=f"hsmm {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, summary: str, operands: str, *flags: Callable[[Any], None]) -> None:
        usage = " ".join(filter(None, ["%(prog)s", operands, "[options]"]))
        description = f"{summary[0].upper()}{summary[1:]}."
        sub = commands.add_parser(name, help=summary, description=description, usage=usage)
        for add in flags:
            add(sub)
        sub.add_argument("--json", action="store_true", help="print one JSON object instead")

    command("demo", "fit real durations, simulate from them, and recover the model", "", _demo)
    command("fit", "fit a model to observed or hidden states", "FILE", _sequences, _fit, _dialect)
    command("durations", "find the law of a column of durations", "FILE", _durations, _dialect)
    command("test", "test whether sequences are Markov", "FILE", _sequences, _test, _dialect)
    summary = "rank sojourn families and numbers of states"
    command("compare", summary, "FILE", _sequences, _compare, _dialect)
    summary = "find the hidden states of data under a saved model"
    command("decode", summary, "MODEL FILE", _model, _sequences, _decode, _dialect)
    command("simulate", "draw data from a saved model", "MODEL", _model, _simulate)
    summary = "show a saved model's long-run shares, spectrum and forgetting"
    command("analyze", summary, "MODEL", _model, _analyze)
    return parser


def _whole(low: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"needs a whole number from {low}, got {text!r}")
        return int(text)

    return parse


class _Once(argparse.Action):
    """By default a repeated flag would silently replace its earlier value."""

    def __call__(self, parser: Any, args: Any, value: Any, flag: str | None = None) -> None:
        given = vars(args).setdefault("_given", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(f"{flag} takes one value, but was given twice")
        setattr(args, self.dest, value)


def _flag(group: Any, name: str, value: Any, summary: str, **settings: Any) -> None:
    settings.setdefault("action", _Once)
    group.add_argument(name, metavar=value, help=summary, **settings)


def _file(parser: Any, column: str) -> Any:
    _flag(parser, "file", "FILE", "a CSV, TSV, xlsx or text file, or - for standard input")
    group = parser.add_argument_group("the data (a column is a name, or a number from 1)")
    _flag(group, "--column", "NAME", column, action="append")
    _flag(group, "--where", "NAME=VALUE", "keep only these rows", action="append")
    return group


def _sequences(parser: Any) -> None:
    group = _file(parser, "the states or observations; a,b for several columns")
    _flag(
        group,
        "--id",
        "NAME",
        "the column that tells sequences apart; a,b for several",
        action="append",
    )
    _flag(group, "--time", "NAME", "orders the rows and reveals gaps; for bouts, their start")
    _flag(group, "--wide", ("FIRST", "LAST"), "a row is a sequence, in these columns", nargs=2)
    _flag(group, "--duration", "NAME", "a row is a bout, of this length")
    _flag(group, "--end", "NAME", "a row is a bout, from --time to this column")
    _flag(group, "--step", "SIZE", "one step, in the units of --time or --duration, or as 30s")


def _dialect(parser: Any) -> None:
    group = parser.add_argument_group("the file's form (detected; needed only when a message asks)")
    _flag(group, "--na", "TEXT", "a further mark of a missing value", action="append")
    _flag(group, "--header", "LINE", "the header's line, or 0 for none", type=_whole(0))
    _flag(group, "--delimiter", "CHAR", "a character, tab or space")
    _flag(group, "--decimal", "CHAR", "the decimal mark, . or ,")
    _flag(group, "--encoding", "NAME", "such as cp1250 or shift-jis")
    _flag(group, "--sheet", "NAME", "the sheet of a workbook")
    _flag(group, "--time-format", "FORMAT", "such as %%d/%%m/%%Y")


def _model(parser: Any) -> None:
    _flag(parser, "model", "MODEL", "a model saved by --out or hsmm.save, or written by hand")


def _seed(parser: Any) -> None:
    _flag(parser, "--seed", "K", "seeds all random draws (default 0)", type=_whole(0), default=0)


def _hidden(parser: Any, states: str, **settings: Any) -> Any:
    group = parser.add_argument_group("the model")
    _flag(group, "--states", "N", states, **settings)
    emission = "gaussian (default), poisson, categorical, gamma, ...; a,b for one a column"
    _flag(group, "--emission", "FAMILY", emission, action="append")
    _seed(parser)
    _flag(parser, "--jobs", "N", "workers (default 1); -1 is one for each core", type=int)
    return group


def _start(group: Any) -> None:
    start = "fresh (default), or equilibrium if recordings begin in mid-stay"
    _flag(group, "--start", "KIND", start, choices=("fresh", "equilibrium"))


def _results(parser: Any) -> None:
    _flag(parser, "--out", "MODEL", "save the fitted model as JSON")
    _flag(parser, "--report", "FILE.html", "write a page with the parameters and plots")


def _demo(parser: Any) -> None:
    _flag(parser, "--out", "FIGURE", "where to draw (default hsmm-demo.png)")
    _seed(parser)


def _fit(parser: Any) -> None:
    states = "fit N hidden states; without it the column holds the states"
    group = _hidden(parser, states, type=_whole(1))
    sojourn = (
        "negative-binomial (default), geometric, linear, polynomial, nonparametric, ...; a,b for "
        "one a state; linear:T=60 fixes a parameter and linear:T=10..60 searches it"
    )
    _flag(group, "--sojourn", "FAMILY", sojourn, action="append")
    _start(group)
    topology = "left-to-right or cyclic; by default every jump is possible"
    _flag(group, "--topology", "KIND", topology, choices=("left-to-right", "cyclic"))
    bands = "jumps depend on the time spent: 3,10 fits ages 1-3, 4-10 and 11+ apart"
    _flag(group, "--age-bands", "AGES", bands, action="append")
    _flag(group, "--restarts", "N", "starting values to try (default 10)", type=_whole(1))
    _flag(group, "--max-iter", "N", "the most EM iterations from each", type=_whole(0))
    _results(parser)


def _candidates(group: Any) -> None:
    families = "the families to rank, as a,b (default: the usual ones)"
    _flag(group, "--sojourn", "FAMILY", families, action="append")
    criteria = "bic (default), aic, or held-out for cross-validated likelihood"
    _flag(group, "--criterion", "NAME", criteria, choices=("bic", "aic", "held-out"))


def _durations(parser: Any) -> None:
    group = _file(parser, "the durations, one a row")
    _flag(group, "--censored", "NAME", "the column that is 1 where a sojourn had not ended")
    _flag(group, "--weight", "NAME", "the column of how often each duration was seen")
    _flag(group, "--step", "SIZE", "round durations up to steps of this length")
    _candidates(parser.add_argument_group("the model"))
    _seed(parser)
    _results(parser)


def _test(parser: Any) -> None:
    states = "test an HMM of N hidden states; without it the column holds the states"
    group = _hidden(parser, states, type=_whole(1))
    sojourn = "the alternative for hidden states (default negative-binomial)"
    _flag(group, "--sojourn", "FAMILY", sojourn, action="append")
    _start(group)
    methods = "for observed states: exact (default), bootstrap for short panels, chi2 for huge data"
    _flag(parser, "--method", "NAME", methods, choices=("exact", "bootstrap", "chi2"))
    _flag(parser, "--resamples", "N", "default 999, or 199 for hidden states", type=_whole(1))


def _compare(parser: Any) -> None:
    states = "numbers of hidden states, as 2,3 or 2..5; without it the column holds the states"
    group = _hidden(parser, states, action="append")
    _candidates(group)
    _start(group)
    _flag(group, "--restarts", "N", "starting values to try (default 10)", type=_whole(1))
    _results(parser)


def _table(parser: Any) -> None:
    _flag(parser, "--out", "FILE.csv", "write here, not to standard output")


def _decode(parser: Any) -> None:
    parser.add_argument("--segments", action="store_true", help="a row a sojourn, not a step")
    _table(parser)


def _simulate(parser: Any) -> None:
    _flag(parser, "--steps", "N", "the length of a sequence (default 1000)", type=_whole(1))
    count = "how many sequences (default 1), or durations from a law (default 1000)"
    _flag(parser, "--count", "N", count, type=_whole(1))
    _flag(parser, "--seed", "K", "makes the draws repeatable", type=_whole(0))
    _table(parser)


def _analyze(parser: Any) -> None:
    _flag(parser, "--eigenvalues", "K", "how many to show (default 5)", type=_whole(1))
    ages = "the age past which an unbounded law is given a geometric tail"
    _flag(parser, "--max-age", "N", ages, type=_whole(1))
