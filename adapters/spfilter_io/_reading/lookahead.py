"""Settles what a part leaves open, by the rest of its file and then by the other files."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from spfilter.extend import key_hashes
from spfilter_io._cells.dates import DAY
from spfilter_io._cells.zones import FIRST, SECOND, UNKNOWN, LocalTimes
from spfilter_io._parts import Part
from spfilter_io._source import Source

T = TypeVar("T")
_Passes: TypeAlias = dict[tuple[Source, int], int]


class Example(NamedTuple):
    """A convention's value, as one cell shows it."""

    value: str
    shown_by: str
    cell: str = ""
    delimiter: str | None = None


class Lookahead:
    """A file is searched to its end if need be, once. A pipe has only the rows that have come.

    Attributes:
        borrowers: The sources in whose meaning the others have had a say.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        self_contained: Collection[Source],
        read: Callable[[Source], Iterator[Part]],
    ) -> None:
        self._sources, self._self_contained, self._read = sources, self_contained, read
        self.borrowers: set[Source] = set()
        self._results: dict[Hashable, Any] = {}

    def _once(self, question: Hashable, search: Callable[[], T]) -> T:
        if question not in self._results:
            self._results[question] = search()
        result: T = self._results[question]
        return result

    def _in_file(
        self, source: Source, topic: Hashable, detect: Callable[[Part], Example | None]
    ) -> Example | None:
        examples = filter(None, map(detect, self._read(source)))
        return self._once((source, topic), lambda: next(examples, None))

    def own(
        self, part: Part, topic: Hashable, detect: Callable[[Part], Example | None]
    ) -> Example | None:
        """The first example in a file decides for all of it, and a cell against it is a fault."""
        if part.source.is_stream:
            return detect(part)
        if part.first_row == 1 and (example := detect(part)):
            return self._once((part.source, topic), lambda: example)
        return self._in_file(part.source, topic, detect)

    def borrowed(
        self, part: Part, topic: Hashable, detect: Callable[[Part], Example | None]
    ) -> Example | None:
        """From the files that have this part's delimiter, if they all agree."""

        def search() -> Example | None:
            examples = (self._in_file(source, topic, detect) for source in self._sources)
            alike = [e for e in examples if e and e.delimiter == part.delimiter]
            return alike[0] if len({example.value for example in alike}) == 1 else None

        if part.source.is_stream:
            return None
        self.borrowers.add(part.source)
        return self._once((topic, part.delimiter), search)

    def first(
        self, part: Part, topic: Hashable, detect: Callable[[Part], Example | None]
    ) -> Example | None:
        """From the first file that shows a value, for what all the files must share."""
        if part.source.is_stream:
            return None
        self.borrowers.add(part.source)
        examples = (self._in_file(source, topic, detect) for source in self._sources)
        return self._once(topic, lambda: next((e for e in examples if e and e.value), None))

    def across(
        self, part: Part, topic: Hashable, detect: Callable[[Iterable[Part]], T | None]
    ) -> T | None:
        """For what no one cell shows: from the part, or else its file, or else all the files."""
        source = part.source
        if source.is_stream:
            first = self._once((source, topic), lambda: part)
            return detect([first, part])
        if own := detect([part]) or self._once((source, topic), lambda: detect(self._read(source))):
            return own
        self.borrowers.add(source)
        parts = itertools.chain.from_iterable(map(self._read, self._sources))
        return self._once(topic, lambda: detect(parts))

    def passes(
        self,
        part: Part,
        local: LocalTimes,
        by: Sequence[str],
        locate: Callable[[Part], LocalTimes | None],
    ) -> list[int]:
        """The pass of each time in a repeated hour: the second starts where time steps back."""
        rows = _repeated_rows(part, local, by)
        if part.source.is_stream:
            return [self._pass_on_arrival(row) for row in rows]
        self.borrowers.add(part.source)
        files = (
            _in_order(((other, locate(other)) for other in self._read(source)), by)
            for source in self._sources
            if source not in self._self_contained
        )
        passes = self._once("passes", lambda: _find_passes(filter(None, files)))
        return [passes.get(row.place, UNKNOWN) for row in rows]

    def _pass_on_arrival(self, row: "_Row") -> int:
        last, which = self._results.get(("latest", row.key), (None, FIRST))
        is_same_night = last is not None and last.night == row.night
        if is_same_night and which == FIRST and row.ticks == last.ticks:
            # That is the second pass of hourly rows. If another row follows, it was no such thing.
            self._results["latest", row.key] = row, UNKNOWN
            return SECOND
        if not is_same_night:
            which = FIRST
        elif row.ticks < last.ticks:
            which = SECOND if which == FIRST else UNKNOWN
        self._results["latest", row.key] = row, which
        return int(which)


