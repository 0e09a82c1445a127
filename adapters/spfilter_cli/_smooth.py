"""`spfilter smooth`."""

import argparse
from pathlib import Path

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_cli._database_flags import add_database_flags, database_keywords
from spfilter_cli._flags import add_filter_flags, as_command_line, given_options, number_or_text
from spfilter_cli._monitor import HungUp, Stop, TerminalMonitor
from spfilter_cli._parser import Command
from spfilter_cli._reading_flags import add_reading_flags, read_options
from spfilter_cli._state_flags import add_unset_flag, add_wait_flag, unset_options
from spfilter_cli._summary import summarise
from spfilter_cli._terminal import say
from spfilter_io import FORMATS, StateMismatchError, smooth_files


def _add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s IN... --value COLUMN [--by COLUMN] [--time COLUMN] --tau DURATION [options]"
    )
    file_flags = parser.add_argument_group(
        "files, by path or by URI (s3://, gs://, file://, mqtt://)"
    )
    files = file_flags.add_argument
    files(
        "inputs", nargs="+", metavar="IN", help="files, folders or globs, or - for standard input"
    )
    files("-o", "--output", metavar="OUT", help="default: standard output, as CSV")
    files("--state", metavar="FILE", help="resume from this state file, or create it")
    files("--plot", metavar="FILE", help="draw raw and smoothed values (.png, .svg, .pdf)")
    files("--format", choices=FORMATS, help="for standard input and output, and unknown extensions")
    files("--output-format", choices=(*FORMATS, "delta"), help="whatever the output's extension")
    files(
        "--retune",
        action="store_true",
        help="keep the smoothed values, and store the flags that differ from it",
    )
    add_unset_flag(file_flags)
    add_wait_flag(file_flags)
    files(
        "--max-ahead",
        type=lambda word: None if word.lower() == "none" else number_or_text(word),
        default="1d",
        metavar="DURATION",
        help="for a state or a service, how far ahead a time may lie (default: 1d), or none",
    )
    files(
        "--max-keys",
        type=int,
        default=1_000_000,
        metavar="NUMBER",
        help="how many keys a service keeps, forgetting the longest idle (default: 1000000)",
    )
    files(
        "--repeated-files",
        choices=("skip", "apply"),
        help="for a file with the bytes of one that the state has applied (default: detected)",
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
    columns(
        "--every",
        type=number_or_text,
        metavar="DURATION",
        help="write smoothed values on a time grid with this step, in place of the rows",
    )
    databases = add_database_flags(parser)
    databases("--replace", action="store_true", help="a table or a Delta table that exists")
    add_filter_flags(parser)
    add_reading_flags(parser)


def _run(arguments: argparse.Namespace) -> None:
    output = None if Path(arguments.output or "") == Path("-") else arguments.output
    if arguments.unset and not arguments.retune:
        raise OptionError("--unset changes the options in a state file, so it needs --retune")
    try:
        with Stop() as stop:
            report = smooth_files(
                arguments.inputs,
                "-" if output is None else output,
                values=arguments.value,
                by=arguments.by,
                time=arguments.time,
                suffix=arguments.suffix,
                residual=arguments.residual,
                zero_phase=arguments.zero_phase,
                every=arguments.every,
                state=arguments.state,
                retune=arguments.retune,
                wait=arguments.wait,
                max_ahead=arguments.max_ahead,
                max_keys=arguments.max_keys,
                repeated_files=arguments.repeated_files,
                **database_keywords(arguments),
                replace=arguments.replace,
                format=arguments.format,
                reading=read_options(arguments),
                output_format=arguments.output_format,
                escape_formulas=arguments.escape_formulas,
                plot=arguments.plot,
                tally_times=not arguments.quiet,
                monitor=TerminalMonitor(stop, quiet=arguments.quiet),
                **given_options(arguments) | unset_options(arguments),
            )
    except StateMismatchError as error:
        raise OptionError(
            f"{Location.name_of(arguments.state)} was made with {as_command_line(error.stored)}, "
            f"but this run has {as_command_line(error.given)}; {str(error).rpartition('; ')[2]}"
        ) from None
    if not (arguments.quiet or report.is_rerun):
        written = [
            Location.name_of(path) for path in (output, arguments.state, arguments.plot) if path
        ]
        for sentence in summarise(report, written):
            say(sentence)
    if stop.hung_up:
        raise HungUp


SMOOTH = Command(
    name="smooth",
    summary="Add a smoothed column for each value column of a table.",
    add_arguments=_add_flags,
    run=_run,
    epilog="""\
examples:
  spfilter smooth readings.csv --value temp --by sensor --time ts --tau 10m -o out.parquet
  spfilter smooth 'logs/*.csv' --value temp --decay 0.9 --plot temp.png -o out.csv

  A meter's export, with local dates and times in two columns:
  spfilter smooth gas.csv --value 3 --time Date --time Time --timezone Europe/Paris --tau 6h

  Resume each night from where the last run stopped:
  spfilter smooth mon.csv -o mon.parquet --state state.parquet --value temp --time ts --tau 10m
  spfilter smooth tue.csv -o tue.parquet --state state.parquet

  Smooth each line as it arrives:
  tail -f x.jsonl | spfilter smooth - --format jsonl --value temp --time ts --tau 10m
""",
)
