"""DuckDB."""

import json
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence

import pyarrow as pa

from spfilter import DataError
from spfilter.extend import require
from spfilter_io._databases.connection import (
    BATCH_ROWS,
    Column,
    Connection,
    Table,
    quote,
    schema_of,
)
from spfilter_io._stored_types import restored

# Arrow has no type that holds all of their values.
_AS_TEXT = {"TIME WITH TIME ZONE", "UHUGEINT", "BIT", "BIGNUM", "VARINT"}
_IS_TABLE = (
    "database_name = current_database()"
    " AND lower(schema_name) = lower(coalesce(?, current_schema()))"
    " AND lower(table_name) = lower(?)"
)


class DuckDB(Connection):
    def __init__(self, target: str, *, write: bool, wait: float) -> None:
        duckdb = require("duckdb", extra="sql")
        try:
            self._connection = duckdb.connect(target, read_only=not write)
        except duckdb.ConnectionException:
            # The caller has it open for writing, and a process can open it in only one way.
            self._connection = duckdb.connect(target)
        self.run("SET enable_progress_bar = false")
        self.run("BEGIN" if write else "BEGIN TRANSACTION READ ONLY")

    @staticmethod
    def errors() -> tuple[type[Exception], ...]:
        return (sys.modules["duckdb"].Error,) if sys.modules.get("duckdb") else ()

    def tables(self) -> list[str]:
        rows = self.run(
            "SELECT if(table_schema = current_schema(), '', table_schema || '.') || table_name"
            " FROM information_schema.tables ORDER BY 1"
        )
        return [name for (name,) in rows]

    def declared(self, table: Table) -> dict[str, str]:
        sql = f"SELECT column_name, data_type FROM duckdb_columns() WHERE {_IS_TABLE}"
        return dict(self.run(f"{sql} ORDER BY column_index", *table))

    def primary_key(self, table: Table) -> list[str]:
        sql = f"SELECT unnest(constraint_column_names) FROM duckdb_constraints() WHERE {_IS_TABLE}"
        return [name for (name,) in self.run(f"{sql} AND constraint_type = 'PRIMARY KEY'", *table)]

    def describe(self, rows: str, declared: Mapping[str, str]) -> list[Column]:
        empty, columns = self._connection.sql(f"SELECT * FROM {rows} LIMIT 0"), []
        owns = list(map(str, empty.types))
        for field, own in zip(pa.RecordBatchReader.from_stream(empty).schema, owns, strict=True):
            selected, kind = (name := quote(field.name)), field.type
            if own == "UUID":
                selected, kind = f"unhex(replace({name}::VARCHAR, '-', ''))", pa.uuid()
            elif pa.types.is_dictionary(kind) or own in _AS_TEXT:
                selected, kind = f"{name}::VARCHAR", pa.string()
            elif pa.types.is_timestamp(kind) and kind.tz:
                kind = pa.timestamp(kind.unit, "UTC")
            columns.append(Column(field.name, kind, own, selected, name))
        return columns

    def reads(self, rows: str, table: Table) -> bool:
        # It would leave out a scan that can find nothing.
        self.run("PRAGMA disable_optimizer")
        [(_, plan)] = self.run(f"EXPLAIN (FORMAT json) SELECT * FROM {rows}")
        scanned = (json.loads(name) for name in re.findall(r'"Table": (".*")', plan))
        end = f".{table.schema or 'main'}.{table.name}".replace('"', "").lower()
        return any(name.replace('"', "").lower().endswith(end) for name in scanned)

    def fetch(self, columns: Sequence[Column], rest: str) -> Iterator[pa.Table]:
        cells, schema = ", ".join(column.selected for column in columns), schema_of(columns)
        result = self._connection.sql(f"SELECT {cells} FROM {rest}")
        try:
            for batch in result.to_arrow_reader(BATCH_ROWS):
                yield pa.table(list(map(restored, batch.columns, schema.types)), schema=schema)
        except OSError as error:
            raise self.errors()[0](str(error)) from None

    def seconds(self, column: Column) -> str | None:
        is_datetime = pa.types.is_timestamp(column.type) or pa.types.is_date(column.type)
        return f"(epoch_us({quote(column.name)}) // 1000000)" if is_datetime else None

    def _hash(self, columns: Sequence[Column]) -> str:
        # The inner one joins the cells' hashes too simply for a sum.
        return f"hash(hash({', '.join(map(_hashed, columns))}))"

    def _load(
        self, draft: Table, empty: pa.Table, tables: Iterable[pa.Table], declared: Mapping[str, str]
    ) -> None:
        # It would rename the second, and fill it from the first.
        lowered = [name.encode().lower() for name in empty.column_names]
        for name in empty.column_names:
            if lowered.count(name.encode().lower()) > 1:
                raise DataError(
                    f"DuckDB takes {name!r} and a column that differs only in case for one; "
                    "rename one of them"
                )
        cells = ", ".join(
            f"CAST({quote(name)} AS {declared[name]}) AS {quote(name)}"
            if name in declared
            else quote(name)
            for name in empty.column_names
        )
        self._connection.register("_spfilter_rows", empty)
        self.run(f"CREATE TABLE {draft} AS SELECT {cells} FROM _spfilter_rows")
        for table in tables:
            self._connection.register("_spfilter_rows", table)
            self.run(f"INSERT INTO {draft} SELECT {cells} FROM _spfilter_rows")


def _hashed(column: Column) -> str:
    """Its own hash takes -0 for 0 and [] for null, and is blind to case under a collation."""
    cell, kind = quote(column.name), column.type
    if pa.types.is_floating(kind):
        # No reading is as small as the stand-in.
        return f"if({cell} = 0 AND signbit({cell}), CAST(-1.234567e-37 AS FLOAT), {cell})"
    is_exact = pa.types.is_primitive(kind) and not pa.types.is_interval(kind)
    return cell if is_exact else f"encode({cell}::VARCHAR)"