class _Row(NamedTuple):
    """A row whose local time comes twice."""

    place: tuple[Source, int]
    key: int
    ticks: int

    @property
    def night(self) -> int:
        return (self.ticks + DAY // 2) // DAY


def _repeated_rows(part: Part, local: LocalTimes, by: Sequence[str]) -> list[_Row]:
    keys = key_hashes(part.table, by)
    return [
        _Row((part.source, part.first_row + int(at)), int(keys[at]), int(local.ticks[at]))
        for at in np.flatnonzero(local.is_repeated)
    ]


def _in_order(
    parts: Iterable[tuple[Part, LocalTimes | None]], by: Sequence[str]
) -> tuple[int, list[_Row]] | None:
    """A file's earliest time and its repeated rows, oldest first, if it has an order."""
    rows: list[_Row] = []
    forward, backward, earliest = 0, 0, np.iinfo(np.int64).max
    for part, local in parts:
        if local is None or not local.is_local.any():
            continue
        keys, is_repeated = key_hashes(part.table, by), local.is_repeated
        rows += _repeated_rows(part, local, by) if is_repeated.any() else []
        earliest = min(earliest, int(local.ticks[local.is_local].min()))
        order = np.flatnonzero(local.is_local)
        order = order[np.argsort(keys[order], kind="stable")]
        before, after = order[:-1], order[1:]
        counts = (keys[before] == keys[after]) & ~(is_repeated[before] & is_repeated[after])
        forward += int((counts & (local.ticks[after] > local.ticks[before])).sum())
        backward += int((counts & (local.ticks[after] < local.ticks[before])).sum())
    if not rows or min(forward, backward) > max(forward, backward) / 10:
        return None
    return earliest, rows[::-1] if backward > forward else rows


def _find_passes(files: Iterable[tuple[int, list[_Row]]]) -> _Passes:
    by_key, by_night = defaultdict(list), defaultdict(list)
    for _, rows in sorted(files, key=lambda file: file[0]):
        for row in rows:
            by_key[row.night, row.key].append(row)
            by_night[row.night].append(row)
    # A key with rows in only one pass can be placed by the other keys' rows around it.
    passes: _Passes = {}
    for rows in by_night.values():
        passes.update(_by_step_back(rows))
    for rows in by_key.values():
        passes.update(_by_step_back(rows) or _by_pairs(rows))
    return passes


def _by_step_back(rows: Sequence[_Row]) -> _Passes:
    """Each row's pass, if the rows of one night step back exactly once."""
    steps = [at for at in range(1, len(rows)) if rows[at].ticks < rows[at - 1].ticks]
    if len(steps) != 1:
        return {}
    return {row.place: FIRST if at < steps[0] else SECOND for at, row in enumerate(rows)}


def _by_pairs(rows: Sequence[_Row]) -> _Passes:
    """Each row's pass, if each time stands twice in a row: hourly, or sorted by local time."""
    times = [row.ticks for row in rows]
    if not times[::2] == times[1::2] == sorted(set(times)):
        return {}
    return {row.place: SECOND if at % 2 else FIRST for at, row in enumerate(rows)}
