"""The connection to a broker, which holds each message until a stored state covers it."""

import base64
import contextlib
import hashlib
import secrets
import socket
import time
from collections import deque
from typing import Any

from spfilter_io._mqtt import KEEPALIVE_SECONDS, Address, longer_backoff, properties
from spfilter_io._source import Run

# How many messages the broker may send ahead. Its own default is 20, and it drops a long queue.
WINDOW = 20_000
# A broker may keep to a smaller window. If it falls silent with this many out, it may be full.
_SMALLEST_WINDOW = 10
_POLL_SECONDS = 0.02
_BATCH_MESSAGES, _BATCH_BYTES = 2_000, 4 << 20
_KEPT_SECONDS, _KEPT_SECONDS_WITH_NO_STATE = 30 * 86_400, 600
_DIGEST_BYTES = 8


class Session:
    """It does its work inside `receive`, on the caller's thread.

    A run can end after storing a message's effect and before acknowledging it. The broker then
    sends it again under the same packet id, so the state notes a digest of the latest messages.

    Attributes:
        covered: How many of the rows are safe to acknowledge. Any thread may set it.
    """

    def __init__(self, address: Address, run: Run) -> None:
        self._address, self._run = address, run
        self._stored = stored = run.notes.get("mqtt", {})
        # It must be the same after a kill that comes before the first checkpoint.
        seed = f"{socket.gethostname()} {run.state} {address.topic}" if run.state else ""
        own = hashlib.sha256(seed.encode(errors="replace") or secrets.token_bytes()).hexdigest()
        given = address.parameters.get("client_id")
        self._id = given or stored.get("client_id") or f"spfilter{own[:15]}"
        self._client = client = address.new_client(self._id, manual_ack=True)
        self._arrived: list[Any] = []
        client.on_message = lambda client, _, message: self._arrived.append(message)
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        self.covered = self._rows = 0
        # Each has the number of rows that must be covered first.
        self._unacknowledged = deque[tuple[int, int]]()
        packed = base64.b64decode(stored.get("taken", ""))
        starts = range(0, len(packed), _DIGEST_BYTES)
        self._taken = dict.fromkeys((packed[at : at + _DIGEST_BYTES] for at in starts), 0)
        self._settling: tuple[float, int] | None = None
        self._has_had_retained = stored.get("topic") == address.topic
        self._is_open = False
        self._refusal: object = None
        self._backoff = self._retry_at = 0.0

    def open(self) -> None:
        """A broker that cannot be used at the start is an error. Later it is waited for."""
        address, is_durable = self._address, self._run.state is not None
        kept = _KEPT_SECONDS if is_durable else _KEPT_SECONDS_WITH_NO_STATE
        asked = properties("CONNECT", SessionExpiryInterval=kept, ReceiveMaximum=WINDOW)
        try:
            self._client.connect(
                address.host, address.port, KEEPALIVE_SECONDS, clean_start=False, properties=asked
            )
        except OSError as error:
            raise address.unreachable(error) from None
        while not self._is_open:
            if self._client.loop(1) or self._refusal:
                raise address.unreachable(self._refusal or "it closed the connection")
        self._run.tell(f"Listening to {address.name}.")

    def receive(self) -> list[Any]:
        """The messages that have arrived, after a short wait for one. Call `took` for each."""
        client = self._client
        self._send_acknowledgements()
        if client.socket() is None and not self._arrived:
            self._reconnect()
            return []
        client.loop(0 if self._arrived else _POLL_SECONDS)
        seen = size = 0
        while seen < len(self._arrived) < _BATCH_MESSAGES and size < _BATCH_BYTES:
            size += sum(len(message.payload) for message in self._arrived[seen:])
            seen = len(self._arrived)
            client.loop_read()
        if self._refusal and client.is_connected():
            raise self._address.unreachable(self._refusal)
        if len(self._unacknowledged) >= (WINDOW // 4 if seen else _SMALLEST_WINDOW):
            self._run.commit_now.set()
        arrived, self._arrived = self._arrived, []
        return arrived

    def has_taken(self, message: Any) -> bool:
        return bool(message.dup) and _digest(message) in self._taken

    def took(self, message: Any, *, is_row: bool) -> None:
        self._rows += is_row
        if message.qos:
            self._unacknowledged.append((self._rows, message.mid))
        if message.qos and is_row:
            # In order of their rows, even where a packet id has come round again.
            self._taken.pop(digest := _digest(message), None)
            self._taken[digest] = self._rows

    def position(self, rows: int) -> dict[str, Any]:
        """A stored format: see `spfilter_io._state`."""
        taken = [digest for digest, row in self._taken.copy().items() if row <= rows][-WINDOW:]
        packed = base64.b64encode(b"".join(taken)).decode()
        return {"mqtt": {"client_id": self._id, "topic": self._address.topic, "taken": packed}}

    def close(self) -> None:
        self._send_acknowledgements()
        ending = None if self._run.state else properties("DISCONNECT", SessionExpiryInterval=0)
        self._client.disconnect(properties=ending)

    def _send_acknowledgements(self) -> None:
        waiting = self._unacknowledged
        while waiting and waiting[0][0] <= self.covered:
            self._client.ack(waiting.popleft()[1], 1)
            if not waiting and not self._settling:
                self._settling = time.monotonic() + 3 * KEEPALIVE_SECONDS, self._rows
        # The broker has read an acknowledgement if the connection has lived so long after it.
        if self._settling and time.monotonic() > self._settling[0] and self._is_alive():
            self._forget(up_to=self._settling[1])
            self._settling = None
        if len(self._taken) > 3 * WINDOW:
            rows = [row for row in self._taken.values() if row <= self.covered]
            self._forget(up_to=rows[-WINDOW] - 1 if len(rows) > WINDOW else -1)

    def _is_alive(self) -> bool:
        # A run that was held up has not yet read that the connection is lost.
        return bool(self._client.is_connected()) and not self._client.loop(0)

    def _forget(self, up_to: int) -> None:
        self._taken = {digest: row for digest, row in self._taken.items() if row > up_to}

    def _reconnect(self) -> None:
        # Packet ids belong to a connection. The broker sends these messages again on the next.
        self._unacknowledged.clear()
        self._settling = None
        if time.monotonic() < self._retry_at:
            time.sleep(_POLL_SECONDS)
            return
        if not self._backoff or self._refusal:
            cause = f" ({self._refusal})" if self._refusal else ""
            self._run.warn(f"lost the connection to {self._address.name}{cause}; trying again")
        self._backoff = longer_backoff(self._backoff)
        self._retry_at, self._refusal = time.monotonic() + self._backoff, None
        with contextlib.suppress(OSError):
            self._client.reconnect()

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, given: Any) -> None:
        from paho.mqtt.subscribeoptions import SubscribeOptions

        if reason.is_failure:
            self._refusal = reason
            return
        if not flags.session_present:
            self._taken = {}
            if self._is_open or self._stored:
                self._run.warn(
                    f"the broker of {self._address.name} has not kept this session, so what was "
                    "published meanwhile is lost; turn on its persistence"
                )
        if (earlier := self._stored.get("topic", self._address.topic)) != self._address.topic:
            client.unsubscribe(earlier)
        retained = SubscribeOptions.RETAIN_SEND_IF_NEW_SUB
        if self._has_had_retained:
            retained = SubscribeOptions.RETAIN_DO_NOT_SEND
        client.subscribe(self._address.topic, options=SubscribeOptions(1, retainHandling=retained))

    def _on_subscribe(self, client: Any, _: Any, mid: int, reasons: Any, given: Any) -> None:
        if reasons[0].is_failure:
            self._refusal = reasons[0]
            return
        if self._is_open:
            self._run.tell(f"Listening to {self._address.name} again.")
        self._is_open = self._has_had_retained = True
        self._backoff = 0


def _digest(message: Any) -> bytes:
    named = b"%d %b\0%b" % (message.mid, message.topic.encode(), message.payload)
    return hashlib.blake2b(named, digest_size=_DIGEST_BYTES).digest()
