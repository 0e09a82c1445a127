"""Smooth CSV or Parquet files with Beam. Any other flag goes to Beam.

python pipelines/beam_batch.py 'in/*.csv' out --value temp --by sensor --time ts --tau 10m
python pipelines/beam_batch.py 'next/*.csv' out2 --state out/state.parquet

The output folder gets smoothed-*.parquet, late-*.parquet, rejected-*.jsonl and state.parquet.
"""

import argparse
import contextlib
import csv
import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.util import WaitOn

from spfilter import FilterOptions, KeyedLowPass, SpfilterError
from spfilter_beam import Smooth, WriteState

OPTIONS = [name for name in FilterOptions.__annotations__ if name != "late"]
TIME_TYPES = [pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.int64(), pa.float64()]


def read_text(path: str, torn: list[str]) -> Iterator[pa.RecordBatch]:
    """A CSV file's cells as text. Lines with too few or too many go into `torn`."""

    def set_aside(line: Any) -> str:
        torn.append(line.text)
        return "skip"

    with FileSystems.open(path) as file:
        names = next(csv.reader([file.readline().decode("utf-8-sig")]))
    as_text = dict.fromkeys(names, pa.string())
    with FileSystems.open(path) as file:
        yield from pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(newlines_in_values=True, invalid_row_handler=set_aside),
            pyarrow.csv.ConvertOptions(column_types=as_text, strings_can_be_null=True),
        )


def read_csv(path: str, schema: pa.Schema) -> Iterator[Any]:
    torn: list[str] = []
    for batch in read_text(path, torn):
        yield from parse_cells(pa.table(batch.select(schema.names)), schema)
    for line in torn:
        yield unreadable(line, f"the line does not have {len(schema)} cells")


