"""The flags that say how the input is written."""

import argparse
import dataclasses
from collections.abc import Callable
from typing import Any

from spfilter import OptionError
from spfilter_io import ReadOptions

READING_NAMES = tuple(field.name for field in dataclasses.fields(ReadOptions))


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how the input is written (detected unless given)")
    add = group.add_argument
    add(
        "--delimiter",
        type=_checked("delimiter"),
        metavar="CHAR",
        help="a character, or tab or space",
    )
    add(
        "--encoding",
        type=_checked("encoding"),
        metavar="NAME",
        help="such as utf-8, cp1250 or shift_jis",
    )
    header = group.add_mutually_exclusive_group().add_argument
    header("--header", type=_line, metavar="LINE", help="the line of column names, from 1")
    header("--no-header", dest="header", action="store_const", const=0, help="there is none")
    add("--footer", type=_lines, metavar="LINES", help="how many last lines are no rows, or 0")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by position from 1")
    add("--pad-rows", action="store_true", help="a short row ends in empty cells")
    add("--decimal", type=_checked("decimal"), metavar="{point,comma}", help="the decimal mark")
    add(
        "--na",
        action="append",
        default=[],
        metavar="TEXT",
        help="also means no reading, like -9999; may be repeated",
    )
    add(
        "--on-error",
        choices=("raise", "skip"),
        default="raise",
        help="for a cell or line that cannot be read: stop (default), or count it and continue",
    )
    dates = group.add_mutually_exclusive_group().add_argument
    for order, meaning in (("day", "1 February"), ("month", "January 2")):
        dates(
            f"--{order}-first",
            dest="date_order",
            action="store_const",
            const=order,
            help=f"01/02/2024 is {meaning}",
        )
    dates(
        "--time-format", metavar="FORMAT", help="as for strptime, like %%Y%%m%%d, excel or elapsed"
    )
    add("--timezone", metavar="ZONE", help="of times with no offset: Europe/Paris or UTC-08:00")
    add(
        "--repeated-hour",
        choices=("first", "second"),
        help="which pass of the hour that clocks repeat, where the order of the rows does not tell",
    )
    add("--keep-order", action="store_true", help="with no --time: go on though the dates fall")


def read_options(arguments: argparse.Namespace) -> ReadOptions:
    given = vars(arguments)
    return ReadOptions(**{name: given[name] for name in READING_NAMES if name in given})


def _checked(name: str) -> Callable[[str], object]:
    """A flag's type, by the rules of `ReadOptions`."""

    def check(word: Any) -> object:
        try:
            return getattr(ReadOptions(**{name: word}), name)
        except OptionError as error:
            raise argparse.ArgumentTypeError(error.__cause__) from None

    return check


def _line(word: str) -> int:
    if not word.isdecimal() or not int(word):
        raise argparse.ArgumentTypeError(f"give a line number from 1, not {word!r}")
    return int(word)


def _lines(word: str) -> int:
    if not word.isdecimal() or len(word) > 9:
        raise argparse.ArgumentTypeError(f"give a number of lines, or 0 for none, not {word!r}")
    return int(word)
