"""Reads source files, and sets their rows aside on disk by partition."""

import contextlib
import dataclasses
import hashlib
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spfilter import DataError, OptionError, SpfilterError
from spfilter.extend import plain_table, spec_of
from spfilter_io._arrays import Integers, from_numpy
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._reading.names import ColumnSelection, fold
from spfilter_io._reading.reader import SourceReader
from spfilter_io._reading.report import Report
from spfilter_io._source import Source
from spfilter_io._sources.files import File
from spfilter_io._update.destination import Destination
from spfilter_io._update.expired import KeptRows, kept_rows
from spfilter_io._update.manifest import UNNOTED, FileEntry, decode_schema, encode_schema
from spfilter_io._update.scratch import Extent, Scratch
from spfilter_io._update.settings import Settings
from spfilter_io._wording import count

_SECOND = 10**9
_CLOCK_SKEW = 900 * _SECOND
_MOST_NAMED = 10


class Piece(NamedTuple):
    """Rows of one part that fall in one partition."""

    source: Source
    rows: Extent  # an Arrow stream
    numbers: Extent  # each row's line in a text file, or else its number, as int64
    has_lines: bool


@dataclass
class _Rows:
    """What one file holds, by label."""

    schemas: dict[str, None] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    pieces: defaultdict[str, list[Piece]] = field(default_factory=lambda: defaultdict(list))


