import contextlib
import itertools

import pytest

from tests.live.servers import Broker, Client, Process


@pytest.fixture
def cleanup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def new_broker(cleanup, tmp_path):
    def start(*settings):
        cleanup.callback((broker := Broker(tmp_path, *settings)).stop)
        return broker

    return start


@pytest.fixture
def broker(new_broker):
    return new_broker()


@pytest.fixture
def connect(cleanup):
    return lambda *given: cleanup.enter_context(contextlib.closing(Client(*given)))


@pytest.fixture
def start(cleanup, tmp_path):
    """Starts a process, and ends it with the test."""
    logs = (tmp_path / f"said-{number}" for number in itertools.count())

    def start(call, env=None):
        cleanup.callback((process := Process(call, next(logs), env)).kill)
        return process

    return start


@pytest.fixture
def serve(start):
    """Starts the command, and waits until it has subscribed."""

    def serve(source, sink, flags, env=None):
        call = ["spfilter", "smooth", source, "-o", sink, *flags.split()]
        return start(call, env).wait_to_say("Listening")

    return serve
