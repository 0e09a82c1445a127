"""Smooths the partitions of a plan, one at a time, into drafts and snapshots in DEST."""

import re
from collections.abc import Sequence

import numpy as np

from spfilter import SpfilterError
from spfilter.extend import advance
from spfilter_io._errors import reworded
from spfilter_io._parts import Part
from spfilter_io._reading.spellings import Spellings
from spfilter_io._scratch import Scratch
from spfilter_io._update.destination import Destination
from spfilter_io._update.intake import Intake, Piece
from spfilter_io._update.partitions import UNTIMED
from spfilter_io._update.plan import Plan


def replay(plan: Plan, intake: Intake, scratch: Scratch, dest: Destination) -> int:
    """Moves the plan's filter on to the end, adds to its snapshots, and counts the rows written.

    Equal times share a partition, whose rows are in order of path. So ties fall as in one pass.
    """
    rows, spellings = 0, Spellings(plan.smoother.by, plan.smoother)
    for label in plan.replayed:
        pieces = [piece for name in plan.files[label] for piece in intake.pieces[name][label]]
        tables = [scratch.get_table(piece.rows) for piece in pieces]
        table = plan.columns.join(tables, [piece.source.name for piece in pieces])
        # Keys that have only rows with no time must not be in one snapshot and not in the next.
        smoother = plan.smoother.copy() if label == UNTIMED else plan.smoother
        unified = spellings.unify(table)
        if spellings.has_missed:
            spellings = Spellings(smoother.by, smoother, is_keeping=True)
            unified = spellings.unify(table)
        table = unified
        try:
            outputs = advance(smoother, table.column, lambda done: done.outputs)
        except SpfilterError as error:
            raise _placed(error, pieces, scratch) from None
        if label in plan.written:
            part = Part(pieces[-1].source, table, 1).with_columns(outputs)
            dest.add_partition(label, part, list(outputs))
            rows += len(table)
        if label in plan.wanted_snapshots:
            plan.snapshots[label] = dest.add_snapshot(smoother)
    return rows


def _placed(error: SpfilterError, pieces: Sequence[Piece], scratch: Scratch) -> SpfilterError:
    """The error with its row's place in a source file, and not in the partition."""
    if (row := error.row) is None:
        return error
    for piece in pieces:
        numbers = np.frombuffer(scratch.get(piece.numbers), np.int64)
        if row < len(numbers):
            place = f"{'line' if piece.has_lines else 'row'} {numbers[row]}"
            message = re.sub(rf"\brow {error.row}\b", place, str(error), count=1)
            error.row = int(numbers[row])
            return reworded(error, f"{piece.source.name}: {message}")
        row -= len(numbers)
    return error
