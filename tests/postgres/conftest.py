import uuid

import adbc_driver_postgresql.dbapi as driver
import pytest

from tests.io.tables.conftest import runner  # noqa: F401
from tests.io.tables.stores import Database, Delta, Folder, SQLite
from tests.postgres.server import running


def sql(uri, *statements):
    with driver.connect(uri, autocommit=True) as connection, connection.cursor() as cursor:
        for statement in statements:
            cursor.execute(statement)
        return cursor.fetch_arrow_table() if cursor.description else None


class Postgres(Database):
    name = "postgres"
    TABLES = "SELECT tablename::text FROM pg_tables WHERE schemaname = 'public'"

    def __init__(self, request):
        super().__init__()
        self.source = self.dest = request.getfixturevalue("uri")

    def sql(self, *statements):
        return sql(self.source, *statements)

    def exists(self):
        return True


@pytest.fixture(scope="session")
def server():
    with running() as address:
        yield address


@pytest.fixture
def uri(server):
    """Of a new database, whose sessions are not in UTC."""
    root, name = f"postgresql://postgres@{server}", f"plant_{uuid.uuid4().hex}"
    zone = f"ALTER DATABASE {name} SET timezone = 'Pacific/Auckland'"
    sql(f"{root}/postgres", f"CREATE DATABASE {name}", zone)
    yield f"{root}/{name}"
    sql(f"{root}/postgres", f"DROP DATABASE {name} WITH (FORCE)")


@pytest.fixture
def database(request, command):
    return Postgres(request)


@pytest.fixture
def store(database):
    return database


@pytest.fixture(
    params=[(Postgres, Postgres), (Folder, Postgres), (SQLite, Postgres), (Postgres, Delta)],
    ids=lambda pair: "-".join(store.name for store in pair),
)
def pair(request, command):
    return [store(request) for store in request.param]
