"""`spfilter smooth`: its arguments, and the order in which files are opened and replaced."""

import argparse
import contextlib
from pathlib import Path

from spfilter import KeyedLowPass, OptionError
from spfilter_cli._flags import add_filter_flags, given_options
from spfilter_cli._formats import FORMATS, output_format
from spfilter_cli._job import Job, Totals
from spfilter_cli._resume import StateFile, check_same_filter
from spfilter_cli._sources import Source, digest, find_sources
from spfilter_cli._stopping import Stop
from spfilter_cli._targets import Target, check_distinct
from spfilter_cli._terminal import count, say

NAME = "smooth"
SUMMARY = "Add a smoothed column for each value column of a table."
EPILOG = """\
examples:
  spfilter smooth readings.csv --value temp --by sensor --time ts --tau 10m -o out.parquet
  spfilter smooth 'logs/*.csv' --value temp --decay 0.9 --plot temp.png -o out.csv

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
    files("-q", "--quiet", action="store_true", help="show no progress and no summary")
    columns = parser.add_argument_group("columns").add_argument
    columns("--value", action="append", metavar="COLUMN", help="what to smooth; may be repeated")
    columns("--by", action="append", metavar="COLUMN", help="the key; may be repeated")
    columns("--time", metavar="COLUMN", help="orders the rows, and measures the gaps between them")
    columns("--suffix", help="added to a value column's name for its output (default: _smooth)")
    columns("--residual", action="store_true", help="also add COLUMN_residual: reading - smoothed")
    columns("--zero-phase", action="store_true", help="smooth forward and backward, with no delay")
    add_filter_flags(parser)


def run(arguments: argparse.Namespace) -> None:
    sources = find_sources(arguments.inputs, arguments.format)
    output = None if arguments.output == Path("-") else arguments.output
    written = {"--output": output, "--state": arguments.state, "--plot": arguments.plot}
    check_distinct(written, [source.path for source in sources if source.path])
    if arguments.zero_phase and (arguments.state or sources[0].is_stream):
        raise OptionError(
            "--zero-phase runs backward from the end of the data, so it cannot be used with "
            "--state or a pipe; give all the data as files, in one run"
        )
    with contextlib.ExitStack() as stack:
        stop = stack.enter_context(Stop(gentle=sources[0].is_stream))
        state = arguments.state and stack.enter_context(StateFile(arguments.state, arguments.wait))
        smoother = _smoother(arguments, state)
        this_run = digest(sources) if state else None
        if this_run and state.saved and state.saved.last_run == this_run:
            say(f"{_names(sources)}: already applied to {arguments.state}; nothing was written")
            return

        tag = state.tag if state else None
        table = stack.enter_context(Target(output, tag, live=sources[0].is_stream))
        plot = arguments.plot and stack.enter_context(Target(arguments.plot, tag))
        state_target = arguments.state and stack.enter_context(Target(arguments.state, tag))
        job = Job(smoother, sources, arguments, stop)
        try:
            totals = job.run(
                table, output_format(output, arguments.format, arguments.output_format)
            )
            if totals.plot:
                with plot.writing() as file:
                    totals.plot.draw(file)
            if state:
                state.write(state_target, totals.smoother, this_run, sources)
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
        _summarise(totals, [path for path in written.values() if path])


def _smoother(arguments: argparse.Namespace, state: StateFile | None) -> KeyedLowPass:
    if state and state.saved:
        check_same_filter(state.saved, arguments)
        return KeyedLowPass._from_saved(state.saved)
    if not arguments.value:
        absent = f"{arguments.state} does not exist yet, so " if state else ""
        raise OptionError(f"{absent}name a column to smooth with --value")
    return KeyedLowPass(
        arguments.value,
        by=arguments.by,
        time=arguments.time,
        suffix="_smooth" if arguments.suffix is None else arguments.suffix,
        **given_options(arguments),
    )


def _names(sources: list[Source]) -> str:
    return sources[0].name if len(sources) == 1 else count(len(sources), "file")


def _summarise(totals: Totals, written: list[Path]) -> None:
    keys = f" for {count(len(totals.smoother), 'key')}" if totals.smoother.by else ""
    say(f"Smoothed {count(totals.rows, 'row')}{keys}.")
    if gaps := [f"{name} {number:,}" for name, number in totals.missing.items() if number]:
        say(f"Missing readings: {', '.join(gaps)}.")
    if totals.smoother.late_rows:
        say(f"Skipped {count(totals.smoother.late_rows, 'late row')}.")
    if written:
        say(f"Wrote {', '.join(map(str, written))}.")
