"""A subscription on an MQTT broker."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

from spfilter import OptionError
from spfilter_io._mqtt import Address, template_pieces
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._source import Source
from spfilter_io._sources.mqtt.payloads import Payloads
from spfilter_io._sources.mqtt.session import Session
from spfilter_io._sources.search import Search

_FILTER = re.compile(r"(?:(?:\+|[^/+#]*)/)*(?:[+#]|[^/+#]*)")


def find(given: Any, search: Search) -> list[Source] | None:
    address = Address.parse(given)
    return [Subscription(address, search)] if address else None


class Subscription(Source):
    is_stream = is_service = True
    format = "mqtt"

    def __init__(self, address: Address, search: Search) -> None:
        if not _FILTER.fullmatch(address.topic):
            raise OptionError(
                f"{address.name} is no topic filter; + and # must each be a whole level, and # last"
            )
        self.name, self._address, self._should_stop = address.name, address, search.should_stop
        self._session: Session | None = None

    def defaults(self, times: Sequence[str]) -> dict[str, Any]:
        # The session knows what was sent again, so a second reading at one time is a new one.
        return {"by": "topic", "time": "received", "repeats": "keep"}

    def read(self, request: Request) -> Iterator[Part]:
        if self.run.output is None:
            raise OptionError(f"{self.name} has no end, so only `smooth` can read it")
        is_own_output = self._own_topics().fullmatch
        payloads = Payloads(self, request.wanted)
        session = self._session = Session(self._address, self.run)
        session.open()
        yield payloads.header()
        while not self._should_stop():
            for message in session.receive():
                is_new = not (is_own_output(message.topic) or session.has_taken(message))
                session.took(message, is_row=is_new and payloads.add(message))
            yield from payloads.parts()

    def position(self, rows: int) -> dict[str, Any]:
        return self._session.position(rows) if self._session else {}

    def acknowledge(self, rows: int) -> None:
        if self._session:
            self._session.covered = rows

    def close(self) -> None:
        if self._session:
            self._session.close()

    def _own_topics(self) -> re.Pattern[str]:
        """All those to which this run may publish what it reads."""
        output, subscribed = Address.parse(self.run.output), self._address.topic
        if not (output and output.is_on_broker_of(self._address)):
            return re.compile("(?!)")
        read = re.escape(subscribed).replace(r"\+", "[^/]*")
        read = read.replace(r"/\#", "(?:/.*)?").replace(r"\#", ".*")
        own = re.compile(
            "".join(
                (read if piece == "topic" else "[^/]*") if at % 2 else re.escape(piece)
                for at, piece in enumerate(template_pieces(output.topic))
            )
        )
        if own.fullmatch(subscribed.replace("#", "+/+")):
            raise OptionError(
                f"the outputs on {output.name} could not be told from the readings on {self.name}; "
                "give them topics of their own, like {topic}/smooth"
            )
        return own
