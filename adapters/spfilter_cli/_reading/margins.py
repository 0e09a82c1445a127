"""Tells rows of data from the lines around them: units, comments and footers.

Dropping a faulty row of data would be a silent misread, so a line is only passed over for a
positive reason. Any other is left to be read, and to fail loudly.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from spfilter_cli._reading import limits
from spfilter_cli._reading.looks import is_missing, is_number, is_text, is_time, is_unit
from spfilter_cli._reading.names import Wanted, find
from spfilter_cli._reading.splitting import Splitter, plain_cells

COMMENT_MARKS = ("#", "//", "% ")
# Bare delimiters, a rule under the header, or the fence of a block of Markdown.
_BLANK = re.compile(r'[\s,;|]*|(?:""[,;|\t])+""\s*|[\s,;|:+]*[-=_*]{3}[-=_*\s,;|:+]*|```\w*\s*')
_SPREADSHEET_ERROR = re.compile(r"#[A-Z/0]+[!?]|#N/A|#{4,}$")
_TOTAL = r"(?:grand |sub)?totals?|sum|summe|gesamt|totaal|totale|somme|suma|summa|合计|合計|итого"
_TOTAL_LABEL = re.compile(rf"(?:{_TOTAL})(?:[ :].*)?", re.IGNORECASE)
_SUMMARY_LABEL = re.compile(
    rf"(?:{_TOTAL}|average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|std|stdev|"
    r"mittelwert|durchschnitt|gemiddelde?|moyenne|summary|statistics|end|eof)(?:[ :.].*)?",
    re.IGNORECASE,
)


def is_blank(record: str) -> bool:
    return bool(_BLANK.fullmatch(record))


@dataclass(frozen=True)
class Roles:
    """The indexes of the filter's columns."""

    values: list[int]
    times: list[int]
    keys: list[int]

    @classmethod
    def of(cls, wanted: Wanted, names: Sequence[str]) -> Self:
        wanted = wanted.among(names)
        found = (
            [find(name, names) for name in role]
            for role in (wanted.values, wanted.times, wanted.by)
        )
        return cls(*([index for index in role if index is not None] for role in found))

    @property
    def typed(self) -> list[int]:
        return self.values + self.times

    def has_time(self, cells: Sequence[str]) -> bool:
        return any(is_time(cell) for cell in _pick(cells, self.times))

    def has_reading(self, cells: Sequence[str]) -> bool:
        return any(map(is_number, _pick(cells, self.values)))

    def are_words_in(self, cells: Sequence[str]) -> bool:
        """Whether this looks like a header."""
        return sum(map(is_text, _pick(cells, self.typed))) == len(self.typed) > 0

    def are_filled_in(self, cells: Sequence[str]) -> bool:
        """Whether this looks like a row of data."""
        if not self.typed:
            return 2 * sum(map(is_time, cells)) >= min(len(cells), 4) > 0
        if max(self.typed) >= len(cells) or not all(map(is_time, _pick(cells, self.times))):
            return False
        lacks_readings = all(map(is_missing, _pick(cells, self.values)))
        return self.has_reading(cells) or (bool(self.times) and lacks_readings)


def _pick(cells: Sequence[str], indexes: Sequence[int]) -> list[str]:
    return [cells[index] for index in indexes if index < len(cells)]


class Margins:
    """Judges lines against a sample of the rows of their table."""

    def __init__(
        self, splitter: Splitter, width: int, roles: Roles, sample: Sequence[Sequence[str]]
    ) -> None:
        self._splitter, self._width, self._roles = splitter, width, roles
        rows = [cells for cells in sample if roles.are_filled_in(cells)][:20]
        # The columns that hold numbers or times.
        self._typed = set(roles.typed) | {
            index
            for index in set(range(width)) - set(roles.keys)
            if 2 * sum(is_time(cell) for cells in rows for cell in _pick(cells, [index]))
            > len(rows)
        }

    def has_words_for_numbers(self, cells: Sequence[str]) -> bool:
        return any(map(is_text, _pick(cells, sorted(self._typed))))

    def is_comment(self, record: str) -> bool:
        line = record.lstrip(" ")
        if not line.startswith(COMMENT_MARKS):
            return False
        cells = plain_cells(self._splitter, record)
        if len(cells) < self._width or line[1:2] == " ":
            return True
        if 0 in self._typed:
            return not _SPREADSHEET_ERROR.match(cells[0])
        # A key may well be "#1".
        return not any(map(is_time, _pick(cells, self._roles.typed)))

    def is_units(self, record: str) -> bool:
        """For the lines between the header and the first row of data."""
        cells, roles = plain_cells(self._splitter, record), self._roles
        if any(map(is_time, _pick(cells, roles.typed))):
            return False
        if roles.times and set(cells) <= {"", "-"}:
            return True
        if len(cells) < self._width and any(map(is_unit, cells)):
            return not any(map(is_time, cells))
        words = [cell for cell in _pick(cells, sorted(self._typed)) if is_text(cell)]
        if roles.times or len(words) > 1:
            return bool(words) and 2 * sum(map(is_time, cells)) < len(self._typed)
        return any(map(is_unit, words)) and not any(map(is_time, cells))

    def footer_start(self, text: bytes, earlier: bytes) -> int:
        """Where the footer would start, if this text were the last. It follows `earlier`."""
        start = footer = len(text)
        for _ in range(limits.FOOTER_LINES):
            if not start:
                break
            end, start = start, text.rfind(b"\n", 0, start - 1) + 1
            record = text[start:end].decode()
            if is_blank(record) or self.is_comment(record):
                continue
            if record.count('"') % 2:
                break
            cells = plain_cells(self._splitter, record)
            label = next((cell for cell in cells if not is_missing(cell)), "")
            if self._starts_footer(cells, label):
                # What earlier rows start with is a key, or a key that was cut short.
                opening = b"\n" + record[: record.find(label) + len(label)].encode()
                is_key = cells.index(label) not in self._typed and (
                    opening in b"\n" + earlier or opening in b"\n" + text[:start]
                )
                if not is_key:
                    footer = start
                    continue
            if not self._roles.times or self._roles.has_time(cells):
                break
        return footer

    def _starts_footer(self, cells: Sequence[str], label: str) -> bool:
        if not is_text(label):
            return False
        times = [cell for cell in _pick(cells, self._roles.times) if is_time(cell)]
        if times and len(cells) >= self._width:
            # A row of totals adds up a column of numeric times with the rest.
            return all(map(is_number, times)) and bool(_TOTAL_LABEL.fullmatch(label))
        if _SUMMARY_LABEL.fullmatch(label):
            return True
        if self._width == 1 or cells[0] != label:
            return False
        if label[0].isdigit() and self._roles.has_reading(cells):
            return False
        if 0 in self._typed and len(cells) < self._width:
            return True
        is_prose = " " in label or ":" in label
        return is_prose and not any(map(is_time, _pick(cells, sorted(self._typed))))
