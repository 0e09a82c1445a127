"""A run's rows on their way into a draft table."""

import contextlib
import queue
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pyarrow as pa

from spfilter_io._databases import Database
from spfilter_io._databases.connection import Column, Connection, Table
from spfilter_io._schemas import stack
from spfilter_io._scratch import Spool

_MOST_QUEUED = 2


class DraftTable:
    """The rows wait on disk, since their columns may widen and since a file has only one writer.

    A server also takes them as they come, in a transaction that locks nothing but the draft. That
    is given up if the columns change.

    Attributes:
        rows: All that were added.
    """

    def __init__(self, database: Database, draft: Table) -> None:
        self._database, self._table, self.rows = database, draft, Spool()
        self._columns: Sequence[Column] = ()
        self._early: _Load | None = None
        self._may_start = database.file is None

    @property
    def declared(self) -> dict[str, str]:
        """The database's own type, for the columns that keep it."""
        kinds = dict(zip(self.rows.schema.names, self.rows.schema.types, strict=True))
        return {c.name: c.declared for c in self._columns if kinds.get(c.name) == c.type}

    def add(self, table: pa.Table, columns: Sequence[Column]) -> None:
        """Those of a source's `columns` that are still as they were read keep their own type."""
        self.rows.add(table)
        self._columns = columns or self._columns
        if len(table) and self._may_start:
            self._may_start = False
            self._early = _Load(self._database, self._table, self.rows.schema, self.declared)
        if early := self._early_if_fit():
            early.add(stack([table], self.rows.schema))

    @contextlib.contextmanager
    def loaded(self, wait: float = 10) -> Iterator[tuple[Connection, Table]]:
        """In a transaction that commits if the block ends well."""
        if early := self._early_if_fit():
            with early.finished() as connection:
                yield connection, self._table
            return
        with self._database.transaction(write=True, wait=wait) as connection:
            schema = self.rows.schema
            tables = (table.select(schema.names) for table in self.rows)
            connection.load(self._table, schema, tables, self.declared)
            yield connection, self._table

    def close(self) -> None:
        self._give_up()
        self.rows.close()

    def _early_if_fit(self) -> "_Load | None":
        early = self._early
        if early and (early.schema, early.declared) != (self.rows.schema, self.declared):
            self._give_up()
        return self._early

    def _give_up(self) -> None:
        early, self._early = self._early, None
        if early:
            early.close()


class _Load:
    """Loads on a thread of its own. Its error, if it has one, comes at the end."""

    def __init__(
        self, database: Database, draft: Table, schema: pa.Schema, declared: dict[str, str]
    ) -> None:
        self.schema, self.declared, self._cleanup = schema, declared, contextlib.ExitStack()
        self._connection = self._cleanup.enter_context(database.connected(write=True))
        self._queue, self._is_whole = queue.Queue[pa.Table | None](_MOST_QUEUED), False
        self._done = self._cleanup.enter_context(ThreadPoolExecutor(1)).submit(self._run, draft)
        # The queue has room for a second end.
        self._cleanup.callback(self._queue.put, None)

    def add(self, table: pa.Table) -> None:
        self._queue.put(table)

    @contextlib.contextmanager
    def finished(self) -> Iterator[Connection]:
        with self._cleanup:
            self._is_whole = True
            self._queue.put(None)
            self._done.result()
            yield self._connection
            self._connection.run("COMMIT")

    def close(self) -> None:
        self._cleanup.close()

    def _run(self, draft: Table) -> None:
        queued = iter(self._queue.get, None)

        def tables() -> Iterator[pa.Table]:
            yield from queued
            if not self._is_whole:
                raise CancelledError

        try:
            self._connection.load(draft, self.schema, tables(), self.declared)
        finally:
            # Else `add` would wait for ever.
            deque(queued, maxlen=0)
