"""Picks the subcommand, and turns every failure into a message and an exit status."""

import argparse
import os
import re
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import spfilter
from spfilter_cli._design import DESIGN
from spfilter_cli._monitor import HungUp
from spfilter_cli._parser import Parser
from spfilter_cli._smooth import SMOOTH
from spfilter_cli._state import FORGET, MERGE, RETUNE, SHOW
from spfilter_cli._terminal import say, warn
from spfilter_cli._update import UPDATE

BAD_DATA, WRONG_CALL, HUNG_UP, INTERRUPTED = 1, 2, 129, 130
_STATE_EDITS = (RETUNE, MERGE, FORGET)
_FLAG = re.compile(r"--[a-z][a-z-]*")
_DASHED_VALUE = re.compile(r"-(?:[\d.].*|--+|inf(?:inity)?|nan)", re.IGNORECASE)
# Stands in for "--", which argparse drops even from --na=--. No real argument holds a NUL.
_TWO_DASHES = "\0--"


def _parser() -> argparse.ArgumentParser:
    parser = Parser(
        prog="spfilter",
        description="Smooth time series per key with the low-pass filter y += b * (x - y).",
        epilog="Exit status: 0 for success, 1 for bad data, 2 for a wrong call.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"spfilter {spfilter.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for command in (SMOOTH, UPDATE, SHOW, *_STATE_EDITS, DESIGN):
        subparser = commands.add_parser(
            command.name,
            help=command.summary,
            description=command.summary,
            epilog=command.epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,
        )
        command.add_arguments(subparser)
        subparser.set_defaults(run=command.run)
    return parser


def _with_command_joined(argv: Sequence[str]) -> Sequence[str]:
    """`state merge` is one command, unless it can be the showing of a file named merge."""
    name, rest = " ".join(argv[:2]), argv[2:]
    if name not in (command.name for command in _STATE_EDITS):
        return argv
    is_shown = set(rest) <= {"--all", "--json", "--"} and Path(argv[1]).exists()
    return argv if is_shown else [name, *rest]


def _parse(argv: Sequence[str]) -> argparse.Namespace:
    """Lets a flag have a value such as -1e3 or ---, which argparse takes for another flag."""
    words: list[str] = []
    for word in _with_command_joined(argv):
        flag = words[-1] if words and "--" not in words else ""
        if _FLAG.fullmatch(flag) and (_DASHED_VALUE.fullmatch(word) or flag + word == "--na--"):
            words[-1] += f"={word}"
        else:
            words.append(word)
    parser = _parser()
    words = [f"--na={_TWO_DASHES}" if word == "--na=--" else word for word in words]
    for word in words:
        if word.endswith("=--") and _FLAG.fullmatch(word[:-3]):
            parser.error(f"argument {word[:-3]}: '--' cannot be its value")
    arguments = parser.parse_args(words)
    if getattr(arguments, "na", None):
        arguments.na = ["--" if word == _TWO_DASHES else word for word in arguments.na]
    return arguments


def run(argv: Sequence[str] | None) -> int:
    try:
        arguments = _parse(sys.argv[1:] if argv is None else argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    try:
        with warnings.catch_warnings():
            # A library's warning may quote the data.
            warnings.showwarning = lambda message, *_, **__: warn(str(message))
            arguments.run(arguments)
    except BrokenPipeError:
        # The reader has seen enough, as with `| head`.
        _abandon_stdout()
    except HungUp:
        say("spfilter: hung up")
        return HUNG_UP
    except KeyboardInterrupt:
        say("spfilter: interrupted")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("SPFILTER_DEBUG"):
            raise
        notes = " ".join(getattr(error, "__notes__", ()))
        say(f"spfilter: error: {_explain(error)}" + (f". {notes}" if notes else ""))
        try:
            sys.stdout.flush()
        except OSError:
            _abandon_stdout()
        return WRONG_CALL if _is_wrong_call(error) else BAD_DATA
    return 0


def _is_wrong_call(error: Exception) -> bool:
    lacks_extra = isinstance(error, spfilter.SpfilterError) and error.code == "missing_extra"
    return lacks_extra or isinstance(error, spfilter.OptionError | spfilter.ColumnError)


def _explain(error: Exception) -> str:
    if isinstance(error, spfilter.SpfilterError):
        return str(error).replace("use `update`", "see `spfilter update --help`")
    if isinstance(error, MemoryError):
        return "out of memory; sort each key's rows by time, so that they can be read in batches"
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {error.filename}" if error.filename else "")
    return f"unexpected {type(error).__name__}: {error}; set SPFILTER_DEBUG=1 to see where"


def _abandon_stdout() -> None:
    """Keeps Python from failing once more as it flushes on the way out."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
