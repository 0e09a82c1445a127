"""`spfilter state retune`."""

import argparse

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_cli._flags import add_filter_flags, as_command_line, given_options
from spfilter_cli._progress import TerminalMonitor
from spfilter_cli._reading_flags import add_reading_flags, read_options
from spfilter_cli._state_flags import add_unset_flag, add_wait_flag, unset_options
from spfilter_cli._stopping import Stop
from spfilter_cli._terminal import say
from spfilter_io import ReadOptions, retune_state

NAME = "state retune"
SUMMARY = "Change the options in a state file, and keep its smoothed values."
EPILOG = """\
examples:
  spfilter state retune state.parquet --tau 2h --unset reset-after
  spfilter state retune state.parquet --value temp --value rh
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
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


def run(arguments: argparse.Namespace) -> None:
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
