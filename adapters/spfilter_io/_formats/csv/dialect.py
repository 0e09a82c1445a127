"""Finds the delimiter and the header in the head of a text file.

A mark that makes a regular table of the rows is the delimiter, whatever columns are asked for.
Where there is none, as in aligned text or a header alone, the way of splitting is taken under
which those columns appear.
"""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from spfilter import ColumnError, DataError
from spfilter_io._formats import limits
from spfilter_io._formats.csv.line_kinds import (
    COMMENT_MARKS,
    LineClassifier,
    Roles,
    is_blank,
    is_missing,
    looks_like_words,
    looks_numeric,
    looks_typed,
    without_marks,
)
from spfilter_io._formats.csv.lookalikes import refuse_lookalikes
from spfilter_io._formats.csv.splitting import Delimited, Spaced, Splitter, plain_cells, splitters
from spfilter_io._reading.names import Names, find, fold, position
from spfilter_io._reading.request import Request

_JUDGED_ROWS, _LAST_ROWS = 50, 20
_SEP_LINE = re.compile(r'"?sep=([ -!#-~\t])"?[,;\t]*\n', re.IGNORECASE)
_OTHER_DELIMITER = re.compile(r"[,;\t|]|\d +-?\d")


@dataclass(frozen=True)
class Dialect:
    splitter: Splitter
    names: list[str]
    header: str | None  # as written
    head: list[str]  # the titles and the header
    head_lines: int  # how many lines come before the rows


@dataclass(frozen=True)
class _Row:
    line: int
    record: str
    written: list[str]
    cells: list[str]  # with NA for what --na names
    is_comment: bool

    @property
    def last_line(self) -> int:
        return self.line + self.record.count("\n") - 1

    @property
    def filled_width(self) -> int:
        return max((at for at, cell in enumerate(self.cells, 1) if cell), default=0)


def detect_dialect(request: Request, text: str, *, more: bool) -> Dialect | None:
    """None if there is no table, or if there is `more` to come and it should be waited for."""
    delimiter = "," if request.is_sheet else request.options.delimiter
    if request.options.strict:
        return _strict_dialect(request, text, Delimited(delimiter or ","), more=more)
    if not delimiter:
        refuse_lookalikes(request, text, more=more)
    if sep_line := _SEP_LINE.match(text):
        delimiter = delimiter or sep_line[1]
        text = text[sep_line.end() - 1 :]
    if delimiter or not (mark := _regular_delimiter(text)):
        best = max((_Trial(request, one, text) for one in splitters(delimiter)), key=_Trial.rank)
    elif (best := _Trial(request, Delimited(mark, padded=True), text)).lacks_names:
        # The mark may belong to the titles alone.
        others = (
            _Trial(request, one, text) for one in splitters(None) if isinstance(one, Delimited)
        )
        best = next((other for other in others if other.has_names_without(mark)), best)
    if not best.rows or (more and not best.is_settled):
        return None
    best.check()
    return best.dialect()


def _regular_delimiter(text: str) -> str | None:
    """The mark that gives most of the last rows one width, and a number or a time of their own."""
    found = []
    for mark in filter(text.__contains__, "\t;|,"):
        splitter = Delimited(mark, padded=True)
        records = [r for r in splitter.records(text) if not r.startswith(COMMENT_MARKS)]
        last = [record for record in records if re.search(r"\d", record)][-_LAST_ROWS:]
        # A mark after a comma only aligns the cells.
        rows = [plain_cells(splitter, r) for r in last if mark == "," or f",{mark}" not in r]
        rows = [cells for cells in rows if not any("  " in cell for cell in cells[:100])]
        widths = Counter(len(cells) for cells in rows if any(map(looks_typed, cells[:100])))
        width, number = max(widths.items(), key=lambda pair: pair[::-1], default=(0, 0))
        if width < 2 or 2 * number <= len(last):
            continue
        joined = sum(any(map(_holds_a_delimiter, cells[:100])) for cells in rows)
        if mark != "," and not joined:
            return mark
        # Of two such marks, one may lie in a column of tags, but then not in the header.
        lines = (r for r in records if set(re.findall(r"[\t;|,]|  ", r)) == {mark})
        heads = (plain_cells(splitter, line) for line in itertools.islice(lines, _JUDGED_ROWS))
        if any(len(cells) == width and not any(map(looks_typed, cells)) for cells in heads):
            return mark
        # The commas in "1,5 2,5", or in "1,5" alone, may be decimal marks.
        is_one_number = width == 2 and all(looks_numeric(record.strip()) for record in last)
        if mark != "," or not (2 * joined > len(rows) or is_one_number):
            found.append(mark)
    return found[0] if found else None


