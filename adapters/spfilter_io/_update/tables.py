"""DEST as a table in a database or a Delta table. Its rows and its bookkeeping commit at once."""

import contextlib
import dataclasses
import secrets
import time
from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter.extend import Location, SavedState, plain_table
from spfilter_io import _delta
from spfilter_io._arrays import from_numpy, text
from spfilter_io._databases import Database
from spfilter_io._databases.connection import Connection, Table, literal, quote
from spfilter_io._databases.draft import DraftTable
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._schemas import MISFITS
from spfilter_io._scratch import Extent, Scratch, Spool
from spfilter_io._sources.database import columns_for
from spfilter_io._storage import reading, writing
from spfilter_io._stored_types import restored
from spfilter_io._update.destination import BOOKKEEPING, Destination, snapshot_path
from spfilter_io._update.manifest import Manifest, decode_schema
from spfilter_io._update.partitions import partition_column


@dataclasses.dataclass(frozen=True)
class _Change:
    manifest: Manifest
    stale: list[str]  # the partitions whose rows must go
    replaces_all: bool
    snapshots: list[str]  # to add


def _own_columns(schema: pa.Schema) -> tuple[str, str]:
    """A row's partition, and its place there, which tells the source file that it came from."""
    return partition_column(schema), partition_column(schema, "period_row")


class _TableDestination(Destination):
    """The manifest's `outputs` has the number of rows in each partition."""

    def __init__(self) -> None:
        self._counts: dict[str, int] = {}
        self._written: dict[str, int] = {}
        self._snapshots: dict[str, Extent] = {}

    @contextlib.contextmanager
    def locked(self, wait: float, monitor: Monitor) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            self._wait, waiting = wait, f"Waiting for another run on {self.name} ..."
            self._lock(stack, wait, lambda: monitor.on_notice(waiting))
            self._open_rows(stack)
            self._scratch = stack.enter_context(contextlib.closing(Scratch(self.scratch_folder)))
            yield

    @property
    def _schema(self) -> pa.Schema:
        assert self.manifest is not None
        return decode_schema(self.manifest.columns)

    def _refuse_foreign(self, columns: list[str]) -> None:
        ours = self.manifest and {*self._schema.names, *_own_columns(self._schema)} <= {*columns}
        if not ours:
            raise OptionError(
                f"{self.name} exists, but is not as `update` made it, so it is left as it is; "
                "name a new table, or drop that one"
            )

    def holds(self, label: str) -> bool:
        noted = self.manifest.outputs.get(label) if self.manifest else None
        return noted is not None and self._counts.get(label) == noted

    def partition(self, label: str) -> pa.Table | None:
        schema = self._schema
        period, place = _own_columns(schema)
        rows = self._select(period, label).sort_by(place)
        try:
            return pa.table([restored(rows[f.name], f.type) for f in schema], schema.names)
        except MISFITS:
            return None

    def add_snapshot(self, smoother: KeyedLowPass) -> str:
        data = SavedState(smoother, {}).to_bytes()
        self._snapshots[path := snapshot_path(data)] = self._scratch.put(data)
        return path

    def add_partition(self, label: str, part: Part, outputs: list[str]) -> None:
        period, place = _own_columns(part.table.drop_columns(outputs).schema)
        places = from_numpy(np.arange(len(part), dtype=np.int64))
        rows = part.with_columns({period: pa.repeat(text(label), len(part)), place: places}).table
        self._add_rows(rows, part)
        self._written[label] = len(part)

    def commit(self, final: Manifest, labels: list[str], *, replaces_all: bool) -> int:
        before, counts = self.manifest, self._counts | self._written
        outputs: dict[str, int | None] = {label: counts[label] for label in labels}
        final = dataclasses.replace(final, outputs=outputs, run=before.run if before else 0)
        stale = [label for label in self._counts if label in self._written or label not in outputs]
        if self._written or stale or final != before:
            snapshots = sorted(final.snapshot_paths() & self._snapshots.keys())
            final = dataclasses.replace(final, run=final.run + 1)
            self._commit(_Change(final, stale, replaces_all, snapshots))
        return sum(label not in outputs for label in stale)

    def _lock(
        self, stack: contextlib.ExitStack, wait: float, on_wait: Callable[[], object]
    ) -> None:
        raise NotImplementedError

    def _open_rows(self, stack: contextlib.ExitStack) -> None:
        raise NotImplementedError

    def _select(self, column: str, label: str) -> pa.Table:
        raise NotImplementedError

    def _add_rows(self, rows: pa.Table, part: Part) -> None:
        raise NotImplementedError

    def _commit(self, change: _Change) -> None:
        raise NotImplementedError


