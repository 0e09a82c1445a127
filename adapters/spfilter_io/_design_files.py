"""A design's plot and page as files."""

import contextlib
import dataclasses
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from spfilter import Design, OptionError
from spfilter.extend import Location, PageSample, hide_secrets, require
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._sinks.paths import check_distinct, image_format
from spfilter_io._sinks.sink import Opening
from spfilter_io._sinks.targets import open_target
from spfilter_io._sources import PathLike, Selection, find_sources
from spfilter_io._tables import Reader
from spfilter_io._wording import first_of

_PLOT_INCHES = (12, 6.6)


def write_design(
    design: Design, *, plot: PathLike | None = None, html: PathLike | None = None
) -> None:
    """Write a design's plot (.png, .svg or .pdf) and its page. Replaces both files or neither."""
    plot_at = None if plot is None else Location(plot)
    html_at = None if html is None else _page_location(html)
    check_distinct({"plot": plot_at, "html": html_at}, [])
    contents = {}
    if plot_at:
        contents[plot_at] = _image(design, image_format(plot_at))
    if html_at:
        contents[html_at] = design.page().encode()
    _publish(contents, binary=plot_at if plot_at and plot_at.suffix != ".svg" else None)


def write_sample_page(
    inputs: Sequence[PathLike],
    html: PathLike,
    *,
    value: str,
    command: Sequence[str],
    by: Sequence[str] = (),
    time: Sequence[str] = (),
    table: str | None = None,
    query: str | None = None,
    sequence: str | None = None,
    format: str | None = None,
    reading: ReadOptions | None = None,
    **options: Any,
) -> tuple[str, ReadReport]:
    """Write a design page that holds a bounded sample of the readings in some files.

    Args:
        inputs: Files, folders, URIs or globs.
        html: Where to write the page.
        value: The column of readings, by name or by position from 1, as text.
        command: The command that the page offers, less its setting, in pieces quoted for a shell.
        by: The key columns.
        time: The time column, or the several that a time is spread over.
        table: The table to read, if an input is a database.
        query: In its place, the SQL that gives the rows.
        sequence: The column that orders a table's rows with equal times.
        format: One of `FORMATS`, for unknown extensions.
        reading: How the input is written.
        **options: The setting at which the page opens, and the rest of those of `PageSample`.

    Returns:
        Which part of the data the page holds, in words, and what reading found.
    """
    html_at, reading = _page_location(html), reading or ReadOptions()
    # A wrong setting is refused before any file is read.
    PageSample("value", time="time" if time else None, **options)
    sources = find_sources(inputs, format, selection=Selection(table, query, sequence))
    if sources[0].is_stream:
        raise OptionError(f"{sources[0].name} is live, so it may never end; save some to a file")
    check_distinct({"html": html_at}, [source.place for source in sources])
    asked: dict[str, Any] = {"values": value, "by": by, "time": time, "format": format}
    asked |= {"table": table, "query": query, "sequence": sequence}
    reader = Reader(inputs, **asked, reading=reading)

    def collect(tables: Iterator[pa.Table]) -> PageSample:
        found = reader.columns
        sample = PageSample(found.values[0], by=found.by, time=found.time, **options)
        for table in tables:
            sample.add(table)
        return sample

    unit = options.get("time_unit")
    sample = reader.feed(collect, time_unit=unit)
    names = [hide_secrets(os.fspath(one)) for one in inputs]
    call = _call(names, asked | {"time_unit": unit}, reading)
    page = sample.page(source=first_of(names), command=command, call=call)
    _publish({html_at: page.encode()})
    return sample.summary(), reader.report


def _call(names: list[str], keywords: Mapping[str, Any], reading: ReadOptions) -> str:
    """The call that does what the command does, up to its setting."""
    arguments = [_literal(names), repr("smoothed.parquet")]
    arguments += [f"{name}={_literal(given)}" for name, given in keywords.items() if given]
    defaults = dataclasses.asdict(ReadOptions())
    flags = dataclasses.asdict(reading).items()
    if own := [f"{name}={_literal(given)}" for name, given in flags if given != defaults[name]]:
        arguments.append(f"reading=spfilter_io.ReadOptions({', '.join(own)})")
    return f"import spfilter_io\nspfilter_io.smooth_files({', '.join(arguments)}, "


def _literal(given: object) -> str:
    return repr(given[0] if isinstance(given, list | tuple) and len(given) == 1 else given)


def _page_location(html: PathLike) -> Location:
    if (where := Location(html)).local == Path("-"):
        raise OptionError("`html` cannot go to standard output; name a file, like design.html")
    return where


def _publish(contents: Mapping[Location, bytes], binary: Location | None = None) -> None:
    with contextlib.ExitStack() as stack:
        targets = []
        for where, content in contents.items():
            target = open_target(where, Opening(), binary=where is binary)
            targets.append(stack.enter_context(contextlib.closing(target)))
            with target.writing() as file:
                file.write(content)
            target.prepare()
        for target in targets:
            target.publish()


def _image(design: Design, name: str) -> bytes:
    require("matplotlib", extra="plot")
    from matplotlib.figure import Figure

    image = io.BytesIO()
    design.plot(Figure(_PLOT_INCHES, layout="constrained")).savefig(image, format=name, dpi=120)
    return image.getvalue()
