"""The steps of an update."""

import contextlib
import dataclasses
import datetime as dt
from dataclasses import dataclass
from typing import Any, Literal, Unpack

from spfilter import ColumnError, DataError, FilterOptions, KeyedLowPass, OptionError
from spfilter.extend import Location, spec_of
from spfilter_io._monitor import Monitor
from spfilter_io._reading.names import ColumnSelection, Selectors
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import ReadReport
from spfilter_io._sources import PathLike
from spfilter_io._sources.files import File, find_files, refuse_doubles
from spfilter_io._sources.search import Search
from spfilter_io._state.settings import FilterCall, given_flags
from spfilter_io._update.destination import Destination
from spfilter_io._update.intake import Intake
from spfilter_io._update.manifest import Manifest, decode_schema, encode_schema
from spfilter_io._update.partitions import UNTIMED
from spfilter_io._update.plan import Plan, make_plan
from spfilter_io._update.replay import replay
from spfilter_io._update.scratch import Scratch
from spfilter_io._update.settings import Arguments, Settings, check_same, dropped


@dataclass(frozen=True, kw_only=True)
class UpdateReport:
    """What `update` did.

    Attributes:
        files: How many files are in the source.
        files_read: How many of them had their rows read.
        partitions: How many partitions the output now has.
        partitions_written: How many of them were written.
        partitions_removed: How many were removed, as no row is left in them.
        rows_written: How many rows the written partitions hold.
        smoother: The filter after the last row that has a time, to resume from elsewhere.
        reading: What reading detected and left out, in the files that were read.
    """

    files: int
    files_read: int
    partitions: int
    partitions_written: int
    partitions_removed: int
    rows_written: int
    smoother: KeyedLowPass
    reading: ReadReport


def update(
    source: PathLike,
    dest: PathLike,
    smoother: KeyedLowPass | None = None,
    *,
    partition: str | dt.timedelta | None = None,
    rebuild: bool = False,
    removed: Literal["keep", "drop"] | None = None,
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
    """Make `dest` hold what one `smooth` call gives for all the files now in `source`.

    Only the partitions from the earliest change on are written. `dest` keeps the settings, so
    later calls need only the two paths. Bad data or a wrong call leaves it as it was.

    Args:
        source: A folder, a glob, a file, or a URI of one of them.
        dest: A folder or its URI, for hive-partitioned Parquet.
        smoother: Gives the columns, the options and the starting state. It is not changed.
        partition: The span of time in each partition. A first run's default is "1d".
        rebuild: Smooth all the files again, and allow other settings. With `smoother` or `values`,
            only this call's settings count. Otherwise they change the stored ones.
        removed: What becomes of the rows of a file that is gone. `dest` keeps the answer, and
            until there is one, such a file stops the run.
        values: In place of `smoother`, the columns to smooth, as for `smooth_files`.
        by: Likewise, the key columns.
        time: Likewise, the time column, or the several that a time is spread over.
        suffix: Likewise, what is added to a value column's name to name its output.
        format: One of `FORMATS`, for unknown extensions.
        reading: How the input is written.
        wait: How many seconds to wait for another run on a local `dest`.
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
    arguments = Arguments(smoother, call, partition, reading or ReadOptions(), format, removed)
    where, destination = Location(source), Destination(Location(dest))
    if destination.location.local and destination.is_new():
        # A wrong call must not leave a folder and a lock behind.
        destination.check_is_empty()
        _prepare(where, destination, arguments, monitor, rebuild=rebuild)
    with destination.locked(wait, monitor):
        destination.load()
        files, settings = _prepare(where, destination, arguments, monitor, rebuild=rebuild)
        monitor.on_start(live=False)
        before = None if rebuild else destination.manifest
        with contextlib.closing(Scratch(destination.scratch_folder)) as scratch:
            intake = Intake(files, settings, destination, scratch, monitor)
            try:
                intake.refresh(rebuild=rebuild)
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
            outputs={path: destination.sizes[path] for path in map(plan.path, plan.files)},
            removed=settings.removed,
        )
        keeps_columns = before and decode_schema(before.columns).equals(plan.columns.schema)
        partitions_removed = destination.commit(final, replaces_all=not keeps_columns)
    return UpdateReport(
        files=len(files),
        files_read=len(intake.files_read),
        partitions=len(plan.files),
        partitions_written=len(plan.written),
        partitions_removed=partitions_removed,
        rows_written=rows,
        smoother=plan.smoother,
        reading=intake.report.result(),
    )


def _prepare(
    source: Location, dest: Destination, arguments: Arguments, monitor: Monitor, *, rebuild: bool
) -> tuple[dict[str, File], Settings]:
    afresh = rebuild and arguments.names_a_filter
    stored = Settings.of(dest, needed=not afresh)
    inherited = None if afresh else stored
    search = Search(arguments.format or (inherited.format if inherited else None))
    if not (files := find_files(source, search, outside=dest.location)):
        raise OptionError(
            f"there is no file to read in {source}, so {dest.name} is left as it is; "
            "check the path, and that it does not lie in the output"
        )
    refuse_doubles(files.values())
    wanted = arguments.over(
        inherited, list(files.values()), dest.manifest.removed if dest.manifest else None
    )
    if stored and not rebuild:
        check_same(dest.name, stored, wanted)
        return files, dataclasses.replace(wanted, start=stored.start)
    if stored and (lost := dropped(stored, wanted)):
        monitor.on_warning(f"{dest.name} was built with {' and '.join(lost)}; this run has not")
    return files, wanted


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
        raise DataError("the source has no rows; check that its files are whole")
    if intake.report.skipped and plan.files.keys() == {UNTIMED}:
        raise DataError(
            '`on_error="skip"` left no row with a time; the first cause is '
            f"{intake.report.first_skipped}; run without it to see the remedy"
        )
    return plan
