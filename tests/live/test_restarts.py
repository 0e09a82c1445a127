"""Kills, restarts and bursts lose no reading, and smooth none twice."""

import base64
import json
import random
import shutil
from pathlib import Path

import pyarrow as pa
import pytest

from spfilter import KeyedLowPass
from spfilter.extend import SavedState
from tests.live.servers import wait_for
from tests.manual import ROOT

FLAGS = "--value x --time t --time-unit s --state S"


def readings(number, topics):
    draw = random.Random(0)
    # Pairs tie in time, so that a repeat cannot be told by that.
    return [
        {"topic": f"in/{at % topics}", "t": at // (2 * topics), "x": draw.gauss(20, 5), "id": at}
        for at in range(number)
    ]


def as_messages(rows):
    return [
        (row["topic"], json.dumps({name: row[name] for name in ("t", "x", "id")})) for row in rows
    ]


def check_against_one_pass(rows, client, service, **setting):
    wait_for(lambda: len(set(client.got)) >= len(rows), lambda: (len(client.got), service.said))
    assert service.stop() == 0, service.said
    one_pass = KeyedLowPass("x", by="topic", time="t", time_unit="s", **setting)
    expected = one_pass.smooth(pa.Table.from_pylist(rows))["x_smooth"].to_pylist()
    outputs = [json.loads(text) for _, text in client.got]
    assert {(one["id"], one["x_smooth"]) for one in outputs} == set(enumerate(expected))
    assert KeyedLowPass.load("S").state() == one_pass.state()


def test_three_kills_and_a_restart_of_the_broker(new_broker, connect, serve):
    broker = new_broker("persistence true", "max_queued_messages 20000")
    call = broker.uri("in/+"), broker.uri("out/{topic}"), f"{FLAGS} --alpha 0.1"
    service, client, rows = serve(*call), connect(broker, "out/#"), readings(10_000, 100)
    for lap in range(5):
        client.send(as_messages(rows[2_000 * lap :][:2_000]))
        client.wait_to_get(2_000 * lap + 500)
        if lap == 2:
            broker.stop()
            broker.start()
        elif lap < 4:
            service.kill()
            service = serve(*call)
    check_against_one_pass(rows, client, service, alpha=0.1)


def test_a_burst_through_a_broker_with_default_limits(broker, connect, serve):
    service = serve(broker.uri("in/+"), broker.uri("out/{topic}"), f"{FLAGS} --tau 1m")
    client, rows = connect(broker, "out/#"), readings(3_000, 100)
    client.send(as_messages(rows))
    check_against_one_pass(rows, client, service, tau="1m")


def covers(rows):
    taken = Path("S").exists() and SavedState.load("S").notes.get("mqtt", {}).get("taken")
    return len(base64.b64decode(taken or "")) == 8 * rows


NEVER_ACKNOWLEDGES = """
import sys, paho.mqtt.client, spfilter_cli
paho.mqtt.client.Client.ack = lambda *given: 0
spfilter_cli.main(sys.argv[1:])
"""
UNTIMED = "--value value --alpha 0.5 --state S"


def test_what_was_stored_but_not_acknowledged_is_not_smoothed_again(broker, connect, start, serve):
    ends, client = (broker.uri("in"), broker.uri("out")), connect(broker, "out")
    call = ["python", "-c", NEVER_ACKNOWLEDGES, "smooth", ends[0], "-o", ends[1], *UNTIMED.split()]
    for lap, payloads in enumerate(["088", "888"], 1):
        service = start(call).wait_to_say("Listening")
        client.send(("in", payload) for payload in payloads)
        wait_for(lambda: covers(3 * lap))  # noqa: B023
        service.kill()
    serve(*ends, UNTIMED)
    client.send([("in", "8")])
    assert [float(text) for _, text in client.wait_to_get(7)] == [8 - 8 / 2**n for n in range(7)]


def test_a_stored_position_continues(broker, connect, start, serve):
    """The sample covers 0 and 8, as the first two messages of its session."""
    ends, client = (broker.uri("in"), broker.uri("out")), connect(broker, "out")
    call = ["python", "-c", NEVER_ACKNOWLEDGES, "smooth", f"{ends[0]}?client_id=sample", "-o", "-"]
    earlier = start([*call, *UNTIMED.replace("S", "other").split()]).wait_to_say("Listening")
    client.send([("in", "0"), ("in", "8")])
    earlier.wait_to_say(",4.0").stop()
    shutil.copy(ROOT / "tests" / "stored" / "mqtt_v1.parquet", "S")
    serve(*ends, "--state S")
    client.send([("in", "8")])
    assert client.wait_to_get(1) == [("out", "6.0")]


@pytest.mark.parametrize("keeps_session", [True, False])
def test_a_retained_message_is_smoothed_once(broker, connect, serve, keeps_session):
    client = connect(broker, "out")
    client.send([("in", "0")], retain=True)
    for lap in (1, 2):
        name = "same" if keeps_session else lap
        service = serve(broker.uri(f"in?client_id={name}"), broker.uri("out"), UNTIMED)
        client.send([("in", "8")])
        client.wait_to_get(lap + 1)
        assert service.stop() == 0
    assert [text for _, text in client.got] == ["0.0", "4.0", "6.0"]
    assert ("has not kept this session" in service.said) != keeps_session


def test_nothing_is_acknowledged_while_the_output_is_away(new_broker, connect, serve):
    near, far = new_broker(), new_broker("persistence true")
    call = near.uri("in"), far.uri("in"), UNTIMED
    service, sender, reader = serve(*call), connect(near), connect(far, "in")
    sender.send([("in", "0")])
    wait_for(lambda: covers(1))
    far.stop()
    sender.send([("in", "8"), ("in", "last")])
    service.wait_to_say("'last'").wait_to_say("lost the connection").kill()
    far.start()
    serve(*call)
    wait_for(lambda: ("in", "4.0") in reader.got)
    assert set(reader.got) == {("in", "0.0"), ("in", "4.0")}


def test_a_new_topic_filter_replaces_the_old_one(broker, connect, serve):
    client = connect(broker, "out/#")
    serve(broker.uri("old"), broker.uri("out/{topic}"), UNTIMED).stop()
    serve(broker.uri("new"), broker.uri("out/{topic}"), UNTIMED)
    client.send([("old", "1"), ("new", "2")])
    assert client.wait_to_get(1) == [("out/new", "2.0")]
