"""tests/postgres runs the same tests with fixtures of its own."""

import pytest

from tests.io.tables.forked import Runner
from tests.io.tables.stores import Delta, DuckDB, Folder, SQLite

PAIRS = [
    (SQLite, SQLite),
    (DuckDB, DuckDB),
    (Delta, Delta),
    (Folder, SQLite),
    (SQLite, Delta),
    (Delta, DuckDB),
    (DuckDB, Folder),
]


@pytest.fixture(params=PAIRS, ids=lambda pair: "-".join(store.name for store in pair))
def pair(request, command):
    """A source and a destination."""
    return [store(request) for store in request.param]


@pytest.fixture(params=[SQLite, DuckDB], ids=lambda store: store.name)
def database(request, command):
    return request.param(request)


@pytest.fixture(params=[SQLite, DuckDB, Delta], ids=lambda store: store.name)
def store(request, command):
    return request.param(request)


@pytest.fixture(scope="session")
def runner():
    with Runner() as started:
        yield started
