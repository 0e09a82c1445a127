"""Reads numbers, with a decimal point or comma and any separator of thousands."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from spfilter import OptionError
from spfilter.extend import parse_duration
from spfilter_io._arrays import (
    Mask,
    from_numpy,
    is_present,
    is_true,
    null_where,
    texts,
    to_numpy,
    whole,
)
from spfilter_io._cells.conventions import Conventions, Detected, Findings, Undecided
from spfilter_io._cells.durations import ELAPSED, read_elapsed
from spfilter_io._cells.text import (
    LARGE,
    PRINTED_FLOAT,
    first_cast,
    matches,
    text_cells,
    without_missing,
)
from spfilter_io._cells.units import scaled, without_units
from spfilter_io._schemas import is_numeric, value_type

_WORDS = {".": "point", ",": "comma"}
_OTHER = {".": ",", ",": "."}
_GAP = "[ '\u2019\xa0\u2009\u202f]"
_GIVE_MARK = 'give `decimal="comma"` or `decimal="point"`'
_MINUS = "\u2212"
# Loggers write these for no reading.
_SENTINELS = (-999.0, -999.9, -6999.0, -7999.0, -9999.0, -9999.9, -99999.0)
# ISO 8601, in which the command itself writes durations. Months and years have no fixed length.
_ISO_DURATION = re.compile(r"P(?:\d+[WD])*(?:T(?:[\d.]+[HMS])+)?")


def _pattern(mark: str) -> str:
    groups = rf"[1-9]\d{{0,2}}(?:(?:[{_OTHER[mark]}]\d{{3}})+|(?:{_GAP}\d{{3}})+)"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    digits = rf"(?:\d+|{groups}{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[-+{_MINUS}]?(?:(?:{digits})(?:[eE][-+]?\d+)?|(?i:inf|infinity|nan))"


_NUMBER = {mark: _pattern(mark) for mark in _WORDS}


def is_number(cells: pa.Array) -> Mask:
    return matches(cells, "|".join(_NUMBER.values()))


def _is_ambiguous(cells: pa.Array, marks: str) -> Mask:
    return matches(cells, rf"[-+{_MINUS}]?[1-9]\d{{0,2}}[{marks}]\d{{3}}")


def needs_decimal(cells: pa.Array, conventions: Conventions) -> Mask:
    # Where semicolons are used, 1.234 is often no decimal.
    return _is_ambiguous(cells, ".," if conventions.delimiter == ";" else ",")


def _may_hold(cells: pa.Array, marks: str) -> bool:
    """A search of the raw bytes, which costs next to nothing."""
    data = (cells.buffers()[2] or pa.py_buffer(b"")).to_pybytes()
    return any(mark.encode() in data for mark in marks)


def na_numbers(words: Iterable[str]) -> dict[str, float]:
    """The words given to --na that are numbers."""
    numbers = {}
    for word in words:
        try:
            numbers[word] = float(word.replace(",", "."))
        except ValueError:
            continue
    return numbers


def detect_decimal(cells: pa.Array, conventions: Conventions) -> Detected | None:
    with_point, with_comma = (matches(cells, _NUMBER[mark]) for mark in ".,")
    telling = with_point != with_comma
    if conventions.delimiter is None:
        # Beside its text, this format has true numbers, which come with a point.
        telling &= ~matches(cells, r"-?\d+\.[\de+-]+")
    if not telling.any():
        return None
    return Detected("." if with_point[row := int(telling.argmax())] else ",", row)


def parse_numbers(
    cells: pa.Array, conventions: Conventions, found: Findings, *kinds: pa.DataType
) -> tuple[pa.Array, pa.Array]:
    """Text as the first of these types that holds it, and as digits with no mark but a point."""
    mark, has_point = conventions.decimal, _may_hold(cells, ".")
    if mark == "." or not has_point or (not mark and conventions.delimiter != ";"):
        if (numbers := first_cast(cells, *kinds)) is None and not _may_hold(cells, ","):
            numbers = first_cast(cells := without_missing(cells, conventions.na), *kinds)
        if numbers is not None:
            found.assumes_point = has_point and not mark
            return numbers, cells

    if conventions.is_open("decimal") and _may_hold(cells, ".,"):
        raise Undecided("decimal")
    written = cells = without_missing(cells, conventions.na)
    in_doubt = np.zeros(len(cells), bool) if mark else needs_decimal(cells, conventions)
    if mark == "," and conventions.delimiter is None:
        in_doubt = _is_ambiguous(cells, ".")
        cells = pc.replace_substring_regex(cells, r"^(-?\d+)\.([\de+-]+)$", r"\1,\2")
    fits = matches(cells, _NUMBER[mark or "."]) & ~in_doubt
    if (unread := is_present(cells) & ~fits & ~in_doubt).any():
        _explain(written, unread, conventions, found)
    remedy = "store all the column as numbers" if mark else _GIVE_MARK
    problem = "could have a decimal mark or a separator of thousands"
    found.fault(written, in_doubt, problem, remedy, skippable=False)

    cells = null_where(cells, ~fits)
    if mark == "," and _may_hold(cells, ".,"):
        found.notes.append("decimal commas")
    elif mark and _may_hold(cells, ",") and matches(cells, ".*,.*").any():
        found.notes.append("commas between thousands")
    digits = pc.replace_substring(cells, _OTHER[mark or "."], "")
    if _may_hold(digits, _GAP[1:-1]):
        digits = pc.replace_substring_regex(digits, _GAP, "")
    digits = pc.replace_substring(pc.replace_substring(digits, ",", "."), _MINUS, "-")
    return first_cast(digits, *kinds), digits


def _explain(cells: pa.Array, rows: Mask, conventions: Conventions, found: Findings) -> None:
    numeric, elapsed = rows & is_number(cells), rows & matches(cells, ELAPSED)
    found.fault(cells, elapsed, "is a time, not a number", "write it as a number of seconds")
    remedy = "correct it or name it with `na` if it means no reading"
    found.fault(cells, rows & ~numeric & ~elapsed, "is not a number", remedy)
    mark = _WORDS[conventions.decimal or "."]
    if shown_by := conventions.shown_by.get("decimal"):
        problem = f"does not go with the decimal {mark} of {shown_by}"
        found.fault(
            cells, numeric, problem, f"correct one of them, or {_GIVE_MARK}", skippable=False
        )
    else:
        found.fault(cells, numeric, f"is not a number with a decimal {mark}", "correct it")


def parse_readings(columns: pa.Table, conventions: Conventions, found: Findings) -> pa.Array:
    """One value column, of any type."""
    column = columns[0].cast(value_type(columns[0].type))
    listed = list(na_numbers(conventions.na).values())
    if conventions.is_open("unit") and column.null_count < len(column):
        raise Undecided("unit")
    if unit := conventions.unit:
        cells = without_missing(whole(column.cast(pa.string())), conventions.na)
        cells, powers = without_units(cells, conventions, found)
        column, digits = parse_numbers(cells, conventions, found, pa.float64())
        found.notes.append(f"{columns.column_names[0]!r} in {unit}")
        if powers.any():
            found.notes.append(f"readings with another prefix are scaled to {unit}")
            column = scaled(column, digits, powers)
        else:
            found.digits = digits
    elif (cells := text_cells(column)) is not None:
        column, found.digits = parse_numbers(cells, conventions, found, pa.float64())
    elif not (listed and is_numeric(column.type)):
        return column
    values = to_numpy(column.cast(pa.float64(), safe=False), np.float64)
    missing = np.array(listed, np.float32 if column.type == pa.float32() else None)
    column = null_where(whole(column), np.isnan(values) | np.isin(values, missing))
    if (lowest := pc.min(column).as_py()) in _SENTINELS:
        found.notes.append(
            f"{lowest:g} in {columns.column_names[0]!r} is taken for a reading "
            f"(else give `na={lowest:g}`)"
        )
    return column


def too_long_for_floats(floats: pa.Array, digits: pa.Array) -> Mask:
    """The readings that are written as integers which a float may round."""
    large = is_true(pc.greater_equal(pc.abs(floats), 2.0**53))
    return large & matches(digits, r"[-+]?\d+(?:\.0*)?") if large.any() else large


def exact_readings(floats: pa.Array, digits: pa.Array, found: Findings) -> pa.Array:
    """What `parse_readings` gave, as integers of a type that holds any 64-bit counter."""
    digits = null_where(digits, ~is_true(pc.is_finite(floats)))
    if (integers := first_cast(digits, pa.decimal128(38))) is not None:
        return integers
    problem = "would be rounded, as the readings are not all integers"
    remedy = "subtract a starting value from them"
    found.fault(digits, too_long_for_floats(floats, digits), problem, remedy, skippable=False)
    return floats


def parse_settings(columns: pa.Table, conventions: Conventions, found: Findings) -> pa.Array:
    """Each row's `tau`, `half_life` or `alpha`. The filter judges whether they suit it."""
    if (cells := text_cells(columns[0])) is None:
        return whole(columns[0])
    cells = without_missing(cells, conventions.na)
    if cells.null_count == len(cells):
        return pa.nulls(len(cells))
    if not (matches(cells, r".*\d.*") & ~is_number(cells)).any():
        return parse_readings(columns, conventions, found)
    # A fleet has few settings, so each is parsed once.
    coded = cells.dictionary_encode()
    lengths = pa.array(map(_nanoseconds, coded.dictionary.to_pylist()), pa.duration("ns"))
    durations = pc.take(lengths, coded.indices)
    unread = is_present(cells) & ~is_present(durations)
    remedy = "write durations like 90s or 1h30m in all the column, or numbers in all of it"
    found.fault(cells, unread, "is not a duration", remedy, skippable=False)
    return durations


