"""Tells rows of data from the lines around them, by what their cells look like at a glance.

Dropping a faulty row of data would be a silent misread, so a line is only skipped for a
positive reason. Any other is left to be read, and to fail loudly.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from spfilter_io._cells.time_format import possible_times
from spfilter_io._cells.words import MISSING, MONTHS, TIME_WORDS
from spfilter_io._formats.csv.splitting import Spaced, Splitter, plain_cells
from spfilter_io._reading.names import ColumnSelection, Names, find
from spfilter_io._reading.options import ReadOptions

_NUMBER = re.compile(
    r"[-+\u2212]?(?:(?:\d+(?:[.,]\d+|[ '\u2019\xa0\u2009\u202f]\d{3})*\.?|[.,]\d+)"
    r"(?:e[-+]?\d+)?|inf(?:inity)?)",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(r"-?[$€£¥] ?-?[\d.,]+|-?\d[\d.,]*(?:\s?[$€£¥%℃℉]|\s?° ?[CF]?|\s(\S+))")
_TIME_CHARACTERS = re.compile(r"[\w\s:.,/+()\[\]-]{1,80}")
_LETTERS = re.compile(r"[^\W\d_]+")
_ZONE_ALONE = re.compile(r"\W*(?:utc|gmt)", re.IGNORECASE)
_QUANTITY = re.compile(r"\W*(?!1/|10\^|0[-.]+1)\d")
_UNIT = re.compile(
    r"""[\[(].*[\])] | .*[%°µμ‰²³Ω℃℉^].* | [a-z]{1,6}\d?(?:/[a-z]{1,7}\d?)+ | deg.* | units?
    | [kmMGhcdun]?(?:Wh?|V|VAh?|[Vv]arh?|Ah?|Pa|Hz|J|N|bar|m3?|g|s|[lL]|Ohms?|S) | [CFK]
    | (?i:pp[mb]|psi|rpm|dB[am]?|lu?x|mph|kn(?:ots)?|ft|in|volts?|amps?|celsius|percent)
    | Avg|Smp|Tot|Min|Max|Std
    | (?i:analog(?:ue)?|digital|counter)
    | (?i:u?int(?:eger|\d\d?)?|float\d*|double|real|numeric|number)""",
    re.VERBOSE,
)
COMMENT_MARKS = ("#", "//", "% ")
# Bare delimiters, a rule under the header, or the fence of a block of Markdown.
_BLANK = re.compile(r'[\s,;|]*|(?:""[,;|\t])+""\s*|[\s,;|:+]*[-=_*]{3}[-=_*\s,;|:+]*|```\w*\s*')
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{4,}$")


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def looks_numeric(cell: str) -> bool:
    return len(cell) < 400 and bool(_NUMBER.fullmatch(cell) or _has_unit(cell))


def _has_unit(cell: str) -> bool:
    """A name such as 10m must not count, so the unit needs a sign of its own or a space."""
    found = _WITH_UNIT.fullmatch(cell)
    return found is not None and (not found[1] or is_unit(found[1]))


def looks_typed(cell: str) -> bool:
    """Whether it could be a number or a time."""
    if looks_numeric(cell):
        return True
    if not _TIME_CHARACTERS.fullmatch(cell) or _ZONE_ALONE.match(cell):
        return False
    if re.search(r"\d[-/.:]\d+[-/.:]\d", cell) and cell[0].isdigit():
        return True
    words = _LETTERS.findall(cell.lower())
    return bool(re.search(r"\d", cell)) and all(w in MONTHS or w in TIME_WORDS for w in words)


def looks_like_words(cell: str) -> bool:
    return not (is_missing(cell) or looks_typed(cell))


def is_unit(cell: str) -> bool:
    """A type counts too, but not a reading with its unit, such as 45% or (3.2)."""
    return len(cell) < 40 and bool(_UNIT.fullmatch(cell)) and not _QUANTITY.match(cell)


def is_blank(record: str) -> bool:
    return bool(_BLANK.fullmatch(record))


@dataclass(frozen=True)
class Roles:
    """The indexes of the filter's columns."""

    values: list[int]
    times: list[int]
    keys: list[int]

    @classmethod
    def of(cls, wanted: ColumnSelection, names: Sequence[str]) -> Self:
        wanted, names = wanted.among(names), Names(names)
        found = (
            [find(name, names) for name in role]
            for role in (wanted.values, wanted.times, wanted.by)
        )
        return cls(*([index for index in role if index is not None] for role in found))

    @property
    def typed(self) -> list[int]:
        return self.values + self.times

    def has_reading(self, cells: Sequence[str]) -> bool:
        return any(map(looks_numeric, pick(cells, self.values)))

    def are_words_in(self, cells: Sequence[str]) -> bool:
        """Whether this looks like a header."""
        return sum(map(looks_like_words, pick(cells, self.typed))) == len(self.typed) > 0

    def are_filled_in(self, cells: Sequence[str]) -> bool:
        """Whether this looks like a row of data."""
        if not self.typed:
            return 2 * sum(map(looks_typed, cells)) >= min(len(cells), 4) > 0
        if max(self.typed) >= len(cells) or not all(map(looks_typed, pick(cells, self.times))):
            return False
        lacks_readings = all(map(is_missing, pick(cells, self.values)))
        return self.has_reading(cells) or (bool(self.times) and lacks_readings)


def pick(cells: Sequence[str], indexes: Iterable[int]) -> list[str]:
    return [cells[index] for index in indexes if index < len(cells)]


def without_marks(cells: Sequence[str], options: ReadOptions) -> list[str]:
    """The cells, with NA for each word that --na names."""
    marks = {word.strip().lower() for word in options.na if not looks_numeric(word)} - {""}
    return ["NA" if cell.lower() in marks else cell for cell in cells] if marks else list(cells)


class LineClassifier:
    """Judges lines against a sample of the rows of their table."""

    def __init__(
        self,
        splitter: Splitter,
        width: int,
        roles: Roles,
        sample: Sequence[Sequence[str]],
        options: ReadOptions,
    ) -> None:
        self.splitter, self.width, self.roles, self.options = splitter, width, roles, options
        rows = [cells for cells in sample if roles.are_filled_in(cells)][:20]
        self._filled = {at for cells in rows for at, cell in enumerate(cells) if cell}
        # The columns that hold numbers or times, and those in which each row has its time.
        self.typed, self.dated = set(roles.typed), set(roles.times)
        self._mostly_typed = set(roles.typed)
        for index in set(range(width)) - {*roles.keys, *roles.typed}:
            column = [cell for cells in rows for cell in pick(cells, [index])]
            column = [cell for cell in column if not cell.startswith(COMMENT_MARKS)]
            if 2 * sum(map(looks_typed, column)) > len(rows):
                self._mostly_typed.add(index)
            # Words after the last number may be a footer.
            while column and not looks_typed(column[-1]):
                column.pop()
            if column and not any(map(looks_like_words, column)):
                self.typed.add(index)
                if not roles.times and all(map(_is_date, column)):
                    self.dated.add(index)

    def cells(self, record: str) -> list[str]:
        return without_marks(plain_cells(self.splitter, record), self.options)

    def has_words_for_numbers(self, cells: Sequence[str]) -> bool:
        return any(
            map(looks_like_words, pick(without_marks(cells, self.options), self._mostly_typed))
        )

    def is_short(self, cells: Sequence[str]) -> bool:
        """Whether the line ends before the numbers of a row would."""
        return len(cells) <= max(self.typed, default=self.width - 1)

    def has_time(self, cells: Sequence[str]) -> bool:
        times, pattern = pick(cells, self.dated), self.options.time_format
        if pattern and possible_times(" ".join(pick(cells, self.roles.times)), pattern):
            return True
        return any(map(_is_date if self.is_short(cells) else looks_typed, times))

    def is_blank(self, record: str) -> bool:
        """What looks like a rule is a row after --na ---."""
        return is_blank(record) and "NA" not in self.cells(record)

    def is_comment(self, record: str) -> bool:
        """A key may well be "#1" or "% CPU", so the rest of the line must be unlike a row."""
        line = record.lstrip(" ")
        if not line.startswith(COMMENT_MARKS):
            return False
        cells, is_prose = self.cells(record), line.lstrip("#/%").startswith(" ")
        if self.is_short(cells):
            return True
        if 0 in self.typed:
            return not _SPREADSHEET_ERROR.match(cells[0])
        if is_prose and (len(cells) < self.width or any(cells[self.width :])):
            return True
        if isinstance(self.splitter, Spaced) and not cells[0].strip("#/%"):
            return True
        if self.has_time(cells) or self.roles.has_reading(cells):
            return False
        return bool(self.dated) or (is_prose and self.has_words_for_numbers(cells))

    def is_units(self, record: str) -> bool:
        """For the lines between the header and the first row of data."""
        cells, roles = self.cells(record), self.roles
        if self.has_time(cells) or any(map(looks_typed, pick(cells, roles.typed))):
            return False
        if roles.times and set(cells) <= {"", "-"}:
            return True
        # An oscilloscope puts its start and its time step here, in columns that no row fills.
        numbers = sum(map(looks_typed, pick(cells, self._filled) if self._filled else cells))
        if len(cells) < self.width and any(map(is_unit, cells)):
            return not numbers
        words = [cell for cell in pick(cells, self.typed) if looks_like_words(cell)]
        if not words or numbers > ((len(self.typed) - 1) // 2 if self.dated else 0):
            return False
        if any(map(is_unit, words)):
            return True
        # Other words may be marks such as "n.d.", unless the line has no time and no key.
        if any(map(looks_like_words, pick(cells, self.dated))):
            return bool(roles.times) or len(words) > 1
        if len(words) > 1 and not any(pick(cells, roles.keys)):
            return bool(roles.times)
        return bool(roles.times) and sum(map(looks_like_words, cells)) == len(words)


def _is_date(cell: str) -> bool:
    return looks_typed(cell) and not looks_numeric(cell)