def parse_cells(text: pa.Table, schema: pa.Schema) -> Iterator[Any]:
    try:
        yield text.cast(schema)
    except pa.ArrowInvalid as error:
        if len(text) == 1:
            yield unreadable(text, str(error))
        else:
            yield from parse_cells(text[: len(text) // 2], schema)
            yield from parse_cells(text[len(text) // 2 :], schema)


def unreadable(row: Any, reason: str) -> Any:
    beam.metrics.Metrics.counter("spfilter", "rejected").inc()
    return beam.pvalue.TaggedOutput("unreadable", {"row": row, "reason": reason})


def csv_schema(path: str, smoother: KeyedLowPass, sequence: str | None) -> pa.Schema:
    """Readings are floats, keys are as in the state, and the rest but for the time stays text."""
    sample = next(read_text(path, []), None)
    if sample is None:
        raise SystemExit(f"{path} has no rows, so the type of its times is unknown")
    types = dict.fromkeys(smoother.values, pa.float64())
    if sequence is not None:
        types[sequence] = pa.int64()
    if len(smoother):
        types |= zip(smoother.by, smoother.state().schema.types, strict=False)
    if smoother.time in sample.schema.names:
        cells = sample[smoother.time][:1000]
        types[str(smoother.time)] = max(TIME_TYPES, key=lambda kind: readable(cells, kind))
    return pa.schema((name, types.get(name, pa.string())) for name in sample.schema.names)


def readable(cells: pa.Array, kind: pa.DataType) -> int:
    count = 0
    for cell in cells:
        with contextlib.suppress(pa.ArrowInvalid):
            count += cell.cast(kind).is_valid
    return count


def parquet_schema(path: str) -> pa.Schema:
    """As `Smooth` gives the columns back, which is with dictionaries decoded."""
    with FileSystems.open(path) as file:
        fields = pq.read_schema(file)
    return pa.schema(
        (field.name, field.type.value_type if pa.types.is_dictionary(field.type) else field.type)
        for field in fields
    )


def to_json_lines(rejection: dict[str, Any]) -> Iterator[str]:
    rows = rejection["row"]
    for row in rows.to_pylist() if isinstance(rows, pa.Table) else [rows]:
        yield json.dumps({"row": row, "reason": rejection["reason"]}, default=str)


def write_parquet(tables: Any, folder: str, name: str, schema: pa.Schema) -> Any:
    sink = beam.io.WriteToParquetBatched(
        FileSystems.join(folder, name), schema, codec="snappy", file_name_suffix=".parquet"
    )
    return tables | name >> (beam.Map(lambda table: table.select(schema.names).cast(schema)) | sink)


def matching(pattern: str) -> list[str]:
    (found,) = FileSystems.match([pattern])
    return sorted(file.path for file in found.metadata_list if file.size_in_bytes)


def build(pipeline: Any, flags: argparse.Namespace) -> None:
    smoother = make_filter(flags)
    paths = matching(flags.input)
    if not paths:
        raise SystemExit(f"no file matches {flags.input}")
    if matching(FileSystems.join(flags.output, "*.parquet")):
        raise SystemExit(f"{flags.output} already holds results; give a new folder")
    is_parquet = paths[0].endswith(".parquet")
    schema = (
        parquet_schema(paths[0]) if is_parquet else csv_schema(paths[0], smoother, flags.sequence)
    )
    # Smoothing no rows checks the columns before the job starts.
    smoothed_schema = smoother.copy().smooth(schema.empty_table()).schema

    if is_parquet:
        tables, rejections = pipeline | beam.io.ReadFromParquetBatched(flags.input), []
    else:
        read = pipeline | beam.Create(paths) | beam.FlatMap(read_csv, schema).with_outputs()
        tables, rejections = read[None], [read.unreadable]
    result = tables | Smooth(smoother, shards=flags.shards, sequence=flags.sequence)
    written = [
        write_parquet(result.smoothed, flags.output, "smoothed", smoothed_schema),
        write_parquet(result.late, flags.output, "late", schema),
        [result.rejected, *rejections]
        | beam.Flatten()
        | beam.FlatMap(to_json_lines)
        | beam.io.WriteToText(FileSystems.join(flags.output, "rejected"), ".jsonl"),
    ]
    # The state comes last, so its presence means that all the rows are safe.
    _ = (
        result.state
        | WaitOn(*written)
        | WriteState(FileSystems.join(flags.output, "state.parquet"))
    )


def make_filter(flags: argparse.Namespace) -> KeyedLowPass:
    options = {name: value for name in OPTIONS if (value := getattr(flags, name)) is not None}
    if flags.state is None:
        return KeyedLowPass(flags.value, by=flags.by, time=flags.time, **options)
    if options or flags.value or flags.by or flags.time:
        raise SystemExit("--state already has the columns and options; leave their flags out")
    with tempfile.TemporaryDirectory() as folder, FileSystems.open(flags.state) as file:
        Path(folder, "state").write_bytes(file.read())
        return KeyedLowPass.load(Path(folder, "state"))


def location(text: str) -> str:
    """Beam matches no local pattern that lacks a folder."""
    return text if FileSystems.get_scheme(text) else str(Path(text).absolute())


def amount(text: str) -> float | str:
    with contextlib.suppress(ValueError):
        return float(text)
    return text


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter, allow_abbrev=False
    )
    parser.add_argument("input", type=location, help="a file or a quoted pattern")
    parser.add_argument("output", type=location, help="a new folder")
    parser.add_argument("--state", help="a saved filter to go on from")
    parser.add_argument("--value", action="append", help="a column to smooth")
    parser.add_argument("--by", action="append", help="a key column")
    parser.add_argument("--time", help="ISO times, or numbers with --time-unit")
    parser.add_argument("--sequence", help="an integer column that orders equal times")
    parser.add_argument("--shards", type=int, default=16)
    for name in OPTIONS:
        parser.add_argument(f"--{name.replace('_', '-')}", type=amount)
    # Beam's own default would download a program.
    parser.add_argument("--runner", default="FnApiRunner")
    flags, for_beam = parser.parse_known_args(words)
    # Beam would only warn of a misspelt flag. Its own have underscores, not dashes.
    if misspelt := [word for word in for_beam if re.match(r"--\w+-", word)]:
        parser.error(f"unknown flag {misspelt[0]}")
    pipeline = beam.Pipeline(options=PipelineOptions(for_beam, runner=flags.runner))
    try:
        build(pipeline, flags)
    except (SpfilterError, OSError) as error:
        raise SystemExit(str(error)) from None
    job = pipeline.run()
    job.wait_until_finish()
    for name in ("smoothed", "late", "rejected"):
        wanted = beam.metrics.MetricsFilter().with_namespace("spfilter").with_name(name)
        print(name, sum(counter.result for counter in job.metrics().query(wanted)["counters"]))


if __name__ == "__main__":
    main()
