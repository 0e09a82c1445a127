"""The contract for every source."""

import pytest

from tests.io.contract.kinds import Kind, table_source
from tests.io.contract.test_sources import *  # noqa: F403
from tests.postgres.conftest import Postgres


@pytest.fixture
def kind(command):
    return Kind("postgres", table_source(Postgres), sorts=True)
