"""Levels under other options than those that made them, and levels from any table."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from spfilter import _native
from spfilter._config import RESOLVED, is_elapsed, resolve, warm_up
from spfilter._errors import DataError, OptionError, SpfilterError, no_such_column
from spfilter._option_set import OptionSet
from spfilter._options import Options
from spfilter._rate import RATE_NAMES
from spfilter._spec import FilterSpec, column_names

# Columns of a state table by their value column, if any, and the name of their field.
Fields: TypeAlias = dict[tuple[str | None, str], Any]
_NEWEST = (None, "newest_time")
_SLOPE_FIELDS = ("last_reading", "last_remainder", "carried_change")


def changed_spec(spec: FilterSpec, changes: Mapping[str, Any]) -> FilterSpec:
    """None puts an option back to its default, and leaves as it is what has no such meaning."""
    kept_by_none = ("values", "suffix", "late", *RATE_NAMES)
    given = {
        name: new for name, new in changes.items() if new is not None or name not in kept_by_none
    }
    values = column_names("the values", given.pop("values", spec.values))
    by = column_names("`by`", given.pop("by", spec.by))
    time, suffix = given.pop("time", spec.time), given.pop("suffix", spec.suffix)
    options = OptionSet.parse(_merged_options(spec.options, given, values), values)
    changed = FilterSpec(
        values, by, time, suffix, options, resolve(options, timed=time is not None)
    )
    for index, value in enumerate(values):
        if value in spec.values and (time is None) == (spec.time is None):
            old_index = spec.values.index(value)
            if options.of(index).setting == spec._options.of(old_index).setting:
                # A loaded filter has the numbers of the platform that made it.
                for name in RESOLVED:
                    changed._column_config(index)[name] = spec._column_config(old_index)[name]
    return changed


def _merged_options(
    old: Mapping[str, Any], given: Mapping[str, Any], values: Sequence[str]
) -> dict[str, Any]:
    """A dict changes an option only for the columns that it names."""

    def each(option: Any) -> dict[str, Any]:
        if isinstance(option, Mapping):
            return {value: option[value] for value in values if value in option}
        return {} if option is None else dict.fromkeys(values, option)

    merged = {name: each(was) if isinstance(was, Mapping) else was for name, was in old.items()}
    retuned = {value for name in RATE_NAMES for value in each(given.get(name))}
    for name in RATE_NAMES if retuned else ():
        others = {value: was for value, was in each(old.get(name)).items() if value not in retuned}
        merged[name] = others or None
    for name, new in given.items():
        merged[name] = each(merged.get(name)) | dict(new) if isinstance(new, Mapping) else new
    return merged


def changed_engine(old: FilterSpec, engine: _native.Engine, new: FilterSpec) -> _native.Engine:
    """An engine for `new` with the keys, levels and times of `engine`."""
    if len(engine):
        _check_can_serve(old, old._state_of(engine, rows=False), new)
    if len(engine) and _meaning_of_cells(old) == _meaning_of_cells(new):
        return engine.copy(new._config)
    changed = new._new_engine()
    if len(engine):
        state = old._state_of(engine)
        fields = {field: state[name] for name, field in old._state_fields().items()}
        _fill(changed, new, state.select(new.by).columns, fields, len(state))
        changed.keep_loaded(engine.loaded_keys())
    changed.inherit_counts(engine)
    return changed


def _meaning_of_cells(spec: FilterSpec) -> list[object]:
    ranges = [spec._options.of(index).wrap for index in range(len(spec.values))]
    return [*spec._state_fields().values(), *ranges]


def _check_can_serve(old: FilterSpec, blank: pa.Table, new: FilterSpec) -> None:
    problem = None
    if old.by != new.by:
        problem = f"its keys are of {list(old.by)}, and not of {list(new.by)}"
    elif (old.time is None) != (new.time is None):
        problem = "it has no times" if old.time is None else "it was made with `time`"
    elif old.time is not None and not pa.types.is_null(kind := blank.schema.types[len(old.by)]):
        if pa.types.is_temporal(kind):
            unfit = new._config["unfit_for_datetimes"]
            problem = unfit and f"its times are datetimes or durations, but {unfit}"
        elif new._options.shared.time_unit:
            problem = "its times are plain numbers, and with `time_unit` they would be datetimes"
        else:
            unfit = new._config["unfit_for_numbers"]
            problem = unfit and f"its times are plain numbers, but {unfit}"
    for value in set(old.values) & set(new.values):
        if not problem and _unit(old, value) != _unit(new, value):
            problem = f"another `rate` or `per` would change the unit of its values for {value!r}"
    if problem:
        raise OptionError(
            f"the stored state cannot serve this change: {problem}; or start a new filter",
            code="unservable_change",
        )


def _unit(spec: FilterSpec, value: str) -> object:
    """Equal for options whose levels measure the same thing."""
    options, extras = (
        _options_of(spec, value),
        spec._column_config(spec.values.index(value))["extras"],
    )
    if not (extras and options.rate):
        return None
    is_per_sample = extras["fixed_gain"] is not None and options.setting.sample_rate is None
    return options.takes_slopes, is_per_sample, extras["per_ns"], extras["per_units"]


def engine_from_table(spec: FilterSpec, table: pa.Table) -> _native.Engine:
    """An engine with the state in a table from anywhere, which is checked."""
    names, fields = table.column_names, Fields()
    for name in spec.by:
        _column(table, name)
    for name, (value, field) in spec._state_fields().items():
        needs_time = value is not None and (
            _NEWEST not in fields or is_elapsed(_options_of(spec, value), timed=True)
        )
        if name in names or field == "level" or (field == "last_time" and needs_time):
            column, is_time = _column(table, name), field.endswith("_time")
            fields[value, field] = (
                _times(spec, name, column) if is_time else _floats(name, column, field)
            )
            if value and field == "last_reading":
                config = spec._column_config(spec.values.index(value))
                remainders = _native.read_side(config, "remainder", (name, column))
                fields[value, "last_remainder"] = pa.array(remainders)
    _check_consistent(spec, fields)
    engine = spec._new_engine()
    try:
        _fill(engine, spec, [table[name] for name in spec.by], fields, len(table))
    except SpfilterError as error:
        if error.code != "duplicate_key":
            raise
        raise DataError(
            f"{error} in the table; keep the newest one",
            code=error.code,
            row=error.row,
            column=error.column,
        ) from None
    return engine


def _options_of(spec: FilterSpec, value: str) -> Options:
    return spec._options.of(spec.values.index(value))


def _column(table: pa.Table, name: str) -> pa.ChunkedArray:
    if name not in table.column_names:
        raise no_such_column(name, table.column_names)
    if (count := table.column_names.count(name)) > 1:
        raise DataError(f"{count} columns are named {name!r}; rename all but one", column=name)
    return table[name]


def _times(spec: FilterSpec, name: str, column: pa.ChunkedArray) -> pa.Array:
    times, errors = _native.read_times(spec._config, (name, column))
    if errors:
        raise errors[0]
    return pa.array(times)


def _floats(name: str, column: pa.ChunkedArray, field: str) -> pa.Array:
    floats = _native.read_values((name, column))
    _refuse_rows(np.isinf(floats), name, "is infinite", "correct it, or make it null")
    if field not in ("level", "last_value", *_SLOPE_FIELDS):
        _refuse_rows(floats < 0, name, "is negative", "correct it, or make it null")
    return pa.array(floats, from_pandas=True)


def _check_consistent(spec: FilterSpec, fields: Fields) -> None:
    times = {field: column for field, column in fields.items() if field[1].endswith("_time")}
    kinds = {column.type for column in times.values()} - {pa.null()}
    if kinds == {pa.int64(), pa.float64()}:
        # pandas turns integers into floats beside a null.
        fields |= {field: column.cast(pa.float64(), safe=False) for field, column in times.items()}
    elif len(kinds) > 1:
        listed = " and ".join(sorted(map(str, kinds)))
        raise DataError(f"the table's times are of the types {listed}; convert them to one")
    newest = fields.get(_NEWEST)
    for name, (value, field) in spec._state_fields().items():
        if field != "last_time":
            continue
        last = fields[(value, field) if (value, field) in fields else _NEWEST]
        untimed = pc.and_(fields[value, "level"].is_valid(), last.is_null())
        _refuse_rows(
            untimed,
            name,
            "is null for a key with a smoothed value",
            "give the time of its last reading",
        )
        if newest is not None and pa.null() not in (newest.type, last.type):
            ahead = pc.less(newest, last).fill_null(False)
            _refuse_rows(ahead, name, "is later than the key's newest time", "correct one of them")


def _refuse_rows(mask: Any, name: str, problem: str, remedy: str) -> None:
    for row in np.flatnonzero(mask)[:1].tolist():
        raise DataError(f"row {row} of '{name}' {problem}; {remedy}", row=row, column=name)


def _fill(
    engine: _native.Engine, spec: FilterSpec, keys: list[Any], given: Fields, rows: int
) -> None:
    """Puts state into an empty engine, with a stand-in for each field that is not given."""
    columns, fields = list(zip(spec.by, keys, strict=True)), spec._state_fields()
    for name, (value, field) in fields.items():
        level = given.get((value, "level"))
        # A key has a reading before it has a slope to smooth.
        has_slopes = (value, "last_reading") in fields.values()
        if level is not None and has_slopes and field in ("last_time", *_SLOPE_FIELDS):
            level = _first_valid(level, given.get((value, "last_reading")))
        if value is None:
            column = _newest(given, rows)
        elif level is None or level.null_count == rows:
            column = pa.nulls(rows)
        else:
            unknown, zeros = pa.nulls(rows, pa.float64()), pa.repeat(0.0, rows)
            stand_ins = {
                "last_time": given.get(_NEWEST),
                "used_time": given.get((value, "last_time"), given.get(_NEWEST)),
                "last_value": level,
                "readings": pa.repeat(warm_up(_options_of(spec, value)), rows),
                **dict.fromkeys(["variance", "last_remainder", "carried_change"], zeros),
                **dict.fromkeys(["innovations", "spikes"], pa.repeat(0, rows)),
            }
            column = _first_valid(given.get((value, field)), stand_ins.get(field, unknown))
            if field == "readings" and (value, "variance") in fields.values():
                # A variance that starts now must warm up, as a new key's does.
                variance = given.get((value, "variance"), pa.nulls(rows))
                column = pc.if_else(variance.is_valid(), column, 0)
            if field == "innovations":
                mean_square = given.get((value, "mean_square"), pa.nulls(rows))
                column = pc.if_else(mean_square.is_valid(), column, 0)
            # A key with no level has had no reading, whatever its other fields say.
            column = pc.if_else(level.is_valid(), column, None)
        columns.append((name, column))
    engine.absorb(columns)


def _first_valid(*columns: Any) -> Any:
    return pc.coalesce(*(column for column in columns if column is not None))


def _newest(given: Fields, rows: int) -> Any:
    """The latest of each key's times."""
    times = [column for (_, field), column in given.items() if field.endswith("_time")]
    known = [column for column in times if column.null_count < rows]
    if not known:
        return pa.nulls(rows)
    # pyarrow has no such function for times.
    kind = known[0].type
    plain = pa.int64() if pa.types.is_temporal(kind) else kind
    return pc.max_element_wise(*(column.cast(plain) for column in known)).cast(kind)
