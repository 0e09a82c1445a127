"""Messages in and out, and the bad ones among them."""

import json
import shutil
import socket
import subprocess
from pathlib import Path

import polars as pl
import pytest

from spfilter import KeyedLowPass
from tests.live.servers import TOOLS, wait_for

TIMED = "--value x --time t --half-life 1s --time-unit s"


def reading(t, x, **more):
    return json.dumps({"t": t, "x": x, **more})


def test_a_message_goes_out_in_the_shape_in_which_it_came(broker, connect, serve):
    service = serve(broker.uri("in/+"), broker.uri("out/{topic}"), "--value value --alpha 0.5")
    client = connect(broker, "out/#")
    pretty = '{\n "note": "\\u00e9", "value": 1e1, "id": 12345678901234567890123 }'
    client.send([("in/a", "0"), ("in/b", pretty), ("in/a", " 8.0\n\0"), ("in/b", '{"value":"20"}')])
    assert client.wait_to_get(4) == [
        ("out/in/a", "0.0"),
        ("out/in/b", pretty[:-1] + ',"value_smooth":10.0}'),
        ("out/in/a", "4.0"),
        ("out/in/b", '{"value":"20","value_smooth":15.0}'),
    ]
    assert service.stop() == 0
    assert "Smoothed 4 rows for 2 keys" in service.said


def test_an_output_takes_the_place_of_a_field_with_its_name(broker, connect, serve):
    serve(broker.uri("in"), broker.uri("out"), "--value x --alpha 0.5")
    client = connect(broker, "out")
    client.send([("in", '{"x_smooth":9,"x":0}'), ("in", '{"x":8,"of":"x_smooth"}')])
    assert [text for _, text in client.wait_to_get(2)] == [
        '{"x": 0,"x_smooth":0.0}',
        '{"x":8,"of":"x_smooth","x_smooth":4.0}',
    ]


def test_a_number_with_several_outputs_becomes_an_object(broker, connect, serve):
    serve(broker.uri("in"), broker.uri("out"), "--value value --alpha 0.5 --residual")
    client = connect(broker, "out")
    client.send([("in", "0"), ("in", "8")])
    assert client.wait_to_get(2)[1][1] == '{"value":8,"value_smooth":4.0,"value_residual":4.0}'


def test_a_large_counter_keeps_its_digits(broker, connect, serve):
    serve(broker.uri("in"), broker.uri("out"), f"{TIMED} --rate counter")
    client = connect(broker, "out")
    client.send(("in", reading(t, 2**60 + 3 * t)) for t in range(3))
    assert [json.loads(text)["x_smooth"] for _, text in client.wait_to_get(3)] == [None, 3, 3]


def test_it_never_reads_its_own_output(broker, connect, serve):
    output = broker.uri("{topic}/smooth").replace("127.0.0.1", "localhost")
    service = serve(broker.uri("home/#"), output, "--value value --alpha 0.5")
    client = connect(broker, "home/+/smooth/#")
    for number in range(1, 4):
        client.send([("home/a", "1")])
        client.wait_to_get(number)
    service.stop()
    assert "Smoothed 3 rows for 1 key" in service.said


def test_a_payload_makes_no_level_and_no_wildcard(broker, connect, serve):
    flags = "--value x --by id --alpha 1"
    serve(broker.uri("in"), broker.uri("out/{topic}/{id}"), flags)
    client = connect(broker, "out/#")
    levels = {"a/b": "a%2Fb", "a%2Fb": "a%252Fb", "+": "%2B", "#": "%23", "$SYS": "%24SYS"}
    levels |= {"": "%00", "\n\uffff": "%0A%EF%BF%BF", "\ud800": "\\ud800", "é {x}": "é {x}", 7: "7"}
    client.send(("in", json.dumps({"x": 1, "id": key, "topic": "#"})) for key in levels)
    topics = [topic for topic, _ in client.wait_to_get(len(levels))]
    assert topics == [f"out/in/{level}" for level in levels.values()]


BAD = [
    "",
    "warm",
    b"\xff\xfe",
    "[1]",
    "21.5",
    "[" * 100_000,
    '{"t": 5}',
    '{"x": 5}',
    reading(5, "warm"),
    reading(5, [1]),
    reading(5, True).replace("true", "9" * 5_000),
    reading("soon", 5),
    reading(True, 5),
    reading(10**30, 5),
    reading(4_070_908_800, 5),
    reading(5, 5, padding="." * 2**20),
]


@pytest.mark.parametrize("state", ["", "--state S"])
def test_bad_messages_are_counted_and_change_nothing(broker, connect, serve, state):
    service = serve(broker.uri("in"), broker.uri("out"), f"{TIMED} {state}")
    client = connect(broker, "out")
    payloads = [*BAD, reading(1, 0), *BAD, reading(2.0, 8), reading(1, 99), reading(3, 8)]
    client.send(("in", payload) for payload in payloads)
    assert [json.loads(text)["x_smooth"] for _, text in client.wait_to_get(3)] == [0, 4, 6]
    assert service.stop() == 0
    assert f"Not smoothed: {2 * len(BAD)} bad messages and 1 late." in service.said
    assert "'warm' on 'in': it is not JSON" in service.said
    assert 10 <= service.said.count("warning") < len(BAD)


