"""Reads line protocol with one pattern, which also cuts each line where its outputs will go.

The published parsers keep no positions, and none writes a line back as it was.
"""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import ColumnError, DataError
from spfilter.extend import no_such_column
from spfilter_io._arrays import texts
from spfilter_io._formats import limits
from spfilter_io._formats.decoding import read_text
from spfilter_io._formats.influx.writing import escaped
from spfilter_io._formats.unpacking import Undecodable
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._wording import quoted

# As in Telegraf, a delimiter after a backslash is text, however many backslashes there are.
_NAME = r"(?:[^ ,=\\\n]++|\\++[^\n])++"
_SERIES = rf"(?!#)(?:[^ ,\\\n]++|\\++[^\n])++(?:,{_NAME}={_NAME})*+"
_OPEN_STRING = r'"(?:[^"\\]++|\\.)*+'
_VALUE = (
    r"(?:-?+(?:[0-9]++(?:[iu]|(?:\.[0-9]*+)?+(?:[eE][-+]?+[0-9]++)?+)"
    rf'|\.[0-9]++(?:[eE][-+]?+[0-9]++)?+)|{_OPEN_STRING}"'
    r"|true|True|TRUE|false|False|FALSE|[tTfF])"
)
_PAIR = re.compile(rf"({_NAME})=({_VALUE}),?", re.DOTALL)
_TAG = re.compile(rf",({_NAME})=({_NAME})")
_MEASUREMENT = re.compile(r"(?:[^,\\]|\\+.)+")
_UNFINISHED = rf"[ \t]*+{_SERIES} ++(?:{_NAME}={_VALUE},)*+{_NAME}={_OPEN_STRING}\\?\Z"
# A quote that is never closed must not hold a pipe's later lines back for ever.
_MOST_OPEN_STRING = 1 << 20
_PART_CELLS, _BLOCK_CHARACTERS = 1 << 22, 1 << 18
_OWN_COLUMNS = ("series", "measurement", "time")
_HEAD, _SERIES_AT, _FIELDS, _FIRST_WANTED, _TAIL, _TIME, _OPEN, _OTHER = 0, 1, 2, 3, -4, -3, -2, -1


def read_points(request: Request) -> Iterator[Part]:
    reader = _Reader(request)
    try:
        yield from read_text(request, lambda _, blocks: reader.read(blocks), as_is=True)
    except Undecodable as error:
        raise DataError(f"{request.source.name}: {error}") from None


