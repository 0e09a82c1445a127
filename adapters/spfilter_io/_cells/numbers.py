"""Reads numbers, with a decimal point or comma and any separator of thousands."""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter_io._arrays import Mask, is_present, null_where, to_numpy, whole
from spfilter_io._cells.evidence import Clue, Evidence
from spfilter_io._cells.faults import Fault
from spfilter_io._errors import ReadAgain
from spfilter_io._notation.elapsed import ELAPSED
from spfilter_io._notation.text import Markers, first_cast, matches, text_cells
from spfilter_io._parts import Part
from spfilter_io._reading.inputs import Inputs
from spfilter_io._source import Source

_WORDS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_GAP = "[ '\u2019\xa0\u2009\u202f]"
_GIVE_MARK = 'give `decimal="comma"` or `decimal="point"`'
_MINUS = "\u2212"
# Loggers write these for no reading.
_SENTINELS = (-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0)


def _pattern(mark: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(?:(?:[{_OTHER[mark]}]\d{{3}})+|(?:{_GAP}\d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    digits = rf"(?:\d+|{groups}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[-+{_MINUS}]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity|nan))"


def _ambiguous(marks: str) -> str:
    return rf"[-+{_MINUS}]?[1-9]\d{{0,2}}[{marks}]\d{{3}}"


_NUMBER = {mark: _pattern(mark) for mark in _WORDS}


def is_number(cells: pa.Array) -> Mask:
    return matches(cells, "|".join(_NUMBER.values()))


def na_numbers(words: Iterable[str]) -> dict[str, float]:
    """The words given to --na that are numbers."""
    numbers = {}
    for word in words:
        try:
            numbers[word] = float(word.replace(",", "."))
        except ValueError:
            continue
    return numbers


def _may_hold(cells: pa.Array, mark: str) -> bool:
    """A search of the raw bytes, which costs next to nothing."""
    data = cells.buffers()[2]
    return data is not None and mark.encode() in data.to_pybytes()


class Numbers:
    """Reads one column of text, part by part."""

    def __init__(self, name: str, inputs: Inputs, markers: Markers) -> None:
        self._name, self._inputs, self._markers = name, inputs, markers
        self._in_column = Evidence(inputs, self._clue_in_column)
        self._in_table = Evidence(inputs, self._clue_in_table)
        self._decided: dict[Source, Clue] = {}
        self._point_was_assumed: set[Source] = set()

    def read(
        self, part: Part, cells: pa.Array, *kinds: pa.DataType
    ) -> tuple[pa.Array, pa.Array, list[Fault]]:
        """The cells as the first of these types that holds them, and as plain digits.

        Both have null for each fault.
        """
        if self._may_be_plain(part, cells):
            numbers = first_cast(cells, *kinds)
            if numbers is None:
                cells = self._markers.remove(cells)
                numbers = first_cast(cells, *kinds)
            if numbers is not None:
                if part.source not in self._point_was_assumed and _may_hold(cells, "."):
                    self._point_was_assumed.add(part.source)
                return numbers, cells, []

        cells = self._markers.remove(cells)
        mark, clue = self._mark(part, cells)
        used = mark or "."
        written, in_doubt = cells, np.zeros(len(cells), bool)
        if mark is None:
            in_doubt = matches(cells, _ambiguous(_doubtful_marks(part)))
        elif mark == "," and part.delimiter is None:
            # Beside its text, this format has true numbers, which come with a point.
            in_doubt = matches(cells, _ambiguous("."))
            cells = pc.replace_substring_regex(cells, r"^(-?\d+)\.([\de+-]+)$", r"\1,\2")
        fits = matches(cells, _NUMBER[used]) & ~in_doubt
        faults = self._faults(written, is_present(cells) & ~fits & ~in_doubt, clue)
        remedy = "store all the column as numbers" if mark else _GIVE_MARK
        problem = "could have a decimal mark or a separator of thousands"
        faults.append(Fault(written, in_doubt, problem, remedy, skippable=False))
        plain = pc.replace_substring(null_where(cells, ~fits), _OTHER[used], "")
        if any(_may_hold(plain, gap) for gap in _GAP[1:-1]):
            plain = pc.replace_substring_regex(plain, _GAP, "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), _MINUS, "-")
        if mark == ",":
            self._inputs.report.note(part.source, "decimal commas")
        elif mark and _may_hold(cells, ",") and matches(null_where(cells, ~fits), ".*,.*").any():
            self._inputs.report.note(part.source, "commas between thousands")
        return first_cast(plain, *kinds), plain, faults

    def _may_be_plain(self, part: Part, cells: pa.Array) -> bool:
        """Whether cells that Arrow can read as numbers are sure to mean those numbers."""
        clue = self._decided.get(part.source)
        mark = self._inputs.options.decimal or (clue and clue.answer)
        return mark == "." or (not mark and _point_is_usual(part)) or not _may_hold(cells, ".")

    def _mark(self, part: Part, cells: pa.Array) -> tuple[str | None, Clue | None]:
        """The decimal mark, if it can be told, and the cell that tells it."""
        if self._inputs.options.decimal:
            return self._inputs.options.decimal, None
        if not (_may_hold(cells, ",") or _may_hold(cells, ".")):
            return None, None
        clue = self._decided.get(part.source) or self._in_column.own(part)
        if clue is None and matches(cells, _ambiguous(_doubtful_marks(part))).any():
            clue = self._in_table.own(part) or self._in_column.borrowed(part)
        if clue is None:
            return None, None
        overturns = clue.answer == "," and part.source in self._point_was_assumed
        if overturns and part.source.is_stream:
            return ".", None
        self._decided[part.source] = clue
        if overturns:
            self._point_was_assumed.remove(part.source)
            raise ReadAgain
        return clue.answer, clue

    def _faults(self, cells: pa.Array, rows: Mask, clue: Clue | None) -> list[Fault]:
        if not rows.any():
            return []
        numeric, given = rows & is_number(cells), self._inputs.options.decimal
        if given:
            problem, remedy = f"is not a number with a decimal {_WORDS[given]}", "correct it"
        else:
            mark = f"{_WORDS[clue.answer]} of {clue}" if clue else "point of earlier rows"
            problem = f"does not go with the decimal {mark}"
            remedy = f"correct one of them, or {_GIVE_MARK}"
        text_remedy = "correct it, name it with `na` if it means no reading"
        elapsed = rows & matches(cells, ELAPSED)
        return [
            Fault(cells, elapsed, "is a time, not a number", "write it as a number of seconds"),
            Fault(cells, rows & ~numeric & ~elapsed, "is not a number", text_remedy),
            Fault(cells, numeric, problem, remedy, skippable=bool(given)),
        ]

    def _clue_in_column(self, part: Part) -> Clue | None:
        has_column = self._name in part.table.column_names
        cells = text_cells(part.table[self._name]) if has_column else None
        return None if cells is None else _first_clue(part, self._markers.remove(cells))

    def _clue_in_table(self, part: Part) -> Clue | None:
        """From the decimals in other columns of numbers, if they all agree on a likely mark.

        10.15 may be a clock and "1,2" a list, so they count for nothing against the delimiter.
        """
        columns, clues = self._inputs.columns, []
        for name in part.table.column_names:
            cells = None if name in columns.by else text_cells(part.table[name])
            if cells is not None:
                cells = self._markers.remove(cells)
                if (is_number(cells) == is_present(cells)).all():
                    clues.append(_first_clue(part, cells))
        decimals = [clue for clue in clues if clue and clue.answer in clue.cell]
        likely = "." if part.delimiter == "," else ","
        return decimals[0] if {clue.answer for clue in decimals} == {likely} else None


def _point_is_usual(part: Part) -> bool:
    """Whether 1.234 is taken for a decimal. Where semicolons are used, it often is not."""
    return part.delimiter != ";"


def _doubtful_marks(part: Part) -> str:
    return "," if _point_is_usual(part) else ".,"


def _first_clue(part: Part, cells: pa.Array) -> Clue | None:
    with_point, with_comma = (matches(cells, _NUMBER[mark]) for mark in ".,")
    telling = with_point != with_comma
    if part.delimiter is None:
        telling &= ~matches(cells, r"-?\d+\.[\de+-]+")
    return Clue.first(part, cells, telling, lambda row: "." if with_point[row] else ",")


class Readings:
    """Reads one value column, of any type."""

    def __init__(self, name: str, inputs: Inputs) -> None:
        self._name, self._inputs = name, inputs
        na = inputs.options.na
        self._numbers = Numbers(name, inputs, Markers(na))
        self._na_numbers = list(na_numbers(na).values())

    def read(self, part: Part) -> tuple[pa.Array | pa.ChunkedArray, list[Fault]]:
        column, faults = part.table[self._name], list[Fault]()
        if pa.types.is_dictionary(column.type):
            column = column.cast(column.type.value_type)
        if (cells := text_cells(column)) is not None:
            column, _, faults = self._numbers.read(part, cells, pa.float64())
        elif not (self._na_numbers and is_numeric(column.type)):
            return column, faults
        values = to_numpy(column.cast(pa.float64(), safe=False), np.float64)
        listed = np.array(self._na_numbers, np.float32 if column.type == pa.float32() else None)
        missing = np.isnan(values) | np.isin(values, listed)
        column = null_where(whole(column), missing)
        if (lowest := pc.min(column).as_py()) in _SENTINELS:
            hint = (
                f"{lowest:g} in {self._name!r} is taken for a reading (else give `na={lowest:g}`)"
            )
            self._inputs.report.note(part.source, hint)
        return column, faults


def is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )
