"""Decides what a key or time column is meant to hold, when its rows disagree.

A filter goes by its first row, but here that would let one stray row turn all others away. So the
rows vote, in a way that does not depend on how an engine bundles them. All shards get a census of
all rows: of the whole of bounded input, or of the earliest thousand of a stream, by `flush_every`
of their time. There a row is judged by the rows up to its own interval. With no census, a shard
counts its own rows in the same way. Keys of a declared type all vote alike.
"""

from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import itemgetter
from typing import TypeAlias

import pyarrow as pa
import pyarrow.compute as pc

from spfilter._errors import InputTypeError
from spfilter._sharded.blocks import TIME, Rows, key_name, rows_of
from spfilter._spec import FilterSpec

# For each of the key columns and then the time column, the rows of each family.
Votes: TypeAlias = list[dict[str, int]]
# The votes of a stream's rows, each with the end of the interval that they lie in.
Census: TypeAlias = list[tuple[int, Votes]]

_ENOUGH = 1000
# The first of these wins a draw.
_FAMILIES = ["text", "numbers", "zoned datetimes", "naive datetimes", "booleans"]


def family(arrow_type: pa.DataType) -> str | None:
    if pa.types.is_null(arrow_type):
        return None
    if pa.types.is_temporal(arrow_type):
        return "zoned datetimes" if getattr(arrow_type, "tz", None) else "naive datetimes"
    if pa.types.is_boolean(arrow_type):
        return "booleans"
    return "text" if arrow_type in (pa.string(), pa.large_string()) else "numbers"


def _names(spec: FilterSpec) -> list[str]:
    """Of a block's key columns and its time column."""
    return [*map(key_name, range(len(spec.by))), TIME]


def of_blocks(spec: FilterSpec, blocks: Iterable[pa.Table]) -> Votes:
    votes: Votes = [{} for _ in range(len(spec.by) + 1)]
    for block in blocks:
        for tally, column in zip(votes, block.select(_names(spec)).columns, strict=True):
            if name := family(column.type):
                tally[name] = tally.get(name, 0) + len(column) - pc.sum(_is_null(column)).as_py()
    return votes


def of_state(spec: FilterSpec, state: pa.Table) -> Votes:
    """A saved filter leaves no doubt."""
    names = map(family, state.schema.types[: len(spec.by) + 1])
    return [{name: _ENOUGH} if name else {} for name in names]


def add(votes: Votes, more: Sequence[Votes], *, final: bool = False) -> None:
    """Count all of `more`, for each column that is not yet settled. `final` then settles it."""
    for column, tally in enumerate(votes):
        if _is_open(tally):
            for new in more:
                for name, rows in new[column].items():
                    tally[name] = tally.get(name, 0) + rows
            if final and tally:
                votes[column] = {_leader(tally): _ENOUGH}


def is_closed(votes: Votes) -> bool:
    """Whether a stream's census has had its rows. Each has a time."""
    return sum(votes[-1].values()) >= _ENOUGH


def add_census(votes: Votes, census: Census) -> None:
    for _, entries in groupby(sorted(census, key=itemgetter(0)), itemgetter(0)):
        if is_closed(votes):
            return
        add(votes, [more for _, more in entries])
        add(votes, [], final=is_closed(votes))


def is_contested(votes: Votes, more: Sequence[Votes]) -> bool:
    """Whether the order in which `more` are counted could matter."""
    return any(
        _is_open(tally) and len(set(tally).union(*(new[column] for new in more))) > 1
        for column, tally in enumerate(votes)
    )


def sort_out(
    spec: FilterSpec, votes: Votes, blocks: list[pa.Table]
) -> tuple[list[pa.Table], list[Rows]]:
    """The rows that go with the majority, and the others as rejected."""
    agreeing, outvoted, names = [], [], _names(spec)
    for block in blocks:
        while len(block) and (error := objection(spec, votes, block.select(names).columns)):
            name = names[[*spec.by, spec.time].index(str(error.column))]
            # The null key goes with any type, whichever keys it came beside.
            is_null = _is_null(block[name])
            outvoted.append(Rows("rejected", rows_of(block.filter(pc.invert(is_null))), error))
            block = block.filter(is_null)
            block = block.set_column(block.column_names.index(name), name, pa.nulls(len(block)))
        if len(block):
            agreeing.append(block)
    return agreeing, [rows for rows in outvoted if len(rows.table)]


def objection(
    spec: FilterSpec, votes: Votes, columns: Sequence[pa.ChunkedArray]
) -> InputTypeError | None:
    """Why key columns and a time column do not go with the majority, if they do not."""
    for name, tally, column in zip([*spec.by, spec.time], votes, columns, strict=False):
        given, usual = family(column.type), _leader(tally)
        if given not in (None, usual):
            return InputTypeError(
                f"'{name}' holds {given} here, but {usual} in the other rows or the saved state; "
                f"convert it to {usual}",
                code="outvoted_type",
                column=name,
            )
    return None


def _is_open(tally: dict[str, int]) -> bool:
    return max(tally.values(), default=0) < _ENOUGH


def _leader(tally: dict[str, int]) -> str:
    return max(_FAMILIES, key=lambda option: tally.get(option, 0))


def _is_null(column: pa.ChunkedArray) -> pa.ChunkedArray:
    return column.is_null(nan_is_null=True)
