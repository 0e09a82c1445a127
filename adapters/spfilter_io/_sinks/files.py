"""A file, on this machine or under a URI, or standard output."""

import os
from pathlib import Path
from typing import Any

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._formats import output_format
from spfilter_io._sinks.file_sinks import BatchFile, LiveFile
from spfilter_io._sinks.paths import is_stream
from spfilter_io._sinks.sink import OutputOptions, Sink
from spfilter_io._sinks.spool import SpooledFile


def find(given: Any, options: OutputOptions) -> Sink | None:
    if not isinstance(given, str | os.PathLike):
        return None
    where = None if Path(given) == Path("-") else Location(given)
    format = output_format(where, options.format, options.output_format)
    if options.escape_formulas and format.name != "csv":
        raise OptionError(f"`escape_formulas` is for CSV output, and this is {format.name}")
    kind: type[BatchFile | LiveFile] = LiveFile if options.live else BatchFile
    if options.live and options.has_state and where and not is_stream(where):
        if not where.local:
            raise OptionError(
                f"a pipe with `state` keeps its rows as they come, and {where} cannot be added "
                "to; write to a file on this machine, and upload that"
            )
        kind = LiveFile if format.is_text else SpooledFile
    return kind(where, format, options.escape_formulas)
