"""What the reader of any format is given."""

from dataclasses import dataclass

from spfilter_cli._reading.names import Wanted
from spfilter_cli._reading.options import ReadOptions
from spfilter_cli._reading.report import Report
from spfilter_cli._sources import Source


@dataclass(frozen=True)
class Request:
    source: Source
    wanted: Wanted
    options: ReadOptions
    report: Report

    def note(self, finding: str) -> None:
        self.report.note(self.source, finding)

    def pass_over(self, kind_of_line: str, number: int = 1) -> None:
        self.report.pass_over(self.source, kind_of_line, number)

    def place(self, line: int) -> str:
        return f"{self.source.name}, line {line}"
