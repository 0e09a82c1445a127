"""The broker as a sink, under the contract of all sinks."""

import json

import polars as pl
import pytest

from tests.io.contract.kinds import Given, Kind
from tests.io.contract.test_sinks import *  # noqa: F403
from tests.live.servers import wait_for


@pytest.fixture
def kind(broker, connect, command):
    client = connect(broker, "#")

    def rows():
        # It comes after all that the broker has had.
        client.send([("end", "")])
        wait_for(lambda: ("end", "") in client.got)
        client.got.remove(("end", ""))
        return pl.DataFrame([json.loads(text) for _, text in client.got]) if client.got else None

    return Kind("mqtt", lambda request: Given(broker.uri("out/{k}"), rows=rows), is_live=True)
