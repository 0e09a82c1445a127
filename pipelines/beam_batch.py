"""Smooth CSV or Parquet files with Beam. Any other flag goes to Beam.

python pipelines/beam_batch.py 'in/*.csv' out --value temp --by sensor --time ts --tau 10m
python pipelines/beam_batch.py 'next/*.csv' out2 --state out/state.parquet

The output folder gets smoothed-*.parquet, and last of all state.parquet. A row that is late or
cannot be smoothed stops the job, unless it is to be skipped.
"""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.transforms.util import WaitOn

import spfilter_io
from spfilter import DataError, KeyedLowPass, SpfilterError
from spfilter.extend import plain_table
from spfilter_beam import Smooth, WriteState, run_to_end
from spfilter_cli import option_parser, options_of


def read(path: str, schema: pa.Schema, columns: dict[str, Any]) -> Iterator[pa.Table]:
    batches = spfilter_io.scan(path, **columns)
    if odd := {field.name for field in set(batches.schema) ^ set(schema)}:
        raise DataError(f"{path} differs from the first file in {sorted(odd)}; make them alike")
    for batch in batches:
        yield pa.Table.from_batches([batch]).select(schema.names)


def matching(pattern: str) -> list[str]:
    (found,) = FileSystems.match([pattern.removeprefix("file://")])
    return sorted(file.path for file in found.metadata_list if file.size_in_bytes)


def build(pipeline: Any, flags: argparse.Namespace) -> None:
    smoother, pattern, folder = make_filter(flags).copy(late=flags.late), flags.input, flags.output
    smooth = Smooth(smoother, shards=flags.shards, on_error=flags.on_error)
    if not (paths := matching(pattern)):
        raise SystemExit(f"no file matches {pattern}")
    if matching(f"{folder}/*.parquet"):
        raise SystemExit(f"{folder} already holds results; give a new folder")
    columns: dict[str, Any] = {"values": smoother.values, "by": smoother.by, "time": smoother.time}
    schema = spfilter_io.scan(paths[0], **columns).schema
    smoothed_schema = plain_table(smoother.copy().smooth(schema.empty_table())).schema

    result = pipeline | beam.Create(paths) | beam.FlatMap(read, schema, columns) | smooth
    prefix = f"{folder.removeprefix('file://')}/smoothed"
    written = result.smoothed | beam.io.WriteToParquetBatched(
        prefix, smoothed_schema, codec="snappy", file_name_suffix=".parquet"
    )
    # The state comes last, so its presence means that all the rows are safe.
    _ = result.state | WaitOn(written) | WriteState(f"{folder}/state.parquet")


def make_filter(flags: argparse.Namespace) -> KeyedLowPass:
    options = options_of(flags)
    if flags.state is None:
        return KeyedLowPass(flags.value, by=flags.by, time=flags.time, **options)
    if options or flags.value or flags.by or flags.time:
        raise SystemExit("--state already has the columns and options; leave their flags out")
    return KeyedLowPass.load(flags.state)


def location(text: str) -> str:
    """Beam matches no local pattern that lacks a folder."""
    return text.rstrip("/") if FileSystems.get_scheme(text) else str(Path(text).absolute())


def main(words: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        parents=[option_parser()],
    )
    parser.add_argument("input", type=location, help="a file or a quoted pattern")
    parser.add_argument("output", type=location, help="a new folder")
    parser.add_argument("--state", help="a saved filter to continue from")
    parser.add_argument("--value", action="append", help="a column to smooth")
    parser.add_argument("--by", action="append", help="a key column")
    parser.add_argument("--time", help="the time column")
    parser.add_argument("--shards", type=int, default=16)
    for name in ("--late", "--on-error"):
        parser.add_argument(name, choices=["raise", "skip"], default="raise")
    # Beam's own default would download a program.
    parser.add_argument("--runner", default="FnApiRunner")
    flags, for_beam = parser.parse_known_args(words)
    # Beam would only warn of a misspelt flag. Its own have underscores, not dashes.
    if misspelt := [word for word in for_beam if re.match(r"--\w+-", word)]:
        parser.error(f"unknown flag {misspelt[0]}")
    pipeline = beam.Pipeline(options=PipelineOptions(for_beam, runner=flags.runner))
    try:
        build(pipeline, flags)
        run_to_end(pipeline)
    except (SpfilterError, OSError) as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
