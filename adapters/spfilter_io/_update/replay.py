"""Smooths the partitions of a plan, one at a time, and sets the results aside."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from spfilter import SpfilterError
from spfilter.extend import advance
from spfilter_io._errors import reworded
from spfilter_io._formats.format import Escapes
from spfilter_io._parts import Part
from spfilter_io._source import Source
from spfilter_io._update.destination import snapshot_path
from spfilter_io._update.intake import Intake, Piece
from spfilter_io._update.partitions import UNTIMED
from spfilter_io._update.plan import Plan
from spfilter_io._update.scratch import Extent, Scratch
from spfilter_io._writing import Writer


@dataclass
class Replayed:
    """Files for DEST, by path."""

    partitions: dict[str, Extent] = field(default_factory=dict)
    snapshots: dict[str, Extent] = field(default_factory=dict)
    snapshot_paths: dict[str, str] = field(default_factory=dict)  # by label
    rows: int = 0  # in `partitions`


def replay(plan: Plan, intake: Intake, scratch: Scratch) -> Replayed:
    """Moves the plan's filter on to the end.

    Equal times share a partition, whose rows are in order of path. So ties fall as in one pass.
    """
    result = Replayed()
    for label in plan.replayed:
        pieces = [
            (intake.files[name].source, piece)
            for name in plan.files[label]
            for piece in intake.read[name][label]
        ]
        table = pa.concat_tables(
            plan.columns.fit(_load(piece, scratch), source.name) for source, piece in pieces
        )
        # Keys that have only rows with no time must not be in one snapshot and not in the next.
        smoother = plan.smoother.copy() if label == UNTIMED else plan.smoother
        try:
            outputs = advance(smoother, table.column, lambda done: done.outputs)
        except SpfilterError as error:
            raise _placed(error, pieces, scratch) from None
        if label in plan.written:
            data = _to_parquet(pieces[0][0], table, outputs)
            result.partitions[plan.path(label)] = scratch.put(data)
            result.rows += len(table)
        if label in plan.wanted_snapshots:
            data = smoother.to_bytes()
            path = result.snapshot_paths[label] = snapshot_path(data)
            result.snapshots[path] = scratch.put(data)
    return result


def _load(piece: Piece, scratch: Scratch) -> pa.Table:
    return pa.ipc.open_stream(scratch.get_buffer(piece.rows)).read_all()


def _to_parquet(source: Source, table: pa.Table, outputs: dict[str, pa.Array]) -> bytes:
    file = io.BytesIO()
    writer = Writer(file, "parquet", None, escapes=Escapes(formulas=False, controls=False))
    writer.write(Part(source, table, 1).with_columns(outputs), list(outputs))
    writer.close()
    return file.getvalue()


def _placed(
    error: SpfilterError, pieces: Sequence[tuple[Source, Piece]], scratch: Scratch
) -> SpfilterError:
    """The error with its row's place in a source file, and not in the partition."""
    if (row := error.row) is None:
        return error
    for source, piece in pieces:
        numbers = np.frombuffer(scratch.get(piece.numbers), np.int64)
        if row < len(numbers):
            place = f"{'line' if piece.has_lines else 'row'} {numbers[row]}"
            message = re.sub(rf"\brow {error.row}\b", place, str(error), count=1)
            error.row = int(numbers[row])
            return reworded(error, f"{source.name}: {message}")
        row -= len(numbers)
    return error
