"""`spfilter update`."""

import argparse
from collections.abc import Iterator

from spfilter import KeyedLowPass, OptionError
from spfilter_cli._database_flags import add_database_flags, database_keywords
from spfilter_cli._flags import add_filter_flags, as_command_line, given_options
from spfilter_cli._monitor import Stop, TerminalMonitor
from spfilter_cli._parser import Command
from spfilter_cli._reading_flags import add_reading_flags, read_options
from spfilter_cli._state_flags import add_wait_flag
from spfilter_cli._terminal import count, say
from spfilter_io import FORMATS, StateMismatchError, UpdateReport, update


def _add_flags(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s SOURCE DEST [--value COLUMN --by COLUMN --time COLUMN --tau DURATION] [options]"
    )
    file_flags = parser.add_argument_group("files")
    files = file_flags.add_argument
    files("source", metavar="SOURCE", help="a folder, a quoted glob, a URI, or a database")
    files("dest", metavar="DEST", help="a folder or a URI for the output alone, or a database")
    files("--partition", metavar="DURATION", help="the time in each partition (default: 1d)")
    files("--rebuild", action="store_true", help="smooth all again, and allow other settings")
    files(
        "--removed",
        choices=("keep", "drop"),
        help="the rows of a source file that is gone stay, or go too (default: stop and ask)",
    )
    files("--start", metavar="FILE", help="a state file with the filter before the first row")
    files("--format", choices=FORMATS, help="for unknown extensions")
    files(
        "--output-format", choices=("parquet", "delta"), help="of a new folder (default: parquet)"
    )
    add_wait_flag(file_flags, "DEST")
    files("-q", "--quiet", action="store_true", help="show no progress and no summary")
    columns = parser.add_argument_group("columns, by name or by position from 1").add_argument
    for name, meaning in (("value", "what to smooth"), ("by", "the key"), ("time", "the datetime")):
        columns(f"--{name}", action="append", metavar="COLUMN", help=f"{meaning}; may be repeated")
    columns("--suffix", help="added to a value column's name for its output (default: _smooth)")
    databases = add_database_flags(parser)
    databases("--lookback", metavar="DURATION", help="check only the newest rows for changes")
    add_filter_flags(parser)
    add_reading_flags(parser)


def _run(arguments: argparse.Namespace) -> None:
    try:
        with Stop() as stop:
            report = update(
                arguments.source,
                arguments.dest,
                KeyedLowPass.load(arguments.start) if arguments.start else None,
                partition=arguments.partition,
                rebuild=arguments.rebuild,
                removed=arguments.removed,
                values=arguments.value,
                by=arguments.by,
                time=arguments.time,
                suffix=arguments.suffix,
                **database_keywords(arguments),
                lookback=arguments.lookback,
                output_format=arguments.output_format,
                format=arguments.format,
                reading=read_options(arguments),
                wait=arguments.wait,
                monitor=TerminalMonitor(stop, quiet=arguments.quiet),
                **given_options(arguments),
            )
    except StateMismatchError as error:
        raise OptionError(
            f"the output was built with {as_command_line(error.stored)}, but this run has "
            f"{as_command_line(error.given)}; {str(error).rpartition('; ')[2]}"
        ) from None
    if not arguments.quiet:
        for sentence in _summary(report):
            say(sentence)


def _summary(report: UpdateReport) -> Iterator[str]:
    reading = report.reading
    yield from reading.findings
    if reading.skipped:
        yield f"Skipped {count(reading.skipped, 'bad row')}; the first is {reading.first_skipped}."
    if late := report.smoother.late_rows:
        yield f"Skipped {count(late, 'row')} from before the starting state."
    read = f"Read {report.files_read:,} of {count(report.files, report.unit)}"
    partitions = count(report.partitions, "partition")
    if report.partitions_written:
        rows = count(report.rows_written, "row")
        yield f"{read}, and wrote {report.partitions_written:,} of {partitions} ({rows})."
    else:
        yield f"{read}. Up to date: {partitions}."
    if report.partitions_removed:
        yield f"Removed {count(report.partitions_removed, 'partition')}."


UPDATE = Command(
    name="update",
    summary="Keep a smoothed folder or table up to date, through late and corrected rows.",
    add_arguments=_add_flags,
    run=_run,
    epilog="""\
DEST is partitioned by time, and equals one pass over all that is in SOURCE.
A run redoes the partitions from the earliest change on.

examples:
  spfilter update raw/ smooth/ --value temp --by sensor --time ts --tau 10m

  DEST keeps the settings, so each night this is enough:
  spfilter update raw/ smooth/

  Change a setting for all the history:
  spfilter update raw/ smooth/ --tau 1h --rebuild

  From one table to another:
  spfilter update plant.db plant.db --table readings --into smoothed --value temp --time ts --tau 1h
""",
)
