"""One transaction on a database, and the SQL that all of them share."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import pyarrow as pa

from spfilter import DataError, OptionError
from spfilter_io._arrays import empty_table
from spfilter_io._stored_types import storable

BATCH_ROWS = 1 << 17
# By the number of a span of time, or None: how many rows it has, and the sum of their hashes.
Checksums: TypeAlias = dict[int | None, tuple[int, int]]
_NAME = r'"(?:[^"]|"")+"|[^.]+'


class Table(NamedTuple):
    schema: str | None
    name: str

    @classmethod
    def parse(cls, text: str) -> "Table":
        """`name` or `schema.name`, as spelt. Double quotes go round a part that has a dot."""
        if not (found := re.fullmatch(rf"(?:({_NAME})\.)?({_NAME})", text)):
            raise OptionError(
                f"{text!r} is no table's name; write name or schema.name, with double quotes "
                "round a part that has a dot"
            )
        schema, name = (
            part[1:-1].replace('""', '"') if part and re.fullmatch('".+"', part) else part
            for part in found.groups()
        )
        return cls(schema, name)

    def beside(self, name: str) -> "Table":
        return Table(self.schema, name)

    def __str__(self) -> str:
        """As SQL."""
        return ".".join(quote(part) for part in self if part)


class Column(NamedTuple):
    name: str
    type: pa.DataType  # as it is read
    declared: str  # in the database's own words
    selected: str  # the SQL that reads it
    ordered: str  # the SQL that sorts by it, whatever the locale


def quote(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Only for text of our own making."""
    assert "'" not in text
    return f"'{text}'"


def schema_of(columns: Iterable[Column]) -> pa.Schema:
    return pa.schema((column.name, column.type) for column in columns)


class Connection:
    """Making one begins a transaction, and closing it takes back what was not committed."""

    BLOB: ClassVar[str] = "BLOB"
    MARKS: ClassVar[str] = "?, ?"

    def __init__(self, target: str, *, write: bool, wait: float) -> None:
        self._connection: Any

    @staticmethod
    def errors() -> tuple[type[Exception], ...]:
        raise NotImplementedError

    @staticmethod
    def cause(error: Exception) -> str:
        return str(error).strip().partition("\n")[0]

    def close(self) -> None:
        self._connection.close()

    def run(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        rows: list[tuple[Any, ...]] = self._connection.execute(sql, parameters).fetchall()
        return rows

    def tables(self) -> list[str]:
        raise NotImplementedError

    def declared(self, table: Table) -> dict[str, str]:
        """The type of each column, in their order. Empty if there is no such table."""
        raise NotImplementedError

    def primary_key(self, table: Table) -> list[str]:
        raise NotImplementedError

    def describe(self, rows: str, declared: Mapping[str, str]) -> list[Column]:
        """The columns of `rows`, which is what follows FROM. A query has none `declared`."""
        raise NotImplementedError

    def reads(self, rows: str, table: Table) -> bool:
        """Whether `rows` come from this table, by way of views too. Ask in a new transaction."""
        raise NotImplementedError

    def fetch(self, columns: Sequence[Column], rest: str) -> Iterator[pa.Table]:
        """The rows, in batches. `rest` is all that follows FROM."""
        raise NotImplementedError

    def seconds(self, column: Column) -> str | None:
        """The SQL for a column's datetimes as seconds since 1970, if the database can read them."""
        raise NotImplementedError

    def floor(self, number: str) -> str:
        return f"floor({number})"

    def checksums(self, columns: Sequence[Column], span: str, rest: str) -> Checksums:
        sums = f"count(*), CAST(sum({self._hash(columns)}) AS text)"
        rows = self.run(f"SELECT CAST({span} AS bigint), {sums} FROM {rest} GROUP BY 1")
        return {number: (count, int(total)) for number, count, total in rows}

    def _hash(self, columns: Sequence[Column]) -> str:
        raise NotImplementedError

    def load(
        self,
        draft: Table,
        schema: pa.Schema,
        tables: Iterable[pa.Table],
        declared: Mapping[str, str],
    ) -> None:
        """Put rows in a new table, whose columns have the `declared` types where it has one."""
        self.run(f"DROP TABLE IF EXISTS {draft}")
        self._load(
            draft, self._storable(empty_table(schema)), map(self._storable, tables), declared
        )

    def _storable(self, table: pa.Table) -> pa.Table:
        return storable(table)

    def _load(
        self, draft: Table, empty: pa.Table, tables: Iterable[pa.Table], declared: Mapping[str, str]
    ) -> None:
        raise NotImplementedError

    def check_fit(self, draft: Table, table: Table) -> None:
        """An insert would round or cut a value of another type without a word."""
        held = self.declared(table)
        for name, kind in self.declared(draft).items():
            if held and held.get(name) != kind:
                has = f"has it as {held[name]}" if name in held else "lacks it"
                raise DataError(
                    f"this run's rows have the column {name!r} as {kind}, but {table} {has}; "
                    "make the two alike, or name another table with `into`"
                )

    def publish(self, draft: Table, table: Table, *, replace: bool) -> None:
        """Move a draft's rows. Indexes, views and grants last if the table loses no column."""
        held, columns = self.declared(table), self.declared(draft)
        if held and (not replace or held.items() <= columns.items()):
            names = ", ".join(map(quote, columns))
            if replace:
                for name in (name for name in columns if name not in held):
                    self.run(f"ALTER TABLE {table} ADD COLUMN {quote(name)} {columns[name]}")
                self.run(f"DELETE FROM {table}")
            self.run(f"INSERT INTO {table} ({names}) SELECT {names} FROM {draft}")
            self.run(f"DROP TABLE {draft}")
            return
        if held:
            self.run(f"DROP TABLE {table}")
        self.run(f"ALTER TABLE {draft} RENAME TO {quote(table.name)}")
