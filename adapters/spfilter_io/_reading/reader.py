"""The one reader: from sources to parts whose values, keys and times are converted."""

import contextlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager
from typing import TypeAlias, TypeVar

from spfilter import KeyedLowPass
from spfilter_io._cells.converter import Converter
from spfilter_io._cells.times import check_time_flags
from spfilter_io._errors import ReadAgain, once_settled
from spfilter_io._parts import Part
from spfilter_io._reading.inputs import Inputs
from spfilter_io._reading.json_types import JsonTypes
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.report import Report
from spfilter_io._source import Source

T = TypeVar("T")
OnRead: TypeAlias = Callable[[int], object]


def _ignore(size: int) -> None:
    pass


def _no_progress(size: int) -> AbstractContextManager[OnRead]:
    return contextlib.nullcontext(_ignore)


class _NeedsOthers(Exception):
    """A file leaves something open that the other files may settle."""


class _OneAtATime(Inputs):
    """With no `sources`, asking for other files raises `_NeedsOthers`."""

    self_contained: Collection[Source] = ()
    _last: Source | None = None

    def parts_of(self, source: Source) -> Iterator[Part]:
        if source != self._last:
            # No other file may have a say in the types of its JSON.
            self._last, self._json_types = source, JsonTypes()
        return self._settled(self._read_all([source]), [source])

    def witnesses(self, *, in_doubt: bool = False) -> Sequence[Source]:
        if not self.sources:
            raise _NeedsOthers
        return [s for s in self.sources if not (in_doubt and s in self.self_contained)]


class SourceReader:
    """Reads sources for a filter. It alone looks ahead, or reads again.

    Args:
        stored: The columns of a state, whose names go before the files' spelling.
        self_contained: For `read_each`, unchanged files for which it once returned False. They
            are not read again to place an hour that the clocks repeat.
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
    ) -> None:
        check_time_flags(options, has_time=bool(asked.times), has_unit=has_time_unit)
        self.sources, self.options = sources, options
        self._asked, self._stored, self._self_contained = asked, stored, self_contained
        self._inputs = Inputs(sources, asked, options, stored=stored)
        self._converter: Converter | None = None
        self._together: tuple[_OneAtATime, Converter] | None = None

    @property
    def report(self) -> Report:
        return self._inputs.report

    @report.setter
    def report(self, report: Report) -> None:
        self._inputs.report = report

    @property
    def columns(self) -> ColumnSelection:
        return self._inputs.columns

    def open(self) -> None:
        """Read as far as the first header, after which `columns` and `name_of` hold."""
        self._inputs.open()

    def name_of(self, selector: str) -> str:
        return self._inputs.name_of(selector)

    def showing_guesses(
        self, tell: Callable[[str], object] | None = None
    ) -> AbstractContextManager[None]:
        return self._inputs.showing_guesses(tell)

    def read_all(
        self,
        smoother: KeyedLowPass,
        consume: Callable[[Iterator[Part]], T],
        progress: Callable[[int], AbstractContextManager[OnRead]] = _no_progress,
    ) -> T:
        """Give `consume` the parts of all sources, and again if a guess is overturned."""
        converter = self._converter = self._converter or Converter(self._inputs, smoother)

        def parts() -> Iterator[Part]:
            with progress(sum(source.size for source in self.sources)) as on_read:
                yield from converter.convert(self._inputs.parts(), on_read)

        return once_settled(lambda: consume(parts()))

    def read_each(
        self,
        source: Source,
        smoother: KeyedLowPass,
        consume: Callable[[Iterator[Part]], T],
        on_read: OnRead = _ignore,
    ) -> tuple[T, bool]:
        """Like `read_all` for one source. Also returns whether the others had a say in it."""
        report = self.report

        def start(sources: Sequence[Source]) -> tuple[_OneAtATime, Converter]:
            inputs = _OneAtATime(sources, self.columns, self.options, stored=self.columns)
            inputs.report, inputs.self_contained = report, self._self_contained
            return inputs, Converter(inputs, smoother)

        def attempt(inputs: _OneAtATime, converter: Converter) -> T:
            skipped = report.skipped, report.first_skipped
            try:
                return consume(converter.convert(inputs.parts_of(source), on_read))
            except (ReadAgain, _NeedsOthers):
                # An attempt that is given up must not add to the count of bad rows.
                report.skipped, report.first_skipped = skipped
                raise

        alone = start([])
        with contextlib.suppress(_NeedsOthers):
            return once_settled(lambda: attempt(*alone)), False
        together = self._together = self._together or start(self.sources)
        return once_settled(lambda: attempt(*together)), True