class DatabaseDestination(_TableDestination):
    """A second table beside it has the manifest and the snapshots, by name."""

    def __init__(self, database: Database, table: Table, *, checks_rows: bool) -> None:
        super().__init__()
        self.name, self._database, self._table = f"{table} in {database.name}", database, table
        self._book, self._checks_rows = table.beside(f"_spfilter_{table.name}"), checks_rows
        self._loaded: bytes | None = None

    def is_new_here(self) -> bool:
        return not self._database.exists()

    def _lock(
        self, stack: contextlib.ExitStack, wait: float, on_wait: Callable[[], object]
    ) -> None:
        with writing(self._database.name):
            stack.enter_context(self._database.locked(str(self._table), wait, on_wait))

    def load(self) -> None:
        if not self._database.exists():
            return
        with self._database.transaction(wait=self._wait) as connection:
            if connection.declared(self._book):
                self._loaded = self._entry(connection, "manifest")
            if self._loaded is not None:
                self.manifest = Manifest.from_bytes(
                    self._loaded, f"{self._book} in {self._database.name}"
                )
            if not (columns := connection.declared(self._table)):
                return
            self._refuse_foreign(list(columns))
            assert self.manifest is not None
            if self._checks_rows:
                period = quote(partition_column(self._schema))
                sql = (
                    f"SELECT {period}, count(*) FROM {self._table} WHERE {period} <> '' GROUP BY 1"
                )
                self._counts = dict(connection.run(sql))
            else:
                self._counts = {label: n or 0 for label, n in self.manifest.outputs.items()}

    def _entry(self, connection: Connection, name: str) -> bytes | None:
        rows = connection.run(f"SELECT data FROM {self._book} WHERE name = {literal(name)}")
        return bytes(rows[0][0]) if rows else None

    def _snapshot_bytes(self, path: str) -> bytes | None:
        with self._database.transaction(wait=self._wait) as connection:
            return self._entry(connection, path)

    def _select(self, column: str, label: str) -> pa.Table:
        with self._database.transaction(wait=self._wait) as connection:
            rows = f"(SELECT * FROM {self._table} WHERE {quote(column)} = {literal(label)}) AS own"
            columns = connection.describe(rows, connection.declared(self._table))
            return pa.concat_tables(connection.fetch(columns, rows))

    def _open_rows(self, stack: contextlib.ExitStack) -> None:
        draft = DraftTable(self._database, self._table.beside(f"_spfilter_{secrets.token_hex(8)}"))
        self._draft = stack.enter_context(contextlib.closing(draft))

    def _add_rows(self, rows: pa.Table, part: Part) -> None:
        self._draft.add(rows, columns_for(self._database, part.source))

    def _commit(self, change: _Change) -> None:
        book, table, draft = self._book, self._table, None
        with contextlib.ExitStack() as stack:
            if self._written:
                connection, draft = stack.enter_context(self._draft.loaded(self._wait))
            else:
                transaction = self._database.transaction(write=True, wait=self._wait)
                connection = stack.enter_context(transaction)
            if self._loaded is None:
                columns = f"name text PRIMARY KEY, data {connection.BLOB} NOT NULL"
                connection.run(f"CREATE TABLE IF NOT EXISTS {book} ({columns})")
            # The lock is gone if its connection has dropped.
            held = connection.run(f"DELETE FROM {book} WHERE name = 'manifest' RETURNING data")
            if (bytes(held[0][0]) if held else None) != self._loaded:
                raise self.lost_race()
            if existing := connection.declared(table):
                self._refuse_foreign(list(existing))
            if change.stale and not change.replaces_all:
                period = quote(partition_column(self._schema))
                labels = ", ".join(map(literal, change.stale))
                connection.run(f"DELETE FROM {table} WHERE {period} IN ({labels})")
            if draft:
                declared = self._draft.declared
                # An insert would round or refuse the values of a column whose type has widened.
                is_retyped = any(
                    existing.get(name) != kind
                    for name, kind in connection.declared(draft).items()
                    if name in declared
                )
                is_whole = change.manifest.outputs.keys() <= self._written.keys()
                connection.publish(
                    draft, table, replace=change.replaces_all or (is_retyped and is_whole)
                )
            kept = change.manifest.snapshot_paths() - {*change.snapshots}
            names = ", ".join(map(literal, ["", *kept]))
            connection.run(f"DELETE FROM {book} WHERE name NOT IN ({names})")
            insert = f"INSERT INTO {book} VALUES ({connection.MARKS})"
            for path in change.snapshots:
                connection.run(insert, path, self._scratch.get(self._snapshots[path]).to_pybytes())
            connection.run(insert, "manifest", change.manifest.to_bytes())