def _strict_dialect(
    request: Request, text: str, splitter: Delimited, *, more: bool
) -> Dialect | None:
    """The first line that is not empty has the names, exactly as they are written."""
    lines = 0
    for record in splitter.records(text, complete=not more):
        lines += record.count("\n")
        if not (line := record.rstrip("\r\n")):
            continue
        cells = splitter.split(line + "\n")
        if cells is None:
            raise DataError(f"{request.place(lines)}: a quote is not closed; close it")
        if len(cells) > limits.COLUMNS:
            raise limits.too_wide(request.source.name)
        names = [cell[1:-1].replace('""', '"') if cell[:1] == '"' else cell for cell in cells]
        return Dialect(splitter, names, record, [], lines)
    return None


class _Trial:
    """The head of a file, as one splitter sees it."""

    def __init__(self, request: Request, splitter: Splitter, text: str) -> None:
        self._request, self._splitter = request, splitter
        self._names = [name for name in request.wanted.all if position(name) is None]
        self.rows: list[_Row] = []
        line = 1
        for record in splitter.records(text):
            if not is_blank(record):
                written = plain_cells(splitter, record)
                cells = without_marks(written, request.options)
                self.rows.append(_Row(line, record, written, cells, _is_comment(record, cells)))
            line += record.count("\n")
        if not any(any(map(looks_typed, row.cells)) for row in self.rows if not row.is_comment):
            # Every key may be like "% CPU".
            self.rows = [
                dataclasses.replace(row, is_comment=False) if _has_key_and_number(row) else row
                for row in self.rows
            ]
        self._name_rows = 1
        self._header, self._first = self._find_header()

    def _find_header(self) -> tuple[_Row | None, int]:
        """The header, and the index of the first row after it."""
        given = self._request.options.header
        if given:
            at = next((at for at, row in enumerate(self.rows) if row.line == given), None)
            if at is not None and not self._has_names(self.rows[at]):
                at = self._joined_header(around=at) or at
        elif given == 0:
            return None, self._first_data_row or 0
        else:
            at = self._named_header() if self._names else None
            at = self._joined_header() if at is None else at
            at = self._header_by_looks() if at is None else at
        return (None, self._first_data_row or 0) if at is None else (self.rows[at], at + 1)

    def _names_in(self, row: _Row) -> list[str]:
        """A header may be written as a comment, but "#" may also be the name of a column."""
        first, *others = row.written or [""]
        if not row.is_comment or first in self._names:
            return row.written
        if first := first.lstrip("#/% "):
            return [first, *others]
        return others if isinstance(self._splitter, Spaced) else row.written

    def _has_names(self, row: _Row) -> bool:
        names = Names(self._names_in(row))
        wanted = self._request.wanted.among(names).all
        return all(position(name) is not None or find(name, names) is not None for name in wanted)

    def _named_header(self) -> int | None:
        """A title or a legend may hold the names too, so prefer a line that data follows."""
        key_word = fold(self._names[0]).partition(" ")[0].partition('"')[0]
        found = []
        for at, row in enumerate(self.rows[: limits.HEAD_LINES]):
            if key_word not in fold(row.record) or not self._has_names(row):
                continue
            found.append(at)
            names = self._names_in(row)
            roles = Roles.of(self._request.wanted, names)
            below = (row for row in self.rows[at + 1 :] if not row.is_comment)
            for other in itertools.islice(below, limits.UNITS_ROWS + 1):
                if self._has_names(other):
                    break
                if self._fits(other, len(names), roles):
                    return at
        return max(found, key=lambda at: len(self.rows[at].cells), default=None)

    def _joined_header(self, around: int | None = None) -> int | None:
        """The last of some rows that have the wanted names when joined. It is given those names."""
        words = {word for name in self._names if " " in fold(name) for word in fold(name).split()}
        rows = self.rows[: limits.HEAD_LINES] if words else []
        for last, size in itertools.product(range(1, len(rows)), range(2, limits.NAME_ROWS + 1)):
            first = last + 1 - size
            if first < 0 or (around is not None and not first <= around <= last):
                continue
            if not any(word in rows[first].record.casefold() for word in words):
                continue
            cells = [self._names_in(row) for row in rows[first : last + 1]]
            if isinstance(self._splitter, Spaced) and len(set(map(len, cells))) > 1:
                continue
            if names := joined_names(cells, self._names):
                self.rows[last] = dataclasses.replace(rows[last], written=names, is_comment=False)
                self._name_rows = size
                return last
        return None

    def _fits(self, row: _Row, width: int, roles: Roles) -> bool:
        if isinstance(self._splitter, Spaced) and len(row.cells) != width:
            return False
        return row.filled_width <= width and roles.are_filled_in(row.cells)

    @cached_property
    def _usual_width(self) -> int:
        rows = (row for row in reversed(self.rows) if not row.is_comment)
        judged = itertools.islice(rows, 4 * _JUDGED_ROWS)
        widths = Counter(len(row.cells) for row in judged if any(map(looks_typed, row.cells)))
        return max(widths, key=lambda width: (widths[width], width), default=0)

    @cached_property
    def _first_data_row(self) -> int | None:
        """Judged by looks, for when there is no name to go by."""
        roles = Roles.of(self._request.wanted, [""] * self._usual_width)

        def is_data(row: _Row) -> bool:
            wide_enough = len(row.cells) >= self._usual_width or len(roles.typed) > 1
            return not row.is_comment and wide_enough and roles.are_filled_in(row.cells)

        data = (at for at, row in enumerate(self.rows) if is_data(row))
        first = next(data, None)
        if first is None:
            # Times in a form of their own, or none that can be read.
            rows = [(at, row.cells) for at, row in enumerate(self.rows) if not row.is_comment]
            readings = (at for at, cells in rows if roles.has_reading(cells))
            # With words in the value column, a row must still not pass for the header.
            others = (at for at, cells in rows if 2 * sum(map(looks_typed, cells)) > len(cells))
            return next(itertools.chain(readings, others), None)
        # "Start date,2024-01-31," looks like a row with no reading, until a header follows it.
        if not roles.has_reading(self.rows[first].cells):
            for before, at in itertools.pairwise([first, *data]):
                between = self.rows[before + 1 : at]
                first = at if any(roles.are_words_in(row.cells) for row in between) else first
                if roles.has_reading(self.rows[at].cells):
                    break
        # A faulty first row must be reported, and not taken for a header or a title.
        model = self.rows[first].cells
        classifier = LineClassifier(
            self._splitter, len(model), roles, [model], self._request.options
        )
        while first and len(cells := self.rows[first - 1].cells) == len(model):
            typed = [cell for cell, below in zip(cells, model, strict=True) if looks_typed(below)]
            has_data = any(looks_typed(cells[at]) for at in roles.typed if at < len(cells))
            is_comment = classifier.is_comment(self.rows[first - 1].record)
            if is_comment or not (has_data or all(map(is_missing, typed))):
                break
            first -= 1
        return first

    def _header_by_looks(self) -> int | None:
        """Of the lines that lie together above the data, the one with the most different words."""
        first = self._first_data_row
        if first is None:
            rows = range(min(len(self.rows), _JUDGED_ROWS))
            return max(rows, key=lambda at: len(self.rows[at].cells), default=None)
        widest = max(len(row.cells) for row in self.rows[first : first + _JUDGED_ROWS])
        least = min(self._usual_width, self.rows[first].filled_width)
        ranks = {}
        for at in reversed(range(first)):
            row, names = self.rows[at], self._names_in(self.rows[at])
            exact = row.is_comment or isinstance(self._splitter, Spaced)
            if len(names) == self._usual_width or (len(names) >= least and not exact):
                words = {name for name in names if looks_like_words(name)}
                ranks[at] = (not row.is_comment, row.filled_width <= widest, len(words), -at)
            elif ranks or not row.is_comment:
                break
            above = self.rows[at - 1]
            if ranks and above.last_line + 1 < row.line:
                break
        return max(ranks, key=ranks.__getitem__, default=None)

    @cached_property
    def _column_names(self) -> list[str]:
        if self._header:
            return self._names_in(self._header)
        return [""] * (self._usual_width or max((len(row.cells) for row in self.rows), default=0))

    @cached_property
    def _roles(self) -> Roles:
        return Roles.of(self._request.wanted, self._column_names)

    @cached_property
    def _body(self) -> list[_Row]:
        rows = (row for row in self.rows[self._first :] if not row.is_comment)
        return list(itertools.islice(rows, _JUDGED_ROWS))

    @cached_property
    def _fit(self) -> float:
        """The share of the first rows that have readings where they should."""
        width, roles = len(self._column_names), self._roles
        if any((position(name) or 0) >= width for name in self._absent_names):
            return 0
        return sum(self._fits(row, width, roles) for row in self._body) / max(1, len(self._body))

    @property
    def _absent_names(self) -> list[str]:
        names = Names(self._column_names)
        return [name for name in self._request.wanted.among(names).all if find(name, names) is None]

    @cached_property
    def _is_named(self) -> bool:
        return bool(self._names and self._header and self._has_names(self._header))

    @property
    def _is_delimited(self) -> bool:
        return isinstance(self._splitter, Delimited) and len(self._column_names) > 1

    @property
    def _leaves_cells_joined(self) -> bool:
        """As commas do in "1,5 2,5". The other delimiters are not met by chance."""
        if self._is_delimited and self._splitter.delimiter != ",":
            return False
        joined = sum(any(map(_holds_a_delimiter, row.cells[:100])) for row in self._body)
        return joined > 0.9 * len(self._body)

    @property
    def lacks_names(self) -> bool:
        return bool(self._names) and not self._is_named

    def has_names_without(self, mark: str) -> bool:
        return self._is_named and self._header is not None and mark not in self._header.record

    def rank(self) -> tuple[float, ...]:
        """The trial with the highest wins. The weightiest sign comes first."""
        # A single word, or words with spaces between, may hold the names by chance.
        names_convince = self._is_named and (self._is_delimited or self._fit or not self._body)
        return (
            bool(names_convince),
            self._fit > 0,
            self._is_named,
            self._fit >= 0.5,
            not self._leaves_cells_joined,
            self._is_delimited,
            len(self._column_names) > 1,
            round(self._fit, 1),
            self._header is not None,
        )

    @property
    def is_settled(self) -> bool:
        """Whether a pipe has shown enough. A header alone will do, so that it is answered."""
        if (self._request.options.header or 0) > self.rows[-1].line:
            return False
        if self._is_named:
            if not self._body and any(";" in name for name in self._column_names):
                return False
            return self._is_delimited or len(self._column_names) == 1 or self._fit > 0
        has_reading = any(self._roles.has_reading(row.cells) for row in self._body)
        if not self._names and self._fit and has_reading:
            return True
        # The columns have not come, and rows of data have begun.
        last = [row.cells for row in self.rows[-2:]]
        mostly_data = all(2 * sum(map(looks_typed, cells)) > len(cells) for cells in last)
        return len(last) == 2 and len(last[0]) == len(last[1]) and mostly_data

    def check(self) -> None:
        request, given = self._request, self._request.options.header
        if len(self._column_names) > limits.COLUMNS:
            raise limits.too_wide(request.source.name)
        if given and not self._header:
            raise ColumnError(f"{request.place(given)} has no column names; correct `header`")
        if self._names and not self._header:
            raise ColumnError(
                f"{request.source.name}: there is no column {self._names[0]!r}, as no line of "
                "column names was found; give columns by position from 1, or the line as `header`"
            )
        if self._header and not given and self._first > 1:
            above = self.rows[self._first - 2]
            if self._is_full_row(above):
                raise DataError(
                    f"{request.place(above.line)}: this looks like data, but lies above the "
                    f"column names; move it, or skip it with `header={self._header.line}`"
                )
        if given is None and not self._header and self._may_start_with_names:
            line = self._body[0].line
            raise DataError(
                f"{request.place(line)}: this could be column names or a row; "
                f"give `header={line}` or `header=0`"
            )

    @property
    def _may_start_with_names(self) -> bool:
        """As with "Wavelength,400,500": a word above a column of numbers that nothing checks."""
        if len(self._body) < 3:
            return False
        first, *others = (row.cells for row in self._body)
        return any(
            looks_like_words(cell)
            and all(at < len(cells) and looks_typed(cells[at]) for cells in others)
            for at, cell in enumerate(first)
            if at not in self._roles.typed + self._roles.keys
        )

    def _is_full_row(self, row: _Row) -> bool:
        roles = self._roles
        if row.is_comment or len(row.cells) != len(self._column_names):
            return False
        return bool(roles.times) and roles.has_reading(row.cells) and roles.are_filled_in(row.cells)

    def dialect(self) -> Dialect:
        header, names = self._header, list(self._column_names)
        # A delimiter at the end of each line makes no column.
        needed = [index + 1 for index in map(position, self._request.wanted.all) if index]
        filled = max([1, *needed, *(row.filled_width for row in self.rows[self._first :])])
        while len(names) > filled and not names[-1]:
            names.pop()
        names = [name or f"column_{at}" for at, name in enumerate(names, 1)]
        head_lines = header.last_line if header else self.rows[self._first].line - 1

        splitter = self._splitter
        if isinstance(splitter, Delimited):
            # A footer such as "(2 rows)" has no delimiter to judge by.
            judged = [*filter(None, [header]), *self._body[:5]]
            padded = all(map(self._is_padded, [r for r in judged if len(r.cells) > 1] or judged))
            splitter = dataclasses.replace(splitter, padded=padded)
        if len(names) > 1 and not self._request.is_sheet:
            self._request.note(str(splitter))
        if not header:
            self._request.note("no header")
        elif self._name_rows > 1:
            top = self.rows[self._first - self._name_rows].line
            self._request.note(f"column names joined from lines {top} to {header.line}")
        elif header.line > 1:
            self._request.note(f"column names on line {header.line}")
        elif not self._names and not self._request.options.header:
            self._request.note("column names on line 1 (else give `header=0`)")
        self._request.skip("title line", self._first - (self._name_rows if header else 0))
        head = [row.record for row in self.rows[: self._first]]
        return Dialect(splitter, names, header.record if header else None, head, head_lines)

    def _is_padded(self, row: _Row) -> bool:
        cells = Delimited(self._splitter.delimiter).split(row.record) or []
        after_quotes = '"' in row.record and f'{self._splitter.delimiter} "' in row.record
        return _all_start_with_space(cells[1:]) or after_quotes


