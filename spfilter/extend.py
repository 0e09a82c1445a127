"""All that an engine needs beyond the names in `spfilter`. docs/engines.md shows how to use it."""

import os
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from spfilter import _native
from spfilter._advance import Advanced, Result, advance_engine, atomically
from spfilter._columns import to_column
from spfilter._design.sample import PageSample
from spfilter._errors import no_such_column, require, suggest
from spfilter._horizon import Horizon
from spfilter._journal import Journal
from spfilter._keyed import KeyedLowPass, spec_of
from spfilter._keys import key_hashes, shard_of
from spfilter._layouts import plain_table, with_columns
from spfilter._lengths import parse_duration
from spfilter._native import scan_line_protocol, write_csv
from spfilter._one_shot import kernel_plugin, smooth_once
from spfilter._options import OPTIONS
from spfilter._rate import RATE_NAMES
from spfilter._saving import read_state
from spfilter._sharded.blocks import Rows
from spfilter._sharded.gather import ShardState
from spfilter._sharded.packer import Packed, Packer
from spfilter._sharded.plan import ShardPlan
from spfilter._sharded.shard import MemoryStore, Shard, ShardStore
from spfilter._spec import FilterSpec
from spfilter._state_file import decode, describe, encode
from spfilter._storage.draft import Draft, named_descriptor
from spfilter._storage.location import Entry, Location
from spfilter._storage.uris import hide_secrets

__all__ = [
    "OPTIONS",
    "RATE_NAMES",
    "Advanced",
    "Draft",
    "Entry",
    "FilterSpec",
    "Horizon",
    "Journal",
    "Location",
    "MemoryStore",
    "Packed",
    "Packer",
    "PageSample",
    "Rows",
    "SavedState",
    "Shard",
    "ShardPlan",
    "ShardState",
    "ShardStore",
    "advance",
    "hide_secrets",
    "kernel_plugin",
    "key_hashes",
    "named_descriptor",
    "no_such_column",
    "parse_duration",
    "plain_table",
    "require",
    "scan_line_protocol",
    "shard_of",
    "smooth_once",
    "spec_of",
    "suggest",
    "to_column",
    "with_columns",
    "write_csv",
]


def advance(
    smoother: KeyedLowPass,
    column: Callable[[str], Any],
    finish: Callable[[Advanced], Result],
    *,
    sort: bool = True,
    part: Literal["first", "next"] | None = None,
    first_row: int = 0,
    mark: bool = False,
    arrow: bool = True,
    warn: bool = True,
    count_ties: bool = False,
) -> Result:
    """Smooth one batch, update the filter's state, and return what `finish` makes of the outputs.

    If anything is raised, by `finish` or by Ctrl-C too, the state is as it was.

    Args:
        smoother: The filter.
        column: Gives each of the spec's `inputs` by name, as Arrow data or from `to_column`.
        finish: Builds the engine's own result.
        sort: Whether the batch may be in any order. If not, a row that is older than an earlier
            row of its key is late.
        part: For a batch that comes in several calls. Parts cannot be sorted, so with `sort` a
            batch that turns out to need it raises a `DataError` with the code "unsorted".
        first_row: The number that errors give the first row.
        mark: Give late and unusable rows a missing output and a mark, in place of raising. What
            is wrong with a whole column is still raised.
        arrow: Give pyarrow arrays with null for a missing output, or else NumPy arrays with NaN.
        warn: Whether to give a `RepeatedTimeWarning` where `resent` is not 0.
        count_ties: Whether to work out `ties`.

    Examples:
        >>> import pyarrow as pa
        >>> smoother = KeyedLowPass("x", time="t", alpha=0.5)
        >>> rows = pa.table({"x": [0, 99, 8], "t": [5, 4, 6]})
        >>> done = advance(smoother, rows.column, lambda done: done, sort=False, mark=True)
        >>> done.outputs["x_smooth"].to_pylist(), done.late.tolist()
        ([0.0, None, 4.0], [False, True, False])
    """
    spec = spec_of(smoother)
    batch = spec._batch(column, first_row)

    def change(undo: _native.Undo) -> Result:
        engine = smoother._engine
        return finish(
            advance_engine(
                spec,
                engine,
                batch,
                undo,
                sort=sort,
                part=part,
                mark=mark,
                arrow=arrow,
                warns=warn,
                count_ties=count_ties,
            )
        )

    return atomically(change)


class SavedState(NamedTuple):
    """A filter, and the notes that the command keeps with it in a state file.

    Attributes:
        smoother: The filter.
        notes: JSON values. `KeyedLowPass.save` keeps them as they are.
    """

    smoother: KeyedLowPass
    notes: dict[str, Any]

    @classmethod
    def from_bytes(cls, data: bytes, source: str) -> "SavedState":
        """Read the contents of a state file. Errors name it as `source`."""
        saved = decode(data, source)
        return cls(KeyedLowPass._from_saved(saved), saved.notes)

    @classmethod
    def load(cls, path: str | os.PathLike[str] | Location) -> "SavedState":
        """Read a state file, with the errors of `KeyedLowPass.load`."""
        saved, _ = read_state(path)
        return cls(KeyedLowPass._from_saved(saved), saved.notes)

    def to_bytes(self) -> bytes:
        """The contents of a state file."""
        return encode(spec_of(self.smoother), self.smoother.state(), self.notes)

    def description(self) -> dict[str, Any]:
        """The format version, columns and options, as the file's footer has them."""
        return describe(spec_of(self.smoother))
