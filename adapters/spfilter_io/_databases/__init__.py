"""PostgreSQL, SQLite and DuckDB behind one `Connection`. No driver is loaded before one is made."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from spfilter import OptionError, SpfilterError
from spfilter.extend import Location
from spfilter_io._databases.connection import Connection
from spfilter_io._databases.duck import DuckDB
from spfilter_io._databases.postgres import Postgres
from spfilter_io._databases.sqlite import SQLite
from spfilter_io._storage import WriteError

_BY_EXTENSION = {".sqlite": SQLite, ".sqlite3": SQLite, ".db": SQLite, ".duckdb": DuckDB}


@dataclass(frozen=True)
class Database:
    """`target` is a path, or a URI that may hold a password."""

    kind: type[Connection]
    target: str = field(repr=False)

    @property
    def name(self) -> str:
        return Location.name_of(self.target)

    @property
    def file(self) -> Location | None:
        return None if self.kind is Postgres else Location(self.target)

    @property
    def uri(self) -> str:
        """The same for two names of one file, and with no credentials."""
        return self.file.uri if self.file else self.name

    def exists(self) -> bool:
        return self.file is None or self.file.entry() is not None

    @contextlib.contextmanager
    def transaction(self, *, write: bool = False, wait: float = 10) -> Iterator[Connection]:
        """Commits if the block ends well. One that only reads sees the data as of one moment."""
        with self.connected(write=write, wait=wait) as connection:
            yield connection
            connection.run("COMMIT")

    @contextlib.contextmanager
    def connected(self, *, write: bool = False, wait: float = 10) -> Iterator[Connection]:
        """Takes back what the block does not commit."""
        try:
            with contextlib.closing(self.kind(self.target, write=write, wait=wait)) as connection:
                yield connection
        except self.kind.errors() as error:
            cause = self.kind.cause(error)
            if write:
                raise WriteError(f"cannot write to {self.name}: {cause}") from None
            raise SpfilterError(f"cannot read {self.name}: {cause}") from None

    @contextlib.contextmanager
    def locked(self, table: str, wait: float, on_wait: Any) -> Iterator[None]:
        """Keeps other runs from this table, or from all of a file."""
        if self.file:
            with self.file.lock(wait, on_wait):
                yield
            return
        with self.connected() as connection:
            assert isinstance(connection, Postgres)
            connection.lock(table, wait, on_wait)
            yield


def find_database(given: Any, *, is_output: bool = False) -> Database | None:
    if not isinstance(given, str | os.PathLike):
        return None
    # SQLAlchemy's URIs also name a driver.
    if scheme := re.match(r"(postgres(?:ql)?)(?:\+\w+)?(?=://)", text := os.fsdecode(given)):
        return Database(Postgres, scheme[1] + text[scheme.end() :])
    if re.match(r"(\w+ ?= ?\S+ +)+password ?=|password ?= ?\S+ +\w+ ?=", text):
        # Taken for a path, it would be shown whole.
        raise OptionError(
            "name a database like postgresql://user@host:5432/database, not by keywords"
        )
    with contextlib.suppress(OSError, ValueError):
        if (path := Path(text)).is_file() and path.stat().st_size:
            with path.open("rb") as file:
                head = file.read(16)
            if head == b"SQLite format 3\0":
                return Database(SQLite, text)
            # A checksum comes first, and a small version number after.
            return Database(DuckDB, text) if head[8:12] + head[14:] == b"DUCK\0\0" else None
        if is_output and "://" not in text and not path.is_dir():
            kind = _BY_EXTENSION.get(path.suffix.lower())
            return kind and Database(kind, text)
    return None


def not_a_database(keyword: str, what: str) -> OptionError:
    return OptionError(
        f"`{keyword}` is for a database, and {what} is none; give a postgresql:// URI, or a "
        "SQLite or DuckDB file on this machine"
    )
