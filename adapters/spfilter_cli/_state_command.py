"""`spfilter state`."""

import argparse
import json

import pyarrow as pa

from spfilter.extend import SavedState
from spfilter_cli._flags import as_command_line
from spfilter_cli._terminal import printable, show
from spfilter_io import text_rows

NAME = "state"
SUMMARY = "Show the options and keys in a state file."
EPILOG = """\
A state file is plain Parquet, so any tool can read its table.
To change one, see spfilter state retune, spfilter state merge and spfilter state forget.
"""
_SHOWN_KEYS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", help="a path or a URI")
    parser.add_argument("--all", action="store_true", help=f"list more than {_SHOWN_KEYS} keys")
    parser.add_argument("--json", action="store_true", help="give the columns and options as JSON")


def run(arguments: argparse.Namespace) -> None:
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