def _nanoseconds(cell: str) -> int | None:
    text = cell[1:].replace("T", "").lower() if _ISO_DURATION.fullmatch(cell) else cell
    try:
        length = parse_duration("tau", text, allow_zero=True)
    except OptionError:
        clock = read_elapsed(texts([cell]))
        return None if clock.null_count else int(clock.cast(pa.duration("ns"))[0].value)
    return length if length < 2**63 else None


def exact_times(
    numbers: pa.Array, digits: pa.Array | None, conventions: Conventions, found: Findings
) -> pa.Array:
    """Numeric times, with no digit lost. `digits` is the text that they were read from."""
    if pa.types.is_integer(numbers.type):
        ends = pc.min_max(numbers).as_py().values()
        if not conventions.integer_times and any(abs(end or 0) >= LARGE for end in ends):
            raise Undecided("integer_times")
        return numbers
    if pa.types.is_decimal(numbers.type):
        if not numbers.type.scale:
            return numbers
        digits = numbers.cast(pa.string())
    floats = to_numpy(numbers.cast(pa.float64(), safe=False), np.float64)
    floats = np.where(is_present(numbers), floats, np.nan)
    if conventions.integer_times and (integers := _integers(floats, digits)) is not None:
        return integers
    if digits is None or not (in_full := np.isfinite(floats) & (np.abs(floats) >= LARGE)).any():
        return numbers
    in_full &= ~matches(digits, PRINTED_FLOAT)
    if in_full.any() and not conventions.integer_times:
        raise Undecided("integer_times")
    for row in np.flatnonzero(in_full):
        in_full[row] = Decimal(digits[row].as_py()) != Decimal(floats[row])
    problem = "would be rounded, as the times are not all integers below 2**63"
    found.fault(digits, in_full, problem, "subtract a starting time from them", skippable=False)
    return numbers


def _integers(floats: NDArray[np.float64], digits: pa.Array | None) -> pa.Array | None:
    """None unless all are whole and fit in 64 bits. NaN stands for no time."""
    present = ~np.isnan(floats)
    floats = np.where(present, floats, 0)
    if (np.abs(floats) >= 2**63).any() or (floats % 1).any():
        return None
    if digits is None:
        return from_numpy(floats.astype(np.int64), present)
    digits = null_where(digits, ~present)
    plain = pc.replace_substring_regex(digits, r"\.0*$", "")
    if (integers := first_cast(plain, pa.int64())) is not None:
        return integers
    cells = zip(digits.to_pylist(), floats, strict=True)
    exact = [Decimal(cell if abs(number) >= LARGE else number) for cell, number in cells]
    if any(number % 1 for number in exact):
        return None
    return from_numpy(np.array([int(number) for number in exact], np.int64), present)
