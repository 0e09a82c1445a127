"""Reading without smoothing."""

from collections import deque
from collections.abc import Callable, Iterator

import pyarrow as pa

from spfilter_io._cells.converter import Converter
from spfilter_io._cells.times import check_time_flags
from spfilter_io._errors import once_settled
from spfilter_io._reading.inputs import Inputs
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._sources import AnyInput, Opener, find_sources


class Reader:
    """Reads files as the command does, in tables of bounded size.

    A file with columns but no rows gives one empty table. The tables may differ in their columns
    and types where the files, or the parts of one, do.

    Args:
        inputs: Files, folders, URIs or globs, or "-" for standard input.
        values: The columns of readings, by name or by position from 1, as text.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        format: One of `FORMATS`, for standard input and unknown extensions.
        reading: How the input is written.
        opener: Opens an input by its name, as a binary file that can seek. Give it for files that
            are not local. Globs are then not expanded, and workbooks not read.
    """

    def __init__(
        self,
        inputs: AnyInput,
        *,
        values: Selectors = None,
        by: Selectors = None,
        time: Selectors = None,
        format: str | None = None,
        reading: ReadOptions | None = None,
        opener: Opener | None = None,
    ) -> None:
        self._sources = find_sources(inputs, format, opener)
        self._columns = ColumnSelection.given(values, by, time)
        self._options = reading or ReadOptions()
        check_time_flags(self._options, has_time=bool(self._columns.times), has_unit=False)
        self._inputs: Inputs | None = None

    @property
    def report(self) -> ReadReport:
        """What the latest pass has found so far."""
        return self._inputs.report.result() if self._inputs else ReadReport()

    def cells(self, on_bad_line: Callable[[str, str], object] | None = None) -> Iterator[pa.Table]:
        """The rows, with no column converted. In CSV each cell is text, or null if it is empty.

        Args:
            on_bad_line: Gets the text of each line that `on_error="skip"` leaves out, and why.
        """
        for part in self._open(on_bad_line).parts(may_restart=False):
            yield part.table

    def tables(self) -> Iterator[pa.Table]:
        """The rows, with the values as numbers and the time as a time or a number.

        Files are read twice, since a late cell can change what an early one means.
        """
        inputs = self._open(None)
        converter = Converter(inputs)
        if not self._sources[0].is_stream:
            once_settled(lambda: deque(converter.convert(inputs.parts()), maxlen=0))
        for part in converter.convert(inputs.parts()):
            yield part.table

    def _open(self, on_bad_line: Callable[[str, str], object] | None) -> Inputs:
        self._inputs = Inputs(self._sources, self._columns, self._options, on_bad_line=on_bad_line)
        self._inputs.open()
        return self._inputs
