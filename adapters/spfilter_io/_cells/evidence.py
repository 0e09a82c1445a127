"""Settles what a cell leaves open, such as 1,234 or 01/02/2024, by the rest of its column."""

from collections.abc import Callable
from dataclasses import dataclass

import pyarrow as pa

from spfilter_io._arrays import Mask
from spfilter_io._parts import Part
from spfilter_io._reading.inputs import Inputs
from spfilter_io._source import Source
from spfilter_io._wording import quoted


@dataclass(frozen=True)
class Clue:
    """A cell that can be read in only one way."""

    answer: str
    cell: str
    place: str
    delimiter: str | None

    @classmethod
    def first(
        cls, part: Part, cells: pa.Array, telling: Mask, answer: Callable[[int], str]
    ) -> "Clue | None":
        """From the first row that is `telling`. `answer` is given that row's index."""
        if not telling.any():
            return None
        row = int(telling.argmax())
        return cls(answer(row), cells[row].as_py(), part.place(row), part.delimiter)

    def __str__(self) -> str:
        return f"{quoted(self.cell)} at {self.place}"


class Evidence:
    """The first clue in a file decides for all of it, so any cell that disagrees is a fault.

    A file is searched to its end if need be. A pipe has only the rows that have come.
    """

    def __init__(self, inputs: Inputs, first_clue: Callable[[Part], Clue | None]) -> None:
        self._inputs, self._first_clue = inputs, first_clue
        self._clues: dict[Source, Clue | None] = {}
        self._borrowed: dict[str | None, Clue | None] = {}

    def own(self, part: Part) -> Clue | None:
        """From the source of this part."""
        source = part.source
        may_be_first = source.is_stream or part.first_row == 1
        if source not in self._clues and may_be_first and (clue := self._first_clue(part)):
            self._clues[source] = clue
        return self._clues.get(source) if source.is_stream else self._search(source)

    def borrowed(self, part: Part) -> Clue | None:
        """From the other files that are written like this part's, if they all agree."""
        if part.source.is_stream:
            return None
        if part.delimiter not in self._borrowed:
            clues = filter(None, map(self._search, self._inputs.witnesses()))
            alike = [clue for clue in clues if clue.delimiter == part.delimiter]
            agreed = len({clue.answer for clue in alike}) == 1
            self._borrowed[part.delimiter] = alike[0] if agreed else None
        return self._borrowed[part.delimiter]

    def _search(self, source: Source) -> Clue | None:
        if source not in self._clues:
            clues = map(self._first_clue, self._inputs.survey(source))
            self._clues[source] = next(filter(None, clues), None)
        return self._clues[source]
