"""The state file: plain Parquet with a description and a checksum.

It has one row for each key, in order of first appearance, and these columns in this order. A name
that clashes gets "_" added, and a column of nothing but nulls may have the null type.

- Each key column: text as large string; booleans; numbers as int64, or else uint64 or float64;
  dates as date32, or else timestamps.
- `newest_time`, with `time`: the newest time of any of the key's rows. Times are nanosecond
  timestamps (in UTC if they had a zone), nanosecond durations, int64 or float64.

Then for each value column, after its name:

- `_level`: the smoothed value as float64, or null before the first reading.
- `_last_time`, with elapsed time, a timed slope, `reset_after`, or `repeats` of "skip" or "raise":
  the time of the last reading.
- `_last_value`, with "previous" or "linear": the last reading.
- `_last_tau`, with "previous" or `rate="events"`, and a setting from a `Column`: the last
  reading's time constant.
- `_variance`, with "std" or "zscore": the square of `std`.
- `_readings`, with `min_periods` or `initial="mean"`: the count toward the first output.
- `_mean_square` and `_innovations`, with "zscore": the square of its scale, and how many
  innovations that rests on.
- `_last_reading`, `_last_remainder` and `_carried_change`, with a `rate` of "change" or "counter":
  the last reading as float64, what an integer has beyond that, and the change of tied readings.
- `_total_weight`, with `adjust` or `weights`.
- `_spikes`, with `spike`: how many readings in a row it has dropped. With elapsed time or
  `reset_after`, `_used_time` is the time of the last that it kept.

The footer's key `spfilter.sha256` is the SHA-256 of the whole file, taken with this value as 64
zeros. Its key `spfilter` is JSON with `values`, `by`, `time`, `suffix`, `options` and:

- `resolved`: `alpha`, `tau_ns` and `tau_units`, as lists by value column if any option is a dict.
  Loading never works them out again, since another platform might round them differently.
- `format_version`: 4 with `rate`, `adjust`, `weights` or `spike`; 3 with "zscore"; 2 with
  `repeats`, `valid`, `wrap`, `min_periods`, `emit`, `initial="mean"`, a dict or a `Column`; or else
  1. Version 2 kept no scale for "zscore", so each key's starts afresh.
- `command`: the command's notes, which `save` keeps. `spfilter_io._state` lists them.
"""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from spfilter import _native
from spfilter._buffers import in_arrow_memory
from spfilter._config import RESOLVED, resolve
from spfilter._errors import InputTypeError, SpfilterError, StateError
from spfilter._option_set import OptionSet
from spfilter._options import OPTION_NAMES, OPTIONS
from spfilter._rate import Column
from spfilter._spec import FilterSpec

FORMAT_VERSION = 4
_DESCRIPTION = b"spfilter"
_CHECKSUM = b"spfilter.sha256"
_BLANK_CHECKSUM = b"0" * 64
_MAGIC = b"PAR1"
_RESTORE = "restore it from a backup, or rebuild it from the data"


@dataclass(frozen=True)
class Saved:
    """The contents of a state file."""

    spec: FilterSpec
    state: pa.Table
    notes: dict[str, Any]  # what the command keeps for its next run
    source: str

    def load_into(self, engine: _native.Engine) -> _native.Engine:
        try:
            self.spec._absorb(engine, self.state)
        except MemoryError:
            raise
        except SpfilterError as error:
            raise StateError(f"{self.source} holds invalid state ({error}); {_RESTORE}") from None
        return engine


def describe(spec: FilterSpec) -> dict[str, Any]:
    """A spec as plain JSON values."""
    options, columns = spec.options, spec._config["columns"]
    resolved = {name: [column[name] for column in columns] for name in RESOLVED}
    by_column = any(isinstance(value, dict) for value in options.values())
    return {
        "format_version": _format_version(spec),
        "values": list(spec.values),
        "by": list(spec.by),
        "time": spec.time,
        "suffix": spec.suffix,
        "options": {name: _to_json(value) for name, value in options.items()},
        "resolved": {name: each if by_column else each[0] for name, each in resolved.items()},
    }


def _format_version(spec: FilterSpec) -> int:
    """The earliest that holds the filter, so that earlier releases can read it."""
    options = spec.options
    needs = [OPTIONS[name].format_version for name in options if name in OPTIONS]
    needs += [2 for one in options.values() if isinstance(one, dict | Column) or one == "mean"]
    needs += [3 for column in spec._options.columns if "zscore" in column.emit]
    return max(needs, default=1)


