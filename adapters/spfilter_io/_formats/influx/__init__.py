"""InfluxDB's line protocol, as Telegraf speaks it."""

from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

from spfilter_io._formats.format import Escapes, Format, TextOutput
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request


def _read(request: Request) -> Iterator[Part]:
    # Imported late, so that the command starts sooner.
    from spfilter_io._formats.influx.reading import read_points

    return read_points(request)


def _lines(part: Part, added: Sequence[str], escapes: Escapes, header: bool) -> bytes:
    from spfilter_io._formats.influx.writing import point_lines

    return point_lines(part, added)


def _columns(file: BinaryIO) -> None:
    if file.read(1) == b"{":
        raise ValueError("it is not line protocol")


def _defaults(times: Sequence[str]) -> dict[str, Any]:
    unit = {"time_unit": "ns"} if set(times) <= {"time"} else {}
    return {"by": "series", "time": "time"} | unit


INFLUX = Format(
    name="influx",
    extensions=(".lp",),
    read=_read,
    write=TextOutput(lines=_lines, columns=_columns, has_header=False),
    defaults=_defaults,
    is_service=True,
)
