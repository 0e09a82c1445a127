"""Nested fields, which a dotted name such as payload.temp reaches."""

import functools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from spfilter import ColumnError, DataError
from spfilter_io._reading.names import Names, find, fold, select

ABSENT = object()
_fold = functools.lru_cache(maxsize=1 << 12)(fold)


class _Nested(NamedTuple):
    name: str
    indexes: tuple[int, ...]
    in_list: str | None  # the name of the outermost list that it lies in


def _nested(fields: Iterable[pa.Field], above: _Nested | None = None) -> Iterator[_Nested]:
    for index, field in enumerate(fields):
        here = _Nested(field.name, (index,), None)
        if above:
            here = _Nested(f"{above.name}.{field.name}", (*above.indexes, index), above.in_list)
            yield here
        kind = field.type
        while _is_list(kind):
            kind, here = kind.value_type, here._replace(in_list=here.in_list or here.name)
        if pa.types.is_struct(kind):
            yield from _nested(kind, here)


def _is_list(kind: pa.DataType) -> bool:
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and (
        not pa.types.is_map(kind)
    )


def with_nested(table: pa.Table, selectors: Iterable[str]) -> pa.Table:
    """The table with a column for each selector that names a field of a struct."""
    own = Names(table.column_names)
    for selector in selectors:
        if "." not in selector or find(selector, own) is not None:
            continue
        fields = [field for field in _nested(table.schema) if not field.in_list]
        names = [field.name for field in fields]
        if find(selector, names) is not None:
            top, *below = fields[select(selector, names)].indexes
            table = table.append_column(selector, pc.struct_field(table.column(top), below))
            own = Names(table.column_names)
    return table


def select_column(selector: str, schema: pa.Schema, names: Names) -> int:
    """Like `select`, but an error tells of the nested field that may have been meant."""
    try:
        return select(selector, names)
    except ColumnError:
        fields = list(_nested(schema))
        for field in fields:
            if f".{fold(field.name)}".endswith(f".{fold(selector)}"):
                if field.in_list:
                    raise in_a_list(selector, field.in_list) from None
                raise ColumnError(
                    f"there is no column {selector!r}; did you mean {field.name!r}?"
                ) from None
        if "." in selector:
            select(selector, [*schema.names, *(field.name for field in fields)])
        raise


def not_flat(fields: Sequence[pa.Field]) -> str:
    """Why the filter cannot read these nested columns, and what to do."""
    field = fields[0]
    if pa.types.is_struct(field.type):
        inner = next(_nested([field]), None)
        example = f", like {inner.name!r}" if inner else ""
        return f"the column {field.name!r} holds objects; name a field in it{example}"
    lists = [other.name for other in fields if _is_list(other.type)]
    if _is_list(field.type) and _is_list(field.type.value_type):
        return str(_rows_in_a_list(field.name))
    if len(lists) < 2:
        return str(in_a_list(field.name, field.name))
    # Flattened one after the other, they would pair each time with each reading.
    picks = " | ".join(f"{_jq_path(name)} |= .[$i]" for name in lists)
    return (
        f"{lists[0]!r} is a list, and so is {lists[1]!r}, but each reading needs a row of its own; "
        "flatten them together, with one explode in Polars or pandas, or for JSON with "
        + _jq(f"range({_jq_path(lists[0])} | length) as $i | {picks}")
    )


def _jq_path(name: str) -> str:
    steps = (s if s.isascii() and s.isidentifier() else json.dumps(s) for s in name.split("."))
    return "." + ".".join(steps)


def _rows_in_a_list(name: str) -> DataError:
    return DataError(
        f"{name!r} is a list of rows; for JSON, take it out with {_jq(_jq_path(name))}, "
        "and give the columns by position"
    )


def _jq(program: str) -> str:
    return "jq -c '{}'".format(program.replace("'", r"\u0027"))


def in_a_list(selector: str, name: str) -> DataError:
    path = _jq_path(name)
    problem = "is a list" if selector == name else f"lies in the list {name!r}"
    return DataError(
        f"{selector!r} {problem}, but each reading needs a row of its own; flatten it first, with "
        f"explode in Polars or pandas, or for JSON with {_jq(f'{path} = {path}[]')}"
    )


def dig(record: dict[str, Any], selector: str, start: int = 0) -> Any:
    """What a dotted name leads to in a JSON object, or `ABSENT`. A field's name may have dots."""
    if start and (found := _get(record, selector[start:])) is not ABSENT:
        return found
    end = start - 1
    while (end := selector.find(".", end + 1)) >= 0:
        inner = _get(record, selector[start:end])
        if isinstance(inner, list) and inner:
            raise in_a_list(selector, selector[:end])
        if isinstance(inner, dict) and (found := dig(inner, selector, end + 1)) is not ABSENT:
            return found
    return ABSENT


def _get(record: dict[str, Any], name: str) -> Any:
    if name in record:
        return record[name]
    folded = _fold(name)
    return next((cell for key, cell in record.items() if _fold(key) == folded), ABSENT)
