"""Rids tables of the Arrow layouts that pyarrow cannot always take rows from, join or write."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import pyarrow as pa

Change: TypeAlias = Callable[[pa.Field], pa.Field]


def plain_table(table: pa.Table, *, dictionaries: bool = False) -> pa.Table:
    """The table without the encodings that pyarrow cannot always take rows from, join or write.

    Views become large strings or binaries at any depth. Dictionaries are decoded, unless
    `dictionaries` says to keep them.
    """
    table = recast(table, without_views)
    return table if dictionaries else recast(table, decoded)


def with_columns(table: pa.Table, columns: Mapping[str, Any]) -> pa.Table:
    """The table with these in place of its columns of their names, or else added.

    Several go in one step, since each of pyarrow's own takes time for all the columns.
    """
    places = table.schema.get_field_index
    if len(columns) == 1 and places(name := next(iter(columns))) < 0:
        return table.append_column(name, columns[name])
    fields, arrays = list(table.schema), table.columns
    for name, column in columns.items():
        at = places(name) if places(name) >= 0 else len(fields)
        fields[at : at + 1], arrays[at : at + 1] = [pa.field(name, column.type)], [column]
    return pa.Table.from_arrays(arrays, schema=pa.schema(fields, table.schema.metadata))


def change_leaves(field: pa.Field, change: Change) -> pa.Field:
    """Applies `change` to the field, or to all that lies in its lists, structs and maps."""
    kind = field.type
    if pa.types.is_struct(kind):
        return field.with_type(pa.struct([change_leaves(part, change) for part in kind]))
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        make = pa.list_ if pa.types.is_list(kind) else pa.large_list
        return field.with_type(make(change_leaves(kind.value_field, change)))
    if pa.types.is_fixed_size_list(kind):
        return field.with_type(pa.list_(change_leaves(kind.value_field, change), kind.list_size))
    if pa.types.is_map(kind):
        key, item = change_leaves(kind.key_field, change), change_leaves(kind.item_field, change)
        return field.with_type(pa.map_(key.with_nullable(False), item, kind.keys_sorted))
    return change(field)


def recast(table: pa.Table, change: Change) -> pa.Table:
    for index, field in enumerate(table.schema):
        if (changed := change_leaves(field, change)) != field:
            table = table.set_column(index, changed, table.column(index).cast(changed.type))
    return table


def without_views(field: pa.Field) -> pa.Field:
    kind = field.type
    if pa.types.is_dictionary(kind):
        values = change_leaves(field.with_type(kind.value_type), without_views)
        return field.with_type(pa.dictionary(kind.index_type, values.type, kind.ordered))
    if pa.types.is_string_view(kind):
        return field.with_type(pa.large_string())
    return field.with_type(pa.large_binary()) if pa.types.is_binary_view(kind) else field


def decoded(field: pa.Field) -> pa.Field:
    """Without dictionaries. Arrow decodes only those that hold no views."""
    if not pa.types.is_dictionary(field.type):
        return field
    return change_leaves(pa.field(field.name, field.type.value_type), decoded)