def _is_comment(record: str, cells: Sequence[str]) -> bool:
    """A first guess, to find the header by. A key may well be "#1"."""
    line = record.lstrip(" ")
    return line.startswith(COMMENT_MARKS) and (
        line[1] == " " or not any(map(looks_typed, cells[1:]))
    )


def _has_key_and_number(row: _Row) -> bool:
    return any(map(looks_numeric, row.cells[1:])) and looks_like_words(row.cells[0].lstrip("#/% "))


def _holds_a_delimiter(cell: str) -> bool:
    is_one_thing = looks_numeric(cell) or (":" in cell and "\t" not in cell and looks_typed(cell))
    return not is_one_thing and bool(_OTHER_DELIMITER.search(cell))


def _all_start_with_space(cells: Sequence[str]) -> bool:
    return any(cells) and all(cell.startswith(" ") for cell in cells if cell)


def joined_names(rows: Sequence[Sequence[str]], wanted: Sequence[str]) -> list[str] | None:
    """A name for each column. None unless all the wanted ones are there, and one needs the join."""
    columns = [list(column) for column in itertools.zip_longest(*rows, fillvalue="")]
    # A merged cell is saved only in its first column. The names below it show that by repeating.
    for level in range(len(rows) - 1):
        repeats = Counter(fold(column[level + 1]) for column in columns)
        for left, column in itertools.pairwise(columns):
            if not column[level] and column[level + 1] and repeats[fold(column[level + 1])] > 1:
                column[level] = left[level]
    pieces = [list(filter(None, column)) for column in columns]
    names = [" ".join(own) for own in pieces]
    absent = set(map(fold, wanted))
    if not any(
        len(own) > 1 and fold(name) in absent for own, name in zip(pieces, names, strict=True)
    ):
        return None
    absent -= set(map(fold, names))
    # A column that is asked for by one of its rows keeps that name.
    for at, own in enumerate(pieces):
        if fold(names[at]) not in map(fold, wanted):
            names[at] = next((piece for piece in own if fold(piece) in absent), names[at])
    return names if absent <= set(map(fold, names)) else None
