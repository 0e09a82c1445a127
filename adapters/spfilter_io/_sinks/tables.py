"""A table in a database, or a Delta table. All of a run's rows show in one commit."""

import contextlib
import hashlib
import os
import secrets
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa

from spfilter import DataError, OptionError
from spfilter.extend import Location, plain_table
from spfilter_io import _delta
from spfilter_io._arrays import empty_table
from spfilter_io._databases import Database, find_database, not_a_database
from spfilter_io._databases.connection import Connection, Table
from spfilter_io._databases.draft import DraftTable
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._schemas import MISFITS, conform
from spfilter_io._scratch import Spool
from spfilter_io._sinks.sink import Opening, OutputOptions, Receipt, Sink
from spfilter_io._source import Source
from spfilter_io._sources.database import DatabaseRows, columns_for
from spfilter_io._storage import WriteError, writing


def find(given: Any, options: OutputOptions) -> Sink | None:
    if not isinstance(given, str | os.PathLike):
        return None
    if database := find_database(given, is_output=True):
        return DatabaseTable(
            database, into_table(database, options.into, options.output_format), options
        )
    if options.into is not None:
        raise not_a_database("into", Location.name_of(os.fsdecode(given)))
    where = Location(given)
    may_be_delta = where.local or not where.suffix
    if options.output_format == _delta.FORMAT or (may_be_delta and _delta.is_delta(where)):
        return DeltaSink(where, options)
    return None


def into_table(database: Database, into: str | None, output_format: str | None) -> Table:
    if output_format:
        raise OptionError(f"{database.name} is a database, so leave out `output_format`")
    if into is None:
        raise OptionError(f"{database.name} is a database; name the table to write with `into`")
    return Table.parse(into)


class _TableSink(Sink):
    """The rows wait on disk, so the columns may widen to the end."""

    _receipt: Receipt

    def __init__(self, options: OutputOptions) -> None:
        if options.live:
            raise OptionError(
                f"{self.name} takes a run's rows in one commit, and a live source has no end; "
                "write to a file, and keep the table up to date with `update`"
            )
        if options.escape_formulas:
            raise OptionError(f"`escape_formulas` is for CSV output, and {self.name} is a table")
        self._replace, self._has_state = options.replace, options.has_state
        self.accumulates = not options.replace
        self._cleanup = contextlib.ExitStack()

    def open(self, opening: Opening) -> None:
        self._opening = opening
        self._adds = opening.append and not self._replace
        self._check_is_new(self.holds_rows())
        # A rerun gives its draft the same name, and so clears up after a kill.
        tag = f"{opening.tag or secrets.token_hex(8)} {self.name}"
        self._draft_name = f"_spfilter_{hashlib.sha256(tag.encode()).hexdigest()[:16]}"
        self.restart()

    def _check_is_new(self, exists: bool) -> None:
        if exists and not (self._replace or self._adds):
            raise OptionError(f"{self.name} exists; give `replace=True`, or name another")

    def restart(self) -> None:
        self._cleanup.close()
        self._spool = self._new_spool()

    def _new_spool(self) -> Spool:
        return self._cleanup.enter_context(contextlib.closing(Spool()))

    def _add(self, table: pa.Table, source: Source) -> None:
        self._spool.add(table)

    def write(self, part: Part) -> None:
        try:
            self._add(plain_table(part.table), part.source)
        except MISFITS as error:
            raise DataError(
                f"{part.place()}: the columns do not fit those of earlier rows ({error}); "
                "give them one type"
            ) from None

    def flush(self) -> bool:
        added = self._opening.added
        bare = [(name, pa.null()) for name in self._opening.inputs]
        fields = self._spool.schema or pa.schema(bare + [(name, pa.float64()) for name in added])
        # A column with no value goes with any type that the table has for it.
        fields = [field for field in fields if not (self._adds and field.type == pa.null())]
        self._spool.schema = pa.schema(sorted(fields, key=lambda field: field.name in added))
        return True

    def close(self) -> None:
        self._cleanup.close()


class DatabaseTable(_TableSink):
    """With a state, the rows wait in a draft table, which goes as they take their place."""

    def __init__(self, database: Database, table: Table, options: OutputOptions) -> None:
        self.name, self._database, self._table = f"{table} in {database.name}", database, table
        self._sources: set[DatabaseRows] = set()
        super().__init__(options)

    def holds_rows(self) -> bool:
        if not self._database.exists():
            return False
        with self._database.transaction() as connection:
            return bool(connection.declared(self._table))

    def _new_spool(self) -> Spool:
        rows = DraftTable(self._database, self._table.beside(self._draft_name))
        self._rows = self._cleanup.enter_context(contextlib.closing(rows))
        return rows.rows

    def _add(self, table: pa.Table, source: Source) -> None:
        if isinstance(source, DatabaseRows):
            self._sources.add(source)
        self._rows.add(table, columns_for(self._database, source))

    @contextlib.contextmanager
    def _loaded(self) -> Iterator[tuple[Connection, Table]]:
        if self._replace and any(one.reads(self._database, self._table) for one in self._sources):
            raise OptionError(f"{self.name} is also an input; name another table with `into`")
        with self._rows.loaded() as (connection, draft):
            self._check_is_new(bool(connection.declared(self._table)))
            if self._adds:
                connection.check_fit(draft, self._table)
            yield connection, draft

    def prepare(self) -> Receipt | None:
        if not self._has_state:
            return None
        with self._loaded() as (_, draft):
            names = {"path": self._database.uri, "table": list(self._table), "draft": draft.name}
        self._receipt = {"kind": "table", **names, "replace": self._replace}
        return self._receipt

    def publish(self) -> None:
        if self._has_state:
            _publish_table(self._database, self._receipt)
            return
        with self._loaded() as (connection, draft):
            connection.publish(draft, self._table, replace=self._replace)

    def discard(self) -> None:
        if self._database.exists():
            with contextlib.suppress(WriteError), self._database.transaction(write=True) as each:
                each.run(f"DROP TABLE IF EXISTS {self._table.beside(self._draft_name)}")

    def reaches(self, uri: str) -> str | None:
        return self._database.target if uri == self._database.uri else None


