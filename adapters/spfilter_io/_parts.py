"""A run of rows from one input, with what is needed to say where each came from."""

import dataclasses
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import pyarrow as pa

from spfilter.extend import FilterSpec, with_columns
from spfilter_io._arrays import texts
from spfilter_io._errors import Error, reworded
from spfilter_io._source import Source
from spfilter_io._wording import quoted


@dataclass(frozen=True)
class Part:
    source: Source
    table: pa.Table
    first_row: int  # among the source's rows, counting from 1
    lines: Sequence[int] | None = None  # each row's line, in a text file
    json: Sequence[bytes] | None = None  # each row as written, in JSON Lines
    # Each row as it came, in a sequence that the source's format defines. With no rows, any other
    # text that is to be passed on.
    written: Any = None
    spec: FilterSpec | None = None  # of the filter that has smoothed it
    delimiter: str | None = None  # None where the format has types of its own
    is_text: bool = False  # whether every cell comes as text, whatever it holds
    in_utc: Sequence[str] = ()  # the columns of times whose zone the file does not state
    from_1904: bool = False  # whether serial dates count from then
    topics: Sequence[str] | None = None  # each row's topic, from a broker
    progress: int = 0  # bytes of the source that this part stands for

    def __len__(self) -> int:
        return len(self.table)

    def has(self, column: str) -> bool:
        return bool(self.table.schema.get_all_field_indices(column))

    def slice(self, start: int, stop: int) -> Self:
        return dataclasses.replace(
            self,
            table=self.table.slice(start, stop - start),
            first_row=self.first_row + start,
            lines=self.lines and self.lines[start:stop],
            topics=self.topics and self.topics[start:stop],
            json=self.json and self.json[start:stop],
            written=self.written and self.written[start:stop],
        )

    def with_columns(self, columns: Mapping[str, pa.Array], spec: FilterSpec | None = None) -> Self:
        return dataclasses.replace(self, table=with_columns(self.table, columns), spec=spec)

    def with_constants(self, columns: Mapping[str, str | None]) -> Self:
        """With a column of text for each of these, in its JSON too."""
        part = self.with_columns(
            {name: pa.repeat(texts([value])[0], len(self)) for name, value in columns.items()}
        )
        if not (self.json and columns):
            return part
        fields = json.dumps(columns, separators=(",", ":")).encode()
        return dataclasses.replace(part, json=[with_fields(line, fields) for line in self.json])

    def place(self, row: int = 0) -> str:
        """Where the row with this index stands."""
        if self.topics:
            return f"{self.source.name}, on {quoted(self.topics[row])}"
        where = f"line {self.lines[row]}" if self.lines else f"row {self.first_row + row}"
        return f"{self.source.name}, {where}"

    def placed(self, error: Error) -> Error:
        """An error about this table, with the place of its row."""
        place = self.source.name if error.row is None else self.place(error.row)
        return reworded(error, f"{place}: {error}")


def with_fields(line: bytes, more: bytes) -> bytes:
    """One JSON object from two. The first stays as it was written."""
    body = line[:-1].rstrip()
    return body + (b"" if body == b"{" else b",") + more[1:]
