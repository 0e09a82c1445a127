"""Smooth CSV or Parquet files with Beam. Any other flag goes to Beam.

python pipelines/beam_batch.py 'in/*.csv' out --value temp --by sensor --time ts --tau 10m
python pipelines/beam_batch.py 'next/*.csv' out2 --state out/state.parquet

The output folder gets smoothed-*.parquet, late-*.parquet, rejected-*.jsonl and state.parquet.
"""

import argparse
import contextlib
import csv
import io
import json
import re
import tempfile
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq
from apache_beam.io.filesystem import CompressionTypes
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.util import WaitOn

from spfilter import FilterOptions, KeyedLowPass, SpfilterError
from spfilter_beam import Smooth, WriteState

OPTIONS = [name for name in FilterOptions.__annotations__ if name != "late"]
TIME_TYPES = [pa.timestamp("ns", "UTC"), pa.timestamp("ns"), pa.int64(), pa.float64()]
# NA, null, N/A and the like. In a key or any other text, these are just words.
MISSING = pa.array(pyarrow.csv.ConvertOptions().null_values)
# Parquet stores these alike.
WIDE_TYPES = {
    **dict.fromkeys([pa.string(), pa.string_view()], pa.large_string()),
    **dict.fromkeys([pa.binary(), pa.binary_view()], pa.large_binary()),
}


class BadFileError(Exception):
    """An input file that cannot be read without guessing."""


def open_file(path: str) -> Any:
    return FileSystems.open(path, compression_type=CompressionTypes.UNCOMPRESSED)


def strict_rows(path: str) -> Iterator[list[str]]:
    """The header and the rows. Arrow would let an open quote swallow the rows after it."""
    csv.field_size_limit(2**20)
    with io.TextIOWrapper(open_file(path), "utf-8-sig", newline="") as file:
        reader, line = csv.reader(file, strict=True), 1
        try:
            for row in reader:
                line = reader.line_num + 1
                if row:
                    yield row
        except UnicodeDecodeError:
            raise BadFileError(f"{path} is not UTF-8 text; decompress or convert it") from None
        except csv.Error as error:
            raise BadFileError(f"{path}, line {line}: {error}; check the quotes there") from None


def read_csv(path: str, schema: pa.Schema, values: Sequence[str], time: str) -> Iterator[Any]:
    torn: list[str] = []

    def set_aside(line: Any) -> str:
        torn.append(line.text)
        return "skip"

    if sum(1 for _ in strict_rows(path)) < 2:
        return
    with open_file(path) as file:
        for batch in pyarrow.csv.open_csv(
            file,
            pyarrow.csv.ReadOptions(use_threads=False),
            pyarrow.csv.ParseOptions(newlines_in_values=True, invalid_row_handler=set_aside),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(schema.names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
                quoted_strings_can_be_null=False,
            ),
        ):
            yield from parse_cells(pa.table(batch), schema, values, time)
    for line in torn:
        yield unreadable(line, f"the line does not have {len(schema)} cells")


