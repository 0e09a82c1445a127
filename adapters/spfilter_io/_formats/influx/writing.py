"""Writes line protocol: lines that came as such with fields added, and other rows anew."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import DataError, OptionError
from spfilter.extend import FilterSpec
from spfilter_io._arrays import is_true, null_where, text, texts, to_numpy, whole
from spfilter_io._formats.text import text_cells_of
from spfilter_io._parts import Part

_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NUMBER = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]{1,2})?")
_CONTROLS = str.maketrans({"\t": r"\t", "\n": r"\n", "\f": r"\f", "\r": r"\r"})


def point_lines(part: Part, added: Sequence[str]) -> bytes:
    if not (part.written and part.source.format == "influx"):
        return _new_lines(part) if len(part) else b""
    # A part may pass lines on with no rows, or with no outputs.
    names = [name for name in added if len(part) and name in part.table.column_names]
    fields = [_fields(part, name) for name in names]
    return _as_bytes(_joined([part.written["head"], *fields, part.written["tail"]]))


def _new_lines(part: Part) -> bytes:
    """The filter's keys are the tags, its time is the timestamp, and all else is a field."""
    if (spec := part.spec) is None:
        raise OptionError("only `smooth` can write line protocol; choose another format")
    table, names = part.table, part.table.column_names
    named = text_cells_of(table, "measurement") if "measurement" in names else [None] * len(part)
    series = [texts([_escaped(name or "", " ,").lstrip("#") or "spfilter" for name in named])]
    for name in sorted(set(spec.by) - {"measurement"}):
        key, cells = _escaped(name), (_escaped(cell or "") for cell in text_cells_of(table, name))
        series.append(texts([cell and f",{key}={cell}" for cell in cells]))
    others = [name for name in names if name not in (*spec.by, spec.time, "measurement")]
    fields = _joined([_fields(part, name) for name in others])
    after_space = pc.binary_replace_slice(fields, 0, 1, " ")
    lines = _joined([*series, after_space, _stamps(part, spec)])
    return _as_bytes(lines.filter(pc.binary_length(fields).cast(pa.bool_())))


def _escaped(name: str, delimiters: str = " ,=") -> str:
    """A line break or a last backslash cannot be spelt, so these change as in Telegraf."""
    return re.sub(f"[{delimiters}]", r"\\\g<0>", name.rstrip("\\").translate(_CONTROLS))


def _fields(part: Part, name: str) -> pa.Array:
    """Each with a comma before it, or empty: the protocol has no null, NaN or infinity."""
    column, ending = whole(part.table[name]), ""
    if pa.types.is_floating(column.type):
        column = column.cast(pa.float64())
        column = null_where(column, ~is_true(pc.is_finite(column)))
    elif pa.types.is_integer(column.type):
        ending = "u" if column.type == pa.uint64() else "i"
    elif not pa.types.is_boolean(column.type):
        column = texts([_text_value(cell, part) for cell in text_cells_of(part.table, name)])
    key, empty = text(f",{_escaped(name)}="), text("")
    fields = pc.binary_join_element_wise(key, column.cast(pa.string()), text(ending), empty)
    return pc.coalesce(fields, empty)


def _text_value(cell: str | None, part: Part) -> str | None:
    # CSV has no types, and its numbers are no strings.
    if cell is None or (part.is_text and _NUMBER.fullmatch(cell)):
        return cell
    return '"' + cell.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _stamps(part: Part, spec: FilterSpec) -> pa.Array:
    """Each with the end of its line."""
    if spec.time is None:
        return texts(["\n"] * len(part))
    times = spec.read_times(part.table[spec.time])
    ticks = (times if pa.types.is_floating(times.type) else times.cast(pa.int64())).to_pylist()
    unit = spec.options.get("time_unit") or "ns"
    step = _NANOSECONDS[unit] if pa.types.is_timestamp(times.type) else 1
    for row, tick in enumerate(ticks):
        if tick is not None and tick % step:
            raise DataError(
                f"{part.place(row)}: line protocol has only whole timestamps; "
                "give the times in a finer unit, or as dates"
            )
    return texts(["\n" if tick is None else f" {int(tick // step)}\n" for tick in ticks])


def _joined(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array:
    pieces = [whole(column).cast(pa.binary()) for column in columns]
    return pc.binary_join_element_wise(*pieces, text("").cast(pa.binary()))


def _as_bytes(lines: pa.Array) -> bytes:
    size = int(to_numpy(pc.binary_length(lines), np.int32).sum())
    return bytes(lines.buffers()[2][:size]) if size else b""
