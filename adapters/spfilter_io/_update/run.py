"""The steps of an update."""

import contextlib
import dataclasses
import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, Unpack

from spfilter import ColumnError, DataError, FilterOptions, KeyedLowPass, OptionError
from spfilter.extend import Location, parse_duration, spec_of
from spfilter_io._databases import find_database, not_a_database
from spfilter_io._delta import is_delta
from spfilter_io._monitor import Monitor
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._scratch import Scratch
from spfilter_io._sinks.tables import into_table
from spfilter_io._source import Source
from spfilter_io._sources import PathLike, delta
from spfilter_io._sources.files import find_files, refuse_doubles
from spfilter_io._sources.search import Search, Selection
from spfilter_io._state.settings import FilterCall, given_flags
from spfilter_io._update.destination import Destination
from spfilter_io._update.files import FileIntake
from spfilter_io._update.folder import Folder
from spfilter_io._update.intake import Intake
from spfilter_io._update.manifest import Manifest, decode_schema, encode_schema
from spfilter_io._update.partitions import UNTIMED
from spfilter_io._update.plan import Plan, make_plan
from spfilter_io._update.replay import replay
from spfilter_io._update.settings import Arguments, Settings, check_same, dropped
from spfilter_io._update.table_intake import DatabaseIntake, DeltaIntake, Header
from spfilter_io._update.tables import DatabaseDestination, DeltaDestination


@dataclass(frozen=True, kw_only=True)
class UpdateReport:
    """What `update` did.

    Attributes:
        files: How many files are in the source, or how many partitions if it is a database.
        files_read: How many of them had their rows read.
        rows_read: How many rows those have.
        partitions: How many partitions the output now has.
        partitions_written: How many of them were written.
        partitions_removed: How many were removed, as no row is left in them.
        rows_written: How many rows the written partitions hold.
        smoother: The filter after the last row that has a time, to resume from elsewhere.
        reading: What reading detected and left out, in the files that were read.
        unit: What `files` counts: "file" or "partition".
    """

    files: int
    files_read: int
    rows_read: int
    partitions: int
    partitions_written: int
    partitions_removed: int
    rows_written: int
    smoother: KeyedLowPass
    reading: ReadReport
    unit: str


def update(
    source: PathLike,
    dest: PathLike,
    smoother: KeyedLowPass | None = None,
    *,
    partition: str | dt.timedelta | None = None,
    rebuild: bool = False,
    removed: Literal["keep", "drop"] | None = None,
    table: str | None = None,
    query: str | None = None,
    sequence: str | None = None,
    lookback: str | dt.timedelta | None = None,
    into: str | None = None,
    output_format: Literal["parquet", "delta"] | None = None,
    values: Selectors = None,
    by: Selectors = None,
    time: Selectors = None,
    suffix: str | None = None,
    format: str | None = None,
    reading: ReadOptions | None = None,
    wait: float = 10,
    monitor: Monitor | None = None,
    **options: Unpack[FilterOptions],
) -> UpdateReport:
    """Make `dest` hold what one `smooth` call gives for all that is now in `source`.

    Only the partitions from the earliest change on are written. `dest` keeps the settings, so
    later calls need only the two paths. Bad data or a wrong call leaves it as it was.

    Args:
        source: A folder, a glob, a file, a Delta table, a database, or a URI of one of them.
        dest: A folder or its URI, for hive-partitioned Parquet or a Delta table, or a database.
        smoother: Gives the columns, the options and the starting state. It is not changed.
        partition: The span of time in each partition. A first run's default is "1d".
        rebuild: Smooth all the rows again, and allow other settings. With `smoother` or `values`,
            only this call's settings count. Otherwise they change the stored ones.
        removed: What becomes of the rows of a file that is gone. `dest` keeps the answer, and
            until there is one, such a file stops the run.
        table: The table to read, if `source` is a database.
        query: In its place, the SQL that gives the rows.
        sequence: The column that orders a table's rows with equal times.
        lookback: Check only this much of a table's newest time for changes.
        into: The table to keep up to date, if `dest` is a database.
        output_format: What a new folder is to hold. The default is Parquet.
        values: In place of `smoother`, the columns to smooth, as for `smooth_files`.
        by: Likewise, the key columns.
        time: Likewise, the time column, or the several that a time is spread over.
        suffix: Likewise, what is added to a value column's name to name its output.
        format: One of `FORMATS`, for unknown extensions.
        reading: How the input is written.
        wait: How many seconds to wait for another run on a local `dest` or a database.
        monitor: Gets progress and messages.
        **options: See `FilterOptions`.

    Raises:
        StateMismatchError: A setting differs from those that `dest` was built with.
    """
    if smoother is not None:
        spec_of(smoother)
    if removed not in (None, "keep", "drop"):
        raise OptionError(f'`removed` must be "keep" or "drop", but got {removed!r}')
    monitor = monitor or Monitor()
    keywords: dict[str, Any] = {"suffix": suffix, **options}
    given = {name: value for name, value in keywords.items() if value is not None}
    call = FilterCall(ColumnSelection.given(values, by, time), given)
    selection, reading = Selection(table, query, sequence), reading or ReadOptions()
    arguments = Arguments(smoother, call, partition, reading, format, removed, selection)
    seconds = None if lookback is None else parse_duration("lookback", lookback) / 10**9
    if lookback is not None and not find_database(source):
        raise not_a_database("lookback", "the source")
    destination = _find_destination(dest, into, output_format, checks_rows=lookback is None)
    if destination.is_new_here():
        # A wrong call must not leave a folder and a lock behind.
        _prepare(source, destination, arguments, monitor, rebuild=rebuild)
    with destination.locked(wait, monitor):
        destination.load()
        kind, sources, settings = _prepare(source, destination, arguments, monitor, rebuild=rebuild)
        monitor.on_start(live=False)
        before = None if rebuild else destination.manifest
        with contextlib.closing(Scratch(destination.scratch_folder)) as scratch:
            intake = kind(sources, settings, destination, scratch, monitor)
            intake.lookback = seconds
            try:
                with intake.cleanup:
                    intake.refresh(rebuild=rebuild)
                    if rebuild:
                        intake.take_expired_anew()
                    plan = _read_what_is_needed(intake, before, destination, settings)
                rows = replay(plan, intake, scratch, destination)
            except (ColumnError, DataError) as error:
                # The cause may be a wrong guess.
                for finding in intake.report.findings():
                    monitor.on_notice(finding)
                error.add_note(f"{destination.name} is unchanged.")
                raise
        final = Manifest(
            start=before.start if before else destination.add_snapshot(settings.start),
            partition_seconds=settings.partitioning.seconds,
            reading=given_flags(settings.reading),
            format=settings.format,
            files=intake.entries,
            columns=encode_schema(plan.columns.schema),
            snapshots=plan.snapshots,
            outputs={},
            removed=settings.removed,
            selection=settings.selection.given(),
        )
        keeps_columns = before and decode_schema(before.columns).equals(plan.columns.schema)
        partitions_removed = destination.commit(
            final, list(plan.files), replaces_all=not keeps_columns
        )
    return UpdateReport(
        files=intake.size,
        files_read=len(intake.files_read),
        rows_read=sum(
            sum(intake.entries[name].rows.values())
            for name in intake.files_read & {*intake.entries}
        ),
        partitions=len(plan.files),
        partitions_written=len(plan.written),
        partitions_removed=partitions_removed,
        rows_written=rows,
        smoother=plan.smoother,
        reading=intake.report.result(),
        unit=intake.noun,
    )


