"""Mosquitto, Telegraf, the command and a client, each on loopback. `make live-tools` gets them."""

import getpass
import signal
import socket
import subprocess
import threading
import time
from pathlib import Path

import paho.mqtt.client as paho
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties

from tests.manual import ROOT, environment

TOOLS = ROOT / "build" / "live"
PATIENCE_SECONDS = 90


def wait_for(condition, explain=lambda: ""):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition():
        assert time.monotonic() < deadline, f"timed out: {explain()}"
        time.sleep(0.01)


class Process:
    """All that it prints is in `said`."""

    def __init__(self, call, log, env=None, cwd=None):
        self._log = Path(log)
        with self._log.open("wb") as file:
            self.process = subprocess.Popen(
                call, stdout=file, stderr=file, env=environment() | (env or {}), cwd=cwd
            )

    @property
    def said(self):
        return self._log.read_text()

    def wait_to_say(self, words, times=1):
        wait_for(lambda: self.process.poll() is not None or self.said.count(words) >= times)
        assert self.said.count(words) >= times, self.said
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_SECONDS)

    def kill(self):
        self.stop(signal.SIGKILL)


class Broker:
    """It has Mosquitto's default limits, unless `settings` change them."""

    def __init__(self, folder, *settings):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self._folder = folder
        lines = [f"listener {self.port} 127.0.0.1", f"user {getpass.getuser()}"]
        if not any(line.startswith("password_file") for line in settings):
            lines.append("allow_anonymous true")
        self._settings = folder / f"mosquitto-{self.port}.conf"
        self._settings.write_text("\n".join([*lines, *settings, ""]))
        self.start()

    def start(self):
        call, log = [TOOLS / "mosquitto", "-c", self._settings], self._settings.with_suffix(".log")
        self._server = Process(call, log, cwd=self._folder).wait_to_say(" running")

    def stop(self):
        self._server.stop()

    def uri(self, topic):
        return f"mqtt://127.0.0.1:{self.port}/{topic}"


class Client:
    """Publishes with QoS 1, and keeps in `got` the topic and payload of what it subscribes to."""

    def __init__(self, broker, topic=None, prepare=lambda client: None):
        self.got, ready = [], threading.Event()
        name = f"test-{time.monotonic_ns()}"
        self.paho = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, name, protocol=paho.MQTTv5
        )
        client.on_message = lambda _, __, m: self.got.append((m.topic, m.payload.decode()))
        client.on_connect = lambda *_: client.subscribe(topic, 1) if topic else ready.set()
        self._confirmed = set()
        client.on_publish = lambda _, __, mid, *details: self._confirmed.add(mid)
        client.on_subscribe = lambda *_: ready.set()
        client.on_socket_open = lambda _, __, opened: opened.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        prepare(client)
        asked = Properties(PacketTypes.CONNECT)
        asked.ReceiveMaximum, asked.SessionExpiryInterval = 60_000, 3_600
        client.connect("127.0.0.1", broker.port, clean_start=False, properties=asked)
        client.loop_start()
        wait_for(ready.is_set)

    def send(self, messages, **options):
        """Returns once the broker has them all."""
        sent = {self.paho.publish(topic, payload, 1, **options).mid for topic, payload in messages}
        wait_for(lambda: sent <= self._confirmed)

    def wait_to_get(self, number):
        wait_for(lambda: len(self.got) >= number, lambda: f"{len(self.got)}: {self.got[-5:]}")
        return self.got

    def close(self):
        self.paho.disconnect()
        self.paho.loop_stop()


def telegraf_call(folder, settings):
    """Runs the inputs once, through the processors to the outputs."""
    agent = "[agent]\nomit_hostname = true\nmetric_buffer_limit = 10000000\nprecision = '1ns'\n"
    # So that, without --once, the inputs are read at once and only once.
    agent += "interval = '1h'\nround_interval = false\nflush_interval = '100ms'\n"
    path = folder / "telegraf.conf"
    path.write_text(f"{agent}skip_processors_after_aggregators = true\n{settings}")
    return [TOOLS / "telegraf", "--once", "--config", path]