class _Reader:
    """Where the lines go out as they came, only those with a value column are rows."""

    def __init__(self, request: Request) -> None:
        self._request, self._source = request, request.source
        self._is_echoed = self._source.run.output_format == self._source.format
        wanted = request.wanted
        self._names = [name for name in wanted.all if name not in _OWN_COLUMNS]
        self._values_at = [
            _FIRST_WANTED + at for at, name in enumerate(self._names) if name in wanted.values
        ]
        own = "".join(f"{re.escape(escaped(name))}=({_VALUE})|" for name in self._names)
        fields = rf"(?:(?:{own}{_NAME}={_VALUE})(?:,(?![ \r\n])|(?=[ \r\n])))+"
        point = rf"([ \t]*+({_SERIES}) ++({fields}))((?: ++(-?[0-9]{{1,19}}+))?[ \t\r]*+\n)"
        self._pattern = re.compile(rf"{point}|({_UNFINISHED})|([^\n]*+\n)", re.DOTALL)
        self._row = self._line = 1
        self._unseen = set(self._names)
        self._example: dict[str, str] = {}

    def read(self, blocks: Iterator[bytes]) -> Iterator[Part]:
        rest, is_in_long_line = b"", False
        for block in blocks:
            for start in range(0, len(block), _BLOCK_CHARACTERS):
                piece = block[start : start + _BLOCK_CHARACTERS]
                if is_in_long_line:
                    _, ended, piece = piece.partition(b"\n")
                    is_in_long_line, self._line = not ended, self._line + len(ended)
                lines, ended, begun = piece.rpartition(b"\n")
                if ended:
                    rest = yield from self._parts(rest + lines + ended, is_last=False)
                if len(rest := rest + begun) > limits.LINE_BYTES:
                    if not self._source.is_service:
                        raise limits.too_long(self._request.place(self._line))
                    self._source.run.reject(str(limits.too_long(self._request.place(self._line))))
                    rest, is_in_long_line = b"", True
        if rest:
            yield from self._parts(rest.removesuffix(b"\n") + b"\n", is_last=True)
        if self._unseen and self._example and not self._source.is_stream:
            error = no_such_column(min(self._unseen), [*_OWN_COLUMNS, *self._example])
            raise ColumnError(f"{self._source.name}: {error}")

    def _parts(self, data: bytes, *, is_last: bool) -> Any:
        """Yields the parts, and returns a last line that ends inside a string."""
        found, rest = self._pattern.findall(data.decode("utf-8-sig", "surrogateescape")), ""
        while found and (rest := found[-1][_OPEN]):
            if not is_last and len(rest) < _MOST_OPEN_STRING:
                del found[-1]
                break
            bad, ended, others = rest.partition("\n")
            found[-1:] = [("",) * (len(found[-1]) - 1) + (bad + ended,)]
            found += self._pattern.findall(others)
        rows, lines, written, passed = [], [], [], ""
        for point in found:
            head, tail, stamp = point[_HEAD], point[_TAIL], point[_TIME]
            if not head or (len(stamp) > 18 and not -(2**63) <= int(stamp) < 2**63):
                passed += self._pass_over(head + tail + point[_OTHER])
            elif self._is_echoed and not any(map(point.__getitem__, self._values_at)):
                passed += head + tail
                self._example = self._example or _cells(point)
            else:
                rows.append(point)
                lines.append(self._line)
                written.append((passed + head, tail))
                passed = ""
            self._line += 1 + head.count("\n")
        for start, table in self._tables(rows):
            own = slice(start, start + len(table))
            yield Part(self._source, table, self._row + start, lines[own], written=written[own])
        self._row += len(rows)
        if passed and self._is_echoed:
            yield Part(self._source, self._table([], {}), self._row, written=[(passed, "")])
        return rest.encode(errors="surrogateescape")

    def _pass_over(self, line: str) -> str:
        """What is kept of a line that is no point."""
        if line.lstrip()[:1] in ("", "#"):
            return line
        place, problem = (
            self._request.place(self._line),
            f"{quoted(line[:-1])} is not line protocol",
        )
        if self._source.is_service:
            self._source.run.reject(f"{place}: {problem}")
        else:
            remedy = "write it like room,site=a temp=21.5 1709596800000000000"
            self._request.report.reject_line(line, place, problem, remedy)
        return ""

    def _tables(self, rows: list[Any]) -> Iterator[tuple[int, pa.Table]]:
        if not rows:
            return
        self._example = self._example or _cells(rows[0])
        if self._is_echoed:
            yield 0, self._table(rows, {})
            return
        records = list(map(_cells, rows))
        names = dict.fromkeys(itertools.chain.from_iterable(records))
        if len(names) > limits.COLUMNS:
            raise limits.too_wide(self._request.place(self._line))
        for start in range(0, len(rows), step := _PART_CELLS // len(names)):
            own = slice(start, start + step)
            others = {name: [record.get(name, "") for record in records[own]] for name in names}
            yield start, self._table(rows[own], others)

    def _table(self, rows: list[Any], others: dict[str, list[str]]) -> pa.Table:
        wanted, columns = self._request.wanted, {}
        series = [_series(row[_SERIES_AT]) for row in rows]
        if "series" in wanted.all:
            columns["series"] = texts([one[0] for one in series])
        if "measurement" in wanted.all or not self._is_echoed:
            columns["measurement"] = texts([one[1] for one in series])
        for at, name in enumerate(self._names, _FIRST_WANTED):
            cells = [row[at] or one[2].get(name, "") for row, one in zip(rows, series, strict=True)]
            others[name] = cells
            self._unseen -= {name} if any(cells) else set()
        for name, cells in others.items():
            role = "key" if name in wanted.by else "value" if name in wanted.values else None
            columns[f"{name}_2" if name in _OWN_COLUMNS else name] = _typed(cells, role)
        columns["time"] = texts([row[_TIME] or None for row in rows]).cast(pa.int64())
        return pa.table(columns)


@functools.lru_cache(1 << 14)
def _series(written: str) -> tuple[str, str, dict[str, str]]:
    """Its name with the tags in order, its measurement, and its tags as string fields."""
    measurement = _MEASUREMENT.match(written)[0]  # type: ignore[index]
    tags = sorted(_TAG.findall(written, len(measurement)))
    name = ",".join([measurement, *map("=".join, tags)])
    cells = {_plain(key): '"' + _plain(value).replace("\\", "\\\\") + '"' for key, value in tags}
    return name, re.sub(r"\\([ ,])", r"\1", measurement), cells


def _plain(name: str) -> str:
    return re.sub(r"\\([ ,=])", r"\1", name) if "\\" in name else name


def _cells(point: Sequence[str]) -> dict[str, str]:
    """Each tag and field, as written. A tag that has a field's name gives way to it."""
    tags, fields = _series(point[_SERIES_AT])[2], _PAIR.findall(point[_FIELDS])
    cells = dict(tags)
    for key, value in fields:
        if (name := _plain(key)) in tags:
            cells[f"{name}_2"] = tags[name]
        cells[name] = value
    return cells


def _typed(cells: Sequence[str], role: str | None) -> pa.Array:
    """In the type that they all have, or else as floats, or else as text."""
    kinds = {_KINDS.get(end, "float") for end in {cell[-1] for cell in cells if cell}}
    if not kinds:
        return pa.nulls(len(cells))
    if "text" in kinds or role == "key" or ("bool" in kinds and len(kinds) > 1 and not role):
        return texts([_as_text(cell, is_reading=role == "value") for cell in cells])
    if "bool" in kinds:
        cells = [_as_text(cell, is_reading=True) or "" for cell in cells]
    numbers = pc.ascii_rtrim(texts([cell or None for cell in cells]), "iu")
    if len(kinds) == 1 and role != "value" and "float" not in kinds:
        try:
            return numbers.cast(pa.type_for_alias(kinds.pop()))
        except pa.ArrowInvalid:
            raise DataError("an integer field is out of range; write it as a float") from None
    floats = numbers.cast(pa.float64())
    # A counter's digits go on as text, where a float would round them.
    has_integers = role == "value" and kinds & {"int64", "uint64"}
    return numbers if has_integers and pc.max(pc.abs(floats)).as_py() >= 2**53 else floats


_KINDS = {'"': "text", "i": "int64", "u": "uint64"} | dict.fromkeys("tTfFeE", "bool")


def _as_text(cell: str, *, is_reading: bool) -> str | None:
    kind = _KINDS.get(cell[-1:])
    if kind == "text":
        return re.sub(r'\\([\\"])', r"\1", cell[1:-1]) if "\\" in cell else cell[1:-1]
    if kind == "bool":
        return (("false", "true"), ("0", "1"))[is_reading][cell[0] in "tT"]
    return cell.rstrip("iu") or None
