"""The live rows of a Delta table."""

import hashlib
import os
from collections.abc import Iterator, Sequence
from pathlib import PurePosixPath
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._arrays import empty_table
from spfilter_io._delta import DeltaTable, is_delta
from spfilter_io._formats.parquet import PART_ROWS
from spfilter_io._parts import Part
from spfilter_io._reading import names
from spfilter_io._reading.nesting import with_nested
from spfilter_io._reading.request import Request
from spfilter_io._source import Source
from spfilter_io._sources.search import Search


def find(given: Any, search: Search) -> list["DeltaRows"] | None:
    if search.opener or not isinstance(given, str | os.PathLike):
        return None
    where = Location(given)
    # Asking a store takes a request, and a file's name tells enough.
    is_file = not where.local and where.suffix not in ("", ".delta")
    return [DeltaRows(where)] if not is_file and is_delta(where) else None


class DeltaRows(Source):
    def __init__(self, where: Location) -> None:
        self.name, self.place, self.delta = where.name, where, DeltaTable(where)
        if self.delta.table is None:
            raise OptionError(f"the Delta table {where} has no commit yet; check the path")
        self._actions = self.delta.files()
        self.size = sum(action["size_bytes"] for action in self._actions)
        self.schema = self.delta.schema
        self.masks: dict[str, pa.Array] = {}
        if "deletionVectors" in (self.delta.table.protocol().reader_features or ()):
            with self.delta.failing("read"):
                uris, masks = pa.table(self.delta.table.deletion_vectors()).columns
            root = unquote(self.delta.table.table_uri).rstrip("/") + "/"
            for uri, mask in zip(uris.to_pylist(), masks, strict=True):
                self.masks[unquote(uri).removeprefix(root)] = mask.values
            if strays := self.masks.keys() - {unquote(action["path"]) for action in self._actions}:
                raise _elsewhere(where, min(strays))

    def files(self, times: Sequence[str]) -> dict[str, "DeltaFile"]:
        """By their earliest time, so that they can mostly be smoothed as they come."""
        index = names.find(times[0], self.schema.names) if times else None
        least = "" if index is None else _physical(self.schema.field(index))

        def order(action: dict[str, Any]) -> tuple[Any, ...]:
            first = (action.get("min") or {}).get(least)
            return first is None, first, action["modification_time"], action["path"]

        files = (DeltaFile(self, action) for action in sorted(self._actions, key=order))
        return {file.path: file for file in files}

    def read(self, request: Request) -> Iterator[Part]:
        done = 0
        for file in self.files(request.wanted.times).values():
            for part in file.read(request):
                yield Part(self, part.table, done + 1, progress=part.progress)
                done += len(part)
        if not done:
            yield Part(self, empty_table(self.schema.remove_metadata()), 1)


class DeltaFile(Source):
    """A data file, without its deleted rows and with the table's columns."""

    def __init__(self, table: DeltaRows, action: dict[str, Any]) -> None:
        self._table, self._action, self.path = table, action, unquote(action["path"])
        if "://" in self.path or PurePosixPath(self.path).is_absolute():
            raise _elsewhere(table.delta.where, self.path)
        self._where, self._mask = table.delta.where / self.path, table.masks.get(self.path)
        self.name, self.size = self._where.name, action["size_bytes"]

    def version(self) -> str:
        """The file never changes, but the table's columns and its deleted rows do."""
        digest = hashlib.sha256(self._table.schema.serialize())
        digest.update(b"" if self._mask is None else self._mask.to_numpy(False).tobytes())
        return digest.hexdigest()

    def read(self, request: Request) -> Iterator[Part]:
        schema, seen, done = self._table.schema, 0, 0
        with self._table.delta.failing("read"), self._where.open() as data:
            file = pq.ParquetFile(data, coerce_int96_timestamp_unit="us")
            for batch in file.iter_batches(PART_ROWS):
                table = pa.table([self._column(batch, field) for field in schema], schema.names)
                if self._mask is not None:
                    mask = self._mask[seen : seen + len(batch)]
                    rest = pa.repeat(True, len(batch) - len(mask))
                    table = table.filter(pa.concat_arrays([mask, rest]))
                progress = self.size * len(batch) // file.metadata.num_rows
                table = with_nested(table, request.wanted.all)
                yield Part(self, table, done + 1, progress=progress)
                seen, done = seen + len(batch), done + len(table)

    def _column(self, batch: pa.RecordBatch, field: pa.Field) -> pa.Array:
        name = _physical(field)
        shared = self._action.get("partition") or {}
        for key in shared.keys() & {field.name, name}:
            return pa.repeat(pa.scalar(shared[key], field.type), len(batch))
        if name not in batch.schema.names:
            return pa.nulls(len(batch), field.type)
        if name != field.name and "struct" in str(field.type):
            # Its fields have other names in the file too, and a cast would make nulls of them.
            return batch[name].view(field.type)
        return batch[name].cast(field.type)


def _physical(field: pa.Field) -> str:
    mapped = (field.metadata or {}).get(b"delta.columnMapping.physicalName")
    return str(mapped.decode() if mapped else field.name)


def _elsewhere(table: Location, file: str) -> OptionError:
    return OptionError(
        f"the Delta table {table} has rows in {Location.name_of(file)}, outside its folder, as a "
        "shallow clone does; name the table that it was made from"
    )
