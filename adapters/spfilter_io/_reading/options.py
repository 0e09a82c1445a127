"""The options that say how the input is written."""

import codecs
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

from spfilter import OptionError
from spfilter_io._cells.time_format import check_format
from spfilter_io._cells.zones import check_zone

_DELIMITER_WORDS = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": " ",
}
_DECIMAL_WORDS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How the input is written. What is left as None is detected.

    Attributes:
        delimiter: A character, or "tab" or "space".
        encoding: Such as "utf-8" or "cp1250".
        header: The line of column names, from 1, or 0 for none.
        footer: How many last lines are no rows.
        sheet: A workbook's sheet, by name or by position from 1.
        pad_rows: Whether a short row ends in empty cells.
        strict: Whether CSV is taken as it stands: names on the first line, a row on every other
            that is not empty, and no cell trimmed. The delimiter is then a comma unless given.
        decimal: The decimal mark: "point" or "comma".
        na: More texts that mean no reading, like "-9999".
        on_error: For a cell or line that cannot be read: "raise", or "skip" to count it.
        date_order: What comes first in 01/02/2024: "day" or "month".
        time_format: As for strptime, "excel" for a spreadsheet's serial dates, or "elapsed" for
            durations like 12:30:00.
        timezone: Of times with no offset, like "Europe/Paris" or "UTC-08:00".
        repeated_hour: The "first" or "second" pass of the hour that clocks repeat, where the
            order of the rows does not tell.
        keep_order: With no time column, whether rows whose dates fall are smoothed as they stand.
    """

    delimiter: str | None = None
    encoding: str | None = None
    header: int | None = None
    footer: int | None = None
    sheet: str | None = None
    pad_rows: bool = False
    strict: bool = False
    decimal: str | None = None
    na: Sequence[str] = ()
    on_error: Literal["raise", "skip"] = "raise"
    date_order: Literal["day", "month"] | None = None
    time_format: str | None = None
    timezone: str | None = None
    repeated_hour: Literal["first", "second"] | None = None
    keep_order: bool = False

    def __post_init__(self) -> None:
        for name, parse in _PARSERS.items():
            if (value := getattr(self, name)) is not None:
                try:
                    object.__setattr__(self, name, parse(value))
                except (TypeError, ValueError) as error:
                    raise OptionError(f"`{name}` cannot be used: {error}") from error
        is_irregular = self.header is not None or self.footer or self.pad_rows
        if self.strict and (is_irregular or self.delimiter == " "):
            raise OptionError(
                "`strict` takes CSV as it stands, so leave out `header`, `footer`, `pad_rows` "
                "and a space as the `delimiter`"
            )

    def check_for_times(self, *, has_time: bool, has_unit: bool) -> None:
        given = {
            f'`date_order="{self.date_order}"`': self.date_order,
            "`time_format`": self.time_format,
            "`timezone`": self.timezone,
        }
        for flag in filter(given.get, given):
            if not has_time:
                raise OptionError(f"{flag} says how times are written, so it needs `time`")
            if has_unit:
                raise OptionError(f"`time_unit` reads numbers as UTC, so leave out {flag}")
        if self.repeated_hour and not self.timezone:
            raise OptionError("`repeated_hour` is about local times, so it needs `timezone`")
        if self.time_format and self.time_format not in ("excel", "elapsed"):
            check_format(self.time_format)
        if self.timezone is not None:
            check_zone(self.timezone)


def _delimiter(word: str) -> str:
    character = _DELIMITER_WORDS.get(str(word).lower(), word)
    if len(character) != 1 or not character.isascii() or character in '"\r\n':
        raise ValueError(f"give one ASCII character, tab or space, not {word!r}")
    return character


def _encoding(name: str) -> str:
    try:
        # Unlike a lookup alone, this refuses codecs that do not give text.
        io.TextIOWrapper(io.BytesIO(), name)
    except LookupError:
        raise ValueError(f"{name!r} is no encoding; try utf-8 or cp1252") from None
    return codecs.lookup(name).name


def _line_count(number: int) -> int:
    if not isinstance(number, int) or number < 0:
        raise ValueError(f"give a whole number from 0, not {number!r}")
    return number


def _texts(words: str | float | Sequence[str | float]) -> tuple[str, ...]:
    return (str(words),) if isinstance(words, str | int | float) else tuple(map(str, words))


def _one_of(choices: Sequence[str], word: str) -> str:
    if word not in choices:
        raise ValueError(f"give {' or '.join(choices)}, not {word!r}")
    return word


def _decimal(word: str) -> str:
    if word not in _DECIMAL_WORDS:
        raise ValueError(f"give point or comma, not {word!r}")
    return _DECIMAL_WORDS[word]


_PARSERS: dict[str, Callable[[Any], object]] = {
    "delimiter": _delimiter,
    "encoding": _encoding,
    "header": _line_count,
    "footer": _line_count,
    "sheet": str,
    "decimal": _decimal,
    "na": _texts,
    "on_error": partial(_one_of, ("raise", "skip")),
    "date_order": partial(_one_of, ("day", "month")),
    "repeated_hour": partial(_one_of, ("first", "second")),
}
