"""One reading as a batch of one row, for the cases that the kernel's quick call leaves."""

import math
from collections.abc import Mapping
from typing import Any

from spfilter import _native
from spfilter._advance import advance_engine
from spfilter._columns import NamedColumn, is_scalar, named_column, one_row
from spfilter._errors import InputTypeError, no_such_column
from spfilter._spec import FilterSpec


def advance_as_batch(
    spec: FilterSpec, engine: _native.Engine, value: Any, key: Any, time: Any, undo: _native.Undo
) -> Any:
    """Takes and gives what `KeyedLowPass.update` does."""
    cells = _cells(spec, value)
    values, sides = spec._readings(lambda name: _column(name, cells[name], readings=True)[1])
    keys = list(map(_column, spec.by, _parts("key", key, spec.by)))
    time_names = () if spec.time is None else (spec.time,)
    times = next(map(_column, time_names, _parts("time", time, time_names)), None)
    # Each reading is a batch, so a tie with an earlier batch is no sign of a resent one.
    batch = values, keys, times, 0, sides
    outputs = advance_engine(spec, engine, batch, undo, arrow=False, warns=False).outputs
    smoothed = {name: None if math.isnan(out[0]) else out.item() for name, out in outputs.items()}
    return smoothed if len(smoothed) > 1 else smoothed[spec.outputs[0]]


def _column(name: str, cell: Any, *, readings: bool = False) -> NamedColumn:
    if not is_scalar(cell):
        raise InputTypeError(
            f"`update` takes one value for '{name}', but got {cell!r:.60}; for many rows, give "
            "`smooth` a table",
            column=name,
        )
    return named_column(name, one_row(cell), readings=readings)


def _cells(spec: FilterSpec, value: Any) -> Mapping[str, Any]:
    names = list(dict.fromkeys(spec._row_names[0]))
    if not isinstance(value, Mapping):
        if len(names) > 1:
            raise InputTypeError(f"this filter reads {names}, so give `update` a dict with those")
        return {names[0]: value}
    for name in names:
        if name not in value:
            raise no_such_column(name, value)
    return value


def _parts(role: str, given: Any, names: tuple[str, ...]) -> tuple[Any, ...]:
    """A value for each of the columns in a role."""
    if given is ... or (given is None and not names):
        given = ()
    parts = given if isinstance(given, tuple) else (given,)
    if len(parts) == len(names):
        return parts
    if not names:
        option = "by" if role == "key" else role
        raise InputTypeError(f"this filter was made without `{option}`, so give no `{role}`")
    wanted = f"a tuple of values for {names}" if len(names) > 1 else f"a value for {names[0]!r}"
    got = f"{given!r:.60}" if parts else "none"
    raise InputTypeError(f"`{role}` must be {wanted}, but got {got}")
