"""Reads the rows of a text table a block at a time, with every cell as text.

Each block goes straight to Arrow's parser. Only one that turns out to hold more than regular rows
is gone through line by line, and mended, first.
"""

import itertools
from collections import Counter
from collections.abc import Generator, Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spfilter import DataError
from spfilter_io._arrays import Mask, empty_table, is_true, null_where, texts, whole
from spfilter_io._formats import limits
from spfilter_io._formats.csv.dialect import Dialect, detect_dialect
from spfilter_io._formats.csv.footers import doubtful_last_row, find_footer
from spfilter_io._formats.csv.line_kinds import COMMENT_MARKS, LineClassifier, Roles, is_blank
from spfilter_io._formats.csv.splitting import (
    BY_ANY_GAP_BUT_IN_TIMES,
    BY_WIDE_GAPS,
    Delimited,
    Spaced,
    plain_cells,
    unquoted,
)
from spfilter_io._formats.decoding import count_lines, whole_lines
from spfilter_io._parts import Part
from spfilter_io._reading.names import fold
from spfilter_io._reading.request import Request
from spfilter_io._wording import count, quoted

_SAMPLE_LINES = 200
_SAMPLE_BYTES = 1 << 20
_EARLIER_BYTES = 1 << 16
_COMMENT_MARKS = [mark.encode() for mark in COMMENT_MARKS]


def read_delimited(request: Request, blocks: Iterator[bytes]) -> Iterator[Part]:
    blocks = blocks if request.is_sheet else whole_lines(request, blocks)
    dialect, text = _read_head(request, blocks)
    if dialect is None:
        return
    rows = _Rows(request, dialect)
    body = b"".join(text.split(b"\n", dialect.head_lines)[dialect.head_lines :])
    end = body.rfind(b"\n") + 1
    for block in itertools.chain([body[:end], body[end:]], blocks):
        yield from rows.read(block)
    yield from rows.finish()


def _read_head(request: Request, blocks: Iterator[bytes]) -> tuple[Dialect | None, bytes]:
    """The dialect, and the text that was read to find it."""
    text, lines = b"", max(limits.HEAD_LINES, request.options.header or 0) + _SAMPLE_LINES
    for block in blocks:
        text += block
        if count_lines(text) >= lines or len(text) > limits.LINE_BYTES:
            break
        if request.source.is_stream and (
            dialect := detect_dialect(request, _sample(text, lines), more=True)
        ):
            return dialect, text
    return detect_dialect(request, _sample(text, lines), more=False), text


def _sample(text: bytes, lines: int) -> str:
    """The first lines, or fewer if they are very long."""
    end = 0
    for line in range(lines):
        if end == len(text) or (end > _SAMPLE_BYTES and line > limits.UNITS_ROWS):
            break
        end = text.find(b"\n", end) + 1 or len(text)
    return text[:end].decode().removesuffix("\n") + "\n"


