"""Decides what a key or time column is meant to hold, when its rows disagree.

The core goes by the first row, but here that would let one stray row turn all others away. So
the rows vote, until one family of types has enough of them.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import pyarrow as pa

from spfilter._recipe import Recipe
from spfilter_beam._blocks import TIME, key_name

# For each of the key columns and then the time column, the rows of each family.
Votes: TypeAlias = list[dict[str, int]]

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


def voting_columns(recipe: Recipe, block: pa.Table) -> list[pa.ChunkedArray]:
    return [block[name] for name in [*map(key_name, range(len(recipe.by))), TIME]]


def votes_of_blocks(recipe: Recipe, blocks: Iterable[pa.Table]) -> Votes:
    votes: Votes = [{} for _ in range(len(recipe.by) + 1)]
    for block in blocks:
        for tally, column in zip(votes, voting_columns(recipe, block), strict=True):
            if name := family(column.type):
                tally[name] = tally.get(name, 0) + len(column) - column.null_count
    return votes


def votes_of_state(recipe: Recipe, state: pa.Table) -> Votes:
    """A saved filter leaves no doubt."""
    names = map(family, state.schema.types[: len(recipe.by) + 1])
    return [{name: _ENOUGH} if name else {} for name in names]


def add_votes(votes: Votes, more: Sequence[Votes]) -> None:
    """Count all of `more`, for each column that is not yet settled."""
    for column, tally in enumerate(votes):
        if max(tally.values(), default=0) < _ENOUGH:
            for new in more:
                for name, rows in new[column].items():
                    tally[name] = tally.get(name, 0) + rows


def objection(recipe: Recipe, votes: Votes, columns: Sequence[pa.ChunkedArray]) -> str | None:
    """Why key columns and a time column do not go with the majority, if they do not."""
    for name, tally, column in zip([*recipe.by, recipe.time], votes, columns, strict=False):
        given = family(column.type)
        usual = max(_FAMILIES, key=lambda option: tally.get(option, 0))
        if given not in (None, usual):
            return (
                f"'{name}' holds {given} here, but {usual} in the other rows or the saved state; "
                f"convert it to {usual}"
            )
    return None
