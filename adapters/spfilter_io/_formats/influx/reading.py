"""Reads line protocol, and cuts each line where its outputs will go."""

import codecs
import functools
import re
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import ColumnError, DataError
from spfilter.extend import no_such_column, scan_line_protocol
from spfilter_io._arrays import Integers, from_numpy, texts, to_numpy
from spfilter_io._formats import limits
from spfilter_io._formats.decoding import read_text
from spfilter_io._formats.unpacking import Undecodable
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._wording import quoted

_OWN_COLUMNS = ("series", "measurement", "time")
_PART_CELLS = 1 << 22
# A value's last character tells its type.
_KINDS = {'"': "string", "i": "int64", "u": "uint64"} | dict.fromkeys("tTfFeE", "bool")


def read_points(request: Request) -> Iterator[Part]:
    reader = _Reader(request)
    try:
        yield from read_text(request, lambda _, blocks: reader.read(blocks), as_is=True)
    except Undecodable as error:
        raise DataError(f"{request.source.name}: {error}") from None


class _Reader:
    """Where the lines go out as they came, only those with a value column are rows."""

    def __init__(self, request: Request) -> None:
        self._request, self._source, self._wanted = request, request.source, request.wanted
        self._is_echoed = self._source.run.output_format == self._source.format
        self._row = self._line = 1
        self._names = dict.fromkeys(_OWN_COLUMNS)

    def read(self, blocks: Iterator[bytes]) -> Iterator[Part]:
        rest, is_in_long_line = b"", False
        for block in blocks:
            if is_in_long_line:
                _, ended, block = block.partition(b"\n")
                is_in_long_line, self._line = not ended, self._line + len(ended)
            rest += block
            if b"\n" in block:
                rest = yield from self._parts(rest.removeprefix(codecs.BOM_UTF8), is_last=False)
            if len(rest) > limits.LINE_BYTES:
                error = limits.too_long(self._request.place(self._line))
                if not self._source.is_service:
                    raise error
                self._source.run.reject(str(error))
                rest, is_in_long_line = b"", True
        if rest:
            yield from self._parts(rest.removesuffix(b"\n") + b"\n", is_last=True)
        # A line may lack a field, but one that no line has is misspelt.
        for name in self._wanted.all if len(self._names) > len(_OWN_COLUMNS) else ():
            if name not in self._names and not self._source.is_stream:
                raise ColumnError(f"{self._source.name}: {no_such_column(name, self._names)}")

    def _parts(self, data: bytes, *, is_last: bool) -> Generator[Part, None, bytes]:
        """Returns what is left of a last line."""
        points = _Points(data, is_last=is_last)
        data, rest = data[: points.bounds[-1]], data[points.bounds[-1] :]
        breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        lines = self._line + np.searchsorted(breaks, points.bounds[:-1])
        self._line += len(breaks)
        others = np.flatnonzero(points.fields_end == 0).tolist()
        if bad := [at for at in others if self._rejects(points.line(at), lines[at])]:
            kept = np.delete(np.arange(len(lines)), bad).tolist()
            points, lines = _Points(b"".join(map(points.line, kept)), is_last=True), lines[kept]
        if len(self._names) < limits.COLUMNS and not self._source.is_stream:
            self._names |= dict.fromkeys(points.names)

        names, is_row = points.names, points.fields_end > 0
        if self._is_echoed:
            names, is_row = [], np.logical_or.reduce([*map(points.has, self._wanted.values)])
        names = list(dict.fromkeys([*names, *self._wanted.all]))
        if len(names) > limits.COLUMNS:
            raise limits.too_wide(self._request.place(self._line))
        rows, written_to = np.flatnonzero(is_row), 0
        for start in range(0, len(rows), step := _PART_CELLS // len(names)):
            own = rows[start : start + step]
            # The lines that are no rows go with the next that is.
            ends, cuts = points.bounds[own + 1], points.fields_end[own]
            written = points.pieces(np.r_[written_to, ends[:-1]], cuts, ends)
            table = self._table(points, own, names)
            yield Part(self._source, table, self._row, lines[own].tolist(), written=written)
            self._row, written_to = self._row + len(own), ends[-1]
        if self._is_echoed and written_to < points.bounds[-1]:
            written = points.pieces(np.r_[written_to], points.bounds[-1:], points.bounds[-1:])
            yield Part(
                self._source, self._table(points, rows[:0], names), self._row, written=written
            )
        return rest

    def _rejects(self, line: bytes, number: int) -> bool:
        """Whether a line that is no point is bad. If so, it has been counted."""
        if (text := line.decode(errors="replace").strip())[:1] in ("", "#"):
            return False
        place, problem = self._request.place(number), f"{quoted(text)} is not line protocol"
        if self._source.is_service:
            self._source.run.reject(f"{place}: {problem}")
        else:
            remedy = "write it like room,site=a temp=21.5 1709596800000000000"
            self._request.report.reject_line(text, place, problem, remedy)
        return True

    def _table(self, points: "_Points", rows: Integers, names: list[str]) -> pa.Table:
        wanted, columns = self._wanted, {}
        if "series" in wanted.all:
            columns["series"] = points.of_series([one[0] for one in points.series], rows)
        if "measurement" in wanted.all or not self._is_echoed:
            columns["measurement"] = points.of_series([one[1] for one in points.series], rows)
        for name in names:
            if name in _OWN_COLUMNS and (self._is_echoed or name not in points.names):
                continue
            role = "key" if name in wanted.by else "value" if name in wanted.values else None
            found = [points.field(name, rows, role), points.tag(name, rows)]
            # Of two things with one name, the later gets a number.
            for column in [one for one in found if one is not None] or [pa.nulls(len(rows))]:
                while name in columns or name in _OWN_COLUMNS:
                    name += "_2"
                columns[name] = column
        columns["time"] = from_numpy(points.time[rows], points.has_time[rows] > 0)
        return pa.table(columns)


class _Points:
    """The whole lines of a block.

    Attributes:
        bounds: Where each line starts, and the last one ends.
        series: What `_series` gives for each distinct one.
        names: Of all tags and fields.
    """

    def __init__(self, data: bytes, *, is_last: bool) -> None:
        self._data = data
        lines, fields = scan_line_protocol(data, is_last)
        columns = lines.reshape(-1, 6).T
        ends, series_start, series_end, self.fields_end, self.time, self.has_time = columns
        self._line_of, key_start, self._value_start, self._value_end = fields.reshape(-1, 4).T
        self.bounds, is_point = np.r_[0, ends], self.fields_end > 0
        self._series_of = np.zeros(len(ends), np.int32)
        series, self._series_of[is_point] = self._distinct(
            series_start[is_point], series_end[is_point]
        )
        self.series = list(map(_series, series))
        keys, self._key_of = self._distinct(key_start, self._value_start - 1)
        self._keys = {_plain(key): at for at, key in enumerate(keys)}
        self._tags = {name: None for one in self.series for name in one[2]}
        self.names = list(self._tags | self._keys)

    def line(self, at: int) -> bytes:
        return self._data[self.bounds[at] : self.bounds[at + 1]]

    def pieces(self, starts: Integers, cuts: Integers, ends: Integers) -> pa.Table:
        return pa.table({"head": self._spans(starts, cuts), "tail": self._spans(cuts, ends)})

    def has(self, name: str) -> Any:
        return self._fields(name) >= 0

    def of_series(self, cells: list[Any], rows: Integers) -> pa.Array:
        return texts(cells).take(from_numpy(self._series_of[rows]))

    def tag(self, name: str, rows: Integers) -> pa.Array | None:
        if name not in self._tags:
            return None
        return self.of_series([one[2].get(name) for one in self.series], rows)

    def field(self, name: str, rows: Integers, role: str | None) -> pa.Array | None:
        """In the type that all its values have, or else as floats, or else as text."""
        fields = self._fields(name)[rows]
        if not len(own := fields[fields >= 0]):
            return None
        values = self._spans(self._value_start[own], ends := self._value_end[own])
        lasts = np.flatnonzero(np.bincount(np.frombuffer(self._data, np.uint8)[ends - 1]))
        kinds = {_KINDS.get(chr(last), "float64") for last in lasts}
        is_reading, is_mixed = role == "value", len(kinds) > 1
        if role == "key" or "string" in kinds or ("bool" in kinds and (is_mixed or is_reading)):
            values = texts([_as_text(value, is_reading) for value in values.to_pylist()])
        elif kinds == {"bool"}:
            values = pc.match_substring_regex(values, "^[tT]")
        else:
            digits = pc.ascii_rtrim(values.cast(pa.string()), "iu")
            values = digits.cast("float64" if is_mixed else kinds.pop())
            # A counter's digits go on as text, where a float would round them.
            if is_mixed and is_reading and pc.max(pc.abs(values)).as_py() >= 2**53:
                values = digits
        return values.take(from_numpy(np.cumsum(fields >= 0) - 1, fields >= 0))

    def _fields(self, name: str) -> Integers:
        """For each line, its field of that name, or -1."""
        fields = np.full(len(self.time), -1)
        own = np.flatnonzero(self._key_of == self._keys.get(name, -1))
        fields[self._line_of[own]] = own
        return fields

    def _spans(self, starts: Integers, ends: Integers) -> pa.Array:
        offsets = np.r_[0, np.column_stack([starts, ends]).ravel()].astype(np.int32)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self._data)]
        with_gaps = pa.Array.from_buffers(pa.binary(), 2 * len(starts), buffers)
        return with_gaps.take(from_numpy(np.arange(1, len(with_gaps), 2)))

    def _distinct(self, starts: Integers, ends: Integers) -> tuple[list[str], Any]:
        coded = self._spans(starts, ends).dictionary_encode()
        words = [word.decode(errors="backslashreplace") for word in coded.dictionary.to_pylist()]
        return words, to_numpy(coded.indices, np.int32)


@functools.lru_cache(1 << 14)
def _series(written: str) -> tuple[str, str, dict[str, str]]:
    """Its name with the tags in order, its measurement, and its tags."""
    measurement, *tags = re.split(r"(?<!\\),", written)
    pairs = sorted(re.split(r"(?<!\\)=", tag) for tag in tags)
    name = ",".join([measurement, *map("=".join, pairs)])
    return name, _plain(measurement, " ,"), {_plain(key): _plain(value) for key, value in pairs}


def _plain(name: str, escaped: str = " ,=") -> str:
    return re.sub(rf"\\([{escaped}])", r"\1", name) if "\\" in name else name


def _as_text(value: bytes, is_reading: bool) -> str:
    cell = value.decode(errors="replace")
    if (kind := _KINDS.get(cell[-1])) == "string":
        return _plain(cell[1:-1], r'\\"')
    if kind == "bool":
        return (("false", "true"), ("0", "1"))[is_reading][cell[0] in "tT"]
    return cell.rstrip("iu")