def _publish_table(database: Database, receipt: Receipt) -> bool:
    """Of two runs that try at once, one cannot drop the draft, and so commits nothing."""
    table = Table(*receipt["table"])
    with database.transaction(write=True) as connection:
        if is_due := bool(connection.declared(draft := table.beside(receipt["draft"]))):
            connection.publish(draft, table, replace=receipt["replace"])
    return is_due


def recover_table(where: Any, receipt: Receipt, tag: str | None, monitor: Monitor) -> None:
    database = find_database(where if isinstance(where, str) else where.path)
    if database and _publish_table(database, receipt):
        name = f"{Table(*receipt['table'])} in {database.name}"
        monitor.on_notice(f"Finished writing {name}, which an earlier run had begun.")


class DeltaSink(_TableSink):
    """With a state, the rows wait in a draft file, and the commit bears its receipt's number."""

    def __init__(self, where: Location, options: OutputOptions) -> None:
        self.name, self.place, self._where = f"the Delta table {where}", where, where
        if options.output_format not in (None, _delta.FORMAT):
            raise OptionError(f"{where} is a Delta table, so leave out `output_format`")
        super().__init__(options)
        self._delta = _delta.DeltaTable(where)

    def holds_rows(self) -> bool:
        return self._delta.table is not None

    def open(self, opening: Opening) -> None:
        _delta.check_folder(self._where)
        super().open(opening)
        self._draft = _draft_of(self._where, self._draft_name)

    def prepare(self) -> Receipt | None:
        if not self._has_state:
            return None
        schema = _delta.stored(empty_table(self._spool.schema)).schema
        if self._adds and self._delta.table:
            held = self._delta.schema
            for field in schema:
                if field.name not in held.names or held.field(field.name).type != field.type:
                    raise DataError(
                        f"{self.name} has no column {field.name!r} of the type {field.type}, as "
                        "this run's rows do; make the two alike, or name another output"
                    )
            schema = held
        with writing(self._draft), tempfile.TemporaryDirectory() as folder:
            with pa.ipc.new_stream(path := str(Path(folder, "draft")), schema) as writer:
                for table in self._spool:
                    writer.write_table(conform(_delta.stored(table), schema).cast(schema))
            if self._draft.local:
                self._draft.local.parent.mkdir(parents=True, exist_ok=True)
                for unfinished in self._draft.local.parent.glob(f".{self._draft_name}.*.tmp"):
                    unfinished.unlink()
            with pa.memory_map(path) as contents:
                self._draft.write_bytes(contents.read_buffer())
        self._receipt = {"kind": "delta", "path": self._where.uri, "draft": self._draft_name}
        self._receipt |= {"number": secrets.randbits(62), "replace": self._replace}
        return self._receipt

    def publish(self) -> None:
        if self._has_state:
            _publish_delta(self._where, self._receipt)
            return
        # An error would not come out of the library's stream whole.
        for table in self._spool:
            _delta.stored(table)
        tables = map(_delta.stored, self._spool)
        self._delta.commit(self._spool.schema, tables, None, **_REPLACING)

    def discard(self) -> None:
        with contextlib.suppress(OSError):
            self._draft.delete()


_REPLACING = {"mode": "overwrite", "schema_mode": "overwrite", "partition_by": []}


def _draft_of(table: Location, name: str) -> Location:
    return table / f"_spfilter/{name}.arrows"


def _publish_delta(where: Location, receipt: Receipt) -> bool:
    draft, delta = _draft_of(where, receipt["draft"]), _delta.DeltaTable(where)
    with writing(draft):
        is_due = bool(draft.entry()) and delta.transaction(receipt["draft"]) != receipt["number"]
        if is_due:
            with draft.open() as file:
                batches = pa.ipc.open_stream(file)
                tables = (pa.Table.from_batches([batch]) for batch in batches)
                how = _REPLACING if receipt["replace"] else {"mode": "append"}
                delta.commit(batches.schema, tables, (receipt["draft"], receipt["number"]), **how)
        draft.delete()
    return is_due


def recover_delta(where: Location, receipt: Receipt, tag: str | None, monitor: Monitor) -> None:
    if _publish_delta(where, receipt):
        monitor.on_notice(f"Finished writing {where}, which an earlier run had begun.")
