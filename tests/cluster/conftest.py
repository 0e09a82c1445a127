import signal

import pytest

from tests.cluster import servers
from tests.cluster.readings import Topics

TIME_LIMIT = 1200  # Seconds, for all the tests.


@pytest.fixture(scope="session", autouse=True)
def _time_limit():
    """Ends the run in a way that lets the fixtures stop their servers."""

    def stop(number, frame):
        pytest.exit(f"stopped by {signal.Signals(number).name}", returncode=1)

    for number in (signal.SIGALRM, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, stop)
    signal.alarm(TIME_LIMIT)


@pytest.fixture(scope="session")
def broker(tmp_path_factory):
    with servers.Broker(tmp_path_factory.mktemp("kafka")) as broker:
        broker.start()
        yield broker


@pytest.fixture
def topics(broker):
    with Topics(broker.address, partitions=4) as topics:
        yield topics
