"""Joins the parts of small files, since a writer pays for each column of each part."""

from collections.abc import Collection

import pyarrow as pa

from spfilter_io._parts import Part
from spfilter_io._schemas import stack

_MOST_ROWS = 1 << 15
_MOST_CELLS = 1 << 22
_MOST_BYTES = 4 << 20


class Joiner:
    """Gives the same rows in fewer parts, with the `last` columns at the end.

    A part in which a column changes its type starts a new one, so an error can name its place.
    """

    def __init__(self, last: Collection[str]) -> None:
        self._last, self._held, self._kinds = last, list[Part](), dict[str, pa.DataType]()
        self._rows = self._size = 0

    def add(self, part: Part) -> list[Part]:
        """The parts that are now complete."""
        own = {field.name: field.type for field in part.table.schema if field.type != pa.null()}
        is_alike = all(self._kinds.get(name, kind) == kind for name, kind in own.items())
        self._kinds |= own
        complete = [] if is_alike and len(part) else self.take()
        self._held.append(part)
        self._rows += len(part)
        self._size += part.table.get_total_buffer_size()
        is_wide = self._rows * len(self._kinds) > _MOST_CELLS
        if not 0 < self._rows < _MOST_ROWS or is_wide or self._size > _MOST_BYTES:
            complete += self.take()
        return complete

    def take(self) -> list[Part]:
        """What is held, as one part or none."""
        parts, self._held, self._rows, self._size = self._held, [], 0, 0
        if len(parts) < 2:
            return parts
        table = stack([part.table for part in parts])
        table = table.select(sorted(table.column_names, key=lambda name: name in self._last))
        return [Part(parts[0].source, table, parts[0].first_row, parts[0].lines)]
