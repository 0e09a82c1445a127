"""MQTT beside a bare paho echo, and line protocol beside Telegraf. Run by `make bench-live`."""

import contextlib
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from benchmarks.report import hardware, publish, table, times_in_turns
from tests.live.servers import Broker, Client, Process, telegraf_call

MESSAGES, PINGS, LINES, ROUNDS = 10_000, 500, 600_000, 5
SPFILTER = [sys.executable, "-m", "spfilter_cli", "smooth"]
ECHO = """
import socket, sys, paho.mqtt.client as paho
client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
client.on_message = lambda client, _, m: client.publish(m.topic + "/smooth", m.payload, 1)
client.on_subscribe = lambda *_: print("Listening", flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
client.subscribe("home/+/climate", 1)
client.loop_forever()
"""


def messages(number: int, first: int) -> list[tuple[str, str]]:
    draw = random.Random(first)
    return [
        (
            f"home/room{at % 100}/climate",
            json.dumps({"ts": 1_700_000_000 + at, "temp": round(draw.gauss(21, 2), 2), "rh": 50}),
        )
        for at in range(first, first + number)
    ]


@contextlib.contextmanager
def relay(folder: Path, *, is_echo: bool) -> Iterator[Any]:
    """A client whose messages come back by way of the echo, or of the service."""
    broker = Broker(folder, "max_queued_messages 0", "set_tcp_nodelay true")
    with contextlib.ExitStack() as stack:
        stack.callback(broker.stop)
        call = [*SPFILTER, broker.uri("home/+/climate"), "-o", broker.uri("{topic}/smooth")]
        call += ["--value", "temp", "--time", "ts", "--time-unit", "s", "--tau", "10m"]
        call += ["--state", str(folder / f"{broker.port}.parquet")]
        echo = [sys.executable, "-c", ECHO, str(broker.port)]
        stack.callback((process := Process(echo if is_echo else call, folder / "said")).kill)
        process.wait_to_say("Listening")
        yield stack.enter_context(contextlib.closing(Client(broker, "home/+/climate/smooth")))


def mqtt(folder: Path, *, is_echo: bool) -> tuple[float, float]:
    """The messages a second in a burst, and the median seconds of a round trip."""
    with relay(folder, is_echo=is_echo) as client:
        keep, arrivals, trips = client.paho.on_message, list[float](), list[float]()
        client.paho.on_message = lambda *_: arrivals.append(time.perf_counter())
        for topic, payload in messages(PINGS, 0):
            began = time.perf_counter()
            client.paho.publish(topic, payload, 1)
            while len(arrivals) <= len(trips):
                time.sleep(0.002)
            trips.append(arrivals[-1] - began)
        client.paho.on_message, burst = keep, messages(MESSAGES, PINGS)
        began = time.perf_counter()
        client.send(burst)
        client.wait_to_get(MESSAGES)
        return MESSAGES / (time.perf_counter() - began), statistics.median(trips)


def line_protocol(folder: Path) -> list[float]:
    """Lines a second, with start-up, for spfilter and for Telegraf."""
    draw, source = random.Random(0), folder / "in.lp"
    with source.open("w") as file:
        for at in range(LINES):
            note = ',note="door \\"B\\", open"' * (at % 10 == 0)
            file.write(
                f"climate,room=r{at % 1000},site=Main\\ St temp={draw.gauss(21, 2):.2f},"
                f"rh={draw.randrange(100)}i,ok=true{note} {(1_700_000_000 + at) * 10**9}\n"
            )
    ours = [*SPFILTER, str(source), "-o", str(folder / "out.lp"), "--value", "temp", "--tau", "1h"]
    theirs = telegraf_call(
        folder,
        f"[[inputs.file]]\nfiles = ['{source}']\n"
        f"[[outputs.file]]\nfiles = ['{folder / 'passed.lp'}']\nuse_batch_format = true\n",
    )
    works = [
        lambda call=call: subprocess.run(call, check=True, capture_output=True)
        for call in (ours, theirs)
    ]
    rates = [LINES / statistics.median(times) for times in times_in_turns(works, ROUNDS)]
    for name, runs in (("out.lp", 1), ("passed.lp", ROUNDS)):
        assert (folder / name).read_bytes().count(b"\n") == LINES * runs
    return rates


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        runs = [mqtt(Path(name), is_echo=bool(turn % 2)) for turn in range(2 * ROUNDS)]
        lines = line_protocol(Path(name))
    rates = [statistics.median(rate for rate, _ in runs[side::2]) for side in (0, 1)]
    trips = [statistics.median(trip for _, trip in runs[side::2]) * 1e6 for side in (0, 1)]
    rows = [
        (what, f"{ours:,.0f}", f"{peer}: {theirs:,.0f}", f"{ours / theirs:.2f}")
        for what, (ours, theirs), peer in [
            ("MQTT, messages a second", rates, "paho echo"),
            ("MQTT, median round trip in µs", trips, "paho echo"),
            ("Line protocol, lines a second", lines, "Telegraf"),
        ]
    ]
    text = table(("Measure", "spfilter", "Peer", "Ratio"), rows)
    print(text)
    publish("live", f"{text}\n\n{hardware(['paho-mqtt'])}", "docs/live.md")


if __name__ == "__main__":
    main()
