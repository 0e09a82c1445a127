"""DEST as a folder of Parquet: how a run's partitions take their places, however it ends.

They are written as drafts first. Replacing the manifest with one that names them commits the run.
From then on any run can put them in place, and the next one does if this one is killed.
"""

import contextlib
import dataclasses
import io
import re
import secrets
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter import KeyedLowPass, OptionError, SpfilterError
from spfilter.extend import Location, SavedState
from spfilter_io._formats import FORMAT_TABLE
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._sinks.background import Background
from spfilter_io._sinks.writer import Writer
from spfilter_io._storage import publish_draft, reading, replace_if, writing
from spfilter_io._update.destination import BOOKKEEPING, Destination, snapshot_path
from spfilter_io._update.manifest import Manifest, decode_schema
from spfilter_io._update.partitions import partition_column
from spfilter_io._wording import first_of

_MANIFEST = f"{BOOKKEEPING}manifest.json"
_SUCCESS = "_SUCCESS"
# Few readers look for _SUCCESS, but all stop at a first partition that is not Parquet.
_STOP = "period=0-unfinished/data.parquet"
_STOP_TEXT = b"spfilter update is replacing this dataset. If it was killed, run it again.\n"
_SNAPSHOT = re.compile(rf"{BOOKKEEPING}[0-9a-f]{{32}}\.state")
_DRAFT = re.compile(rf"{BOOKKEEPING}[0-9a-f]{{16}}\.draft")
# What `Location.write_bytes` leaves if it is killed.
_TEMPORARY = re.compile(r"(?P<folder>(?:[^/]+/)?)\.?(?P<name>[^/]+)\.[0-9a-f]{16}\.tmp")


def _partition_path(label: str, schema: pa.Schema) -> str:
    return f"{partition_column(schema)}={label}/data.parquet"


