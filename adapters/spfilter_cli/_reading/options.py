"""The flags that say how the input is written. A state file keeps none but --na."""

import argparse
import codecs
import dataclasses
import io
from dataclasses import dataclass
from typing import Self

_DELIMITER_WORDS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
}
_DECIMAL_WORDS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True)
class ReadOptions:
    """None leaves a matter to be detected."""

    delimiter: str | None
    encoding: str | None
    header: int | None  # the line of column names, or 0 for none
    footer: int | None  # how many lines
    sheet: str | None
    pad_rows: bool
    decimal: str | None
    na: list[str]
    on_error: str
    date_order: str | None
    time_format: str | None
    timezone: str | None
    repeated_hour: str | None

    @classmethod
    def from_arguments(cls, arguments: argparse.Namespace) -> Self:
        fields = dataclasses.fields(cls)
        return cls(**{field.name: getattr(arguments, field.name) for field in fields})


def add_reading_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how the input is written (detected unless given)")
    add = group.add_argument
    add("--delimiter", type=_delimiter, metavar="CHAR", help="a character, or tab or space")
    add("--encoding", type=_encoding, metavar="NAME", help="such as utf-8, cp1250 or shift_jis")
    header = group.add_mutually_exclusive_group().add_argument
    header("--header", type=_line, metavar="LINE", help="the line of column names, from 1")
    header("--no-header", dest="header", action="store_const", const=0, help="there is none")
    add("--footer", type=_lines, metavar="LINES", help="how many last lines are no rows, or 0")
    add("--sheet", metavar="NAME", help="a workbook's sheet, by name or by position from 1")
    add("--pad-rows", action="store_true", help="a short row ends in empty cells")
    add("--decimal", type=_decimal, metavar="{point,comma}", help="the decimal mark")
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
        help="for a cell or line that cannot be read: stop (default), or count it and go on",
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
    dates("--time-format", metavar="FORMAT", help="as for strptime, like %%Y%%m%%d, or excel")
    add("--timezone", metavar="ZONE", help="of times with no offset: Europe/Paris or UTC-08:00")
    add(
        "--repeated-hour",
        choices=("first", "second"),
        help="which pass of the hour that clocks repeat, where the order of the rows does not tell",
    )


def _delimiter(word: str) -> str:
    character = _DELIMITER_WORDS.get(word.lower(), word)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise argparse.ArgumentTypeError(f"give one ASCII character, tab or space, not {word!r}")
    return character


def _encoding(name: str) -> str:
    try:
        # Unlike a lookup alone, this refuses codecs that do not give text.
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise argparse.ArgumentTypeError(f"{name!r} is no encoding; try utf-8 or cp1252") from None
    return codecs.lookup(name).name


def _line(word: str) -> int:
    if not word.isdecimal() or not int(word):
        raise argparse.ArgumentTypeError(f"give a line number from 1, not {word!r}")
    return int(word)


def _lines(word: str) -> int:
    if not word.isdecimal() or len(word) > 9:
        raise argparse.ArgumentTypeError(f"give a number of lines, or 0 for none, not {word!r}")
    return int(word)


def _decimal(word: str) -> str:
    if word not in _DECIMAL_WORDS:
        raise argparse.ArgumentTypeError(f"give point or comma, not {word!r}")
    return _DECIMAL_WORDS[word]