class _Rows:
    """The rows below a header."""

    def __init__(self, request: Request, dialect: Dialect) -> None:
        self._request, self._dialect = request, dialect
        self._splitter, self._width = dialect.splitter, len(dialect.names)
        self._roles = Roles.of(request.wanted, dialect.names)
        self._line, self._row = dialect.head_lines + 1, 1
        # A logger that starts again writes these again.
        self._head_records = set(dialect.head)
        self._head_starts: set[str] = set()  # what such a line may have as its first cell
        self._units_rows = 0
        self._in_body = self._is_strict = request.options.strict
        self._has_given_part = self._is_cut = self._has_padded = False
        self._held = b""  # a possible footer, or a row whose quote is still open
        self._earlier = b""  # the last rows that were taken, to tell a key from a footer
        self._learn("")

    def _learn(self, sample: str) -> None:
        """Note the habits of the first rows."""
        splitter, width, header = self._splitter, self._width, self._dialect.header
        records = [record for record in splitter.records(sample) if not is_blank(record)]
        rows = [plain_cells(splitter, record) for record in records]
        self._classifier = LineClassifier(splitter, width, self._roles, rows, self._request.options)
        widths = Counter(map(len, rows))
        # With any delimiters at the end of each line.
        self._written_width = max([width, *(n for n in widths if 2 * widths[n] > len(rows))])
        # Some writers leave off the empty cells at the end of a row.
        filled = Counter(at for cells in rows for at, cell in enumerate(cells[:width]) if cell)
        usual = [at for at, number in filled.items() if 2 * number >= len(rows)]
        self._least_width = 1 + max([*usual, *self._roles.times, *self._roles.keys], default=width)
        self._ends_with_delimiter = bool(header) and not plain_cells(splitter, header or "")[-1]
        # An oscilloscope names columns, such as its time step, that only the units row fills.
        short = {len(cells) for cells in rows if self._roles.has_reading(cells)}
        self._short_width = min(short) if len(short) == 1 and min(short) < width else None
        self._spans, self._wide_spans = [], []
        if isinstance(splitter, Spaced):
            full = [r for r in [header or "", *records] if len(splitter.split(r) or ()) == width]
            self._spans = splitter.spans(full)
            wide = [record for record in full if len(BY_WIDE_GAPS.split(record) or ()) == width]
            self._wide_spans = BY_WIDE_GAPS.spans(wide)

    def read(self, block: bytes) -> Iterator[Part]:
        if not block and self._has_given_part:
            return
        if block and not block.endswith(b"\n"):
            self._is_cut, block = True, block + b"\n"
        text = self._held + block
        if not self._in_body:
            text = self._without_units(text)
        footer = find_footer(self._classifier, text, self._earlier).start
        taken = yield from self._parts(text[:footer], complete=False)
        self._held = text[taken:]
        self._earlier = (self._earlier + text[:taken][-_EARLIER_BYTES:])[-_EARLIER_BYTES:]
        if len(self._held) > limits.LINE_BYTES:
            raise limits.too_long(self._request.place(self._line))

    def finish(self) -> Iterator[Part]:
        request = self._request
        footer, is_sure = find_footer(self._classifier, self._held, self._earlier)
        yield from self._parts(self._held[:footer], complete=True)
        lines = [line for line in self._held[footer:].decode().split("\n") if not is_blank(line)]
        if not is_sure:
            raise DataError(
                f"{request.place(self._line)}: {quoted(lines[0], 40)} could be a row or start a "
                f"footer; give `footer={len(lines)}` to leave out the rest, or `footer=0`"
            )
        last_row = doubtful_last_row(self._classifier, self._earlier + self._held[:footer])
        if last_row and request.options.footer is None and not self._is_strict:
            hint = f"else give `footer={len(lines) + 1}` or more"
            request.note(f"{quoted(last_row, 40)} at the end is taken for a row ({hint})")
        if lines:
            request.note(f"a footer from line {self._line}, {quoted(lines[0], 40)}")
            request.skip("footer line", len(lines))
        elif self._is_cut and self._width - 1 in self._roles.typed and self._row > 1:
            self._request.note("the last line has no line end, so check that it is whole")

    def _without_units(self, text: bytes) -> bytes:
        sample = _sample(text, _SAMPLE_LINES) if text else ""
        self._learn(sample)
        for record in self._splitter.records(sample, complete=False):
            if self._classifier.is_blank(record):
                self._request.skip("blank line")
            elif self._classifier.is_comment(record):
                self._request.skip("comment line")
            elif (
                self._dialect.header
                and self._units_rows < limits.UNITS_ROWS
                and self._classifier.is_units(record)
            ):
                self._units_rows += 1
                self._head_records.add(record)
                self._request.skip("units row")
            else:
                self._in_body = True
                break
            text, self._line = text[len(record.encode()) :], self._line + record.count("\n")
        starts = (self._splitter.split(record) or [""] for record in self._head_records)
        self._head_starts = {form for first, *_ in starts for form in (first, unquoted(first))}
        for name in self._dialect.names:
            self._head_starts.update([name, name.lower(), name.upper(), name.title()])
        return text

    def _parts(self, text: bytes, *, complete: bool) -> Generator[Part, None, int]:
        """Returns how much of the text it took."""
        line_count, failure, taken = count_lines(text), None, len(text)
        lines: Sequence[int] = range(self._line, self._line + line_count)
        table = self._parse_regular(text, line_count)
        if table is None:
            records, lines, seen = list[str](), list[int](), list[str]()
            line_count = 0
            mend = self._as_it_stands if self._is_strict else self._mend
            try:
                for record in self._splitter.records(text.decode(), complete=complete):
                    if (mended := mend(record, self._line + line_count)) is not None:
                        records.append(mended)
                        lines.append(self._line + line_count)
                    seen.append(record)
                    line_count += record.count("\n")
            except DataError as error:
                failure = error
            table = self._parse("".join(records).encode(), self._width)
            taken = len("".join(seen).encode())
        # The first part tells the columns, even if it has no rows.
        if len(table) or not self._has_given_part:
            self._has_given_part = True
            table = table.rename_columns(self._dialect.names)
            delimiter = self._splitter.delimiter
            yield Part(
                self._request.source, table, self._row, lines, delimiter=delimiter, is_text=True
            )
        if failure:
            raise failure
        self._line, self._row = self._line + line_count, self._row + len(table)
        return taken

    def _parse_regular(self, text: bytes, line_count: int) -> pa.Table | None:
        """The table, if each line is a plain row of it."""
        splitter = self._splitter
        if not isinstance(splitter, Delimited) or (splitter.padded and b'"' in text):
            return None
        last_line = text[text.rfind(b"\n", 0, -1) + 1 :].decode()
        if (last_cells := splitter.split(last_line)) is None:
            return None
        is_short = len(last_cells) == self._short_width and not self._is_strict
        is_short = is_short and self._is_left_off(last_cells)
        try:
            table = self._parse(text, len(last_cells) if is_short else self._written_width)
        except pa.ArrowInvalid:
            return None
        if len(table) != line_count:
            return None
        if is_short:
            if (_has_text(table.columns[-1]) != bool(last_cells[-1])).any():
                return None
            self._note_padding()
            for index in range(table.num_columns, self._width):
                table = table.append_column(str(index), pa.nulls(len(table), pa.string()))
        if splitter.padded:
            table = pa.table([_trimmed(column) for column in table.columns], table.column_names)
        if any(_has_text(column).any() for column in table.columns[self._width :]):
            return None
        table = table.select(range(self._width))
        return table if self._is_strict or not self._has_other_lines(table, text) else None

    def _parse(self, text: bytes, width: int) -> pa.Table:
        schema = pa.schema([(str(index), pa.string()) for index in range(width)])
        if not text:
            return empty_table(schema)
        return pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(
                column_names=schema.names, use_threads=False, block_size=len(text) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=self._splitter.delimiter, newlines_in_values=True),
            pyarrow.csv.ConvertOptions(
                check_utf8=False,
                column_types=schema,
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        )

    def _has_other_lines(self, table: pa.Table, text: bytes) -> bool:
        """Whether a comment, a blank row or a repeated header may have passed for a row."""
        for mark in _COMMENT_MARKS:
            if mark[:1] in text and (text.startswith(mark) or b"\n" + mark in text):
                return True
        starts = texts([*self._head_starts, *([None] if "" in self._head_starts else [])])
        if is_true(pc.is_in(table.column(0), starts)).any():
            return True
        blank = np.ones(len(table), bool)
        for column in table.columns:
            blank &= ~_has_text(column)
            if not blank.any():
                return False
        return True

    def _mend(self, record: str, line: int) -> str | None:
        """The record as a regular row. None if it is no row, or is skipped."""
        splitter, width, request = self._splitter, self._width, self._request
        if self._classifier.is_blank(record):
            request.skip("blank line")
            return None
        if record in self._head_records:
            request.skip("repeated header line")
            return None
        if self._classifier.is_comment(record):
            request.skip("comment line")
            return None
        if record.lstrip(" ").startswith(COMMENT_MARKS) and 0 not in self._roles.typed:
            request.note("lines that start like comments but have the cells of a row are rows")
        cells = splitter.split(record)
        if cells is None:
            self._reject(record, line, cells)
            return None
        if self._is_header_again(cells, line):
            request.skip("repeated header line")
            return None
        if placed := self._placed(record):
            cells = placed
        elif len(cells) != width:
            cells = self._fitted(record, cells)
        if len(cells) == width:
            return splitter.delimiter.join(cells) + "\n"
        self._reject(record, line, cells)
        return None

    def _as_it_stands(self, record: str, line: int) -> str | None:
        """The record if it is a regular row. None if it is empty, or is skipped."""
        if not record.rstrip("\r\n"):
            return None
        cells = self._splitter.split(record)
        if cells is not None and len(cells) == self._width:
            return record
        self._reject(record, line, cells)
        return None

    def _reject(self, record: str, line: int, cells: list[str] | None) -> None:
        report, place, width = self._request.report, self._request.place(line), self._width
        if cells is None:
            problem = f"a quote is not closed in {quoted(record[:-1])}"
            report.reject_line(record, place, problem, "close it")
            return
        problem = (
            f"{count(len(cells), 'cell')} where the table has {width}, in {quoted(record[:-1])}"
        )
        if len(cells) > width:
            remedy = "put quotes around a cell that holds the delimiter, check `delimiter`"
        elif isinstance(self._splitter, Spaced):
            remedy = "write NA for each empty cell"
        else:
            remedy = "mend the line if it was cut short, give `pad_rows=True` if the rest is empty"
        report.reject_line(record, place, problem, f"{remedy}, `footer` for last lines")

    def _placed(self, record: str) -> list[str] | None:
        """In aligned text, a key with a space must not make up for an empty cell."""
        if not self._wide_spans or self._is_cut:
            return None
        if not 1 < len(BY_WIDE_GAPS.split(record) or ()) < self._width:
            return None
        return BY_WIDE_GAPS.split_by_place(record, self._wide_spans)

    def _is_header_again(self, cells: list[str], line: int) -> bool:
        """A header with other columns is an error, since skipping it would misplace its rows."""
        if not self._dialect.header or unquoted(cells[0]) not in self._head_starts:
            return False
        names = [fold(unquoted(cell)) for cell in cells]
        known = [fold(name) for name in self._dialect.names]
        if names == known:
            return True
        has_names = any(known[at] in names for at in self._roles.typed)
        if has_names and not self._roles.has_reading(names):
            raise DataError(
                f"{self._request.place(line)}: a table with other columns starts here; "
                "put each table in a file of its own"
            )
        return False

    def _fitted(self, record: str, cells: list[str]) -> list[str]:
        """The cells as many as the columns, where that takes no guess. Else as they were."""
        splitter, width = self._splitter, self._width
        if isinstance(splitter, Spaced):
            placed = splitter.split_by_place(record, self._spans) if self._spans else None
            # A wide cell may leave a single space before the next.
            for other in (placed, BY_ANY_GAP_BUT_IN_TIMES.split(record)):
                if other and len(other) == width and not self._is_cut:
                    return other
        if len(cells) > width:
            # A stray delimiter inside a row pushes its last usual cell into an empty column.
            is_habit = len(cells) <= self._written_width
            end = width if is_habit else min(width, self._least_width)
            return cells if any(map(unquoted, cells[end:])) else cells[:width]
        if not (self._is_left_off(cells) or self._request.options.pad_rows):
            return cells
        self._note_padding()
        return cells + [""] * (width - len(cells))

    def _is_left_off(self, cells: list[str]) -> bool:
        """Whether a short row lacks only empty cells."""
        # A writer that leaves those off ends no row with one, unless each line ends in a delimiter.
        is_habit = self._ends_with_delimiter and len(cells) == self._short_width
        return (
            isinstance(self._splitter, Delimited)
            and len(cells) >= self._least_width
            and (bool(cells[-1]) or is_habit)
            and not self._classifier.has_words_for_numbers([unquoted(cell) for cell in cells])
            and (self._has_padded or not self._is_cut)
        )

    def _note_padding(self) -> None:
        self._has_padded = True
        self._request.note("short rows end in empty cells")


def _has_text(column: pa.ChunkedArray) -> Mask:
    return is_true(pc.binary_length(column).cast(pa.bool_())) & ~is_true(pc.ascii_is_space(column))


def _trimmed(column: pa.ChunkedArray) -> pa.Array:
    return null_where(whole(pc.utf8_trim(column, " ")), ~_has_text(column))
