"""What `make test` asks of SQLite and DuckDB."""

from tests.io.tables.test_databases import *  # noqa: F403
from tests.io.tables.test_one_pass import *  # noqa: F403