class Intake:
    """Brings the manifest's entries up to date, and reads no file that it need not.

    Attributes:
        entries: For each file in SOURCE or expired, in order of path, once `refresh` has run.
        pieces: Of each file that has been read, by label.
        files_read: The names of those among them that are in SOURCE.
    """

    def __init__(
        self,
        files: Mapping[str, File],
        settings: Settings,
        dest: Destination,
        scratch: Scratch,
        monitor: Monitor,
    ) -> None:
        self.entries: dict[str, FileEntry] = {}
        self.pieces: dict[str, dict[str, list[Piece]]] = defaultdict(dict)
        self.files_read: set[str] = set()
        self.report = Report(skips=settings.reading.on_error == "skip")
        self._files, self._settings, self._spec = files, settings, spec_of(settings.start)
        self._dest, self._scratch, self._monitor = dest, scratch, monitor
        self._stamps = {name: _stamp(file) for name, file in files.items()}

    def refresh(self, *, rebuild: bool) -> None:
        """Read the files that are new or changed, and those whose meaning that may change."""
        before = self._dest.manifest
        known, encoding = before.files if before else {}, self._settings.reading.encoding
        recoded = rebuild and before is not None and before.reading.get("encoding") != encoding
        _wait_for_clock_tick(set(self._stamps.values()) - {entry.stamp for entry in known.values()})
        changed = []
        for name, file in self._files.items():
            old, stamp = known.get(name), self._stamps[name]
            sha256 = (
                old.sha256 if old and old.stamp == stamp and not rebuild else file.sha256().hex()
            )
            if old and old.sha256 == sha256 and not recoded:
                self.entries[name] = dataclasses.replace(old, stamp=stamp, is_expired=False)
                if not (rebuild or old.is_expired) and _has_folder_columns(file, old):
                    continue
            else:
                self.entries[name] = FileEntry(stamp, sha256, (), {}, False, encoding)
            changed.append(name)
        present = {name for name, entry in known.items() if not entry.is_expired}
        if changed or present != self._files.keys():
            self.take(
                [*changed, *(name for name in self.entries if self.entries[name].needs_others)]
            )
        self._deal_with_gone(known, changed)
        if rebuild:
            self._take_expired_anew()

    def _deal_with_gone(self, known: Mapping[str, FileEntry], changed: Collection[str]) -> None:
        """A file is not gone if its rows are in a new one, as when it is renamed or compressed."""
        new = [self.entries[name] for name in changed]
        moved = {entry.sha256 for entry in new} | {str(entry.pieces) for entry in new}
        gone = [
            name
            for name, old in known.items()
            if old.pieces
            and not (name in self.entries and self.entries[name].pieces)
            and moved.isdisjoint([old.sha256, str(old.pieces)])
        ]
        if gone and self._settings.removed is None:
            more = f" and {len(gone) - _MOST_NAMED:,} more" if gone[_MOST_NAMED:] else ""
            raise DataError(
                f"{count(len(gone), 'file')} with rows went missing or empty in the source: "
                f"{', '.join(gone[:_MOST_NAMED])}{more}; restore that, or say what "
                'becomes of such rows from now on: `removed="keep"` if raw files expire, or '
                '`removed="drop"` if their rows must go',
                code="removed",
            )
        if self._settings.removed == "keep":
            for name in gone:
                self.entries[name] = dataclasses.replace(
                    known[name], stamp=(), needs_others=False, is_expired=True
                )
            self.entries = dict(sorted(self.entries.items()))

    def take(self, names: Collection[str]) -> None:
        """Read these files. Each is read alone if it can be, so that no other changes its rows."""
        readers: dict[str | None, SourceReader] = {}
        with self._monitor.progress(sum(self._files[name].size for name in names)) as on_read:
            for name in dict.fromkeys(names):
                self._take(name, names, readers, on_read)
                file = self._files[name]
                if file.has_changed() or _stamp(file) != self._stamps[name]:
                    raise DataError(f"{file.name} changed while it was being read; run this again")

    def _take(
        self,
        name: str,
        batch: Collection[str],
        readers: dict[str | None, SourceReader],
        on_read: Callable[[int], object],
    ) -> None:
        def read(encoding: str | None) -> None:
            reader = readers[encoding] = readers.get(encoding) or self._reader(encoding, batch)
            start = self._settings.start
            rows, needs_others = reader.read_each(
                self._files[name], start, self._set_aside, on_read
            )
            self._note(name, rows, needs_others=needs_others, encoding=encoding)

        self.files_read.add(name)
        if (encoding := self.entries[name].encoding) != UNNOTED:
            read(encoding)
            return
        # Version 1 read this very file, so if that fails now, it was not UTF-8.
        try:
            read(None)
        except DataError:
            read(self._settings.reading.encoding or "cp1252")

    def take_expired(self, labels: Collection[str]) -> None:
        """Read what these partitions hold of the files that have expired."""
        for label, name, kept in self._kept(labels):
            rows = self._set_aside(kept.read())
            self.pieces[name][label] = rows.pieces[label]
            counts = self.entries[name].rows | {label: rows.counts[label]}
            self.entries[name] = dataclasses.replace(self.entries[name], rows=counts)

    def _take_expired_anew(self) -> None:
        """Other columns may need converting now, and the partitions may be others."""
        expired = {name: _Rows() for name, entry in self.entries.items() if entry.is_expired}
        labels = sorted({label for name in expired for label in self.entries[name].pieces})
        reader = self._reader(None, ())
        for _, name, kept in self._kept(labels):
            rows, _ = reader.read_each(kept, self._settings.start, self._set_aside)
            whole = expired[name]
            whole.schemas |= rows.schemas
            whole.counts += rows.counts
            whole.digests |= rows.digests
            for label, pieces in rows.pieces.items():
                whole.pieces[label] += pieces
        for name, rows in expired.items():
            self._note(name, rows, needs_others=False, encoding=self.entries[name].encoding)

    def _kept(self, labels: Collection[str]) -> Iterator[tuple[str, str, KeptRows]]:
        if before := self._dest.manifest:
            for label in labels:
                for name, kept in kept_rows(self._dest, before, label, self.entries):
                    yield label, name, kept

    def _reader(self, encoding: str | None, batch: Collection[str]) -> SourceReader:
        columns = ColumnSelection.of(self._spec)
        reader = SourceReader(
            list(self._files.values()),
            columns,
            dataclasses.replace(self._settings.reading, encoding=encoding),
            stored=columns,
            self_contained={
                file
                for name, file in self._files.items()
                if not self.entries[name].needs_others and name not in batch
            },
        )
        reader.report = self.report
        if before := self._dest.manifest:
            reader.keep_naive(decode_schema(before.columns))
        return reader

    def _note(self, name: str, rows: _Rows, *, needs_others: bool, encoding: str | None) -> None:
        self.pieces[name] = dict(rows.pieces)
        self.entries[name] = dataclasses.replace(
            self.entries[name],
            schemas=tuple(rows.schemas),
            pieces=dict(sorted(rows.digests.items())),
            rows=dict(sorted(rows.counts.items())),
            needs_others=needs_others,
            encoding=encoding,
        )

    def _set_aside(self, parts: Iterator[Part]) -> _Rows:
        found, digests = _Rows(), defaultdict[str, Any](hashlib.sha256)
        for part in parts:
            times, table, numbers = self._times(part), _bare(part.table), _numbers(part)
            found.schemas[encode_schema(_in_microseconds(table))] = None
            for label, rows in self._settings.partitioning.split(times):
                # A slice would bring bytes of its neighbours into the digest.
                stream = _to_stream(table.take(from_numpy(rows)))
                digests[label].update(stream)
                extents = self._scratch.put(stream), self._scratch.put(numbers[rows].tobytes())
                found.pieces[label].append(Piece(part.source, *extents, bool(part.lines)))
                found.counts[label] += len(rows)
        found.digests = {label: digest.hexdigest()[:32] for label, digest in digests.items()}
        return found

    def _times(self, part: Part) -> pa.Array:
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


def _stamp(file: File) -> tuple[int, ...]:
    """If it is as it was, so are the contents."""
    # A copy that keeps the time of modification still moves the time of the last status change.
    path = file.location.local
    return (*file.stamp, path.stat().st_ctime_ns) if path else file.stamp


def _wait_for_clock_tick(stamps: Collection[tuple[int, ...]]) -> None:
    """A file that changes again within one tick of its store's clock keeps its stamp.

    So a fresh file is read only once that tick is over.
    """
    now = time.time_ns()
    fresh = [stamp[-1] for stamp in stamps if abs(now - stamp[-1]) < _CLOCK_SKEW]
    if fresh:
        time.sleep(0.02 if any(changed % _SECOND for changed in fresh) else 2)


def _has_folder_columns(file: File, entry: FileEntry) -> bool:
    """Whether it was read with the columns of its folders, as early releases did not."""
    if not (entry.schemas and (columns := file.folder_columns(()))):
        return True
    return set(map(fold, columns)) <= set(map(fold, decode_schema(entry.schemas[0]).names))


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


def _to_stream(table: pa.Table) -> pa.Buffer:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema) as writer:
        writer.write_table(table)
    return sink.getvalue()
