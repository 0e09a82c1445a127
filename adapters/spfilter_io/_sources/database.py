"""A table or a query in a database."""

from collections.abc import Generator, Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import suggest
from spfilter_io._arrays import empty_table
from spfilter_io._databases import Database, find_database
from spfilter_io._databases.connection import BATCH_ROWS, Column, Connection, Table, schema_of
from spfilter_io._parts import Part
from spfilter_io._reading import names
from spfilter_io._reading.request import Request
from spfilter_io._scratch import Recording
from spfilter_io._source import Source
from spfilter_io._sources.search import Search, Selection


def find(given: Any, search: Search) -> list["DatabaseRows"] | None:
    database = None if search.opener else find_database(given)
    return [DatabaseRows(database, search.selection)] if database else None


class DatabaseRows(Source):
    """The rows are copied to a temporary file as they come, so the query runs only once.

    Attributes:
        columns: Known once `describe` has run.
        rows: What `read` gives, once it has been called or this has been set.
    """

    def __init__(self, database: Database, selection: Selection) -> None:
        if selection.table is not None and selection.query is not None:
            raise OptionError("`table` and `query` both say what to read; give one of them")
        self.database, self.place, self._selection = database, database.file, selection
        self.table = None if selection.table is None else Table.parse(selection.table)
        self.name = f"{self.table or 'the query'} in {database.name}"
        # A query may end in a semicolon or a comment.
        query = (selection.query or "").strip().rstrip(";")
        self.sql = str(self.table) if self.table else f"(\n{query}\n) AS query"
        self.columns: list[Column] = []
        self._ties: list[Column] = []
        self.rows: Recording | None = None

    def describe(self, connection: Connection) -> None:
        declared = connection.declared(self.table) if self.table else {}
        if not (declared or self._selection.query):
            tables = [name for name in connection.tables() if "_spfilter_" not in name]
            nearest = suggest(self._selection.table or "", tables, what="tables")
            if self.table:
                raise OptionError(f"there is no table {self.name}; {nearest}")
            raise OptionError(f"{self.database.name} needs `table` or `query`; {nearest}")
        self.columns = connection.describe(self.sql, declared)
        if sequence := self._selection.sequence:
            self._ties = [self.columns[names.select(sequence, schema_of(self.columns).names)]]
        elif self.table:
            self._ties = self.named(connection.primary_key(self.table))

    def named(self, selectors: Iterable[str]) -> list[Column]:
        """The reader reports those that are missing."""
        found = (names.find(selector, schema_of(self.columns).names) for selector in selectors)
        return [self.columns[index] for index in found if index is not None]

    def order(self, times: Sequence[str], first: Sequence[str] = ()) -> str:
        """A table's rows have no order of their own, so this leaves no tie open."""
        columns = self.named(times)
        has_key = self._ties and not self._selection.sequence
        columns += self._ties + (self.columns if (columns or self._ties) and not has_key else [])
        keys = dict.fromkeys([*first, *(column.ordered for column in columns)])
        return f" ORDER BY {', '.join(f'{key} NULLS LAST' for key in keys)}" if keys else ""

    def parts(self, tables: Iterable[pa.Table]) -> Iterator[Part]:
        done = 0
        for table in tables:
            for start in range(0, len(table), BATCH_ROWS):
                yield Part(self, table.slice(start, BATCH_ROWS), done + start + 1)
            done += len(table)
        if not done:
            yield Part(self, empty_table(schema_of(self.columns)), 1)

    def read(self, request: Request) -> Iterator[Part]:
        if self.rows is None:
            self.rows = Recording(self._fetch(request))
            # A file's writers wait for its readers, and only a run with an output calls `close`.
            if self.database.file or self.run.output is None:
                self.rows.take_all()
        return self.parts(self.rows)

    def close(self) -> None:
        if self.rows:
            self.rows.close()

    def _fetch(self, request: Request) -> Generator[pa.Table, None, None]:
        with self.database.transaction() as connection:
            self.describe(connection)
            wanted = request.wanted.among(schema_of(self.columns).names)
            # The error for a misspelt column need not wait for the rows.
            limit = " LIMIT 0" * (len(self.named(wanted.values)) < len(wanted.values))
            yield from connection.fetch(self.columns, self.sql + self.order(wanted.times) + limit)

    def reads(self, database: Database, table: Table) -> bool:
        if self.database.uri != database.uri:
            return False
        with self.database.transaction() as connection:
            return connection.reads(self.sql, table)


def columns_for(database: Database, source: Source) -> list[Column]:
    """The source's columns, if `database` has the types that they were declared with."""
    if isinstance(source, DatabaseRows) and source.database.kind is database.kind:
        return source.columns
    return []
