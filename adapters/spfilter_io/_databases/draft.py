"""A run's rows on their way into a draft table."""

import contextlib
import queue
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from functools import partial

import pyarrow as pa

from spfilter_io._databases import Database
from spfilter_io._databases.connection import Column, Connection, Table
from spfilter_io._databases.postgres import Postgres
from spfilter_io._scratch import Spool
from spfilter_io._storage import WriteError

_CANCEL_SECONDS = 0.1


class DraftTable:
    """The rows wait on disk, since their columns may widen and since a file has only one writer.

    PostgreSQL also takes them as they come, in a transaction that locks nothing but the draft.
    That only saves time: if it fails, or the columns change, all are loaded again at the end.

    Attributes:
        rows: All that were added.
    """

    def __init__(self, database: Database, draft: Table) -> None:
        self._database, self._table, self.rows = database, draft, Spool()
        self._columns: Sequence[Column] = ()
        self._early: _Load | None = None

    @property
    def declared(self) -> dict[str, str]:
        """The database's own type, for the columns that keep it."""
        kinds = dict(zip(self.rows.schema.names, self.rows.schema.types, strict=True))
        return {c.name: c.declared for c in self._columns if kinds.get(c.name) == c.type}

    def add(self, table: pa.Table, columns: Sequence[Column]) -> None:
        """Those of a source's `columns` that are still as they were read keep their own type."""
        at = len(self.rows)
        self.rows.add(table)
        self._columns = columns or self._columns
        if not len(table):
            return
        if not at and self._database.kind is Postgres:
            with contextlib.suppress(WriteError):
                self._early = _Load(self._database, self._table, self.rows.schema, self.declared)
        if early := self._early_if_fit():
            early.add(partial(self.rows.get, at, early.schema))

    @contextlib.contextmanager
    def loaded(self, wait: float = 10) -> Iterator[tuple[Connection, Table]]:
        """In a transaction that commits if the block ends well."""
        if (early := self._early_if_fit()) and early.finish():
            with early.cleanup:
                yield early.connection, self._table
                early.connection.run("COMMIT")
            return
        self._give_up()
        with self._database.transaction(write=True, wait=wait) as connection:
            connection.load(self._table, self.rows.schema, self.rows, self.declared)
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
            early.cleanup.close()


class _Load:
    """Loads on a thread of its own, until `finish` or its `cleanup`."""

    def __init__(
        self, database: Database, draft: Table, schema: pa.Schema, declared: dict[str, str]
    ) -> None:
        self.schema, self.declared, self.cleanup = schema, declared, contextlib.ExitStack()
        self.connection = self.cleanup.enter_context(database.connected(write=True))
        self._queue = queue.SimpleQueue[Callable[[], pa.Table] | None]()
        self._is_stopped = False
        thread = self.cleanup.enter_context(futures.ThreadPoolExecutor(1))
        self._done = thread.submit(self.connection.load, draft, schema, self._tables(), declared)
        self.cleanup.callback(self._stop)

    def add(self, get: Callable[[], pa.Table]) -> None:
        self._queue.put(get)

    def finish(self) -> bool:
        """Whether all the rows are in."""
        self._queue.put(None)
        return self._done.exception() is None

    def _tables(self) -> Iterator[pa.Table]:
        while (get := self._queue.get()) and not self._is_stopped:
            yield get()
        if self._is_stopped:
            raise futures.CancelledError

    def _stop(self) -> None:
        assert isinstance(self.connection, Postgres)
        self._is_stopped = True
        self._queue.put(None)
        # The server may be waiting for a lock, and Ctrl-C reaches only the main thread.
        while futures.wait([self._done], _CANCEL_SECONDS).not_done:
            self.connection.cancel()
