"""Excel workbooks."""

from collections.abc import Iterator

from spfilter_io._formats.format import Format
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request


def _read(request: Request) -> Iterator[Part]:
    # Imported late, so that the command starts sooner.
    from spfilter_io._formats.workbook.sheets import read_workbook

    return read_workbook(request)


WORKBOOK = Format(name="workbook", extensions=(".xlsx", ".xlsm", ".xls"), read=_read)
