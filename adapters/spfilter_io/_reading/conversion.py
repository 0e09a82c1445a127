"""Gives each of the filter's columns to its parser, and deals with the cells that fail."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Literal

import numpy as np
import pyarrow as pa

from spfilter import DataError, InputTypeError, OptionError
from spfilter.extend import no_such_column, with_columns
from spfilter_io._arrays import whole
from spfilter_io._cells.conventions import Fault, Findings
from spfilter_io._cells.keys import read_keys
from spfilter_io._cells.numbers import (
    exact_readings,
    parse_readings,
    parse_settings,
    too_long_for_floats,
)
from spfilter_io._cells.times import (
    likely_unit,
    parse_times,
    stamp_format,
)
from spfilter_io._cells.zones import FIRST, SECOND, UNKNOWN, LocalTimes
from spfilter_io._parts import Part
from spfilter_io._reading.detection import Detector, ReadAgain
from spfilter_io._reading.lookahead import Lookahead
from spfilter_io._reading.names import ColumnSelection, fold
from spfilter_io._reading.nesting import not_flat
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import Report
from spfilter_io._schemas import is_numeric, is_period
from spfilter_io._wording import quoted

# A pipe's first part may be a header alone, or rows with no time.
_HEAD_ROWS = 100
_FINISHED_TYPES = {
    "value": (pa.float64(),),
    "time": (pa.int64(), pa.timestamp("us", "UTC")),
}


@dataclasses.dataclass(frozen=True)
class Purpose:
    """What the rows are converted for.

    Attributes:
        time: The name that the time is given, if not that of its columns.
        key_types: The types that the state's keys have.
        stamps: What becomes of numeric times like 20240131, which may be true counts.
        needs_unit: Whether numeric times cannot be used without a `time_unit`.
        differenced: The value columns whose integers must not be rounded to floats.
        weights: Those of the options' columns that hold weights, and so never durations.
    """

    columns: ColumnSelection
    time: str | None = None
    key_types: Mapping[str, pa.DataType] = dataclasses.field(default_factory=dict)
    stamps: Literal["ignored", "noted", "refused"] = "ignored"
    time_unit: str | None = None
    needs_unit: bool = False
    differenced: tuple[str, ...] = ()
    weights: frozenset[str] = frozenset()


class Converter:
    """Keeps what it detects, so one serves every pass over the input."""

    def __init__(
        self, purpose: Purpose, options: ReadOptions, lookahead: Lookahead, units: dict[str, str]
    ) -> None:
        self._purpose, self._options, self._lookahead = purpose, options, lookahead
        self._columns, self._time = purpose.columns, purpose.time or purpose.columns.time
        self._roles = dict.fromkeys(self._columns.values, "value")
        self._roles |= {self._time: "time"} if self._time else {}
        for name in self._columns.settings:
            self._roles.setdefault(name, "weight" if name in purpose.weights else "setting")
        self._detector = Detector(self._columns, self._time, options, lookahead, units)
        self._is_exact: dict[str, bool] = {}
        self._units = units

    def has_nothing_to_do(self, part: Part) -> bool:
        """Whether it has plain numbers and instants, past the rows that are searched for clues."""
        if part.first_row <= _HEAD_ROWS or part.is_text or part.in_utc or self._units:
            return False
        options, schema = self._options, part.table.schema
        return not (options.na or options.time_format) and all(
            part.has(name) and schema.field(name).type in _FINISHED_TYPES.get(role, ())
            for name, role in self._roles.items()
        )

    def convert(self, part: Part, report: Report) -> Iterator[Part]:
        """The rows before a fault still come out, so a pipe answers alike however it is batched."""
        self._check_columns(part)
        results = {}
        for name, role in self._roles.items():
            if role == "time":
                results[name] = self._times(part, name)
            elif name in self._purpose.differenced:
                results[name] = self._counts(part, name)
            else:
                parser = parse_settings if role == "setting" else parse_readings
                results[name] = self._detector.parse(part, name, parser)
        from_folders = set(map(fold, part.source.folder_columns(self._purpose.key_types)))
        for name, stored in self._purpose.key_types.items():
            in_folder = fold(name) in from_folders and part.table[name].type == pa.string()
            if name not in results and (in_folder or part.is_text):
                found = Findings()
                results[name] = read_keys(whole(part.table[name]), stored, found), found

        table = with_columns(part.table, {name: column for name, (column, _) in results.items()})
        faults = list[tuple[str, Fault]]()
        for name, (_, found) in results.items():
            faults += [(name, fault) for fault in found.faults]
            for note in found.notes:
                report.note(part.source, note)
        yield from self._up_to_fault(dataclasses.replace(part, table=table), faults, report)

    def _check_columns(self, part: Part) -> None:
        names = {*self._roles, *self._columns.times}
        fields = [field for field in part.table.schema if field.name in names]
        if nested := [field for field in fields if pa.types.is_nested(field.type)]:
            raise DataError(
                f"{part.place() if len(part) else part.source.name}: {not_flat(nested)}"
            )
        # A period is stored as a count of days, months or years, which would pass for a number.
        for field in filter(is_period, fields):
            raise InputTypeError(
                f"{part.source.name}: the column {field.name!r} holds pandas periods; "
                "convert it with dt.to_timestamp() before saving it"
            )
        for name in set(self._columns.settings) - set(part.table.column_names):
            raise part.placed(no_such_column(name, part.table.column_names))

    def _up_to_fault(
        self, part: Part, faults: list[tuple[str, Fault]], report: Report
    ) -> Iterator[Part]:
        if faults:
            faults.sort(key=lambda pair: pair[1].first_row)
            fatal = [pair for pair in faults if not (pair[1].skippable and report.skips)]
            name, fault = (fatal or faults)[0]
            if fatal and fault.first_row:
                yield part.slice(0, fault.first_row)
            place, role = part.place(fault.first_row), self._roles.get(name, "key")
            problem = f"{quoted(fault.first_cell)} in the {role} column {name!r} {fault.problem}"
            if not fault.skippable:
                raise DataError(f"{place}: {problem}; {fault.remedy}")
            rows = np.logical_or.reduce([fault.rows for _, fault in faults])
            report.reject(place, problem, fault.remedy, int(rows.sum()))
        yield part

    def _counts(self, part: Part, name: str) -> tuple[pa.Array, Findings]:
        """Readings as floats, or from the first that is too large for one, as integers."""
        floats, found = self._detector.parse(part, name, parse_readings)
        if found.digits is None:
            return floats, found
        was_exact = self._is_exact.get(name)
        is_exact = bool(was_exact or too_long_for_floats(floats, found.digits).any())
        self._is_exact[name] = is_exact
        if is_exact and was_exact is False and not part.source.is_stream:
            raise ReadAgain
        return exact_readings(floats, found.digits, found) if is_exact else floats, found

    def _times(self, part: Part, name: str) -> tuple[pa.Array, Findings]:
        times, found = self._detector.parse(part, name, parse_times)
        if isinstance(times, LocalTimes):
            return self._instants(part, name, times, found), found
        if is_numeric(times.type) and part.first_row <= _HEAD_ROWS:
            self._check_counts(part, times, found)
        return times, found

    def _instants(self, part: Part, name: str, local: LocalTimes, found: Findings) -> pa.Array:
        def locate(other: Part) -> LocalTimes | None:
            times, _ = self._detector.parse(other, name, parse_times)
            return times if isinstance(times, LocalTimes) else None

        if local.is_local.any():
            found.notes.append(f"local times in {local.zone}")
        passes = np.full(len(part), FIRST)
        if (repeated := local.is_repeated).any():
            passes[repeated] = self._lookahead.passes(part, local, self._columns.by, locate)
            if (passes[repeated] != UNKNOWN).any():
                found.notes.append("a repeated hour, told apart by the order of its rows")
            if given := self._options.repeated_hour:
                passes[passes == UNKNOWN] = FIRST if given == "first" else SECOND
        return local.instants(passes, found, has_keys=bool(self._columns.by))

    def _check_counts(self, part: Part, times: pa.Array, found: Findings) -> None:
        purpose = self._purpose
        if purpose.stamps != "ignored" and (stamps := stamp_format(times)):
            self._tell_of_stamps(part, stamps, found)
        elif (likely := likely_unit(times)) and likely[0] != purpose.time_unit:
            finding = f"the times in {self._time!r} start on {likely[1]} if they count from 1970"
            option = f'`time_unit="{likely[0]}"`'
            if purpose.needs_unit:
                raise OptionError(
                    f"{part.source.name}: {finding}; give {option} to read them so, "
                    "or give the filter's lengths as plain numbers in the column's own unit"
                )
            if purpose.time_unit:
                found.notes.append(f"{finding} with {option}, and not in {purpose.time_unit}")

    def _tell_of_stamps(self, part: Part, stamps: tuple[str, str], found: Findings) -> None:
        option = f'`time_format="{stamps[0]}"`'
        finding = f"the times in {self._time!r} look like dates, such as {stamps[1]}"
        if self._purpose.stamps == "refused":
            raise OptionError(
                f"{part.source.name}: {finding}; give {option} to read them so, "
                "or their `time_unit` if they are counts since 1970"
            )
        found.notes.append(f"{finding}, but are taken for counts (else give {option})")
