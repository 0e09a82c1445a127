"""What an update asks of SOURCE, and how its rows are set aside on disk by partition."""

import contextlib
import dataclasses
import hashlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError, OptionError, SpfilterError
from spfilter.extend import plain_table, spec_of
from spfilter_io._arrays import Integers, from_numpy
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.reader import SourceReader
from spfilter_io._reading.report import Report
from spfilter_io._scratch import Extent, Scratch, to_stream
from spfilter_io._source import Source
from spfilter_io._update.destination import Destination
from spfilter_io._update.expired import KeptRows, kept_rows
from spfilter_io._update.manifest import FileEntry, decode_schema, encode_schema
from spfilter_io._update.settings import Settings
from spfilter_io._wording import count

_MOST_NAMED = 10


class Piece(NamedTuple):
    """Rows of one part that fall in one partition."""

    source: Source
    rows: Extent  # an Arrow stream
    numbers: Extent  # each row's line in a text file, or else its number, as int64
    has_lines: bool


@dataclass
class Rows:
    """What one file holds, by label."""

    schemas: dict[str, None] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    ends: list[int] = field(default_factory=list)  # each part's first and last time
    pieces: defaultdict[str, list[Piece]] = field(default_factory=lambda: defaultdict(list))


class Intake:
    """Brings the manifest's entries up to date, and reads no rows that it need not.

    An entry is a piece of SOURCE that can be told to have changed, and be read alone: a file, or
    a table's rows in a span of time.

    Attributes:
        entries: For each one in SOURCE or expired, in the order that settles ties, once `refresh`
            has run.
        size: How many of them are in SOURCE.
        pieces: Of each one that has been read, by label.
        files_read: The names of those among them that are in SOURCE.
        lookback: How many seconds of the newest rows are checked for changes, if not all.
        cleanup: Ends what was begun in SOURCE.
    """

    noun = "file"
    lookback: float | None = None

    def __init__(
        self,
        sources: Mapping[str, Source],
        settings: Settings,
        dest: Destination,
        scratch: Scratch,
        monitor: Monitor,
    ) -> None:
        self.entries: dict[str, FileEntry] = {}
        self.pieces: dict[str, dict[str, list[Piece]]] = defaultdict(dict)
        self.files_read: set[str] = set()
        self.report = Report(skips=settings.reading.on_error == "skip")
        self.sources, self.size, self.cleanup = sources, len(sources), contextlib.ExitStack()
        self._settings, self._spec = settings, spec_of(settings.start)
        self._dest, self._scratch, self._monitor = dest, scratch, monitor
        self._known = dest.manifest.files if dest.manifest else {}

    def refresh(self, *, rebuild: bool) -> None:
        """Set `entries`, and read those that are new or changed."""
        raise NotImplementedError

    def take(self, names: Collection[str]) -> None:
        """Read these entries, or else change `entries`."""
        raise NotImplementedError

    def _check_removal(self, gone: Sequence[str], noun: str) -> None:
        if gone and self._settings.removed is None:
            more = f" and {len(gone) - _MOST_NAMED:,} more" if gone[_MOST_NAMED:] else ""
            raise DataError(
                f"{count(len(gone), noun)} with rows went missing or empty in the source: "
                f"{', '.join(gone[:_MOST_NAMED])}{more}; restore that, or say what "
                f'becomes of such rows from now on: `removed="keep"` if raw {noun}s expire, or '
                '`removed="drop"` if their rows must go',
                code="removed",
            )

    def take_expired(self, labels: Collection[str]) -> None:
        """Read what these partitions hold of the files that have expired."""
        for label, name, kept in self._kept(labels):
            rows = self._set_aside(kept.read())
            self.pieces[name][label] = rows.pieces[label]
            counts = self.entries[name].rows | {label: rows.counts[label]}
            self.entries[name] = dataclasses.replace(self.entries[name], rows=counts)

    def take_expired_anew(self) -> None:
        """Other columns may need converting now, and the partitions may be others."""
        expired = {name: Rows() for name, entry in self.entries.items() if entry.is_expired}
        labels = sorted({label for name in expired for label in self.entries[name].pieces})
        reader = self._reader(list(self.sources.values()), None, ())
        for _, name, kept in self._kept(labels):
            rows, _ = reader.read_each(kept, self._settings.start, self._set_aside)
            whole = expired[name]
            whole.schemas |= rows.schemas
            whole.counts += rows.counts
            whole.digests |= rows.digests
            whole.ends += rows.ends
            for label, pieces in rows.pieces.items():
                whole.pieces[label] += pieces
        for name, rows in expired.items():
            self._note(name, rows, needs_others=False, encoding=self.entries[name].encoding)

    def _kept(self, labels: Collection[str]) -> Iterator[tuple[str, str, KeptRows]]:
        if before := self._dest.manifest:
            for label in labels:
                for name, kept in kept_rows(self._dest, before, label, self.entries):
                    yield label, name, kept

    def _reader(
        self, sources: Sequence[Source], encoding: str | None, self_contained: Collection[Source]
    ) -> SourceReader:
        columns = ColumnSelection.of(self._spec)
        reading = dataclasses.replace(self._settings.reading, encoding=encoding)
        reader = SourceReader(
            sources, columns, reading, stored=columns, self_contained=self_contained
        )
        reader.report = self.report
        if before := self._dest.manifest:
            reader.keep_naive(decode_schema(before.columns))
        return reader

    def _note(self, name: str, rows: Rows, *, needs_others: bool, encoding: str | None) -> None:
        self.pieces[name] = dict(rows.pieces)
        self.entries[name] = dataclasses.replace(
            self.entries[name],
            schemas=tuple(rows.schemas),
            pieces=dict(sorted(rows.digests.items())),
            rows=dict(sorted(rows.counts.items())),
            span=[min(rows.ends), max(rows.ends)] if rows.ends else [],
            needs_others=needs_others,
            encoding=encoding,
        )

    def _set_aside(self, parts: Iterator[Part], checksum: str | None = None) -> Rows:
        """A `checksum` stands for a digest of the rows, which depends on how they are batched."""
        found, digests = Rows(), defaultdict[str, Any](hashlib.sha256)
        for part in parts:
            times, table, numbers = self._read_times(part), _bare(part.table), _numbers(part)
            found.schemas[encode_schema(_in_microseconds(table))] = None
            if times.null_count < len(times):
                found.ends += pc.min_max(times.cast(pa.int64())).as_py().values()
            for label, rows in self._settings.partitioning.split(times):
                # A slice would bring bytes of its neighbours into the digest.
                is_whole = checksum and len(rows) == len(table)
                stream = to_stream(table if is_whole else table.take(from_numpy(rows)))
                digests[label].update(b"" if checksum else stream)
                extents = self._scratch.put(stream), self._scratch.put(numbers[rows].tobytes())
                found.pieces[label].append(Piece(part.source, *extents, bool(part.lines)))
                found.counts[label] += len(rows)
        found.digests = {label: checksum or own.hexdigest()[:32] for label, own in digests.items()}
        return found

    def _read_times(self, part: Part) -> pa.Array:
        spec = self._spec
        try:
            spec.check_columns(part.table.column_names)
            times = spec.read_times(part.table[spec.time])
        except SpfilterError as error:
            raise part.placed(error) from None
        if times.null_count < len(times) and not pa.types.is_timestamp(times.type):
            raise OptionError(
                f"{part.source.name}: the time column {spec.time!r} holds {times.type}, but "
                "partitions need datetimes; for counts since 1970 give `time_unit`"
            )
        return times


def _bare(table: pa.Table) -> pa.Table:
    """Without what files may differ in at no cost: encodings, metadata, the types of no rows."""
    if not len(table):
        return pa.table([pa.nulls(0)] * table.num_columns, table.column_names)
    return pa.table(plain_table(table).combine_chunks().columns, table.column_names)


def _in_microseconds(table: pa.Table) -> pa.Schema:
    """The schema, with nanoseconds only where a time needs them, since Spark cannot read those."""
    fields = list(table.schema)
    for at, column in enumerate(table.columns):
        if pa.types.is_timestamp(column.type) and column.type.unit == "ns":
            with contextlib.suppress(pa.ArrowInvalid):
                fields[at] = fields[at].with_type(
                    column.cast(pa.timestamp("us", column.type.tz)).type
                )
    return pa.schema(fields)


def _numbers(part: Part) -> Integers:
    numbers = part.lines or range(part.first_row, part.first_row + len(part))
    if isinstance(numbers, range):
        return np.arange(numbers.start, numbers.stop, dtype=np.int64)
    return np.array(numbers, np.int64)
