"""The contract for every sink."""

import pytest

from tests.io.contract.kinds import Kind, table_sink
from tests.io.contract.test_sinks import *  # noqa: F403
from tests.postgres.conftest import Postgres


@pytest.fixture
def kind(command):
    return Kind("postgres", table_sink(Postgres))