class DeltaDestination(_TableDestination):
    """Each commit bears a number, which names its manifest. A vacuum leaves `_spfilter/` alone."""

    location: Location
    _APPLICATION = "spfilter update"

    def __init__(self, where: Location) -> None:
        super().__init__()
        self.name, self.location = where.name, where

    def is_new_here(self) -> bool:
        return bool(self.location.local) and self.location.entry() is None

    def _lock(
        self, stack: contextlib.ExitStack, wait: float, on_wait: Callable[[], object]
    ) -> None:
        _delta.check_folder(self.location)
        with writing(self.location):
            if folder := self.scratch_folder:
                folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context((self.location / f"{BOOKKEEPING}manifest").lock(wait, on_wait))

    def load(self) -> None:
        # Only what was there before the version that this run builds on may be deleted.
        with reading(self.location):
            self._old = [BOOKKEEPING + name for name in (self.location / BOOKKEEPING[:-1]).files()]
        self._delta = delta = _delta.DeltaTable(self.location)
        if (number := delta.transaction(self._APPLICATION)) is not None:
            where = self.location / _manifest_path(number)
            if (data := self._snapshot_bytes(_manifest_path(number))) is None:
                if _delta.DeltaTable(self.location).transaction(self._APPLICATION) != number:
                    raise self.lost_race()
                raise StateError(f"{where} is missing; restore it, or move {self.name} away")
            self.manifest = Manifest.from_bytes(data, where.name)
        if delta.table:
            self._refuse_foreign(delta.schema.names)
            period, counts = partition_column(self._schema), Counter[str]()
            for action in delta.files():
                counts[action["partition"][period]] += action["num_records"] or 0
            self._counts = dict(counts)

    def _snapshot_bytes(self, path: str) -> bytes | None:
        with reading(self.location / path), contextlib.suppress(FileNotFoundError):
            return (self.location / path).read_bytes()
        return None

    def _select(self, column: str, label: str) -> pa.Table:
        with self._delta.failing("read"):
            rows = self._delta.table.scan(predicate=f"{quote(column)} = {literal(label)}")
            return plain_table(pa.table(rows))

    def _open_rows(self, stack: contextlib.ExitStack) -> None:
        self._rows = stack.enter_context(contextlib.closing(Spool(self.scratch_folder)))

    def _add_rows(self, rows: pa.Table, part: Part) -> None:
        self._rows.add(_delta.stored(rows))

    def _commit(self, change: _Change) -> None:
        number, period = time.time_ns(), partition_column(decode_schema(change.manifest.columns))
        with writing(self.location):
            for path in change.snapshots:
                (self.location / path).write_bytes(self._scratch.get(self._snapshots[path]))
            (self.location / _manifest_path(number)).write_bytes(change.manifest.to_bytes())
        how: dict[str, object] = {"mode": "append", "partition_by": [period]}
        if change.replaces_all:
            how |= {"mode": "overwrite", "schema_mode": "overwrite"}
        elif change.stale:
            # The new rows must meet the predicate too.
            labels = ", ".join(map(literal, sorted({*change.stale, *self._written})))
            how |= {"mode": "overwrite", "predicate": f"{quote(period)} IN ({labels})"}
        schema = self._rows.schema if self._written else self._delta.schema
        self._delta.commit(schema, self._rows, (self._APPLICATION, number), **how)
        with contextlib.suppress(OSError):
            for path in {*self._old} - change.manifest.snapshot_paths():
                if path.endswith((".json", ".state", ".tmp")):
                    (self.location / path).delete()


def _manifest_path(number: int) -> str:
    return f"{BOOKKEEPING}{number}.json"