def _to_json(option: Any) -> Any:
    if isinstance(option, dict):
        return {name: _to_json(value) for name, value in option.items()}
    if isinstance(option, Column):
        return ["column", option.source]
    return list(option) if isinstance(option, tuple) else option


def _from_json(option: Any) -> Any:
    if isinstance(option, dict):
        return {name: _from_json(value) for name, value in option.items()}
    return Column(option[1]) if isinstance(option, list) and option[0] == "column" else option


def from_description(description: dict[str, Any]) -> FilterSpec:
    values, by, time = tuple(description["values"]), tuple(description["by"]), description["time"]
    options = OptionSet.parse(_from_json(description["options"]), values)
    config = resolve(options, timed=time is not None)
    for name in RESOLVED:
        stored = description["resolved"][name]
        numbers = stored if isinstance(stored, list) else [stored]
        for column, number in zip(config["columns"], numbers, strict=True):
            column[name] = number
    return FilterSpec(values, by, time, description["suffix"], options, config)


def encode(spec: FilterSpec, state: pa.Table, notes: dict[str, Any] | None = None) -> bytes:
    description = describe(spec) | ({"command": notes} if notes else {})
    state = state.replace_schema_metadata({_DESCRIPTION: json.dumps(description)})
    sink = pa.BufferOutputStream()
    with pq.ParquetWriter(sink, state.schema, use_dictionary=False) as writer:
        writer.write_table(state)
        writer.add_key_value_metadata({_CHECKSUM: _BLANK_CHECKSUM})
    data: bytes = sink.getvalue().to_pybytes()
    before, after = _around_checksum(data)
    return b"".join([before, _checksum(before, after), after])


def _around_checksum(data: bytes) -> tuple[memoryview, memoryview]:
    # The footer holds the key, two bytes of framing, and then the value.
    start = data.rfind(_CHECKSUM) + len(_CHECKSUM) + 2
    return memoryview(data)[:start], memoryview(data)[start + len(_BLANK_CHECKSUM) :]


def _checksum(before: memoryview, after: memoryview) -> bytes:
    digest = hashlib.sha256(before)
    digest.update(_BLANK_CHECKSUM)
    digest.update(after)
    return digest.hexdigest().encode()


def decode(data: Any, source: str) -> Saved:
    """Read a state file's bytes. `source` names them in errors."""
    try:
        data = data if isinstance(data, bytes) else memoryview(data).tobytes()
    except TypeError:
        raise InputTypeError(
            f"a state is given as bytes or another buffer, but got {type(data).__name__}; "
            "for a path, use load"
        ) from None
    if not _MAGIC.startswith(data[: len(_MAGIC)]) and _CHECKSUM not in data:
        raise StateError(f"{source} is not a state file, nor Parquet at all; check the path")
    if len(data) <= 2 * len(_MAGIC) or not data.endswith(_MAGIC):
        raise StateError(f"{source} is truncated: its end is missing; {_RESTORE}")
    altered = StateError(
        f"{source} has been altered or damaged: it does not match its checksum; {_RESTORE}"
    )
    reader = pa.BufferReader(in_arrow_memory(data))
    try:
        file = pq.ParquetFile(reader)
        metadata = file.metadata.metadata or {}
        description = json.loads(metadata.get(_DESCRIPTION, "{}"))
        version = description.get("format_version")
    except (pa.ArrowException, OSError, ValueError, AttributeError):
        raise altered from None
    if _DESCRIPTION not in metadata and _CHECKSUM not in data:
        raise StateError(
            f"{source} is a Parquet file, but not a spfilter state file; "
            "give one that save() or the command's `state` option wrote"
        )
    # The version comes first, since a later format may have another checksum.
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise StateError(
            f"{source} has format version {version}, from a newer spfilter; this one reads up to "
            f"version {FORMAT_VERSION}, so upgrade it"
        )
    if metadata.get(_CHECKSUM) != _checksum(*_around_checksum(data)):
        raise altered
    for name in description.get("options", {}).keys() - set(OPTION_NAMES):
        raise StateError(f"{source} has the option {name!r}, from a newer spfilter, so upgrade it")
    try:
        return Saved(
            from_description(description), file.read(), description.get("command", {}), source
        )
    except MemoryError:
        raise
    except (pa.ArrowException, OSError, KeyError, TypeError, ValueError) as error:
        raise StateError(f"{source} holds invalid state ({error}); {_RESTORE}") from None
