"""The record of what DEST was made from. It is a stored format, in JSON, with these fields.

- `start`: the path of the snapshot with the filter and its starting state.
- `partition_seconds`, `reading`, `format`, `removed`: the other settings.
- `files`: a `FileEntry` for each source file, with its `schemas` by number.
- `schemas`, `columns`: the files' Arrow schemas, and the one that holds them all, in base64.
- `snapshots`: for some partitions, the path of the state file after it, named by its SHA-256.
- `outputs`: the size of each partition's file.
- `run`, `drafts`, `replaces_all`: the number of commits, and the moves that the last one has still
  to make. While columns or settings change, a first partition that is not Parquet stops readers.

A table keeps the same record. `outputs` then counts each partition's rows, and `selection` has the
table, query and sequence. For a database source, `files` has each span of time, with its checksum.
"""

import base64
import json
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pyarrow as pa

from spfilter import StateError

FORMAT_VERSION = 2
# The encoding of a file that version 1 read with none given: UTF-8, or failing that Windows-1252.
UNNOTED = "unnoted"


@dataclass(frozen=True)
class FileEntry:
    """What reading one source file gave."""

    stamp: tuple[int, ...]
    sha256: str
    schemas: tuple[str, ...]  # each different one among its parts, from `encode_schema`
    pieces: dict[str, str]  # a digest of its converted rows in each partition, by label
    needs_others: bool  # whether other files had a say in how it was read
    encoding: str | None
    rows: dict[str, int] = field(default_factory=dict)  # by label. Version 1 noted none
    is_expired: bool = False  # the file is gone, and its rows stay
    span: list[int] = field(default_factory=list)  # its first and last time, if they were noted

    def expired(self) -> Self:
        return replace(self, stamp=self.stamp[:1], needs_others=False, is_expired=True)


@dataclass(frozen=True)
class Manifest:
    start: str  # the snapshot with the filter and its starting state
    partition_seconds: int
    reading: dict[str, Any]
    format: str | None
    files: dict[str, FileEntry]  # by name, in order of path
    columns: str  # the schema that holds all of theirs
    snapshots: dict[str, str]  # by label: the state after that partition
    # Each partition's file, by path, with its size. Version 1 has None for one that a killed run
    # was replacing or deleting, and which may hold anything.
    outputs: dict[str, int | None]
    removed: str | None = None
    run: int = 0  # counts the commits, so that a conditional write can tell any two apart
    # Until they are in place: the draft for each path, or None for a file to delete.
    drafts: dict[str, str | None] = field(default_factory=dict)
    replaces_all: bool = False  # whether old and new partitions must not be read together
    selection: dict[str, str] = field(default_factory=dict)  # what is read of a database

    def snapshot_paths(self) -> set[str]:
        return {self.start, *self.snapshots.values()}

    def to_bytes(self) -> bytes:
        # Most files share a schema.
        numbers: dict[str, int] = {}
        files = {}
        for name, entry in self.files.items():
            schemas = [numbers.setdefault(schema, len(numbers)) for schema in entry.schemas]
            files[name] = vars(entry) | {"schemas": schemas}
        fields = vars(self) | {"files": files, "schemas": list(numbers)}
        if not self.selection:
            del fields["selection"]
        return json.dumps({"format_version": FORMAT_VERSION} | fields).encode() + b"\n"

    @classmethod
    def from_bytes(cls, data: bytes, name: str) -> Self:
        try:
            fields = json.loads(data)
            version = fields.pop("format_version")
            if version <= FORMAT_VERSION:
                return cls._from_fields(fields)
        except (AttributeError, LookupError, TypeError, ValueError, pa.ArrowException) as error:
            raise StateError(
                f"{name} is damaged ({error!r}); restore it from a backup, "
                "or move the whole output away and run this again"
            ) from None
        raise StateError(
            f"{name} has format version {version}, from a newer spfilter; this one reads up to "
            f"version {FORMAT_VERSION}, so upgrade it"
        )

    @classmethod
    def _from_fields(cls, fields: dict[str, Any]) -> Self:
        schemas, files = fields.pop("schemas"), {}
        for schema in [*schemas, fields["columns"]]:
            decode_schema(schema)
        for name, entry in fields.pop("files").items():
            entry.setdefault("encoding", fields["reading"].get("encoding", UNNOTED))
            entry["stamp"] = tuple(entry["stamp"])
            entry["schemas"] = tuple(schemas[number] for number in entry["schemas"])
            files[name] = FileEntry(**entry)
        return cls(files=files, **fields)


def encode_schema(schema: pa.Schema) -> str:
    return base64.b64encode(schema.serialize()).decode()


def decode_schema(text: str) -> pa.Schema:
    return pa.ipc.read_schema(pa.py_buffer(base64.b64decode(text)))
