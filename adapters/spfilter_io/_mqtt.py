"""What the MQTT source and sink share: the URI, and a client that is set up from it."""

import os
import re
import socket
from dataclasses import dataclass, field
from typing import Any, Self
from urllib.parse import parse_qsl, unquote, urlsplit

from spfilter import OptionError, SpfilterError
from spfilter.extend import Location, require

PASSWORD_VARIABLE = "SPFILTER_MQTT_PASSWORD"
KEEPALIVE_SECONDS = 30
_PORTS = {"mqtt": 1883, "mqtts": 8883}
_PARAMETERS = ("client_id", "cafile", "certfile", "keyfile")


@dataclass(frozen=True)
class Address:
    name: str
    host: str
    port: int
    topic: str
    has_tls: bool
    user: str | None
    password: str | None = field(repr=False)
    parameters: dict[str, str] = field(repr=False)

    @classmethod
    def parse(cls, given: object) -> Self | None:
        """None for anything but an MQTT URI."""
        if not (isinstance(given, str) and re.match("mqtts?://", given, re.IGNORECASE)):
            return None
        name = Location.name_of(given)
        try:
            uri = urlsplit(given, allow_fragments=False)
            port, topic = uri.port or _PORTS[uri.scheme], unquote(uri.path[1:])
            # An @ after the host may end a password that has a slash in it.
            if not (uri.hostname and topic and topic.isprintable()) or "@" in uri.path + uri.query:
                raise ValueError
        except ValueError:
            raise OptionError(
                f"{name} cannot be used; write it like mqtt://user@host:1883/some/topic, "
                f"with any other @ as %40, and put the password in {PASSWORD_VARIABLE}"
            ) from None
        has_tls, parameters = uri.scheme == "mqtts", dict(parse_qsl(uri.query, True))
        if not parameters.keys() <= set(_PARAMETERS if has_tls else _PARAMETERS[:1]):
            raise OptionError(
                f"{name} has an unknown parameter; there are client_id and, for mqtts://, "
                "cafile, certfile and keyfile; write a ? in a topic as %3F"
            )
        password = unquote(uri.password) if uri.password else os.environ.get(PASSWORD_VARIABLE)
        user = unquote(uri.username) if uri.username else None
        return cls(name, uri.hostname, port, topic, has_tls, user, password, parameters)

    def new_client(self, client_id: str, **options: Any) -> Any:
        paho = require("paho.mqtt.client", extra="mqtt")
        version = paho.CallbackAPIVersion.VERSION2
        client = paho.Client(version, client_id, protocol=paho.MQTTv5, **options)
        client.on_socket_open = lambda client, _, opened: opened.setsockopt(
            socket.IPPROTO_TCP, socket.TCP_NODELAY, 1
        )
        if self.user:
            client.username_pw_set(self.user, self.password)
        if self.has_tls:
            try:
                client.tls_set(*map(self.parameters.get, _PARAMETERS[1:]))
            except (OSError, ValueError) as error:
                raise OptionError(
                    f"the certificates for {self.name} cannot be read ({error}); "
                    "check cafile, certfile and keyfile"
                ) from None
        return client

    def unreachable(self, cause: object) -> SpfilterError:
        remedy = "check the address, and that the broker runs and speaks MQTT 5"
        if "certificate" in str(cause).lower():
            remedy = "if a private authority signed it, add ?cafile=ca.pem to the URI"
        elif re.search("authorized|password", str(cause)):
            remedy = f"check the user in the URI, its rights, and {PASSWORD_VARIABLE}"
        return SpfilterError(f"cannot use {self.name} ({cause}); {remedy}")

    def is_on_broker_of(self, other: Self) -> bool:
        def hosts(address: Self) -> set[object]:
            try:
                return {found[4][0] for found in socket.getaddrinfo(address.host, None)}
            except OSError:
                return {address.host}

        return bool(hosts(self) & hosts(other)) and (
            self.port == other.port or self.has_tls != other.has_tls
        )


def properties(packet: str, **values: int) -> Any:
    from paho.mqtt.packettypes import PacketTypes
    from paho.mqtt.properties import Properties

    made = Properties(getattr(PacketTypes, packet))  # type: ignore[no-untyped-call]
    for name, value in values.items():
        setattr(made, name, value)
    return made


def longer_backoff(seconds: float) -> float:
    """How long to wait before the next attempt to connect. Start from 0."""
    return min(max(2 * seconds, 0.25), 30)


def template_pieces(topic: str) -> list[str]:
    """The text of an output's topic, in turns with the names that it has in braces."""
    return re.split(r"\{([^{}]+)\}", topic)
