"""The one reader: from sources to parts whose values, keys and times are converted."""

import contextlib
import dataclasses
import itertools
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias, TypeVar

import numpy as np
import pyarrow as pa

from spfilter import ColumnError, DataError, KeyedLowPass, OptionError
from spfilter.extend import spec_of
from spfilter_io._arrays import from_numpy
from spfilter_io._parts import Part
from spfilter_io._reading.conversion import Converter, Purpose
from spfilter_io._reading.detection import ReadAgain
from spfilter_io._reading.lookahead import Lookahead
from spfilter_io._reading.names import ColumnSelection, Names, distinct, find, fold, position
from spfilter_io._reading.nesting import select_column
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.order import refuse_newest_first
from spfilter_io._reading.report import Report
from spfilter_io._reading.request import Learnt, Request
from spfilter_io._reading.spellings import Spellings
from spfilter_io._source import Source, Stopped

T = TypeVar("T")
OnRead: TypeAlias = Callable[[int], object]


def _ignore(size: int) -> None:
    pass


def _no_progress(size: int) -> AbstractContextManager[OnRead]:
    return contextlib.nullcontext(_ignore)


class SourceReader:
    """Reads sources as one series of parts whose columns are named alike.

    It alone looks ahead, or reads again.

    Args:
        stored: The columns of a state, whose names go before the files' spelling.
        self_contained: For `read_each`, unchanged files for which it once returned False. They
            are not read again to place an hour that the clocks repeat.
        on_bad_line: Gets the text of each line that `on_error="skip"` leaves out, and why.

    Attributes:
        units: Of each value column that is written with one. Readings are scaled to those in it.
    """

    def __init__(
        self,
        sources: Sequence[Source],
        asked: ColumnSelection,
        options: ReadOptions,
        *,
        stored: ColumnSelection | None = None,
        has_time_unit: bool = False,
        self_contained: Collection[Source] = (),
        on_bad_line: Callable[[str, str], object] | None = None,
    ) -> None:
        options.check_for_times(has_time=bool(asked.times), has_unit=has_time_unit)
        self.sources, self.options, self.columns = sources, options, asked
        self._asked, self._stored, self._on_bad_line = asked, stored, on_bad_line
        self.report = self._new_report(on_bad_line)
        self._lookahead = Lookahead(sources, self_contained, self._read_aside)
        self.units: dict[str, str] = {}
        self._naive: set[str] = set()
        self._converter: Converter | None = None
        self._keeps_spellings = sources[0].is_stream if sources else False
        self._name_of = {selector: selector for selector in asked.all}
        self._header = Names()
        self._named_rightly: list[str] = []
        self._spelling: dict[str, str] = {}
        self._learnt = Learnt()
        self._begun: Iterator[Part] | None = None

    def open(self) -> None:
        """Read as far as the first header, and set `columns` to the names that it gives them."""
        parts = self._read_in_turn(self.sources)
        first = next(parts, None)
        self._begun = itertools.chain([] if first is None else [first], parts)
        self._header = Names(() if first is None else first.table.column_names)
        unique = distinct(self._header)
        asked, stored = self._asked, self._stored
        roles = dataclasses.astuple(asked.among(self._header))
        for selectors, held in zip(roles, dataclasses.astuple(stored or asked), strict=True):
            spelt, known = {fold(name): name for name in held} if stored else {}, set(held)
            for at, selector in enumerate(selectors):
                name = selector
                if first is not None:
                    name = unique[index := _select(first, selector, self._header)]
                    if stored and name == f"column_{index + 1}" and len(held) == len(selectors):
                        name = held[at]
                self._name_of[selector] = name if name in known else spelt.get(fold(name), name)
        self.columns = ColumnSelection(*(tuple(map(self.name_of, role)) for role in roles))

    def name_of(self, selector: str) -> str:
        """Once open, the name in `columns` that a selector stands for, or else the selector."""
        if selector in self._name_of:
            return self._name_of[selector]
        names = {find(asked, self._header): name for asked, name in self._name_of.items()}
        index = find(selector, self._header)
        return selector if index is None else names.get(index, selector)

    @contextlib.contextmanager
    def showing_guesses(self, tell: Callable[[str], object] | None = None) -> Iterator[None]:
        """An error in the data may come from a wrong guess. Each is told, or noted on the error."""
        try:
            yield
        except (ColumnError, DataError) as error:
            for finding in self.report.findings():
                (tell or error.add_note)(finding)
            raise

    def keep_naive(self, stored: Iterable[pa.Field]) -> None:
        """Where earlier runs stored times with no zone, do not take a file's for UTC."""
        times = (field for field in stored if pa.types.is_timestamp(field.type))
        self._naive |= {fold(field.name) for field in times if field.type.tz is None}

    def cells(self) -> Iterator[Part]:
        """A pass over all the sources, with nothing converted."""
        return map(self._renamed, self._new_pass())

    def converted(self, part: Part, smoother: KeyedLowPass) -> Part:
        """One of a stream's `cells`, converted. After an error, the next can still be given."""
        converter = self._converter = self._converter or self._new_converter(smoother)
        # A message takes longer to convert than to smooth, and most need nothing done.
        if converter.has_nothing_to_do(part):
            return part
        *_, whole = converter.convert(part, self.report)
        return whole

    def read_all(
        self,
        smoother: KeyedLowPass | Purpose,
        consume: Callable[[Iterator[Part]], T],
        progress: Callable[[int], AbstractContextManager[OnRead]] = _no_progress,
    ) -> T:
        """Give `consume` the parts of all sources, and again if a guess is overturned.

        Each call is a fresh pass with a fresh report. A pipe allows only one.
        """
        converter = self._converter = self._converter or self._new_converter(smoother)

        def parts() -> Iterator[Part]:
            with progress(sum(source.size for source in self.sources)) as on_read:
                rows = self._converted(self._new_pass(), self.sources, converter, on_read)
                yield from self._checked(rows, None if isinstance(smoother, Purpose) else smoother)

        while True:
            with contextlib.suppress(ReadAgain):
                return consume(parts())

    def last_pass(self, purpose: Purpose) -> Iterator[Part]:
        """The parts of a pipe, or of files whose guesses `read_all` has settled."""
        try:
            yield from self.read_all(purpose, lambda parts: parts)
        except ReadAgain:
            raise DataError("a file changed while it was being read; read it again") from None

    def read_each(
        self,
        source: Source,
        smoother: KeyedLowPass,
        consume: Callable[[Iterator[Part]], T],
        on_read: OnRead = _ignore,
    ) -> tuple[T, bool]:
        """Like `read_all` for one source. Also returns whether the others had a say in it.

        They have one only in what this source leaves open.
        """
        converter, report = self._new_converter(smoother), self.report
        self._learnt, self._spelling = Learnt(), {}
        skipped = report.skipped, report.first_skipped
        while True:
            with contextlib.suppress(ReadAgain):
                parts = self._converted(self._read_in_turn([source]), [source], converter, on_read)
                return consume(parts), source in self._lookahead.borrowers
            # An attempt that is given up must not add to the count of bad rows.
            report.skipped, report.first_skipped = skipped

    def _new_converter(self, wanted: KeyedLowPass | Purpose) -> Converter:
        if not isinstance(wanted, Purpose) and wanted.time is not None:
            # In a state, the newest time follows the keys.
            self.keep_naive([wanted.state_schema.field(len(wanted.by)).with_name(wanted.time)])
        purpose = wanted if isinstance(wanted, Purpose) else _purpose_of(wanted, self.columns)
        return Converter(purpose, self.options, self._lookahead, self.units)

    def _new_report(self, on_bad_line: Callable[[str, str], object] | None = None) -> Report:
        return Report(skips=self.options.on_error == "skip", on_bad_line=on_bad_line)

    def _new_pass(self) -> Iterator[Part]:
        parts, self._begun = self._begun, None
        if parts is None:
            self.report = self._new_report(self._on_bad_line)
        return parts or self._read_in_turn(self.sources)

    def _converted(
        self,
        parts: Iterator[Part],
        sources: Sequence[Source],
        converter: Converter,
        on_read: OnRead,
    ) -> Iterator[Part]:
        for part in parts:
            if self._learnt.has_changed and not part.source.is_stream:
                # All the types are learnt first, so that one restart will do.
                for source in sources:
                    deque(self._read(source, self._new_report(), self._learnt), maxlen=0)
                self._learnt.has_changed = False
                raise ReadAgain
            yield from converter.convert(self._renamed(self._as_stored(part)), self.report)
            on_read(part.progress)

    def _as_stored(self, part: Part) -> Part:
        table = part.table
        for name in (name for name in part.in_utc if fold(name) in self._naive):
            naive = table[name].cast(pa.timestamp(table[name].type.unit))
            table = table.set_column(table.schema.get_field_index(name), name, naive)
        return dataclasses.replace(part, table=table)

    def _checked(self, parts: Iterator[Part], smoother: KeyedLowPass | None) -> Iterator[Part]:
        """With each key spelt in one way, and in an order that the filter can take."""
        by = self.columns.by if smoother is None else smoother.by
        spellings = Spellings(by, smoother, is_keeping=self._keeps_spellings)
        needs_order = smoother is not None and smoother.time is None and not self.options.keep_order
        for part in parts:
            if needs_order and part.first_row == 1 and not part.source.is_stream:
                refuse_newest_first(part, by)
            table = spellings.unify(part.table)
            if spellings.has_missed:
                self._keeps_spellings = True
                raise ReadAgain
            yield dataclasses.replace(part, table=table)

    def _read_in_turn(self, sources: Sequence[Source]) -> Iterator[Part]:
        with contextlib.suppress(Stopped):
            for source in sources:
                yield from self._read(source, self.report, self._learnt)

    def _read_aside(self, source: Source) -> Iterator[Part]:
        for part in self._read(source, self._new_report(), Learnt()):
            yield self._renamed(part, dict(self._spelling))

    def _read(self, source: Source, report: Report, learnt: Learnt) -> Iterator[Part]:
        """A source with columns but no rows gives one empty part, and one with neither none."""
        from_folders = source.folder_columns(self._asked.all)
        request = Request(source, self._asked.without(from_folders), self.options, report, learnt)
        is_empty = True
        for part in source.read(request):
            is_empty = False
            yield part.with_constants(_absent(from_folders, part)) if from_folders else part
        if is_empty and not source.is_stream:
            request.note("it has no rows")

    def _renamed(self, part: Part, spelling: dict[str, str] | None = None) -> Part:
        """The other columns take the `spelling` in which they first came."""
        spelling = self._spelling if spelling is None else spelling
        written = part.table.column_names
        if part.source.is_service and written == self._named_rightly:
            return part
        names, wanted, header = distinct(written), {}, Names(written)
        places = {name: index for index, name in enumerate(names)}
        for selector in self._asked.among(written).all:
            name = self._name_of.get(selector, selector)
            # A later file may have the column that a position stood for in another place.
            moved = position(selector) is not None and name in places
            wanted[places[name] if moved else _select(part, selector, header)] = name
        # The first file's "T" may stand for "t", and a later file have both.
        for index, name in wanted.items():
            if (other := places.get(name, index)) not in wanted:
                names[other] = names[index]
                places[names[index]] = min(other, places[names[index]])
        taken = {*names, *wanted.values()}
        for index, name in enumerate(names):
            if index in wanted:
                names[index] = wanted[index]
            elif (usual := spelling.setdefault(fold(name), name)) not in taken:
                names[index] = usual
                taken.add(usual)
        if names == written:
            self._named_rightly = written
            return part
        return dataclasses.replace(part, table=part.table.rename_columns(names))


