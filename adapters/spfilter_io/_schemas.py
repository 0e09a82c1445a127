"""Finds one schema for tables whose columns differ, without changing a value."""

import bisect
import contextlib
from collections.abc import Sequence

import pyarrow as pa

# Not `pa.ArrowException`, which would blame a lack of memory on the columns.
MISFITS = (pa.ArrowInvalid, pa.ArrowTypeError, pa.ArrowNotImplementedError, pa.ArrowCapacityError)


def is_text(kind: pa.DataType) -> bool:
    return kind in (pa.string(), pa.large_string())


def is_numeric(kind: pa.DataType) -> bool:
    return any(
        is_(kind) for is_ in (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    )


def value_type(kind: pa.DataType) -> pa.DataType:
    """The type without its dictionary, if it has one."""
    return kind.value_type if pa.types.is_dictionary(kind) else kind


def is_period(field: pa.Field) -> bool:
    # pyarrow makes a type of it only once pandas has been imported.
    noted = (field.metadata or {}).get(b"ARROW:extension:name", b"").decode()
    return bool(getattr(field.type, "extension_name", noted) == "pandas.period")


def _plain(kind: pa.DataType) -> pa.DataType:
    """One layout for types that Arrow will not merge by itself."""
    if pa.types.is_dictionary(kind):
        return _plain(kind.value_type)
    if pa.types.is_timestamp(kind) and kind.tz:
        return pa.timestamp(kind.unit, "UTC")
    return pa.large_string() if is_text(kind) else kind


def widen(schemas: Sequence[pa.Schema]) -> pa.Schema:
    """Raises one of `MISFITS` if no schema holds them all."""
    kinds: dict[str, set[pa.DataType]] = {}
    for schema in schemas:
        for field in schema:
            kinds.setdefault(field.name, set()).add(field.type)

    def mergeable(field: pa.Field) -> pa.Field:
        others = kinds[field.name] - {pa.null()}
        kind = _plain(field.type) if len(others) > 1 else field.type
        if pa.types.is_date(kind) and any(map(pa.types.is_timestamp, others)):
            kind = pa.timestamp("ms")
        if pa.types.is_floating(kind) and any(map(pa.types.is_decimal, others)):
            kind = pa.float64()
        return pa.field(field.name, kind)

    plain = [pa.schema(map(mergeable, schema)) for schema in schemas]
    return pa.unify_schemas(plain, promote_options="permissive")


def first_misfit(schemas: Sequence[pa.Schema]) -> int:
    """The index of the first that cannot be widened with those before it."""

    def fails(last: int) -> bool:
        try:
            widen(schemas[: last + 1])
        except MISFITS:
            return True
        return False

    return bisect.bisect_left(range(len(schemas)), True, key=fails)


def conform(table: pa.Table, schema: pa.Schema) -> pa.Table:
    """The table with the schema's columns, in its order. Only a decimal changes its type."""
    for at, field in enumerate(table.schema):
        if pa.types.is_decimal(field.type) and field.name in schema.names:
            column = _from_decimal(field.name, table[at], schema.field(field.name).type)
            table = table.set_column(at, field.name, column)
    if table.column_names == schema.names:
        return table
    present = set(table.column_names)
    columns = [table[name] if name in present else pa.nulls(len(table)) for name in schema.names]
    return pa.table(columns, schema.names)


def _from_decimal(name: str, column: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    """Arrow's own cast to a float rounds without a word, and not always to the nearest."""
    if not pa.types.is_floating(kind):
        return column
    floats = column.cast(pa.string()).cast(kind)
    with contextlib.suppress(pa.ArrowInvalid):
        if floats.cast(pa.string()).cast(column.type).equals(column):
            return floats
    raise pa.ArrowInvalid(f"the decimals in {name!r} have more digits than its floats can hold")


def stack(
    tables: Sequence[pa.Table], schema: pa.Schema | None = None, *, is_exact: bool = True
) -> pa.Table:
    """The rows of all the tables, with null where one lacks a column.

    With no `schema`, a column must keep its type. The cost grows with the columns that each table
    has, whereas that of `pa.concat_tables` grows with those that it lacks too.
    """
    fields = {field.name: field for field in schema or ()}
    pieces: dict[str, list[tuple[int, pa.ChunkedArray]]] = {name: [] for name in fields}
    rows = 0
    for table in tables:
        for field, column in zip(table.schema, table.columns, strict=True):
            found = pieces.setdefault(field.name, [])
            if schema is None and not found:
                fields[field.name] = field.with_nullable(True)
            if field.type != pa.null():
                found.append((rows, column))
        rows += len(table)
    columns = []
    for name, found in pieces.items():
        kind, chunks, end = fields[name].type, [], 0
        for start, column in found:
            chunks += [pa.nulls(start - end, kind)] if start > end else []
            if pa.types.is_decimal(column.type) and is_exact:
                column = _from_decimal(name, column, kind)
            chunks += (column if column.type == kind else column.cast(kind)).chunks
            end = start + len(column)
        chunks += [pa.nulls(rows - end, kind)] if rows > end else []
        columns.append(pa.chunked_array(chunks, kind))
    metadata = (tables[0].schema if schema is None else schema).metadata
    return pa.table(columns, schema=pa.schema(fields.values(), metadata))


def concatenate(tables: Sequence[pa.Table], *, is_exact: bool) -> pa.Table:
    """For the filter's own columns, most of which it reads as floats anyway."""
    return stack(tables, widen([table.schema for table in tables]), is_exact=is_exact)
