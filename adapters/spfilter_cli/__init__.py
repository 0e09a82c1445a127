"""The `spfilter` command."""

# Nothing else is imported here, so that `__main__` can prepare the process before NumPy is loaded.
import argparse
from collections.abc import Sequence
from typing import Any

__all__ = ["main", "option_parser", "options_of"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command with these arguments, and return its exit status."""
    from spfilter_cli._main import run

    return run(argv)


def option_parser() -> argparse.ArgumentParser:
    """A parser to give as one of argparse's `parents`, with flags such as `--tau temp=2h`.

    It has no `--late`, since a distributed job has an output for late rows.
    """
    from spfilter_cli._flags import add_filter_flags
    from spfilter_cli._parser import Parser

    parser = Parser(add_help=False)
    add_filter_flags(parser, omit=["late"])
    return parser


def options_of(flags: argparse.Namespace) -> dict[str, Any]:
    """The flags of `option_parser` that were given, as keywords for `KeyedLowPass`."""
    from spfilter_cli._flags import given_options

    return given_options(argparse.Namespace(**vars(flags) | {"late": None}))
