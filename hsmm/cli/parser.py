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
    return parser


def _whole(low: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.strip().isdecimal() or int(text) < low:
            raise argparse.ArgumentTypeError(f"needs a whole number from {low}, got {text!r}")
        return int(text)

    return parse


def _flag(group: Any, name: str, value: Any, summary: str, **settings: Any) -> None:
    group.add_argument(name, metavar=value, help=summary, **settings)


def _file(parser: Any, column: str) -> Any:
    _flag(parser, "file", "FILE", "a CSV, TSV, xlsx or text file, or - for standard input")
    group = parser.add_argument_group("the data (a column is a name, or a number from 1)")
    _flag(group, "--column", "NAME", column, action="append")
    _flag(group, "--where", "NAME=VALUE", "keep only these rows", action="append")
    return group


def _sequences(parser: Any) -> None:
    group = _file(parser, "the states or observations; a,b for several columns")
    _flag(group, "--id", "NAME", "the column that tells sequences apart")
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
    _flag(group, "--init", "MODEL", "start from this saved hidden model")
    _flag(group, "--restarts", "N", "starting values to try (default 10)", type=_whole(1))
    _flag(group, "--max-iter", "N", "the most EM iterations from each", type=_whole(0))
    _results(parser)
