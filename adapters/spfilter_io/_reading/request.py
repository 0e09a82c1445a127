"""What the reader of any format is given."""

from dataclasses import dataclass
from typing import Any

from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import Report
from spfilter_io._source import Source


@dataclass(frozen=True)
class Request:
    source: Source
    wanted: ColumnSelection
    options: ReadOptions
    report: Report
    json_types: Any = None  # what is known of the columns of JSON

    def note(self, finding: str) -> None:
        self.report.note(self.source, finding)

    def skip(self, kind_of_line: str, number: int = 1) -> None:
        self.report.skip(self.source, kind_of_line, number)

    def place(self, line: int) -> str:
        return f"{self.source.name}, line {line}"
