"""All the sources of a run as one series of parts, whose columns are named alike."""

import contextlib
import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence

from spfilter import ColumnError, DataError
from spfilter_io._errors import ReadAgain, reworded
from spfilter_io._parts import Part
from spfilter_io._reading.json_types import JsonTypes
from spfilter_io._reading.names import ColumnSelection, distinct, find, fold, position
from spfilter_io._reading.nesting import select_column
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import Report
from spfilter_io._reading.request import Request
from spfilter_io._source import Source, Stopped


class Inputs:
    def __init__(
        self,
        sources: Sequence[Source],
        asked: ColumnSelection,
        options: ReadOptions,
        *,
        stored: ColumnSelection | None = None,
        on_bad_line: Callable[[str, str], object] | None = None,
    ) -> None:
        self._on_bad_line = on_bad_line
        self.sources, self.options = sources, options
        self.report = self._new_report(self._on_bad_line)
        self.columns = asked
        self._asked, self._stored = asked, stored
        self._name_of = {selector: selector for selector in asked.all}
        self._spelling: dict[str, str] = {}
        self._header: list[str] = []
        self._json_types = JsonTypes()
        self._begun: Iterator[Part] | None = None

    def open(self) -> None:
        """Read as far as the first header, and set `columns` to the names that it gives them.

        The names in a state file go before the file's spelling, and before having no name.
        """
        parts = self._read_all(self.sources)
        first = None
        with contextlib.suppress(Stopped):
            first = next(parts, None)
        self._begun = itertools.chain([first], parts) if first is not None else iter(())
        self._header = first.table.column_names if first is not None else []
        asked, stored = self._asked, self._stored
        roles = dataclasses.astuple(asked.among(first.table.column_names) if first else asked)
        for selectors, held in zip(roles, dataclasses.astuple(stored or asked), strict=True):
            spelt = {fold(name): name for name in held} if stored else {}
            for at, selector in enumerate(selectors):
                name = selector
                if first is not None:
                    index = self._select(first, selector)
                    name = distinct(first.table.column_names)[index]
                    if stored and name == f"column_{index + 1}" and len(held) == len(selectors):
                        name = held[at]
                self._name_of[selector] = name if name in held else spelt.get(fold(name), name)
        self.columns = ColumnSelection(
            *(tuple(map(self._name_of.__getitem__, role)) for role in roles)
        )

    def name_of(self, selector: str) -> str:
        """Once open, the name in `columns` that a selector stands for, or else the selector."""
        if selector in self._name_of:
            return self._name_of[selector]
        names = {find(asked, self._header): name for asked, name in self._name_of.items()}
        index = find(selector, self._header)
        return selector if index is None else names.get(index, selector)

    def parts(self, *, may_restart: bool = True) -> Iterator[Part]:
        """Each call starts from the beginning, with a new report. A pipe allows only one.

        With `may_restart`, it raises `ReadAgain` if earlier parts should have had other types.
        """
        parts, self._begun = self._begun, None
        if parts is None:
            self.report = self._new_report(self._on_bad_line)
            parts = self._read_all(self.sources)
        with contextlib.suppress(Stopped):
            yield from (
                self._settled(parts, self.sources) if may_restart else map(self._renamed, parts)
            )

    @contextlib.contextmanager
    def showing_guesses(self, tell: Callable[[str], object] | None = None) -> Iterator[None]:
        """An error in the data may come from a wrong guess. Each is told, or noted on the error."""
        try:
            yield
        except (ColumnError, DataError) as error:
            for finding in self.report.findings():
                (tell or error.add_note)(finding)
            raise

    def witnesses(self, *, in_doubt: bool = False) -> Sequence[Source]:
        """The files that have a say in what one leaves open. With `in_doubt`, only those need be
        given that leave something open too.

        Any guess that spans files must ask here. That tells `update` which files to read again.
        """
        return self.sources

    def survey(self, source: Source) -> Iterator[Part]:
        """Read a file once more, on the side, to settle what one part of it cannot."""
        return map(self._renamed, self._read(source, self._new_report(), JsonTypes()))

    def _new_report(self, on_bad_line: Callable[[str, str], object] | None = None) -> Report:
        return Report(skips=self.options.on_error == "skip", on_bad_line=on_bad_line)

    def _read_all(self, sources: Sequence[Source]) -> Iterator[Part]:
        for source in sources:
            yield from self._read(source, self.report, self._json_types)

    def _settled(self, parts: Iterator[Part], sources: Sequence[Source]) -> Iterator[Part]:
        """If a JSON column changes its type, learns all the types first, so one restart will do."""
        types = self._json_types
        for part in parts:
            if types.have_changed and not part.source.is_stream:
                for source in sources:
                    if source.format == "jsonl":
                        deque(self._read(source, self._new_report(), types), maxlen=0)
                types.have_changed = False
                raise ReadAgain
            yield self._renamed(part)

    def _read(self, source: Source, report: Report, types: JsonTypes) -> Iterator[Part]:
        """A source with columns but no rows gives one empty part, and one with neither none."""
        from_folders = source.folder_columns(self._asked.all)
        request = Request(source, self._asked.without(from_folders), self.options, report, types)
        is_empty = True
        for part in source.read(request):
            is_empty = False
            yield part.with_constants(_absent(from_folders, part)) if from_folders else part
        if is_empty and not source.is_stream:
            request.note("it has no rows")

    def _select(self, part: Part, selector: str) -> int:
        try:
            return select_column(selector, part.table.schema)
        except (ColumnError, DataError) as error:
            raise reworded(error, f"{part.source.name}: {error}") from None

    def _renamed(self, part: Part) -> Part:
        written = part.table.column_names
        names, wanted = distinct(written), {}
        for selector in self._asked.among(written).all:
            name = self._name_of.get(selector, selector)
            # A later file may have the column that a position stood for in another place.
            moved = position(selector) is not None and name in names
            wanted[names.index(name) if moved else self._select(part, selector)] = name
        # The first file's "T" may stand for "t", and a later file have both.
        for index, name in wanted.items():
            if name in names and (other := names.index(name)) not in wanted:
                names[other] = names[index]
        taken = {*names, *wanted.values()}
        for index, name in enumerate(names):
            if index in wanted:
                names[index] = wanted[index]
            elif (usual := self._spelling.setdefault(fold(name), name)) not in taken:
                names[index] = usual
                taken.add(usual)
        if names == written:
            return part
        return dataclasses.replace(part, table=part.table.rename_columns(names))


def _absent(columns: Mapping[str, str | None], part: Part) -> dict[str, str | None]:
    """A file's own column goes before its folder's."""
    names = set(map(fold, part.table.column_names))
    return {name: value for name, value in columns.items() if fold(name) not in names}
