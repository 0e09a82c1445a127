"""A message for each row, on an MQTT broker."""

import contextlib
import json
import math
import pickle
import secrets
import select
import tempfile
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any
from urllib.parse import quote

from spfilter import DataError, OptionError
from spfilter_io._formats import FORMAT_TABLE
from spfilter_io._formats.format import Escapes
from spfilter_io._formats.text import text_cells_of
from spfilter_io._mqtt import KEEPALIVE_SECONDS, Address, longer_backoff, template_pieces
from spfilter_io._parts import Part
from spfilter_io._sinks.sink import Opening, OutputOptions, Sink
from spfilter_io._storage import WriteError

_MOST_UNCONFIRMED = 5_000
_MOST_TOPIC_BYTES = 65_535
# How long a run that has to end waits for a broker that confirms nothing.
_PATIENCE_SECONDS = 10


def find(given: Any, options: OutputOptions) -> Sink | None:
    address = Address.parse(given)
    return Publisher(address, options) if address else None


class Publisher(Sink):
    """Writes on the caller's thread, which is quicker than handing each message to paho's.

    A thread of its own hears the broker, and reconnects. Paho then sends again what is unconfirmed.
    """

    format = "mqtt"

    def __init__(self, address: Address, options: OutputOptions) -> None:
        self.name, self._address, self._options = address.name, address, options
        self._pieces = template_pieces(address.topic)
        if set("+#{}") & set("".join(self._pieces[::2])):
            raise OptionError(
                f"{self.name} cannot be published to; in place of a wildcard, "
                "name a column in braces, like {topic}/smooth"
            )
        if options.output_format not in (None, "jsonl") or options.escape_formulas:
            raise OptionError(f"{self.name} takes JSON; leave out the options for other formats")
        own_id = address.parameters.get("client_id") or f"spfilter{secrets.token_hex(7)}"
        self._client = client = address.new_client(own_id)
        client.on_connect, client.on_disconnect = self._on_connect, self._on_disconnect
        client.on_publish = self._on_publish
        self._sent = self._marked = self._confirmed = 0
        self._has_connected = False
        self._refusal: object = None
        self._lock, self._closing, self._backoff = threading.Lock(), threading.Event(), 0.0
        # A run on files that fails must show nothing.
        self._held = None if options.live else tempfile.TemporaryFile()  # noqa: SIM115

    def open(self, opening: Opening) -> None:
        self._added = list(opening.added)
        self._labels = [f",{json.dumps(name)}:" for name in self._added]
        try:
            self._client.connect(self._address.host, self._address.port, KEEPALIVE_SECONDS)
        except OSError as error:
            raise self._address.unreachable(error) from None
        threading.Thread(target=self._keep_connected, daemon=True).start()
        self._wait_until(lambda: self._has_connected)

    def write(self, part: Part) -> None:
        if not len(part):
            return
        topics, payloads = self._topics(part), self._payloads(part)
        messages = [message for message in zip(topics, payloads, strict=True) if message[1]]
        if self._held:
            pickle.dump(messages, self._held)
        else:
            self._send(messages)

    def restart(self) -> None:
        if self._held:
            self._held.truncate(self._held.seek(0))

    def mark(self) -> None:
        self._marked = self._sent

    def sync(self) -> None:
        self._wait_until(lambda: self._confirmed >= self._marked)

    def publish(self) -> None:
        if self._held:
            end, _ = self._held.tell(), self._held.seek(0)
            while self._held.tell() < end:
                self._send(pickle.load(self._held))
        self._wait_until(lambda: self._confirmed >= self._sent)

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self._client.disconnect()
        if self._held:
            self._held.close()

    def _topics(self, part: Part) -> list[str]:
        columns: list[Iterable[str]] = []
        for at, piece in enumerate(self._pieces):
            if at % 2 == 0:
                columns.append([piece] * len(part))
            elif piece == "topic" and part.written and part.source.format == self.format:
                columns.append(topic for topic, _ in part.written)
            elif piece in (names := part.table.column_names):
                columns.append(map(_level, text_cells_of(part.table, piece)))
            else:
                raise OptionError(
                    f"{self.name} names {piece!r}, which is none of the columns "
                    f"{', '.join(names)}; a message's field is one if `by` names it"
                )
        topics = list(map("".join, zip(*columns, strict=True)))
        for row, topic in enumerate(topics):
            if len(topic.encode()) > _MOST_TOPIC_BYTES:
                raise DataError(f"{part.place(row)}: its topic would be too long; shorten its key")
        return topics

    def _payloads(self, part: Part) -> Iterable[bytes | None]:
        """In the shape in which they came. A bare number with no output has none."""
        if not (part.written and part.source.format == self.format):
            lines = FORMAT_TABLE["jsonl"].write.lines  # type: ignore[union-attr]
            return bytes(lines(part, self._added, Escapes(), False)).splitlines()
        outputs = [map(_number, part.table[name].to_pylist()) for name in self._added]
        payloads: list[bytes | None] = []
        for (_, text), *cells in zip(part.written, *outputs, strict=True):
            if text[0] != "{" and len(cells) == 1:
                payloads.append(None if cells[0] == "null" else cells[0].encode())
            else:
                start = self._without_outputs(text)[:-1] if text[0] == "{" else f'{{"value":{text}'
                fields = "".join(map(str.__add__, self._labels, cells))
                payloads.append(f"{start}{fields}}}".encode())
        return payloads

    def _without_outputs(self, text: str) -> str:
        """Of two fields with one name, some readers would take the stale one."""
        if not any(label[1:-1] in text for label in self._labels):
            return text
        record = json.loads(text)
        others = {name: cell for name, cell in record.items() if name not in self._added}
        return text if len(others) == len(record) else json.dumps(others)

    def _send(self, messages: list[Any]) -> None:
        for topic, payload in messages:
            if self._refusal or self._sent - self._confirmed >= _MOST_UNCONFIRMED:
                self._wait_until(lambda: self._sent - self._confirmed < _MOST_UNCONFIRMED // 2)
            with self._lock:
                self._client.publish(topic, payload, qos=1)
            self._sent += 1

    def _keep_connected(self) -> None:
        client = self._client
        while not self._closing.is_set():
            if (link := client.socket()) is None:
                self._backoff = longer_backoff(self._backoff)
                self._closing.wait(self._backoff)
            # The other thread may close the socket, and TLS may hold bytes that it has read.
            with contextlib.suppress(OSError, ValueError):
                if link and not (self._address.has_tls and link.pending()):
                    select.select([link], [link] * client.want_write(), [], 0.1)
            with self._lock, contextlib.suppress(OSError):
                if link is None and not self._closing.is_set():
                    client.reconnect()
                elif not (client.loop_read() or client.loop_write()):
                    client.loop_misc()

    def _wait_until(self, is_done: Callable[[], bool]) -> None:
        """A live run waits for as long as the broker is away, unless it is told to stop."""
        confirmed, since = self._confirmed, time.monotonic()
        while self._refusal or not is_done():
            may_wait = self._options.live and self._has_connected
            if confirmed != self._confirmed or (may_wait and not self._options.should_stop()):
                confirmed, since = self._confirmed, time.monotonic()
            if self._refusal or time.monotonic() > since + _PATIENCE_SECONDS:
                self.is_intact = False
                self._refusal = self._refusal or "it does not answer"
                raise WriteError(str(self._address.unreachable(self._refusal)))
            time.sleep(0.005)

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, given: Any) -> None:
        if not reason.is_failure:
            self._has_connected, self._backoff = True, 0
        elif not self._has_connected:
            self._refusal = reason

    def _on_disconnect(self, client: Any, *details: Any) -> None:
        if self._has_connected and not self._closing.is_set():
            self._options.warn(f"lost the connection to {self.name}; trying again")

    def _on_publish(self, client: Any, _: Any, mid: int, reason: Any, given: Any) -> None:
        if reason.is_failure:
            self._refusal = reason
        self._confirmed += 1


def _number(output: float | None) -> str:
    return repr(output) if output is not None and math.isfinite(output) else "null"


def _level(cell: str | None) -> str:
    """Text as one level of a topic. What a broker would act on, or refuse, is escaped."""
    return "".join(
        char if char.isprintable() and char not in "/+#$%" else quote(char, safe="")
        for char in cell or "\0"
    )
