"""A block is an Arrow table of rows on their way through a shard. Its layout is stored.

It has the columns that the filter reads, checked and in one type each, and then the rows as they
came, with a dot before each name. It keeps the metadata of their schema and fields.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter._errors import SpfilterError
from spfilter._spec import FilterSpec

TIME, KEY_HASH, SEQUENCE = "time", "key_hash", "sequence"
# The most in one record, unless a single row is larger. Dataflow takes no value above 80 MB.
MAX_ROWS, MAX_BYTES = 65_536, 16 * 2**20


@dataclass(frozen=True)
class Rows:
    """Rows of one schema that have met the same end.

    Attributes:
        status: "smoothed", "late" or "rejected".
        table: The rows as they came, and if they were smoothed, with the outputs added.
        error: Why they are late or were rejected.
        ranks: Of smoothed rows, their places in time order among all that one call released.
        times: Of smoothed and late rows, their times in nanoseconds since 1970.
    """

    status: Literal["smoothed", "late", "rejected"]
    table: pa.Table
    error: SpfilterError | None = None
    ranks: NDArray[np.intp] = field(default_factory=lambda: np.empty(0, np.intp))
    times: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, np.int64))

    def pieces(self) -> list[pa.Table]:
        """The table in slices of at most 65,536 rows and 16 MiB, which any engine can move."""
        return pieces(self.table)


def key_name(index: int) -> str:
    return f"key{index}"


def value_name(index: int) -> str:
    return f"value{index}"


def side_name(index: int, side: str) -> str:
    """Of the value column with this index."""
    return f"{side}{index}"


def sides_of(spec: FilterSpec) -> list[tuple[int, str, str]]:
    """The spec's sides, and a remainder for readings that must stay exact as floats."""
    return spec._sides + [(spec.values.index(name), "remainder", name) for name in spec.differenced]


def new_block(inputs: dict[str, Any], rows: pa.Table) -> pa.Table:
    fields = [pa.field(name, column.type) for name, column in inputs.items()]
    fields += [field.with_name(f".{field.name}") for field in rows.schema]
    schema = pa.schema(fields, rows.schema.metadata)
    return pa.Table.from_arrays([*inputs.values(), *rows.columns], schema=schema)


def rows_of(block: pa.Table) -> pa.Table:
    """The rows without the filter's own columns."""
    places = [at for at, name in enumerate(block.column_names) if name.startswith(".")]
    fields = [block.field(at).with_name(block.field(at).name[1:]) for at in places]
    schema = pa.schema(fields, block.schema.metadata)
    return pa.Table.from_arrays(block.select(places).columns, schema=schema)


def merge(blocks: Iterable[pa.Table]) -> list[pa.Table]:
    """One block for each layout."""
    alike: dict[bytes, list[pa.Table]] = {}
    for block in blocks:
        if len(block):
            alike.setdefault(block.schema.serialize().to_pybytes(), []).append(block)
    return [pa.concat_tables(group).combine_chunks() for group in alike.values()]


def times_of(block: pa.Table) -> NDArray[np.int64]:
    """In nanoseconds since 1970."""
    times: NDArray[np.int64] = block[TIME].to_numpy().view(np.int64)
    return times


def earliest(blocks: Iterable[pa.Table]) -> int:
    return min(int(times_of(block).min()) for block in blocks)


def split(blocks: Iterable[pa.Table], time: int) -> tuple[list[pa.Table], list[pa.Table]]:
    """The rows before `time`, and the others."""
    before, others = [], []
    for block in blocks:
        early = times_of(block) < min(max(time, -(2**63)), 2**63 - 1)
        if early.all():
            before.append(block)
        elif not early.any():
            others.append(block)
        else:
            before.append(block.filter(early))
            others.append(block.filter(~early))
    return before, others


def pieces(block: pa.Table) -> list[pa.Table]:
    slices = [block.slice(start, MAX_ROWS) for start in range(0, len(block), MAX_ROWS)]
    return [piece for rows in slices for piece in _halved_to_fit(rows)]


def _halved_to_fit(rows: pa.Table) -> list[pa.Table]:
    # The first size is quick, but for a slice it counts all of the table that it was cut from.
    if len(rows) == 1 or rows.get_total_buffer_size() <= MAX_BYTES or rows.nbytes <= MAX_BYTES:
        return [rows]
    half = len(rows) // 2
    return _halved_to_fit(rows.slice(0, half)) + _halved_to_fit(rows.slice(half))
