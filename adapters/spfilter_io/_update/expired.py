"""Rows whose source file is gone, and which `removed="keep"` has left in DEST."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import pyarrow as pa

from spfilter import StateError
from spfilter_io._parts import Part
from spfilter_io._reading.names import fold
from spfilter_io._source import Source
from spfilter_io._update.destination import Destination
from spfilter_io._update.manifest import FileEntry, Manifest, decode_schema


class KeptRows(Source):
    """What one partition holds of one file, without the filter's outputs."""

    def __init__(self, name: str, table: pa.Table) -> None:
        self.name, self._table = name, table

    def read(self, request: Any = None) -> Iterator[Part]:
        # Its text may be from CSV. Semicolons leave the most open about its numbers.
        yield Part(self, self._table, 1, delimiter=";")


def kept_rows(
    dest: Destination, before: Manifest, label: str, entries: Mapping[str, FileEntry]
) -> Iterator[tuple[str, KeptRows]]:
    """The rows of each file that has expired in `entries`, in a partition of `before`."""
    partition = f"the partition {label} of {dest.name}"
    if not dest.holds(label) or (table := dest.partition(label)) is None:
        raise StateError(
            f"{partition} is missing or not as it was written, and its rows are gone from the "
            'source; restore one or the other, or give `removed="drop"` to do without them'
        )
    # One file may stand for several, so each has the columns of all.
    expired = [entry for entry in entries.values() if entry.is_expired and label in entry.pieces]
    schemas = {schema for entry in expired for schema in entry.schemas}
    own = {fold(field.name) for schema in schemas for field in decode_schema(schema)}
    columns, start = [column for column in table.column_names if fold(column) in own], 0
    for name, rows in _row_counts(before, label, entries, len(table), dest).items():
        if name in entries and entries[name].is_expired:
            source = f"the rows that {partition} has kept of {name}"
            yield name, KeptRows(source, table.slice(start, rows).select(columns))
        start += rows


def _row_counts(
    before: Manifest, label: str, entries: Mapping[str, FileEntry], total: int, dest: Destination
) -> dict[str, int]:
    """Of each file in the partition, in its order.

    Version 1 of the manifest has none. Files that are unchanged have been read again, and what is
    left belongs to those that are gone, if no other lies between them. The first gets it all.
    """
    counts: dict[str, int | None] = {}
    for name, old in before.files.items():
        if label in old.pieces:
            now = entries.get(name)
            is_same = now is not None and now.pieces.get(label) == old.pieces[label]
            counts[name] = old.rows.get(label, now.rows.get(label) if now and is_same else None)
    known = {name: rows or 0 for name, rows in counts.items()}
    runs = [
        list(run)
        for is_open, run in itertools.groupby(counts, lambda n: counts[n] is None)
        if is_open
    ]
    is_expired = {name: name in entries and entries[name].is_expired for name in counts}
    # A file with no count goes with the one before it, and must share its fate.
    parted = [
        name
        for last, name in itertools.pairwise(counts)
        if is_expired[last] != is_expired[name]
        and (counts[name] == 0 or counts[last] is counts[name] is None)
    ]
    if runs[1:] or parted or (not runs and sum(known.values()) != total):
        raise StateError(
            f"an earlier release built {dest.name}, and did not note which file each row of "
            f"{label} came from; restore the files that are gone, and run once with `rebuild=True`"
        )
    if runs:
        known[runs[0][0]] = total - sum(known.values())
    return known
