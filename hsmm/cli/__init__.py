"""The `hsmm` command. Each subcommand is a module with a `run` that returns an `Answer`."""

from collections.abc import Sequence

from hsmm.cli.parser import build_parser

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = build_parser().parse_args(argv)
    try:
        # Imported only now, so that --help does not wait for numpy.
        from hsmm.cli.running import execute

        return execute(args)
    except KeyboardInterrupt:
        return 130
