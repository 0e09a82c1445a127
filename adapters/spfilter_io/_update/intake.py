"""Reads source files, and sets their rows aside on disk by partition."""

import dataclasses
import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from spfilter import OptionError, SpfilterError
from spfilter.extend import plain_table, spec_of
from spfilter_io._arrays import Integers, from_numpy
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._reading.names import ColumnSelection, fold
from spfilter_io._reading.reader import SourceReader
from spfilter_io._reading.report import Report
from spfilter_io._update.listing import SourceFile, wait_for_clock_tick
from spfilter_io._update.manifest import FileEntry, decode_schema, encode_schema
from spfilter_io._update.scratch import Extent, Scratch
from spfilter_io._update.settings import Settings


class Piece(NamedTuple):
    """Rows of one part that fall in one partition."""

    rows: Extent  # an Arrow stream
    numbers: Extent  # each row's line in a text file, or else its number, as int64
    has_lines: bool


@dataclass
class _Rows:
    """What one file holds."""

    schemas: tuple[str, ...]
    digests: dict[str, str]
    pieces: dict[str, list[Piece]]


class Intake:
    """Brings the manifest's entries up to date, and reads no file that it need not.

    Attributes:
        entries: For each file now in SOURCE, in order of path, once `refresh` has run.
        read: The pieces of each file that has been read, by label.
    """

    def __init__(
        self, files: Sequence[SourceFile], settings: Settings, scratch: Scratch, monitor: Monitor
    ) -> None:
        self.files = {file.name: file for file in files}
        self.entries: dict[str, FileEntry] = {}
        self.read: dict[str, dict[str, list[Piece]]] = {}
        self.report = Report(skips=settings.reading.on_error == "skip")
        self._settings, self._spec = settings, spec_of(settings.start)
        self._scratch, self._monitor = scratch, monitor

    def refresh(self, known: dict[str, FileEntry]) -> None:
        """Read the files that are new or changed, and those whose meaning that may change."""
        known = {name: entry for name, entry in known.items() if self._is_whole(name, entry)}
        restamped = [
            file
            for name, file in self.files.items()
            if name not in known or known[name].stamp != file.stamp
        ]
        wait_for_clock_tick(restamped)
        digests = {file.name: file.digest() for file in restamped}
        changed = []
        for name, file in self.files.items():
            if name in known and digests.get(name, known[name].sha256) == known[name].sha256:
                self.entries[name] = dataclasses.replace(known[name], stamp=file.stamp)
            else:
                self.entries[name] = FileEntry(file.stamp, digests[name], (), {}, False)
                changed.append(name)
        if changed or known.keys() != self.files.keys():
            self.take([*changed, *self._needing_others()])

    def _is_whole(self, name: str, entry: FileEntry) -> bool:
        """Whether the file was read with the columns of its folders, as early releases did not."""
        columns = self.files[name].source.folder_columns(()) if name in self.files else {}
        if not (columns and entry.schemas):
            return True
        return set(map(fold, columns)) <= set(map(fold, decode_schema(entry.schemas[0]).names))

    def take(self, names: Collection[str]) -> None:
        """Read these files. Each is read alone if it can be, so that no other changes its rows."""
        size = sum(self.files[name].source.size for name in names)
        columns = ColumnSelection.of(self._spec)
        reader = SourceReader(
            [file.source for file in self.files.values()],
            columns,
            self._settings.reading,
            stored=columns,
            self_contained={
                self.files[name].source
                for name, entry in self.entries.items()
                if not entry.needs_others and name not in names
            },
        )
        reader.report = self.report
        with self._monitor.progress(size) as on_read:
            for name in dict.fromkeys(names):
                file = self.files[name]
                rows, needs_others = reader.read_each(
                    file.source, self._settings.start, self._set_aside, on_read
                )
                file.check_unchanged()
                self.read[name] = rows.pieces
                self.entries[name] = dataclasses.replace(
                    self.entries[name],
                    schemas=rows.schemas,
                    pieces=rows.digests,
                    needs_others=needs_others,
                )

    def _needing_others(self) -> list[str]:
        return [name for name, entry in self.entries.items() if entry.needs_others]

    def _set_aside(self, parts: Iterator[Part]) -> _Rows:
        schemas: dict[str, None] = {}
        digests = defaultdict[str, Any](hashlib.sha256)
        pieces = defaultdict[str, list[Piece]](list)
        for part in parts:
            times = self._times(part)
            table = _bare(part.table)
            schemas[encode_schema(table.schema)] = None
            numbers = _numbers(part)
            for label, rows in self._settings.partitioning.split(times):
                # A slice would bring bytes of its neighbours into the digest.
                stream = _to_stream(table.take(from_numpy(rows)))
                digests[label].update(stream)
                extents = self._scratch.put(stream), self._scratch.put(numbers[rows].tobytes())
                pieces[label].append(Piece(*extents, has_lines=bool(part.lines)))
        by_label = {label: digests[label].hexdigest()[:32] for label in sorted(digests)}
        return _Rows(tuple(schemas), by_label, dict(pieces))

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


def _bare(table: pa.Table) -> pa.Table:
    """Without what files may differ in at no cost: encodings, metadata, the types of no rows."""
    if not len(table):
        return pa.table([pa.nulls(0)] * table.num_columns, table.column_names)
    return pa.table(plain_table(table).combine_chunks().columns, table.column_names)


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
