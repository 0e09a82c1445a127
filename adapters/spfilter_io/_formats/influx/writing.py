"""Writes line protocol: lines that came as such with fields added, and other rows anew."""

import itertools
import math
import re
from collections.abc import Sequence

import pyarrow as pa

from spfilter import DataError, OptionError
from spfilter_io._formats.text import text_rows
from spfilter_io._parts import Part

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?")
_CONTROLS = {"\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"}


def point_lines(part: Part, added: Sequence[str]) -> bytes:
    if not (part.written and part.source.format == "influx"):
        return _new_lines(part, added).encode() if len(part) else b""
    heads, tails = zip(*part.written, strict=True)
    # A part may pass lines on with no rows, or with no outputs.
    names = [name for name in added if len(part) and name in part.table.column_names]
    pieces = zip(heads, *(_fields(part, name) for name in names), tails, strict=True)
    return "".join(itertools.chain.from_iterable(pieces)).encode(errors="surrogateescape")


def escaped(name: str, delimiters: str = " ,=") -> str:
    """A line break or a last backslash cannot be spelt, so these change as in Telegraf."""
    spelt = name.rstrip("\\").translate(str.maketrans(_CONTROLS))
    return re.sub(f"[{delimiters}]", r"\\\g<0>", spelt)


def _fields(part: Part, name: str) -> list[str]:
    """Each with a comma before it. The protocol has no null, NaN or infinity."""
    column, key = part.table[name], f",{escaped(name)}="
    if pa.types.is_floating(column.type):
        cells = column.cast(pa.float64()).to_pylist()
        return [f"{key}{x!r}" if x is not None and math.isfinite(x) else "" for x in cells]
    if pa.types.is_integer(column.type):
        end = "u" if column.type == pa.uint64() else "i"
        return ["" if x is None else f"{key}{x}{end}" for x in column.to_pylist()]
    if pa.types.is_boolean(column.type):
        return ["" if x is None else f"{key}{str(x).lower()}" for x in column.to_pylist()]
    # CSV has no types, and its numbers are no strings.
    return [
        "" if x is None else key + (x if part.is_text and _NUMBER.fullmatch(x) else _string(x))
        for x in _texts(part, name)
    ]


def _string(cell: str) -> str:
    return '"' + cell.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _texts(part: Part, name: str) -> list[str | None]:
    return [row[0] for row in text_rows(part.table.select([name]))]


def _new_lines(part: Part, added: Sequence[str]) -> str:
    """The filter's keys are the tags, its time is the timestamp, and all else is a field."""
    if (spec := part.spec) is None:
        raise OptionError("only `smooth` can write line protocol; choose another format")
    names = part.table.column_names
    measurements = _texts(part, "measurement") if "measurement" in names else [None] * len(part)
    series = [[escaped(name or "", " ,").lstrip("#") or "spfilter" for name in measurements]]
    for name in sorted(set(spec.by) - {"measurement"}):
        cells = (escaped(cell or "") for cell in _texts(part, name))
        series.append([cell and f",{escaped(name)}={cell}" for cell in cells])
    fields = [
        _fields(part, name) for name in names if name not in (*spec.by, spec.time, "measurement")
    ]
    rows = zip(zip(*series, strict=True), zip(*fields, strict=True), _stamps(part), strict=True)
    return "".join(
        f"{''.join(tags)} {''.join(cells)[1:]}{stamp}\n"
        for tags, cells, stamp in rows
        if any(cells)
    )


def _stamps(part: Part) -> list[str]:
    if part.spec is None or part.spec.time is None:
        return [""] * len(part)
    times, unit = (
        part.spec.read_times(part.table[part.spec.time]),
        part.spec.options.get("time_unit"),
    )
    ticks = (times if pa.types.is_floating(times.type) else times.cast(pa.int64())).to_pylist()
    step = _NANOSECONDS[unit or "ns"] if pa.types.is_timestamp(times.type) else 1
    for row, tick in enumerate(ticks):
        if tick is not None and tick % step:
            raise DataError(
                f"{part.place(row)}: line protocol has only whole timestamps; "
                "give the times in a finer unit, or as dates"
            )
    return ["" if tick is None else f" {int(tick // step)}" for tick in ticks]
