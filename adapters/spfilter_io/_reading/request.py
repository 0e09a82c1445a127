"""What the reader of any format is given."""

from dataclasses import dataclass, field
from typing import Any

from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import Report
from spfilter_io._source import Source


@dataclass
class Learnt:
    """What a format without a schema has learnt of the columns, from all the sources so far.

    Attributes:
        types: The format's own record.
        has_changed: Whether earlier rows were given a type that cannot be cast to today's.
    """

    types: Any = None
    has_changed: bool = False


@dataclass(frozen=True)
class Request:
    source: Source
    wanted: ColumnSelection
    options: ReadOptions
    report: Report
    learnt: Learnt = field(default_factory=Learnt)
    is_sheet: bool = False  # whether the text was written out from a workbook

    def note(self, finding: str) -> None:
        self.report.note(self.source, finding)

    def skip(self, kind_of_line: str, number: int = 1) -> None:
        self.report.skip(self.source, kind_of_line, number)

    def place(self, line: int) -> str:
        return f"{self.source.name}, line {line}"