class Folder(Destination):
    """Paths are relative to DEST, with forward slashes.

    Attributes:
        sizes: Of each file that is there, or will be once this run has committed.
    """

    location: Location

    def __init__(self, where: Location) -> None:
        self.location, self.name = where, where.name
        self.sizes: dict[str, int] = {}
        self._version: str | None = None
        self._drafts: dict[str, str | None] = {}
        self._uncommitted: list[str] = []
        if where.local and where.local.is_file():
            raise OptionError(f"{self.name} is a file; name a folder for the output")

    def is_new_here(self) -> bool:
        if not self.location.local or self._current_version() is not None:
            return False
        # Another run may be filling it.
        with contextlib.suppress(SpfilterError):
            self._list()
        if self._current_version() is None:
            self._refuse_foreign_files()
        return True

    @contextlib.contextmanager
    def locked(self, wait: float, monitor: Monitor) -> Iterator[None]:
        manifest, waiting = self.location / _MANIFEST, f"Waiting for another run on {self.name} ..."
        with contextlib.ExitStack() as stack:
            with writing(self.location):
                if manifest.local:
                    manifest.local.parent.mkdir(parents=True, exist_ok=True)
                stack.enter_context(manifest.lock(wait, lambda: monitor.on_notice(waiting)))
            try:
                with Background() as self._background:
                    yield
            finally:
                with contextlib.suppress(OSError):
                    for path in self._uncommitted:
                        (self.location / path).delete()

    def load(self) -> None:
        """Also finishes the last run."""
        while True:
            self._read_manifest()
            self._list()
            if self._current_version() != self._version:
                continue
            self._refuse_foreign_files()
            if not (self.manifest and self.manifest.drafts):
                return
            self._settle()

    def holds(self, label: str) -> bool:
        if self.manifest is None:
            return False
        path = _partition_path(label, decode_schema(self.manifest.columns))
        return path in self.sizes and self.sizes[path] == self.manifest.outputs.get(path)

    def partition(self, label: str) -> pa.Table | None:
        assert self.manifest is not None
        data = self._read(_partition_path(label, decode_schema(self.manifest.columns)))
        try:
            return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False)
        except (pa.ArrowInvalid, OSError):
            return None

    def _read(self, path: str) -> bytes:
        with reading(self.location / path):
            return (self.location / path).read_bytes()

    def _snapshot_bytes(self, path: str) -> bytes | None:
        with reading(self.location / path), contextlib.suppress(FileNotFoundError):
            return (self.location / path).read_bytes() if path in self.sizes else None
        return None

    def add_snapshot(self, smoother: KeyedLowPass) -> str:
        data = SavedState(smoother, {}).to_bytes()
        path = snapshot_path(data)
        # In a store, another run may have written the same one, and need it.
        if path not in self.sizes and self.location.local:
            self._uncommitted.append(path)
        if path not in self.sizes or self.snapshot(path) is None:
            self._write(path, data)
        return path

    def add_partition(self, label: str, part: Part, outputs: list[str]) -> None:
        path = _partition_path(label, part.table.drop_columns(outputs).schema)
        draft = self._drafts[path] = f"{BOOKKEEPING}{secrets.token_hex(8)}.draft"
        self._uncommitted.append(draft)

        def encode() -> bytes:
            writer = Writer(file := io.BytesIO(), FORMAT_TABLE["parquet"], outputs)
            writer.prepare(part)()
            writer.close()
            return file.getvalue()

        def write() -> None:
            self._write(draft, data := encoded())
            self.sizes[path] = len(data)

        encoded = self._background.early(encode)
        self._background.start(write)

    def commit(self, final: Manifest, labels: list[str], *, replaces_all: bool) -> int:
        self._background.wait()
        before, schema = self.manifest, decode_schema(final.columns)
        paths = (_partition_path(label, schema) for label in labels)
        final = dataclasses.replace(final, outputs={path: self.sizes[path] for path in paths})
        stale = [path for path in (before.outputs if before else ()) if path not in final.outputs]
        drafts = self._drafts | dict.fromkeys(stale)
        has_changed = drafts or not before or dataclasses.replace(final, run=before.run) != before
        if has_changed:
            run = before.run + 1 if before else 1
            pending = dataclasses.replace(
                final, run=run, drafts=drafts, replaces_all=replaces_all and bool(drafts)
            )
            # Unless it is known to have failed, the manifest may name them.
            uncommitted, self._uncommitted = self._uncommitted, []
            if not self._replace_manifest(pending):
                self._uncommitted = uncommitted
                raise self.lost_race()
        self._uncommitted = []
        self._settle()
        if has_changed or self.location.local:
            # These were there before this run committed, so no other run can still commit them.
            for path in self.sizes.keys() - final.snapshot_paths():
                if any(kind.fullmatch(path) for kind in (_SNAPSHOT, _DRAFT, _TEMPORARY)):
                    self._delete(path)
        return sum(path in self.sizes for path in stale)

    def _settle(self) -> None:
        """Make the files what the manifest says. In a store, several runs may be at it at once."""
        while manifest := self.manifest:
            if manifest.drafts:
                finished = dataclasses.replace(manifest, drafts={}, replaces_all=False)
                if self._publish(manifest):
                    self._replace_manifest(finished)
            else:
                if self._exists(_STOP.partition("/")[0]):
                    self._delete_partition(_STOP)
                if not self._exists(_SUCCESS):
                    self._write(_SUCCESS, b"")
                if self._current_version() == self._version:
                    return
            self._read_manifest()

    def _publish(self, manifest: Manifest) -> bool:
        """False if another run has got there first."""
        self._delete(_SUCCESS)
        if manifest.replaces_all:
            self._write(_STOP, _STOP_TEXT)
        for path, draft in manifest.drafts.items():
            if draft:
                with self._writing(path) as where:
                    publish_draft(self.location / draft, where)
            elif self._current_version() == self._version:
                self._delete_partition(path)
            else:
                return False
        return True

    def _list(self) -> None:
        with reading(self.location):
            self.sizes = {path: entry.size for path, entry in self.location.files().items()}

    def _refuse_foreign_files(self) -> None:
        if foreign := sorted(path for path in self.sizes if not self._is_ours(path)):
            raise OptionError(
                f"{self.name} holds {first_of(foreign)}, which update has no record of writing; "
                "move that away, or name an empty folder"
            )

    def _is_ours(self, path: str) -> bool:
        # A scratch file has a name for a moment, or on Windows for all the run.
        if path.startswith(BOOKKEEPING) and not path.endswith(".parquet"):
            return True
        if temporary := _TEMPORARY.fullmatch(path):
            path = temporary["folder"] + temporary["name"]
        manifest = self.manifest
        return manifest is not None and (
            path in (_SUCCESS, _STOP) or path in manifest.outputs or path in manifest.drafts
        )

    def _current_version(self) -> str | None:
        with reading(self.location / _MANIFEST):
            return (self.location / _MANIFEST).version()

    def _read_manifest(self) -> None:
        # In this order, a change between the two makes the commit fail.
        self._version, self.manifest = self._current_version(), None
        if self._version is not None:
            name = (self.location / _MANIFEST).name
            self.manifest = Manifest.from_bytes(self._read(_MANIFEST), name)

    def _replace_manifest(self, manifest: Manifest) -> bool:
        with self._writing(_MANIFEST) as where:
            version = replace_if(where, self._version, manifest.to_bytes())
        if version:
            self._version, self.manifest = version, manifest
        return version is not None

    def _exists(self, path: str) -> bool:
        with reading(self.location / path):
            return (self.location / path).entry() is not None

    def _write(self, path: str, data: bytes) -> None:
        with self._writing(path) as where:
            where.write_bytes(data)

    @contextlib.contextmanager
    def _writing(self, path: str) -> Iterator[Location]:
        with writing(where := self.location / path):
            if where.local and not where.local.parent.is_dir():
                where.local.parent.mkdir()
            yield where

    def _delete(self, path: str) -> None:
        with writing(self.location / path):
            (self.location / path).delete()

    def _delete_partition(self, path: str) -> None:
        self._delete(path)
        # Readers pass over an empty folder, so it does no harm if it stays.
        with contextlib.suppress(OSError):
            if folder := (self.location / path.partition("/")[0]).local:
                for leftover in folder.glob(".*.tmp"):
                    leftover.unlink()
                folder.rmdir()