def _find_destination(
    dest: PathLike, into: str | None, output_format: str | None, *, checks_rows: bool
) -> Destination:
    if database := find_database(dest, is_output=True):
        table = into_table(database, into, output_format)
        return DatabaseDestination(database, table, checks_rows=checks_rows)
    where = Location(dest)
    if into is not None:
        raise not_a_database("into", where.name)
    if output_format not in (None, "parquet", "delta"):
        raise OptionError(f'`output_format` must be "parquet" or "delta", not {output_format!r}')
    is_table = output_format == "delta" if output_format else is_delta(where)
    return DeltaDestination(where) if is_table else Folder(where)


def _find_source(
    source: PathLike, search: Search, dest: Destination
) -> tuple[type[Intake], Mapping[str, Source]]:
    if database := find_database(source):
        return DatabaseIntake, {"": Header(database, search.selection)}
    where = Location(source)
    tables = delta.find(source, search)
    if not (tables or (files := find_files(where, search, outside=dest.location))):
        raise OptionError(
            f"there is no file to read in {where}, so {dest.name} is left as it is; "
            "check the path, and that it does not lie in the output"
        )
    for keyword in search.selection.given():
        raise not_a_database(keyword, where.name)
    if tables:
        if dest.location and dest.location.uri == where.uri:
            raise OptionError(f"{where} is both the source and the output; name another folder")
        return DeltaIntake, {"": tables[0]}
    refuse_doubles(files.values())
    return FileIntake, files


def _prepare(
    source: PathLike, dest: Destination, arguments: Arguments, monitor: Monitor, *, rebuild: bool
) -> tuple[type[Intake], Mapping[str, Source], Settings]:
    afresh = rebuild and arguments.names_a_filter
    stored = Settings.of(dest, needed=not afresh)
    inherited = None if afresh else stored
    kind, sources = _find_source(source, arguments.search(inherited), dest)
    wanted = arguments.over(
        inherited, list(sources.values()), dest.manifest.removed if dest.manifest else None
    )
    if stored and not rebuild:
        check_same(dest.name, stored, wanted)
        return kind, sources, dataclasses.replace(wanted, start=stored.start)
    if stored and (lost := dropped(stored, wanted)):
        monitor.on_warning(f"{dest.name} was built with {' and '.join(lost)}; this run has not")
    return kind, sources, wanted


def _read_what_is_needed(
    intake: Intake, before: Manifest | None, dest: Destination, settings: Settings
) -> Plan:
    # Should an unchanged file read otherwise now, as after an upgrade, the plan reaches further.
    while True:
        plan = make_plan(intake.entries, before, dest, settings.start)
        unread = [
            (name, label)
            for label in plan.replayed
            for name in plan.files[label]
            if label not in intake.pieces[name]
        ]
        if not (present := {name for name, _ in unread if not intake.entries[name].is_expired}):
            break
        intake.take(sorted(present))
    intake.take_expired(sorted({label for _, label in unread}))
    if not plan.files:
        raise DataError("the source has no rows; check that it is whole")
    if intake.report.skipped and plan.files.keys() == {UNTIMED}:
        raise DataError(
            '`on_error="skip"` left no row with a time; the first cause is '
            f"{intake.report.first_skipped}; run without it to see the remedy"
        )
    return plan
