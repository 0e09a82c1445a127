"""SQLite, through Python's own module.

ADBC's driver fixes a column's type from its first rows. It also brings a second copy of SQLite,
whose closing of a file would drop the locks that the caller's own connection holds on it.
"""

import hashlib
import marshal
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa

from spfilter_io._databases.connection import Checksums, Column, Connection, Table, quote, schema_of
from spfilter_io._schemas import is_text
from spfilter_io._stored_types import storable

_BATCH_ROWS = 1 << 15
# A column has the widest kind among its cells. A float cannot hold a large integer.
_KINDS = "WHEN 'integer' THEN 1 WHEN 'real' THEN 2 WHEN 'text' THEN 3 WHEN 'blob' THEN 4 ELSE 0"
_TYPES = (pa.null(), pa.int64(), pa.float64(), pa.string(), pa.binary())


class SQLite(Connection):
    def __init__(self, target: str, *, write: bool, wait: float) -> None:
        import sqlite3

        def connect(mode: str) -> None:
            uri = f"{Path(target).absolute().as_uri()}?mode={mode}"
            self._connection = sqlite3.connect(uri, wait, isolation_level=None, uri=True)
            try:
                # Else a view on a table that is being replaced stops the renaming of its draft.
                self.run("PRAGMA legacy_alter_table = ON" if write else "PRAGMA query_only = ON")
                self.run("BEGIN IMMEDIATE" if write else "BEGIN")
                self.run("PRAGMA schema_version")
            except BaseException:
                self.close()
                raise

        try:
            connect("rwc" if write else "ro")
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                raise
            # A writer was killed, and nobody can read until its journal is rolled back.
            connect("rw")

    @staticmethod
    def errors() -> tuple[type[Exception], ...]:
        import sqlite3

        return (sqlite3.Error,)

    def tables(self) -> list[str]:
        rows = self.run("SELECT name FROM sqlite_master WHERE type IN ('table', 'view') ORDER BY 1")
        return [name for (name,) in rows]

    def _info(self, table: Table, fields: str, rest: str = "") -> list[tuple[Any, ...]]:
        sql = f"SELECT {fields} FROM pragma_table_xinfo(?, ?) {rest}"
        return self.run(sql, table.name, table.schema or "main")

    def declared(self, table: Table) -> dict[str, str]:
        return dict(self._info(table, "name, type"))

    def primary_key(self, table: Table) -> list[str]:
        return [name for (name,) in self._info(table, "name", "WHERE pk ORDER BY pk")]

    def describe(self, rows: str, declared: Mapping[str, str]) -> list[Column]:
        names = [
            d[0] for d in self._connection.execute(f"SELECT * FROM {rows} LIMIT 0").description
        ]
        kinds = (f"max(CASE typeof({quote(name)}) {_KINDS} END)" for name in names)
        [widest] = self.run(f"SELECT {', '.join(kinds)} FROM {rows}")
        columns = []
        for name, number in zip(names, widest, strict=True):
            cell, kind = quote(name), _TYPES[number or 0]
            is_large = f"typeof({cell}) = 'integer' AND {cell} NOT BETWEEN -{2**53} AND {2**53}"
            if kind == pa.float64() and self.run(f"SELECT 1 FROM {rows} WHERE {is_large} LIMIT 1"):
                kind = pa.string()
            selected = f"CAST({cell} AS BLOB)" if kind == pa.binary() else cell
            ordered = f"{cell} COLLATE BINARY"
            columns.append(Column(name, kind, declared.get(name, ""), selected, ordered))
        return columns

    def reads(self, rows: str, table: Table) -> bool:
        import sqlite3

        names = set[str]()

        def note(action: int, name: str | None, *_: object) -> int:
            if action == sqlite3.SQLITE_READ and name:
                names.add(name.lower())
            return sqlite3.SQLITE_OK

        self._connection.set_authorizer(note)
        self.run(f"EXPLAIN SELECT * FROM {rows}")
        return table.name.lower() in names

    def fetch(self, columns: Sequence[Column], rest: str) -> Iterator[pa.Table]:
        cells, schema = ", ".join(column.selected for column in columns), schema_of(columns)
        cursor = self._connection.execute(f"SELECT {cells} FROM {rest}")
        while rows := cursor.fetchmany(_BATCH_ROWS):
            yield pa.table(list(map(_array, zip(*rows, strict=True), schema.types)), schema=schema)

    def seconds(self, column: Column) -> str | None:
        if column.type != pa.string():
            return None
        cell = quote(column.name)
        return f"CASE WHEN {cell} GLOB '[12][0-9][0-9][0-9]-*' THEN strftime('%s', {cell}) + 0 END"

    def floor(self, number: str) -> str:
        # Not every build has floor(). Rounding toward 0 only makes one span longer.
        return f"CAST({number} AS INTEGER)"

    def checksums(self, columns: Sequence[Column], span: str, rest: str) -> Checksums:
        """SQLite has no hash function."""
        sums: Checksums = {}
        cells = ", ".join(quote(column.name) for column in columns)
        for row in self._connection.execute(f"SELECT {span}, {cells} FROM {rest}"):
            count, total = sums.get(row[0], (0, 0))
            digest = hashlib.blake2b(marshal.dumps(row, 2), digest_size=8).digest()
            sums[row[0]] = count + 1, total + int.from_bytes(digest)
        return sums

    def _storable(self, table: pa.Table) -> pa.Table:
        return storable(table, as_text=lambda kind: _affinity(kind) == "TEXT")

    def _load(
        self, draft: Table, empty: pa.Table, tables: Iterable[pa.Table], declared: Mapping[str, str]
    ) -> None:
        # Outside a STRICT table, ANY would make a number of the text '007'.
        declared = {name: kind for name, kind in declared.items() if kind.upper() != "ANY"}
        columns = (
            f"{quote(field.name)} {quote(declared.get(field.name) or _affinity(field.type))}"
            for field in empty.schema
        )
        self.run(f"CREATE TABLE {draft} ({', '.join(columns)})")
        insert = f"INSERT INTO {draft} VALUES ({', '.join('?' * empty.num_columns)})"
        for table in tables:
            for batch in table.to_batches(_BATCH_ROWS):
                cells = (column.to_pylist() for column in batch.columns)
                self._connection.executemany(insert, zip(*cells, strict=True))


def _array(cells: Sequence[Any], kind: pa.DataType) -> pa.Array:
    try:
        return pa.array(cells, kind)
    except pa.ArrowTypeError:
        assert is_text(kind)
        # SQLite's own text for a float has only 15 digits.
        return pa.array([cell if cell is None else str(cell) for cell in cells], kind)


def _affinity(kind: pa.DataType) -> str:
    if pa.types.is_integer(kind) or kind == pa.bool_():
        return "INTEGER"
    if pa.types.is_floating(kind):
        return "REAL"
    return "BLOB" if kind in (pa.binary(), pa.large_binary()) else "TEXT"
