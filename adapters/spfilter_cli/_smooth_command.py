"""`spfilter smooth`: its arguments, and the order in which files are opened and replaced."""

import argparse
import contextlib
from collections.abc import Iterator
from pathlib import Path

from spfilter import ColumnError, DataError, KeyedLowPass, OptionError
from spfilter_cli._cells.times import check_time_flags
from spfilter_cli._flags import add_filter_flags, given_options
from spfilter_cli._formats import FORMATS, output_format
from spfilter_cli._job import Job
from spfilter_cli._reading.names import Wanted
from spfilter_cli._reading.options import ReadOptions, add_reading_flags
from spfilter_cli._reading.reader import Reader
from spfilter_cli._resume import StateFile, check_same_filter
from spfilter_cli._sources import Source, digest, find_sources
from spfilter_cli._stopping import Stop
from spfilter_cli._summary import summarise
from spfilter_cli._targets import Target, check_distinct
from spfilter_cli._terminal import count, say

NAME = "smooth"
SUMMARY = "Add a smoothed column for each value column of a table."
EPILOG = """\
examples:
  spfilter smooth readings.csv --value temp --by sensor --time ts --tau 10m -o out.parquet
  spfilter smooth 'logs/*.csv' --value temp --decay 0.9 --plot temp.png -o out.csv

  A meter's export, with local dates and times in two columns:
  spfilter smooth gas.csv --value 3 --time Date --time Time --timezone Europe/Paris --tau 6h

  Go on each night from where the last run stopped:
  spfilter smooth mon.csv -o mon.parquet --state state.parquet --value temp --time ts --tau 10m
  spfilter smooth tue.csv -o tue.parquet --state state.parquet

  Answer each line as it comes:
  tail -f x.jsonl | spfilter smooth - --format jsonl --value temp --time ts --tau 10m
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s IN... --value COLUMN [--by COLUMN] [--time COLUMN] --tau LENGTH [options]"
    )
    files = parser.add_argument_group("files").add_argument
    files("inputs", nargs="+", metavar="IN", help="files or globs, or - for standard input")
    files("-o", "--output", type=Path, metavar="OUT", help="default: standard output, as CSV")
    files("--state", type=Path, metavar="FILE", help="go on from this state file, or create it")
    files(
        "--plot", type=Path, metavar="FILE", help="draw raw and smoothed values (.png, .svg, .pdf)"
    )
    files("--format", choices=FORMATS, help="for standard input and output, and unknown extensions")
    files("--output-format", choices=FORMATS, help="for the output, whatever its extension")
    files(
        "--wait",
        type=float,
        default=10,
        metavar="SECONDS",
        help="how long to wait for another run on the same state file (default: 10)",
    )
    files(
        "--escape-formulas",
        action="store_true",
        help="in CSV output, put ' before text that a spreadsheet would run as a formula",
    )
    files("-q", "--quiet", action="store_true", help="show no progress and no summary")
    columns = parser.add_argument_group("columns, by name or by position from 1").add_argument
    columns("--value", action="append", metavar="COLUMN", help="what to smooth; may be repeated")
    columns("--by", action="append", metavar="COLUMN", help="the key; may be repeated")
    columns(
        "--time",
        action="append",
        metavar="COLUMN",
        help="orders the rows and measures the gaps; repeat it for a date and a time apart",
    )
    columns("--suffix", help="added to a value column's name for its output (default: _smooth)")
    columns("--residual", action="store_true", help="also add COLUMN_residual: reading - smoothed")
    columns("--zero-phase", action="store_true", help="smooth forward and backward, with no delay")
    add_filter_flags(parser)
    add_reading_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    sources = find_sources(arguments.inputs, arguments.format)
    output = None if arguments.output == Path("-") else arguments.output
    written = {"--output": output, "--state": arguments.state, "--plot": arguments.plot}
    check_distinct(written, [source.path for source in sources])
    format_name = output_format(output, arguments.format, arguments.output_format)
    if arguments.escape_formulas and format_name != "csv":
        raise OptionError(f"--escape-formulas is for CSV output, and this is {format_name}")
    if arguments.zero_phase and (arguments.state or sources[0].is_stream):
        raise OptionError(
            "--zero-phase runs backward from the end of the data, so it cannot be used with "
            "--state or a pipe; give all the data as files, in one run"
        )
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(Stop(gentle=sources[0].is_stream))
        state = arguments.state and stack.enter_context(StateFile(arguments.state, arguments.wait))
        if state and not arguments.na:
            # A forgotten --na -9999 would spoil the stored levels without a word.
            arguments.na = state.recall("na") or []
        reader = _reader(sources, arguments, state, stop)
        stack.enter_context(_explaining_failure(reader))
        smoother = _smoother(reader, arguments, state)
        this_run = digest(sources) if state else None
        if this_run and state.recall("last_run") == this_run:
            say(f"{_names(sources)}: already applied to {arguments.state}; nothing was written")
            return

        tag = state.tag if state else None
        table = stack.enter_context(Target(output, tag, live=sources[0].is_stream))
        plot = arguments.plot and stack.enter_context(Target(arguments.plot, tag))
        state_target = arguments.state and stack.enter_context(Target(arguments.state, tag))
        job = Job(smoother, reader, arguments)
        try:
            totals = job.run(table, format_name)
            if totals.plot:
                with plot.writing() as file:
                    totals.plot.draw(file)
            if state:
                # A run with no rows leaves the last one as easy to repeat by mistake as it was.
                last_run = this_run if totals.rows else state.recall("last_run") or this_run
                state.write(
                    state_target, totals.smoother, sources, last_run=last_run, na=arguments.na
                )
            # State goes last: a run that stops sooner can simply be repeated.
            targets = [target for target in (table, plot, state_target) if target]
            for target in targets:
                target.finish()
            for target in targets:
                target.commit()
        except BrokenPipeError:
            if state:
                raise state.not_saved("the output was closed before the end") from None
            raise
    if not arguments.quiet:
        paths = [path for path in written.values() if path]
        for sentence in summarise(
            totals, reader.report, paths, resumed=bool(state and state.saved)
        ):
            say(sentence)


def _reader(
    sources: list[Source], arguments: argparse.Namespace, state: StateFile | None, stop: Stop
) -> Reader:
    asked = Wanted(*(tuple(getattr(arguments, role) or ()) for role in ("value", "by", "time")))
    stored = Wanted.of(state.saved.recipe) if state and state.saved else None
    if stored:
        asked = Wanted(
            asked.values or stored.values, asked.by or stored.by, asked.times or stored.times
        )
    elif not asked.values:
        absent = f"{arguments.state} does not exist yet, so " if state else ""
        raise OptionError(f"{absent}name a column to smooth with --value")
    else:
        # A wrong call must not have to wait for a pipe's first line.
        _new_smoother(asked, arguments)
    options = ReadOptions.from_arguments(arguments)
    check_time_flags(options, has_time=bool(asked.times), has_unit=bool(arguments.time_unit))
    return Reader(sources, asked, stored, options, stop)


@contextlib.contextmanager
def _explaining_failure(reader: Reader) -> Iterator[None]:
    """An error in the data may come from a wrong guess, so show the guesses."""
    try:
        yield
    except (ColumnError, DataError):
        for finding in reader.report.findings():
            say(finding)
        raise


def _smoother(
    reader: Reader, arguments: argparse.Namespace, state: StateFile | None
) -> KeyedLowPass:
    reader.open()
    if state and state.saved:
        check_same_filter(state.saved, reader.columns, arguments)
        smoother = KeyedLowPass._from_saved(state.saved)
        return smoother.copy(late=arguments.late) if arguments.late else smoother
    return _new_smoother(reader.columns, arguments)


def _new_smoother(columns: Wanted, arguments: argparse.Namespace) -> KeyedLowPass:
    return KeyedLowPass(
        columns.values,
        by=columns.by,
        time=columns.time,
        suffix="_smooth" if arguments.suffix is None else arguments.suffix,
        **given_options(arguments),
    )


def _names(sources: list[Source]) -> str:
    return sources[0].name if len(sources) == 1 else count(len(sources), "file")