def parse_cells(
    text: pa.Table, schema: pa.Schema, values: Sequence[str], time: str
) -> Iterator[Any]:
    def column(field: pa.Field) -> Any:
        cells = text[field.name]
        if field.name in values:
            return null_if_missing(cells).cast(field.type)
        return exactly(null_if_missing(cells) if field.name == time else cells, field.type)

    try:
        yield pa.table(list(map(column, schema)), schema=schema)
    except pa.ArrowInvalid as error:
        if len(text) == 1:
            yield unreadable(text, str(error))
        else:
            yield from parse_cells(text[: len(text) // 2], schema, values, time)
            yield from parse_cells(text[len(text) // 2 :], schema, values, time)


def null_if_missing(cells: Any) -> Any:
    # `if_else` would be plainer, but in pyarrow 18 it misreads sliced text.
    true_or_null = pc.or_kleene(pc.invert(pc.is_in(cells, MISSING)), pa.scalar(None, pa.bool_()))
    return cells.filter(true_or_null, null_selection_behavior="emit_null")


def exactly(cells: Any, kind: pa.DataType) -> Any:
    """A cast that rounds no whole number."""
    parsed = cells.cast(kind)
    if pa.types.is_floating(kind):
        large = cells.filter(pc.greater_equal(pc.abs(parsed), 2.0**53))
        if len(whole := large.filter(pc.match_substring_regex(large, r"^[-+]?\d+$"))):
            raise pa.ArrowInvalid(f"{whole[0]} is too large for a column that also has fractions")
    return parsed


def unreadable(row: Any, reason: str) -> Any:
    beam.metrics.Metrics.counter("spfilter", "rejected").inc()
    return beam.pvalue.TaggedOutput("unreadable", {"row": row, "reason": reason})


def csv_schema(paths: list[str], smoother: KeyedLowPass, sequence: str | None) -> pa.Schema:
    """Readings are floats, keys are as in the state, and the rest but for the time stays text."""
    headers = {path: names for path in paths for names in islice(strict_rows(path), 1)}
    names = common_schema(
        {path: pa.schema((name, pa.string()) for name in names) for path, names in headers.items()}
    ).names
    rows = chain.from_iterable(
        (dict(zip(header, row, strict=False)) for row in islice(strict_rows(path), 1, None))
        for path, header in headers.items()
    )
    if not (sample := list(islice(rows, 1000))):
        raise SystemExit("the input has no rows, so the type of its times is unknown")
    types = dict.fromkeys(smoother.values, pa.float64())
    if sequence is not None:
        types[sequence] = pa.int64()
    if len(smoother):
        types |= zip(smoother.by, smoother.state().schema.types, strict=False)
    if smoother.time is not None and smoother.time in names:
        cells = null_if_missing(pa.array([row.get(smoother.time) for row in sample], pa.string()))
        types[smoother.time] = max(TIME_TYPES, key=lambda kind: readable(cells, kind))
    return pa.schema((name, types.get(name, pa.string())) for name in names)


def readable(cells: pa.Array, kind: pa.DataType) -> int:
    try:
        return int(len(cells) - exactly(cells, kind).null_count)
    except pa.ArrowInvalid:
        half = len(cells) // 2
        return readable(cells[:half], kind) + readable(cells[half:], kind) if half else 0


def parquet_schema(path: str) -> pa.Schema:
    """As `Smooth` gives the columns back, which is with dictionaries decoded."""
    try:
        with open_file(path) as file:
            fields = pq.read_schema(file)
    except pa.ArrowInvalid as error:
        raise BadFileError(f"{path} is not a Parquet file: {error}") from None
    kinds = [kind.value_type if pa.types.is_dictionary(kind) else kind for kind in fields.types]
    return pa.schema(zip(fields.names, [WIDE_TYPES.get(kind, kind) for kind in kinds], strict=True))


def common_schema(schemas: dict[str, pa.Schema]) -> pa.Schema:
    """Files may differ only in the order of their columns, and in which have the null type."""
    first, common = next(iter(schemas.items()), ("", pa.schema([])))
    for path, schema in schemas.items():
        if odd := set(schema.names) ^ set(common.names):
            raise BadFileError(f"only one of {first} and {path} has {sorted(odd)}; make them alike")
        try:
            common = pa.unify_schemas([common, schema])
        except pa.ArrowException as error:
            raise BadFileError(f"the columns of {path} do not fit: {error}; change them") from None
    return common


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
    if is_parquet:
        schema = common_schema({path: parquet_schema(path) for path in paths})
    else:
        schema = csv_schema(paths, smoother, flags.sequence)
    # Smoothing no rows checks the columns before the job starts.
    smoothed_schema = smoother.copy().smooth(schema.empty_table()).schema

    if is_parquet:
        tables, rejections = pipeline | beam.io.ReadFromParquetBatched(flags.input), []
    else:
        read = (
            pipeline
            | beam.Create(paths)
            | beam.FlatMap(read_csv, schema, smoother.values, smoother.time).with_outputs()
        )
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
    except (SpfilterError, BadFileError, OSError) as error:
        raise SystemExit(str(error)) from None
    try:
        job = pipeline.run()
        job.wait_until_finish()
    except Exception as error:
        # From another process, only the text of a worker's error comes back.
        if found := re.search(
            r"BadFileError: (.*?)( \[while running|$)", f"{type(error).__name__}: {error}", re.M
        ):
            raise SystemExit(found[1]) from None
        raise
    for name in ("smoothed", "late", "rejected"):
        wanted = beam.metrics.MetricsFilter().with_namespace("spfilter").with_name(name)
        print(name, sum(counter.result for counter in job.metrics().query(wanted)["counters"]))


if __name__ == "__main__":
    main()
