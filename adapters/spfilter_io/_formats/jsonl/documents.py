"""Cuts a JSON document, which may be one long line, into rows as JSON Lines has them."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any, TypeAlias

from spfilter import DataError
from spfilter_io._formats import limits
from spfilter_io._formats.unpacking import Undecodable
from spfilter_io._reading.names import distinct, find, position
from spfilter_io._reading.request import Request
from spfilter_io._wording import count, quoted

Rows: TypeAlias = list[tuple[int, bytes]]  # each with its line

_LEAD = rb"(?:\xef\xbb\xbf)?(?:\s++|(?://|#|```)[^\n]*+\n)*+"
# An array that holds objects or arrays, or an object that is spread over lines.
_DOCUMENT = re.compile(_LEAD + rb"(?:\[[ \t]*(?:[\[\]{\n/#]|\Z)|\{[ \t]*\n)")
_TOO_LITTLE = re.compile(_LEAD + rb"(?:[/#`][^\n]*+|[\[{]?[ \t]*)")
_BETWEEN = re.compile(r"(?:[\s,\ufeff\0\x1a]++|(?://|#|```)[^\n]*+\n)*+")
_LINE_BREAK = re.compile(r"\n\s*")
_CUT_NUMBER = re.compile(r"-?[0-9][0-9.eE+-]*+")
_decode = json.JSONDecoder().raw_decode


def is_document(request: Request, blocks: Iterator[bytes]) -> tuple[bool, Iterator[bytes]]:
    """Gives back all the blocks."""
    start = b""
    try:
        for block in blocks:
            start += block
            if not _TOO_LITTLE.fullmatch(start) or len(start) > limits.LINE_BYTES:
                break
    except Undecodable as error:
        raise DataError(f"{request.source.name}: {error}") from None
    return bool(_DOCUMENT.match(start)), itertools.chain([start], blocks)


def document_rows(request: Request, blocks: Iterable[bytes]) -> Iterator[Rows]:
    scanner = _Scanner(request)
    try:
        for block in blocks:
            yield from scanner.read(block.decode())
    except Undecodable as error:
        raise DataError(f"{request.place(scanner.line)}: {error}") from None
    yield from scanner.finish()


class _Scanner:
    def __init__(self, request: Request) -> None:
        self._request = request
        self.line, self._last_line = 1, 0
        self._held = ""  # a row that is not whole yet
        self._in_array = False
        # While each row has a line of its own, a bad one can be skipped as in JSON Lines.
        self._is_by_line = True
        self._kind: type | None = None  # of the first row
        self._names: list[str] | None = None  # for rows that are arrays

    def read(self, more: str) -> Iterator[Rows]:
        rows: Rows = []
        try:
            rows.extend(self._rows(self._held + more))
        except DataError:
            yield rows
            raise
        yield rows
        if len(self._held) > limits.LINE_BYTES:
            raise self._error(
                f"is not valid JSON, or is longer than the limit of {limits.LINE_BYTES >> 20} MiB",
                self._held,
                "correct it, or if the rows lie in a field take them out, as jq -c '.data[]' does",
            )

    def finish(self) -> Iterator[Rows]:
        yield from self.read("\n")
        if self._held and self._is_by_line and "\n" not in self._held.rstrip():
            yield [(self.line, self._held.partition("\n")[0].encode())]
        elif self._held or (self._in_array and not (self._is_by_line and self._last_line > 1)):
            place = self._request.place(self.line - (not self._held))
            raise DataError(f"{place}: the JSON is cut short; get the whole file")
        elif self._in_array:
            self._request.note("the array is not closed, so check that it is whole")

    def _rows(self, text: str) -> Iterator[tuple[int, bytes]]:
        end = 0
        while (start := _after_gap(text, end)) < len(text):
            self.line += text.count("\n", end, start)
            if text[start] == ("]" if self._in_array else "["):
                self._in_array, end = not self._in_array, start + 1
                self._last_line = self.line
                continue
            if text[start] in "/#`" and text.find("\n", start) < 0:
                break  # perhaps a comment whose end is still to come
            self._is_by_line &= self.line > self._last_line
            value, end = self._value_at(text, start)
            if end == start:
                break
            written, line = text[start:end], self.line
            if breaks := written.count("\n"):
                written, self._is_by_line = _LINE_BREAK.sub("", written), False
            self._last_line = self.line = line + breaks
            if type(value) in (list, dict):
                self._kind = self._kind or type(value)
                if type(value) is not self._kind:
                    problem = f"{quoted(written)} mixes arrays and objects as rows"
                    place = self._request.place(line)
                    self._request.report.reject_line(written, place, problem, "keep to one")
                    continue
            if row := self._as_object(value, written, line) if type(value) is list else written:
                yield line, row.encode()
        else:
            self.line += text.count("\n", end)
        self._held = text[start:]

    def _value_at(self, text: str, start: int) -> tuple[Any, int]:
        """The value and its end, which is `start` if more must come. None for a bad line."""
        # An error takes time by the length of the text that the parser was given.
        for power in itertools.count(10, 3):
            window = text[start : start + (1 << power)]
            is_all = start + len(window) == len(text)
            if _CUT_NUMBER.fullmatch(window):  # the parser would take its first digits for all
                if is_all:
                    return None, start
                continue
            try:
                value, length = _decode(window)
                return value, start + length
            except (ValueError, RecursionError) as error:
                at, cause = getattr(error, "pos", None), getattr(error, "msg", str(error))
                if isinstance(error, RecursionError):
                    raise limits.too_deep(self._request.place(self.line)) from None
            line, line_end, _ = window[: window.find("\n") + 1].partition("\n")
            if at is None or "\n" in window[at:]:
                break
            if is_all:
                return None, start
        if self._is_by_line and line_end and line.strip() not in ("{", "["):
            return None, start + len(line)
        self.line += window.count("\n", 0, at or 0)
        raise self._error(f"is not valid JSON ({cause:.80})", window[at or 0 :], "correct it")

    def _as_object(self, cells: list[Any], written: str, line: int) -> str | None:
        """None for a row of names, and for one that is skipped."""
        request = self._request
        if len(cells) > limits.COLUMNS:
            raise limits.too_wide(request.place(line))
        if self._names is None and cells:
            is_header = self._is_header(cells)
            names = cells if is_header else [f"column_{at}" for at in range(1, len(cells) + 1)]
            self._names = list(map(json.dumps, distinct(names)))
            request.note("column names in the first array" if is_header else "no header")
            if is_header:
                return None
        if not cells or not self._names:
            request.skip("blank line")
            return None
        width = len(self._names)
        if len(cells) > width or (len(cells) < width and not request.options.pad_rows):
            problem = (
                f"{count(len(cells), 'cell')} where the table has {width}, in {quoted(written)}"
            )
            remedy = "correct it" + (", give `pad_rows=True`" if len(cells) < width else "")
            request.report.reject_line(written, request.place(line), problem, remedy)
            return None
        # Each cell keeps its digits, which a float may not hold.
        end, fields = 1, []
        for name in self._names[: len(cells)]:
            start = _after_gap(written, end)
            end = _decode(written, start)[1]
            fields.append(f"{name}:{written[start:end]}")
        return "{" + ",".join(fields) + "}"

    def _is_header(self, cells: list[Any]) -> bool:
        request = self._request
        if request.options.header == 0 or not all(type(cell) is str for cell in cells):
            return False
        names = [name for name in request.wanted.among(cells).all if position(name) is None]
        return bool(request.options.header) or any(find(name, cells) is not None for name in names)

    def _error(self, problem: str, text: str, remedy: str) -> DataError:
        shown = quoted(text[:100].partition("\n")[0])
        return DataError(f"{self._request.place(self.line)}: {shown} {problem}; {remedy}")


def _after_gap(text: str, start: int) -> int:
    gap = _BETWEEN.match(text, start)
    return gap.end() if gap else start
