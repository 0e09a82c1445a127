"""What a parser is told about its cells, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from spfilter_io._arrays import Mask


@dataclass(frozen=True, kw_only=True)
class Conventions:
    """How one column of one file is written. None stands for what is not known.

    Attributes:
        delimiter: None in a format that has types of its own.
        short_year: Whether 24/01/30 has the year "first" or "last".
        unit: What the readings are written with, such as "°C", or "" for bare numbers.
        from_1904: Whether serial dates count from 1904, as in some workbooks.
        integer_times: Whether whole times are integers however they are written, as they must be
            once one is too large for a float.
        shown_by: For each convention that was detected and not given, the cell that shows it.
        undetected: The conventions that no cell shows, so that asking again is of no use.
    """

    delimiter: str | None = None
    na: tuple[str, ...] = ()
    decimal: str | None = None
    date_order: str | None = None
    short_year: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    unit: str | None = None
    from_1904: bool = False
    integer_times: bool = False
    shown_by: Mapping[str, str] = field(default_factory=dict)
    undetected: tuple[str, ...] = ()

    def is_open(self, name: str) -> bool:
        return getattr(self, name) is None and name not in self.undetected


class Undecided(Exception):
    """A parser asks for the convention of this name, which is open."""


class Detected(NamedTuple):
    """A convention's value, and a row that can be read in no other way."""

    value: str
    row: int


@dataclass(frozen=True)
class Fault:
    """Cells that cannot be read. Reads as: '<cell>' in the ... column <problem>; <remedy>."""

    cells: pa.Array
    rows: Mask
    problem: str
    remedy: str
    # A cell that could be read in two ways is not skipped, as it casts doubt on the others.
    skippable: bool = True

    @property
    def first_row(self) -> int:
        return int(self.rows.argmax())

    @property
    def first_cell(self) -> str:
        return str(self.cells.slice(self.first_row, 1).cast(pa.string())[0].as_py())


@dataclass
class Findings:
    """What a parser has to say besides its values, which are null at each fault.

    Attributes:
        notes: For the summary.
        assumes_point: Whether 1.234 was taken for a decimal, which a later cell may overturn.
        digits: The plain text of readings that were parsed as floats.
    """

    faults: list[Fault] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    assumes_point: bool = False
    digits: pa.Array | None = None

    def fault(
        self, cells: pa.Array, rows: Mask, problem: str, remedy: str, *, skippable: bool = True
    ) -> None:
        if rows.any():
            self.faults.append(Fault(cells, rows, problem, remedy, skippable))
