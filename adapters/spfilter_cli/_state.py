"""`spfilter state`, and its `retune`, `merge` and `forget`."""

import argparse
import json

import pyarrow as pa

from spfilter import DataError, OptionError
from spfilter.extend import Location, SavedState
from spfilter_cli._flags import add_filter_flags, as_command_line, given_options
from spfilter_cli._monitor import Stop, TerminalMonitor
from spfilter_cli._parser import Command
from spfilter_cli._reading_flags import add_reading_flags, read_options
from spfilter_cli._state_flags import add_unset_flag, add_wait_flag, unset_options
from spfilter_cli._terminal import count, printable, say, show
from spfilter_io import ReadOptions, forget_keys, merge_states, retune_state, text_rows

_SHOWN_KEYS = 20


def _add_show_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a path or a URI")
    parser.add_argument("--all", action="store_true", help=f"list more than {_SHOWN_KEYS} keys")
    parser.add_argument("--json", action="store_true", help="give the columns and options as JSON")


def _show_state(arguments: argparse.Namespace) -> None:
    saved = SavedState.load(arguments.file)
    smoother, description = saved.smoother, saved.description()
    keys = len(smoother)
    if arguments.json:
        show(json.dumps(description | {"keys": keys, "command": saved.notes}, indent=2))
        return
    columns = {
        "values": smoother.values,
        "by": smoother.by,
        "time": smoother.time,
        "suffix": smoother.suffix,
    }
    options = (
        smoother.options | saved.notes.get("reading", {}) | {"na": saved.notes.get("na") or None}
    )
    for title, flags in (("columns", columns), ("options", options)):
        words = [
            as_command_line({n: value}) for n, value in flags.items() if value not in ((), None)
        ]
        show(f"{title}: {printable(' '.join(words))}")
    show(f"format:  version {description['format_version']}\nkeys:    {keys:,}\n")
    shown = smoother.state().slice(0, None if arguments.all else _SHOWN_KEYS)
    _print_table(shown)
    if len(shown) < keys:
        show(f"... and {keys - len(shown):,} more; --all lists them")


def _print_table(table: pa.Table) -> None:
    rows = [table.column_names, *text_rows(table)]
    cells = [["null" if cell is None else printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    show("\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells))


SHOW = Command(
    name="state",
    summary="Show the options and keys in a state file.",
    add_arguments=_add_show_flags,
    run=_show_state,
    epilog="""\
A state file is plain Parquet, so any tool can read its table.
To change one, see spfilter state retune, spfilter state merge and spfilter state forget.
""",
)


def _add_retune_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE [options]"
    add = parser.add_argument
    add("file", metavar="FILE", help="a path or a URI")
    add("--value", action="append", metavar="NAME", help="each column to keep or to add")
    add("--time", metavar="NAME", help="the time column's new name")
    add("--suffix", help="added to a value column's name for its output")
    add_unset_flag(parser)
    add_wait_flag(parser)
    add_filter_flags(parser)
    add_reading_flags(parser)


def _retune(arguments: argparse.Namespace) -> None:
    columns = {"values": arguments.value, "time": arguments.time, "suffix": arguments.suffix}
    changes = {name: value for name, value in columns.items() if value is not None}
    defaults, reading = vars(ReadOptions()), vars(read_options(arguments))
    changes |= {name: value for name, value in reading.items() if value != defaults[name]}
    changes |= given_options(arguments) | unset_options(arguments)
    if not changes:
        raise OptionError("there is nothing to change; give a flag, such as --tau 2h")
    with Stop() as stop:
        monitor = TerminalMonitor(stop, quiet=True)
        retune_state(arguments.file, wait=arguments.wait, monitor=monitor, **changes)
    say(f"Retuned {Location.name_of(arguments.file)} to {as_command_line(changes)}.")


RETUNE = Command(
    name="state retune",
    summary="Change the options in a state file, and keep its smoothed values.",
    add_arguments=_add_retune_flags,
    run=_retune,
    epilog="""\
examples:
  spfilter state retune state.parquet --tau 2h --unset reset-after
  spfilter state retune state.parquet --value temp --value rh
""",
)


def _add_merge_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE", help="paths or URIs")
    add("-o", "--output", required=True, metavar="OUT", help="may be one of the files")
    add("--na", action="append", metavar="TEXT", help="the words to keep, if the files' differ")
    add_wait_flag(parser)


def _merge(arguments: argparse.Namespace) -> None:
    if arguments.output == "-":
        raise OptionError("a state cannot go to standard output; name a file")
    with Stop() as stop:
        merged = merge_states(
            arguments.files,
            arguments.output,
            na=arguments.na,
            wait=arguments.wait,
            monitor=TerminalMonitor(stop, quiet=True),
        )
    say(f"Wrote {Location.name_of(arguments.output)}, with {count(len(merged), 'key')}.")


MERGE = Command(
    name="state merge",
    summary="Join state files that have the same options and different keys.",
    add_arguments=_add_merge_flags,
    run=_merge,
    epilog="""\
example:
  spfilter state merge north.parquet south.parquet -o fleet.parquet
""",
)


def _add_forget_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE (KEY... | --before TIME | --all) [--wait SECONDS]"
    add = parser.add_argument
    add("file", metavar="FILE", help="a path or a URI")
    # With nargs="*", argparse finds no keys after FILE and refuses any that follow a flag.
    add(
        "keys",
        nargs="+",
        default=[],
        metavar="KEY",
        help="for several key columns, their cells as in CSV",
    ).required = False
    add("--before", metavar="TIME", help="forget the keys whose newest row is older")
    add("--all", action="store_true", help="forget every key, or empty a state with no --by")
    add_wait_flag(parser)


def _forget(arguments: argparse.Namespace) -> None:
    with Stop() as stop:
        report = forget_keys(
            arguments.file,
            arguments.keys,
            before=arguments.before,
            everything=arguments.all,
            wait=arguments.wait,
            monitor=TerminalMonitor(stop, quiet=True),
        )
    name = Location.name_of(arguments.file)
    say(f"Forgot {count(report.forgotten, 'key')}; {name} has {report.remaining:,} left.")
    if report.absent:
        raise DataError(
            f"{name} has no key {' or '.join(map(repr, report.absent))}; "
            "spfilter state --all lists the keys of a file"
        )


FORGET = Command(
    name="state forget",
    summary="Forget keys in a state file, so that their next rows start afresh.",
    add_arguments=_add_forget_flags,
    run=_forget,
    epilog="""\
examples:
  spfilter state forget state.parquet attic cellar
  spfilter state forget state.parquet --before 2024-01-01T00:00:00Z

  A key of two columns, and one that starts with a dash:
  spfilter state forget state.parquet north,17
  spfilter state forget state.parquet -- -x
""",
)
