"""Every kind of source and sink, as the contract needs to see it. Add a new one to its list."""

import contextlib
import io
import json
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import polars as pl
import pyarrow as pa

import spfilter_io
from tests import manual
from tests.io.tables.stores import Delta, DuckDB, SQLite

WRITERS = {
    "csv": "write_csv",
    "jsonl": "write_ndjson",
    "parquet": "write_parquet",
    "arrow": "write_ipc",
}
READERS = {
    "csv": pl.read_csv,
    "jsonl": pl.read_ndjson,
    "parquet": pl.read_parquet,
    "arrow": pl.read_ipc,
}


@dataclass
class Given:
    """An input or an output, and the keywords that go with it."""

    where: object
    keywords: dict = field(default_factory=dict)
    rows: Callable | None = None  # of an output: a Polars frame, or None while nothing shows
    own_columns: tuple = ()  # of an input: those that it adds to every row


@dataclass
class Kind:
    """`make` takes pytest's `request`, and for a source a Polars frame. It may be called again."""

    name: str
    make: Callable
    is_live: bool = False
    sorts: bool = False  # a source whose rows come in order of time


def encoded(frame, format):
    file = io.BytesIO()
    getattr(frame, WRITERS[format])(file)
    return file.getvalue()


def decoded(data, format):
    return READERS[format](io.BytesIO(data)) if data else None


def file_source(format):
    def make(request, frame):
        Path(f"in.{format}").write_bytes(encoded(frame, format))
        return Given(f"in.{format}")

    return make


def folder_source(request, frame):
    Path("in").mkdir(exist_ok=True)
    frame[: len(frame) // 2].write_parquet("in/a.parquet")
    frame[len(frame) // 2 :].write_parquet("in/b.parquet")
    return Given("in")


def s3_source(request, frame):
    s3 = request.getfixturevalue("s3")
    s3.write("in.parquet", encoded(frame, "parquet"))
    return Given(s3.uri("in.parquet"))


def pipe_source(format):
    def make(request, frame):
        piped = io.TextIOWrapper(io.BytesIO(encoded(frame, format)))
        request.getfixturevalue("monkeypatch").setattr(sys, "stdin", piped)
        return Given("-", {"format": format})

    return make


def line_protocol_source(request, frame):
    lines = []
    for row in frame.to_dicts():
        cells = {name: json.dumps(cell, ensure_ascii=False) for name, cell in row.items()}
        cells["t"] += "i"
        lines.append(",".join(f"{name}={cell}" for name, cell in cells.items() if cell != "null"))
    Path("in.lp").write_bytes("".join(f"m {line}\n" for line in lines).encode())
    return Given("in.lp", own_columns=("measurement", "time"))


def one_shot_stream(request, frame):
    table = pa.table(frame.to_dict(as_series=False), frame.to_arrow().schema)
    return Given(pa.RecordBatchReader.from_batches(table.schema, table.to_batches(2)))


@contextlib.contextmanager
def _toys():
    from spfilter_io import _formats, _sinks, _sources

    names = {}
    with contextlib.ExitStack() as restore:
        restore.callback(_formats.FORMAT_TABLE.pop, "literal", None)
        for kinds in (_sources.KINDS, _sinks.KINDS):
            restore.callback(kinds.__setitem__, slice(None), list(kinds))
        for code in manual.examples("architecture.md", __file__):
            exec(code, names)
        yield names


def toys(request):
    """Runs the examples of docs/architecture.md, which hold for the rest of the test."""
    stack = contextlib.ExitStack()
    request.addfinalizer(stack.close)
    return stack.enter_context(_toys())


def toy_source(request, frame):
    toys(request)
    return Given(frame.to_dict(as_series=False))


def toy_format_source(request, frame):
    toys(request)
    Path("in.lit").write_text("".join(f"{row!r}\n" for row in frame.to_dicts()))
    return Given("in.lit")


def table_source(store):
    def make(request, frame):
        own = store(request)
        own.fill(frame.to_arrow())
        return Given(own.source, own.reading)

    return make


def table_sink(store):
    def make(request):
        own = store(request)

        def rows():
            # A table's rows have no order.
            return None if (table := own.output()) is None else pl.from_arrow(table).sort("t")

        return Given(own.dest, own.writing, rows)

    return make


SOURCES = [
    *(Kind(format, file_source(format)) for format in WRITERS),
    Kind("influx", line_protocol_source),
    Kind("folder", folder_source),
    Kind("s3", s3_source),
    Kind("csv-pipe", pipe_source("csv"), is_live=True),
    Kind("jsonl-pipe", pipe_source("jsonl"), is_live=True),
    Kind("table", lambda request, frame: Given(frame.to_arrow())),
    Kind("dataframe", lambda request, frame: Given(frame)),
    Kind("one-shot-stream", one_shot_stream),
    Kind("sqlite", table_source(SQLite), sorts=True),
    Kind("duckdb", table_source(DuckDB), sorts=True),
    Kind("delta", table_source(Delta)),
    Kind("toy", toy_source),
    Kind("toy-format", toy_format_source),
]


def file_sink(format):
    def make(request):
        path = Path(f"out.{format}")
        return Given(path, rows=lambda: decoded(path.exists() and path.read_bytes(), format))

    return make


def s3_sink(request):
    s3 = request.getfixturevalue("s3")

    def rows():
        return decoded("out.parquet" in s3.keys() and s3.read("out.parquet"), "parquet")  # noqa: SIM118

    return Given(s3.uri("out.parquet"), rows=rows)


def standard_output(request):
    capfd, printed = request.getfixturevalue("capfd"), []

    def rows():
        printed.extend(filter(None, [capfd.readouterr().out]))
        return decoded(printed and printed[-1].encode(), "csv")

    return Given("-", {"output_format": "csv"}, rows)


def line_protocol_sink(request):
    path = Path("out.lp")

    def rows():
        if not path.exists():
            return None
        points = pl.from_arrow(spfilter_io.read(path))
        return points.select("k", pl.col("time").alias("t"), "x", "note", "x_smooth")

    return Given(path, rows=rows)


def toy_sink(request):
    toys(request)
    kept = []
    return Given(kept, rows=lambda: pl.DataFrame(kept) if kept else None)


def toy_format_sink(request):
    toys(request)
    path = Path("out.lit")

    def rows():
        return pl.DataFrame(map(eval, path.read_text().splitlines())) if path.exists() else None

    return Given(path, rows=rows)


SINKS = [
    *(Kind(format, file_sink(format), is_live=True) for format in WRITERS),
    Kind("s3", s3_sink),
    Kind("stdout", standard_output, is_live=True),
    Kind("influx", line_protocol_sink, is_live=True),
    *(Kind(store.name, table_sink(store)) for store in (SQLite, DuckDB, Delta)),
    Kind("toy", toy_sink),
    Kind("toy-format", toy_format_sink, is_live=True),
]
"""A sink `is_live` if it can keep the rows of a pipe that has a state."""
