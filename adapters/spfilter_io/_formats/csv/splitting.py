"""Splits text into records, and records into cells.

Arrow's parser does this for all regular rows. These serve the head and foot of a file, and any
block that has to be mended before Arrow will take it.
"""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

from spfilter_io._formats import limits

# Splitting stops here, so that a line of millions of cells is refused at once.
_MOST_CELLS = 2 * limits.COLUMNS
_QUOTED = r'"[^"]*+(?:""[^"]*+)*+"'
_QUOTED_ON_ONE_LINE = r'"[^"\n]*+(?:""[^"\n]*+)*+"'
_NAMES = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "pipes"}


@dataclass(frozen=True)
class Delimited:
    delimiter: str
    padded: bool = False  # whether spaces around a cell are only layout

    def __str__(self) -> str:
        return _NAMES.get(self.delimiter, f"delimiter {self.delimiter!r}")

    @cached_property
    def _patterns(self) -> tuple[re.Pattern[str], re.Pattern[str], re.Pattern[str]]:
        """For a cell with what ends it, a record, and a record whose last quote is still open."""
        mark, pad = re.escape(self.delimiter), " *+" if self.padded else ""
        # A quote opens a cell only at its start. One that spans lines must close at its end, or a
        # stray quote would swallow all the rows up to the next.
        cell = (
            rf'{pad}(?:{_QUOTED} *+\r?(?=[{mark}\n])|(?:{_QUOTED_ON_ONE_LINE}|(?!"))[^{mark}\n]*+)'
        )
        before = rf"(?:(?>{cell}){mark})*+"
        return (
            re.compile(rf"({cell})[{mark}\n]"),
            re.compile(rf"{before}{cell}\n"),
            re.compile(rf'{before}{pad}"[^"]*+(?:""[^"]*+)*+\Z'),
        )

    def records(self, text: str, *, complete: bool = True) -> Iterator[str]:
        """Each with its line end. Unless the text is complete, stops before an open quote."""
        _, record, still_open = self._patterns
        start = 0
        while start < len(text):
            end = text.index("\n", start) + 1
            if text.find('"', start, end) >= 0:
                if found := record.match(text, start):
                    end = found.end()
                elif not complete and still_open.match(text, start):
                    return
            yield text[start:end]
            start = end

    def split(self, record: str) -> list[str] | None:
        """The cells, still in their quotes. None if a quote is not closed."""
        cell, whole_record, _ = self._patterns
        if '"' not in record:
            cells = record[:-1].split(self.delimiter, _MOST_CELLS)
        elif whole_record.fullmatch(record):
            cells = [found[1] for found in _first_matches(cell, record)]
        else:
            return None
        return [cell.strip(" ") for cell in cells] if self.padded else cells


@dataclass(frozen=True)
class Spaced:
    """Cells with spaces between them."""

    cell: re.Pattern[str]
    delimiter = "\t"  # which no cell holds, so it can join them again

    def __str__(self) -> str:
        return "columns set apart by spaces"

    def records(self, text: str, *, complete: bool = True) -> Iterator[str]:
        return (line[0] for line in re.finditer(r"[^\n]*\n", text))

    def split(self, record: str) -> list[str] | None:
        cells = [found[0] for found in _first_matches(self.cell, record)]
        unclosed = '"' in record and any(c[0] == '"' and c.count('"') % 2 for c in cells)
        return None if unclosed else cells

    def spans(self, records: Sequence[str]) -> list[tuple[int, int]]:
        """Where each column stands, if these records, all of one width, are aligned."""
        rows = [[cell.span() for cell in _first_matches(self.cell, record)] for record in records]
        spans = [
            (min(start for start, _ in column), max(end for _, end in column))
            for column in zip(*rows, strict=True)
        ]
        apart = all(left[1] <= right[0] for left, right in itertools.pairwise(spans))
        return spans if apart and any("  " in record for record in records) else []

    def split_by_place(self, record: str, spans: Sequence[tuple[int, int]]) -> list[str] | None:
        """For a row with empty cells. None unless each cell stands in one column of its own."""
        cells = [""] * len(spans)
        for cell in _first_matches(self.cell, record):
            under = [at for at, (a, b) in enumerate(spans) if a < cell.end() and cell.start() < b]
            if len(under) != 1 or cells[under[0]]:
                return None
            cells[under[0]] = cell[0]
        return cells


def _first_matches(cell: re.Pattern[str], record: str) -> Iterator[re.Match[str]]:
    return itertools.islice(cell.finditer(record), _MOST_CELLS)


Splitter: TypeAlias = Delimited | Spaced

_WORD = rf"{_QUOTED_ON_ONE_LINE}(?![^ \t\n])|[^ \t\n]+"
_DATE_AND_TIME = r"\d+[-/.]\w+[-/.]\d+ +\d\d?:\d\d[^ \t\n]*(?: [AaPp][Mm]\b)?"
BY_WIDE_GAPS = Spaced(re.compile(rf"{_QUOTED_ON_ONE_LINE}(?![^ \t\n])|[^ \t\n]+(?: [^ \t\n]+)*"))
BY_ANY_GAP_BUT_IN_TIMES = Spaced(re.compile(rf"{_DATE_AND_TIME}|{_WORD}"))
BY_ANY_GAP = Spaced(re.compile(_WORD))


def splitters(delimiter: str | None) -> list[Splitter]:
    """Those worth trying, the likeliest first."""
    spaced: list[Splitter] = [BY_WIDE_GAPS, BY_ANY_GAP_BUT_IN_TIMES, BY_ANY_GAP]
    if delimiter is None:
        return [*(Delimited(mark, padded=True) for mark in _NAMES), *spaced]
    return spaced if delimiter == " " else [Delimited(delimiter, padded=True)]


def plain_cells(splitter: Splitter, record: str) -> list[str]:
    """The cells without quotes and surrounding spaces, to be judged by their looks."""
    cells = splitter.split(record)
    return [record.strip()] if cells is None else [unquoted(cell) for cell in cells]


def unquoted(cell: str) -> str:
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        return cell[1:-1].replace('""', '"').strip()
    return cell