def _purpose_of(smoother: KeyedLowPass, found: ColumnSelection) -> Purpose:
    spec, stored = spec_of(smoother), smoother.state_schema
    columns = dataclasses.replace(ColumnSelection.of(spec), times=found.times)
    key_types = {name: stored.field(name).type for name in smoother.by}
    purpose = Purpose(
        columns,
        spec.time,
        key_types,
        time_unit=spec.options.get("time_unit"),
        differenced=spec.differenced,
        weights=frozenset(spec.option_columns) - set(spec.setting_columns.values()),
    )
    if spec.time is None or not spec.measures_gaps:
        return purpose
    try:
        spec.read_times(from_numpy(np.zeros(1, np.int64)))
    except OptionError:
        return dataclasses.replace(purpose, stamps="refused", needs_unit=True)
    return dataclasses.replace(purpose, stamps="noted")


def _select(part: Part, selector: str, names: Names) -> int:
    try:
        return select_column(selector, part.table.schema, names)
    except (ColumnError, DataError) as error:
        raise part.placed(error) from None


def _absent(columns: Mapping[str, str | None], part: Part) -> dict[str, str | None]:
    """A file's own column goes before its folder's."""
    names = set(map(fold, part.table.column_names))
    return {name: value for name, value in columns.items() if fold(name) not in names}
