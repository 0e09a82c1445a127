"""PostgreSQL, through ADBC and its binary COPY."""

import contextlib
import hashlib
import itertools
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError, OptionError, StateError
from spfilter.extend import Location, require
from spfilter_io._arrays import text
from spfilter_io._databases.connection import Checksums, Column, Connection, Table, quote, schema_of
from spfilter_io._stored_types import storable

# The driver reads these whole. Any other comes as text, from which the server can make it again.
_NATIVE = {"bool", "int2", "int4", "int8", "float4", "float8", "bytea", "uuid"}
_NATIVE |= {"text", "varchar", "bpchar", "date", "time", "timestamp", "timestamptz"}
_LONGEST_NAME = 63
# The driver's shift from 2000 to 1970 wraps both infinities round to below these, by bit width.
_EARLIEST = {32: -(2**30), 64: -(2**62)}
_POLL_SECONDS = 0.05
_COPIED_ROWS, _BATCHES_A_COPY = 1 << 13, 64


class _StreamError(Exception):
    """pyarrow's own errors, from a result that is being read, could be anyone's."""


class Postgres(Connection):
    BLOB, MARKS = "bytea", "$1, $2"

    def __init__(self, target: str, *, write: bool, wait: float) -> None:
        require("adbc_driver_postgresql", extra="sql")
        import adbc_driver_postgresql.dbapi as driver

        self._name = Location.name_of(target)
        unusable = OptionError(
            f"{self._name} cannot be used; write it like postgresql://user@host:5432/database, "
            "with any password in PGPASSWORD or percent-encoded",
            code="uri",
        )
        # libpq would take a part of such a password for the host, and quote it.
        if not re.fullmatch(r"\w+://(?:[^@/]*@)?[^@]*", target):
            raise unusable
        try:
            self._connection = driver.connect(target, autocommit=True)
        except driver.Error as error:
            if re.match("connection to|could not", self.cause(error)):
                raise
            raise unusable from None
        self._cursor = self._connection.cursor()
        self.run("BEGIN" if write else "BEGIN ISOLATION LEVEL REPEATABLE READ, READ ONLY")

    @staticmethod
    def errors() -> tuple[type[Exception], ...]:
        manager = sys.modules.get("adbc_driver_manager")
        return (manager.Error, _StreamError) if manager else ()

    @staticmethod
    def cause(error: Exception) -> str:
        line = Connection.cause(error)
        return " ".join(
            re.sub(r"^.*?(ERROR:|Failed to connect:)|^\w+: (\[libpq])?", "", line).split()
        )

    def close(self) -> None:
        with contextlib.suppress(*self.errors()):
            self._cursor.close()
        self._connection.close()

    def cancel(self) -> None:
        """Ends the statement that another thread is waiting for."""
        with contextlib.suppress(*self.errors()):
            self._cursor.adbc_cancel()

    def run(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        self._cursor.execute(sql, parameters or None)
        if not self._cursor.description:
            return []
        with _streaming():
            return [tuple(row.values()) for row in self._cursor.fetch_arrow_table().to_pylist()]

    def lock(self, table: str, wait: float, on_wait: Callable[[], object]) -> None:
        """Until this transaction ends."""
        ask, end = "SELECT pg_try_advisory_xact_lock(hashtextextended($1, 0))", None
        while not self.run(ask, f"spfilter {table}")[0][0]:
            if end is None:
                on_wait()
                end = time.monotonic() + wait
            if time.monotonic() >= end:
                raise StateError(
                    f"{table} in {self._name} is in use by another run; "
                    "try again once it ends, or give a longer `wait`",
                    code="locked",
                )
            time.sleep(_POLL_SECONDS)

    def tables(self) -> list[str]:
        rows = self.run(
            "SELECT CASE WHEN table_schema = current_schema() THEN '' ELSE table_schema || '.' END"
            " || table_name FROM information_schema.tables"
            " WHERE table_schema NOT IN ('pg_catalog', 'information_schema') ORDER BY 1"
        )
        return [name for (name,) in rows]

    def declared(self, table: Table) -> dict[str, str]:
        _check_length(table.name)
        sql = (
            "SELECT attname::text, format_type(atttypid, atttypmod) FROM pg_attribute"
            " WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum"
        )
        return dict(self.run(sql, str(table)))

    def primary_key(self, table: Table) -> list[str]:
        sql = (
            "SELECT attname::text FROM pg_constraint JOIN pg_attribute ON attrelid = conrelid"
            " WHERE conrelid = to_regclass($1) AND contype = 'p' AND attnum = ANY(conkey)"
            " ORDER BY array_position(conkey, attnum)"
        )
        return [name for (name,) in self.run(sql, str(table))]

    def describe(self, rows: str, declared: Mapping[str, str]) -> list[Column]:
        self._cursor.execute(f"SELECT * FROM {rows} LIMIT 0")
        columns = []
        for field in self._cursor.fetch_arrow_table().schema:
            name, kind, notes = quote(field.name), field.type, field.metadata
            own = declared.get(field.name)
            if own is None:
                size = int(notes.get(b"POSTGRESQL:typmod", -1))
                one_row = f"(SELECT) AS one LEFT JOIN (SELECT * FROM {rows} LIMIT 0) AS t ON true"
                # A domain comes with the size of its base type, and takes none.
                [(own,)] = self.run(
                    f"SELECT format_type(oid, CASE typtype WHEN 'd' THEN -1 ELSE {size} END)"
                    f" FROM pg_type WHERE oid = (SELECT pg_typeof(t.{name}) FROM {one_row})"
                )
            selected, base = name, notes[b"POSTGRESQL:type"].decode()
            if base not in _NATIVE:
                selected, kind = f"{name}::text", pa.string()
            digits = re.fullmatch(r"numeric\((\d+),(\d+)\)", own)
            if digits and int(digits[2]) <= int(digits[1]) <= 38:
                kind = pa.decimal128(int(digits[1]), int(digits[2]))
            is_text = kind == pa.string() and base != "numeric"
            ordered = f'{selected} COLLATE "C"' if is_text else name
            columns.append(Column(field.name, kind, own, selected, ordered))
        return columns

    def reads(self, rows: str, table: Table) -> bool:
        # Planning locks all that a query needs. A partition's rows are also its parents'.
        self.run(f"SELECT 1 FROM {rows} LIMIT 0")
        sql = (
            "SELECT 1 FROM pg_locks WHERE pid = pg_backend_pid() AND (relation = to_regclass($1)"
            " OR to_regclass($1) IN (SELECT relid FROM pg_partition_ancestors(relation)))"
        )
        return bool(self.run(sql, str(table)))

    def fetch(self, columns: Sequence[Column], rest: str) -> Iterator[pa.Table]:
        # Under their own names, ORDER BY would take the text of a number for the number.
        cells = ", ".join(f'{c.selected} AS " {at}"' for at, c in enumerate(columns))
        self._cursor.execute(f"SELECT {cells} FROM {rest}")
        schema = schema_of(columns)
        with _streaming():
            for batch in self._cursor.fetch_record_batch():
                yield pa.table(list(map(_typed, batch.columns, schema)), schema=schema)

    def seconds(self, column: Column) -> str | None:
        is_datetime = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
        return f"date_part('epoch', {quote(column.name)})" if is_datetime else None

    def checksums(self, columns: Sequence[Column], span: str, rest: str) -> Checksums:
        # The planner cannot tell that there are few spans. It would sort, and use no workers.
        self.run("SET LOCAL enable_sort = off")
        self.run("SET LOCAL parallel_tuple_cost = 0")
        sums = super().checksums(columns, span, rest)
        self.run("SET LOCAL enable_sort TO DEFAULT")
        self.run("SET LOCAL parallel_tuple_cost TO DEFAULT")
        return sums

    def _hash(self, columns: Sequence[Column]) -> str:
        # A row's own hash takes null for 0, and that of its bytes is slow.
        cells = (f"coalesce({_cell_hash(column)}, 0)" for column in columns)
        # Without the outer hash, a sum would hardly show that two rows have swapped a cell.
        return f"hashint4extended(0, {' # '.join(cells)})"

    def _storable(self, table: pa.Table) -> pa.Table:
        return storable(table, as_text=lambda kind: not _is_ingested(kind))

    def _load(
        self, draft: Table, empty: pa.Table, tables: Iterable[pa.Table], declared: Mapping[str, str]
    ) -> None:
        for name in empty.column_names:
            _check_length(name)
        self._cursor.adbc_ingest(draft.name, empty, db_schema_name=draft.schema)
        for batches in _copies(empty.schema, tables):
            self._cursor.adbc_ingest(draft.name, batches, "append", db_schema_name=draft.schema)
        # The driver converts nothing, so the server does. Another one may lack an enum.
        changes = [
            f"ALTER {quote(name)} TYPE {declared[name]} USING {quote(name)}::{declared[name]}"
            for name, made in self.declared(draft).items()
            if declared.get(name, made) != made
            and self.run("SELECT to_regtype($1) IS NOT NULL", declared[name])[0][0]
        ]
        if changes:
            self.run(f"ALTER TABLE {draft} {', '.join(changes)}")


def _cell_hash(column: Column) -> str:
    cell, kind = column.selected, column.type
    seed = int.from_bytes(hashlib.sha256(column.name.encode()).digest()[:8]) >> 1
    # A cast would drop its trailing spaces.
    spelt = f"textin(bpcharout({cell}))" if column.declared == "bpchar" else f"({cell})::text"
    of_text = f'hashtextextended({spelt} COLLATE "C", {seed})'
    if pa.types.is_floating(kind):
        # It takes -0 for 0.
        return f"CASE WHEN {cell} = 0 THEN {of_text} ELSE hashfloat8extended({cell}, {seed}) END"
    if pa.types.is_integer(kind):
        # It folds its first argument into 32 bits, but takes all of its seed.
        return f"hashint8extended({cell}, {cell}::bigint # {seed})"
    of_seconds = f"hashfloat8extended(date_part('epoch', {cell}), {seed})"
    if pa.types.is_timestamp(kind):
        is_exact = f"{cell} BETWEEN '1750-01-01' AND '2200-01-01'"
        return f"CASE WHEN {is_exact} THEN {of_seconds} ELSE {of_text} END"
    return of_seconds if pa.types.is_temporal(kind) else of_text


def _copies(schema: pa.Schema, tables: Iterable[pa.Table]) -> Iterator[pa.RecordBatchReader]:
    """Within a COPY, the driver encodes a batch while the server stores the last.

    Each is short, so that a `statement_timeout` does not limit the size of a table.
    """
    failures: list[BaseException] = []

    def batches() -> Iterator[pa.RecordBatch]:
        try:
            for table in tables:
                yield from table.cast(schema).to_batches(_COPIED_ROWS)
        except (Exception, KeyboardInterrupt) as error:
            # It would not come out of the driver whole.
            failures.append(error)

    for first in (rest := batches()):
        more = itertools.islice(rest, _BATCHES_A_COPY - 1)
        yield pa.RecordBatchReader.from_batches(schema, itertools.chain([first], more))
    if failures:
        raise failures[0]


def _is_ingested(kind: pa.DataType) -> bool:
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return kind.value_type in (pa.int32(), pa.int64(), pa.float64(), pa.string())
    return not pa.types.is_nested(kind)


def _typed(cells: pa.Array, field: pa.Field) -> pa.Array:
    kind = field.type
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        least = pc.min(cells.view(pa.int64() if kind.bit_width == 64 else pa.int32())).as_py()
        if least is not None and least < _EARLIEST[kind.bit_width]:
            raise DataError(
                f"the column {field.name!r} has an infinite time, which cannot be read; "
                "give a `query` that casts it to text or makes it null"
            )
    if pa.types.is_decimal(kind):
        cells = pc.if_else(pc.equal(cells, text("NaN")), pa.nulls(1, cells.type)[0], cells)
    return cells if cells.type == kind else cells.cast(kind)


def _check_length(name: str) -> None:
    if len(name.encode()) > _LONGEST_NAME:
        raise OptionError(f"PostgreSQL would cut {name!r} to {_LONGEST_NAME} bytes; shorten it")


@contextlib.contextmanager
def _streaming() -> Iterator[None]:
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        raise _StreamError(error) from None
