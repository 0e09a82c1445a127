"""Checks elements and turns them into blocks. A bad row is rejected alone."""

import datetime as dt
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from operator import attrgetter, itemgetter
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from apache_beam.utils.timestamp import Timestamp

from spfilter import _native
from spfilter._columns import Column, to_column
from spfilter._errors import DataError, InputTypeError, SpfilterError, no_such_column
from spfilter._layouts import change_leaves, decoded, recast, without_views
from spfilter._options import Options
from spfilter._settings import resolve
from spfilter_beam import _blocks as blocks
from spfilter_beam._cells import PLAIN, digits_of, kinds_of, to_cells
from spfilter_beam._job import Job
from spfilter_beam._outputs import rejected, rejected_block

# A filter that changes nothing, so that the core reads the numbers and words the errors.
IDENTITY = resolve(Options.parse({"alpha": 1}), timed=False)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)


class Checker:
    """Gathers `blocks` of good rows and `rejections` of bad ones."""

    def __init__(self, job: Job) -> None:
        self._job, self._recipe = job, job.recipe
        self._inputs = [*job.recipe.inputs, *([] if job.sequence is None else [job.sequence])]
        self.blocks: list[pa.Table] = []
        self.rejections: list[Any] = []

    def add_rows(self, rows: list[Any]) -> None:
        if set(map(type, rows)) - {dict}:
            rows = list(self._as_dicts(rows))
        if rows and len(set(map(len, rows))) == 1 and self._try_dicts(rows) is None:
            return
        for alike in _grouped(rows, tuple):
            try:
                self._check_names(list(alike[0]))
            except SpfilterError as error:
                self.rejections += rejected(alike, error)
                continue
            for same_types in _grouped(alike, self._input_types):
                self._isolate_dicts(same_types)

    def add_batch(self, batch: pa.RecordBatch | pa.Table) -> None:
        if not len(batch):
            return
        try:
            self._check_names(batch.schema.names)
            # `pa.table` would export the batch, which crashes pyarrow 18 on some view columns.
            whole = batch if isinstance(batch, pa.Table) else pa.Table.from_batches([batch])
            table = _plain_table(whole)
        except (SpfilterError, pa.ArrowException) as error:
            self.rejections += rejected([batch], error)
        else:
            self._isolate_table(batch, table)

    def _isolate_table(self, batch: pa.RecordBatch | pa.Table, plain: pa.Table) -> None:
        form = blocks.TABLE if isinstance(batch, pa.Table) else blocks.BATCH
        try:
            self._add_block(plain.column, plain, form)
        except (SpfilterError, pa.ArrowException) as error:
            # Any other error is about a column's type, and so about every row.
            if isinstance(error, DataError) and len(batch) > 1:
                for half in (slice(len(batch) // 2), slice(len(batch) // 2, None)):
                    self._isolate_table(batch[half], plain[half])
            else:
                self.rejections += rejected([batch], error)

    def _as_dicts(self, rows: list[Any]) -> Iterator[dict[Any, Any]]:
        for row in rows:
            if isinstance(row, Mapping):
                yield dict(row)
            elif hasattr(row, "_asdict"):
                yield dict(row._asdict())
            else:
                self.rejections += rejected(
                    [row],
                    f"an element has the type {type(row).__name__}; "
                    "give dicts, NamedTuples, beam.Rows or Arrow batches",
                )

    def _check_names(self, names: list[Any]) -> None:
        for name in names:
            if not isinstance(name, str):
                raise InputTypeError(f"a field is named {name!r}; name every field with text")
        self._recipe.check_columns(names)
        if self._job.sequence is not None and self._job.sequence not in names:
            raise no_such_column(self._job.sequence, names)

    def _input_types(self, row: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(_sort_of(row[name]) for name in self._inputs)

    def _isolate_dicts(self, rows: list[dict[str, Any]]) -> None:
        if (error := self._try_dicts(rows)) is None:
            return
        if len(rows) == 1:
            self.rejections += rejected(rows, error)
        else:
            self._isolate_dicts(rows[: len(rows) // 2])
            self._isolate_dicts(rows[len(rows) // 2 :])

    def _try_dicts(self, rows: list[dict[str, Any]]) -> Exception | None:
        """Add all of the rows or none. They must have as many fields as each other."""
        try:
            self._check_names(list(rows[0]))
            fields, columns, inputs = [], [], {}
            for name in rows[0]:
                items = list(map(itemgetter(name), rows))
                kinds = kinds_of(items)
                code, cells = to_cells(name, items, kinds)
                fields.append(blocks.coded_field(name, code, cells))
                columns.append(cells)
                if name in self._inputs:
                    inputs[name] = cells if code == PLAIN else self._to_input(name, items, kinds)
            table = pa.Table.from_arrays(columns, schema=pa.schema(fields))
            self._add_block(inputs.__getitem__, table, blocks.DICTS)
        except MemoryError:
            raise
        except Exception as error:  # A row can hold any object, and so raise anything.
            return error
        return None

    def _to_input(self, name: str, items: list[Any], kinds: set[type]) -> Any:
        if len(kinds) > 1 and kinds != {int, float}:
            # No user sees this: `add_rows` then takes the types one by one.
            raise InputTypeError(f"'{name}' mixes types")
        if kinds == {Timestamp}:
            if any(digits_of(at) > 6 for at in filter(None, items)):
                return pa.array([at and at.nanos for at in items], pa.timestamp("ns", "UTC"))
            items = [at and _EPOCH + dt.timedelta(microseconds=at.micros) for at in items]
        elif kinds == {dt.datetime}:
            # The core would take ten times as long.
            zones = list(map(attrgetter("tzinfo"), filter(None, items)))
            if all(zones) or not any(zones):
                return pa.array(items, pa.timestamp("us", "UTC" if zones[0] else None))
        only_read = name not in (*self._recipe.by, self._recipe.time, self._job.sequence)
        return to_column(name, items, readings=only_read)[1]

    def _add_block(self, column: Callable[[str], Any], rows: pa.Table, form: bytes) -> None:
        values, keys, time, _ = self._recipe.batch(column)
        assert time is not None
        inputs = {
            blocks.TIME: self._read_times(*time),
            blocks.KEY_HASH: _hash_keys(keys, len(rows)),
            blocks.SEQUENCE: self._read_sequence(column, len(rows)),
        }
        for index, (_, key) in enumerate(keys):
            inputs[blocks.key_name(index)] = _untyped_if_null(key)
        for index, readings in enumerate(_native.lowpass(IDENTITY, (values, [], None, 0))):
            inputs[blocks.value_name(index)] = pa.array(readings)
        block = blocks.new_block(inputs, rows, form)
        if block[blocks.TIME].null_count:
            timeless = block[blocks.TIME].is_null()
            reason = f"the row has no time in '{time[0]}'; give it one, or filter such rows out"
            self.rejections += rejected_block(block.filter(timeless), reason)
            block = block.filter(block[blocks.TIME].is_valid())
        self.blocks.append(block)

    def _read_times(self, name: str, data: Any) -> pa.Array:
        times = pa.array(_native.read_times(self._recipe.settings, (name, data)))
        if not pa.types.is_timestamp(times.type) and not pa.types.is_null(times.type):
            raise InputTypeError(
                f"the time column '{name}' holds {times.type}, which Beam's watermark cannot "
                "follow; give datetimes, or numbers since 1970 with `time_unit`"
            )
        return times

    def _read_sequence(self, column: Callable[[str], Any], rows: int) -> Any:
        if (name := self._job.sequence) is None:
            return pa.nulls(rows)
        numbers = column(name)
        if not pa.types.is_integer(numbers.type) and numbers.null_count < rows:
            raise InputTypeError(
                f"the sequence column '{name}' holds {numbers.type}; convert it to integers"
            )
        try:
            return numbers.cast(pa.int64())
        except pa.ArrowInvalid:
            raise DataError(f"'{name}' does not fit a signed 64-bit integer; reduce it") from None


def _sort_of(item: Any) -> Any:
    if isinstance(item, dt.datetime):
        return type(item), item.tzinfo is None
    return "NaN" if isinstance(item, float) and math.isnan(item) else type(item)


def _grouped(rows: list[Any], key: Callable[[Any], tuple[Any, ...]]) -> list[list[Any]]:
    groups: dict[tuple[Any, ...], list[Any]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return list(groups.values())


def _hash_keys(keys: Sequence[Column], rows: int) -> pa.Array:
    """Raises `DataError` if only some of the keys are at fault."""
    _native.key_hashes([(name, key[:0]) for name, key in keys], 0)
    for name, key in keys:
        try:
            key.validate(full=True)
        except pa.ArrowInvalid as error:
            raise DataError(f"'{name}' holds a damaged key ({error}); correct it") from None
    try:
        return pa.array(_native.key_hashes(keys, rows))
    except InputTypeError as error:
        raise DataError(str(error)) from None


def _untyped_if_null(key: Any) -> Any:
    """A column of the null key has no type, so that it goes with keys of any."""
    return pa.nulls(len(key)) if pc.all(key.is_null(nan_is_null=True)).as_py() else key


def _plain_table(table: pa.Table) -> pa.Table:
    """Without the encodings that Arrow cannot always take rows from, or join."""
    table = recast(recast(table, without_views), decoded)
    for field in table.schema:
        change_leaves(field, _refuse_dictionary)
    # Any other such type must fail now, and not when the rows are sent to their shards.
    table.slice(0, 1).take([0])
    return table


def _refuse_dictionary(field: pa.Field) -> pa.Field:
    kind = field.type
    if "dictionary<" in str(getattr(kind, "storage_type", kind)):
        raise InputTypeError(f"'{field.name}' holds a dictionary inside {kind}; decode it first")
    return field