@pytest.mark.parametrize("mistake", ["--value y --time t --time-unit s", "--value x --time t"])
def test_a_first_try_that_smoothed_nothing_can_be_corrected(broker, connect, serve, mistake):
    client, ends = connect(broker, "out"), (broker.uri("in"), broker.uri("out"))
    service = serve(*ends, f"{mistake} --half-life 1s --state S")
    client.send([("in", reading(1, 99))])
    assert service.wait_to_say("not smoothed").stop() == 0
    assert " on 'in': " in service.said
    serve(*ends, "--value x --time t --time-unit s --half-life 1s --state S")
    client.send([("in", reading(2, 0)), ("in", reading(3, 8))])
    assert [json.loads(text)["x_smooth"] for _, text in client.wait_to_get(2)] == [0, 4]


def test_a_topic_that_is_too_deep_or_long_does_not_block_the_output(broker, connect, serve):
    serve(broker.uri("in/#"), broker.uri("out/{topic}"), "--value value --alpha 1")
    client = connect(broker, "out/#")
    client.send([("in" + "/a" * 200, "1"), ("in/" + "a" * 65_530, "1"), ("in/a", "2")])
    assert client.wait_to_get(1) == [("out/in/a", "2.0")]


def test_topics_that_never_repeat_take_bounded_memory(broker, connect, serve):
    flags = "--value value --alpha 0.5 --max-keys 100 --state S"
    service = serve(broker.uri("in/+"), broker.uri("out/{topic}"), flags)
    client = connect(broker, "out/#")
    for lap in range(10):
        client.send([("in/busy", 8 * bool(lap)), *((f"in/{lap}-{at}", 1) for at in range(49))])
        client.wait_to_get(50 * (lap + 1))
    wait_for(lambda: "in/9-48" in KeyedLowPass.load("S").level()["topic"].to_pylist())
    assert [text for topic, text in client.got if "busy" in topic][-1] == str(8 - 8 / 2**9)
    wait_for(lambda: len(KeyedLowPass.load("S")) <= 100)
    service.stop()
    assert "to stay within --max-keys" in service.said


@pytest.mark.parametrize("name", ["out.jsonl", "out.csv", "out.parquet"])
def test_messages_to_a_file(broker, connect, serve, name):
    service = serve(broker.uri("in/+"), name, "--value a.x --alpha 0.5 --state S")
    payloads = ['{"a": {"x": 0}}', "bad", '{"a": {"x": 8},\n "more": 1}']
    connect(broker).send([*(("in/k", payload) for payload in payloads), ("in/k", "last")])
    service.wait_to_say("'last'")
    assert service.stop() == 0
    rows = getattr(pl, f"read_{name[4:]}".replace("jsonl", "ndjson"))(name)
    assert rows.select("topic", "a.x_smooth").rows() == [("in/k", 0), ("in/k", 4)]
    assert rows["received"].null_count() == 0
    if name == "out.jsonl":
        assert rows["more"].to_list() == [None, 1]
    else:
        assert rows["payload"].to_list() == payloads[::2]


@pytest.fixture
def guarded(new_broker, tmp_path):
    """A broker with TLS and a password, whose user may only use in/ and out/."""
    subject = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
    make = "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem"
    subprocess.run([*make.split(), *subject], check=True, capture_output=True)
    beside = (TOOLS / "mosquitto").resolve().parents[1] / "bin"
    tool = shutil.which("mosquitto_passwd", path=beside) or "mosquitto_passwd"
    subprocess.run([tool, "-b", "-c", "users", "ann", "s3/cret"], check=True)
    Path("rights").write_text("user ann\ntopic in/#\ntopic out/#\n")
    return new_broker(
        "password_file users", "acl_file rights", "certfile cert.pem", "keyfile key.pem"
    )


def secure(broker, topic, user="ann"):
    return broker.uri(topic).replace("mqtt://", f"mqtts://{user}@")


def test_tls_with_a_password_from_the_environment(guarded, connect, serve):
    def prepare(client):
        client.tls_set("cert.pem")
        client.username_pw_set("ann", "s3/cret")

    ends = [secure(guarded, f"{topic}?cafile=cert.pem") for topic in ("in/a", "out/a")]
    service = serve(
        *ends, "--value value --alpha 1 --state S", {"SPFILTER_MQTT_PASSWORD": "s3/cret"}
    )
    client = connect(guarded, "out/a", prepare)
    client.send(("in/a", at) for at in range(300))
    assert [float(text) for _, text in client.wait_to_get(300)] == list(range(300))
    assert service.stop() == 0
    assert b"cret" not in service.said.encode() + Path("S").read_bytes()


def test_a_broker_that_cannot_be_used_is_explained(guarded, command):
    def said(source, sink="-"):
        error = command(["smooth", source, "-o", sink, "--value", "x", "--alpha", "1"], 1).err
        assert "cret" not in error
        return error

    right, trusting = "ann:s3%2Fcret", "in/a?cafile=cert.pem"
    assert "?cafile=" in said(secure(guarded, "in/a", right))
    assert "certificate" in said(secure(guarded, trusting, right).replace("127.0.0.1", "localhost"))
    assert "SPFILTER_MQTT_PASSWORD" in said(secure(guarded, trusting, "ann:secret"))
    assert "closed the connection" in said(guarded.uri("in/a"))
    Path("in.csv").write_text("x\n1\n")
    assert "Not authorized" in said("in.csv", secure(guarded, "other?cafile=cert.pem", right))
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert "refused" in said(f"mqtt://{right}@127.0.0.1:{closed.getsockname()[1]}/a")
