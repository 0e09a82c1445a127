"""Cells that cannot be read."""

from dataclasses import dataclass

import pyarrow as pa

from spfilter_cli._arrays import Mask


@dataclass(frozen=True)
class Fault:
    """Reads as: '<cell>' in the column '<name>' <problem>; <remedy>."""

    name: str
    cells: pa.Array
    rows: Mask
    problem: str
    remedy: str
    # A cell that could be read in two ways is not skipped, as it casts doubt on the others.
    skippable: bool = True

    def describe(self, row: int) -> str:
        cell = self.cells.slice(row, 1).cast(pa.string())[0].as_py()
        return f"{cell!r:.80} in the column {self.name!r} {self.problem}"
