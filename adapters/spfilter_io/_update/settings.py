"""All that shapes the output besides the files, and how a call's arguments are held against it."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

from spfilter import KeyedLowPass, OptionError, StateError
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.reader import SourceReader
from spfilter_io._source import Source
from spfilter_io._sources.search import Search, Selection
from spfilter_io._state.settings import FilterCall, as_reading, columns_of, differences, given_flags
from spfilter_io._update.destination import Destination
from spfilter_io._update.partitions import Partitioning
from spfilter_io._wording import as_keywords, count

_DEFAULT_PARTITION = "1d"


@dataclass(frozen=True)
class Settings:
    start: KeyedLowPass  # the filter before the first row
    partitioning: Partitioning
    reading: ReadOptions
    format: str | None
    removed: str | None
    selection: Selection

    @classmethod
    def of(cls, dest: Destination, *, needed: bool) -> Self | None:
        if (manifest := dest.manifest) is None:
            return None
        if (start := dest.snapshot(manifest.start)) is None:
            if not needed:
                return None
            raise StateError(
                f"{dest.name} has lost its filter, as {manifest.start} is missing or damaged; "
                "restore that, or give the columns and options with `rebuild=True`"
            )
        partitioning = Partitioning(manifest.partition_seconds)
        reading = as_reading(manifest.reading, dest.name)
        selection = Selection(**manifest.selection)
        return cls(start, partitioning, reading, manifest.format, manifest.removed, selection)

    def keywords(self) -> dict[str, Any]:
        """Those that only a rebuild may change, by the names that a call gives them."""
        start = self.start
        columns = {"values": start.values, "by": start.by, "time": start.time}
        files = {"suffix": start.suffix, "partition": str(self.partitioning), "format": self.format}
        keywords = columns | start.options | files | given_flags(self.reading)
        keywords |= self.selection.given()
        # "keep" changes no output.
        if keywords.get("repeats") == "keep":
            del keywords["repeats"]
        return keywords


@dataclass(frozen=True)
class Arguments:
    """What a call says. Anything may be left to the stored settings."""

    smoother: KeyedLowPass | None
    call: FilterCall
    partition: str | dt.timedelta | None
    reading: ReadOptions
    format: str | None
    removed: str | None
    selection: Selection

    @property
    def names_a_filter(self) -> bool:
        return self.smoother is not None or bool(self.call.columns.values)

    def search(self, stored: Settings | None) -> Search:
        """For the source. A `table` takes the place of a stored `query`, and the other way."""
        own = self.selection
        if stored is None:
            return Search(self.format, selection=own)
        rows = stored.selection if own.table is own.query is None else own
        selection = Selection(rows.table, rows.query, own.sequence or stored.selection.sequence)
        return Search(self.format or stored.format, selection=selection)

    def over(
        self, stored: Settings | None, sources: Sequence[Source], removed: str | None
    ) -> Settings:
        """The stored settings, with these arguments in place of their own."""
        reading, partition = self.reading, self.partition
        base, search = self.smoother, self.search(stored)
        if stored:
            reading = ReadOptions(**given_flags(stored.reading) | given_flags(reading))
            partition = str(stored.partitioning) if partition is None else partition
            base = stored.start if base is None else base
        partitioning = Partitioning.parse(_DEFAULT_PARTITION if partition is None else partition)
        start = self._filter(base, sources, reading)
        if start.time is None:
            raise OptionError("`time` is needed, since the output is partitioned by it")
        removed = self.removed or removed
        return Settings(start, partitioning, reading, search.format, removed, search.selection)

    def _filter(
        self, base: KeyedLowPass | None, sources: Sequence[Source], reading: ReadOptions
    ) -> KeyedLowPass:
        call = self.call
        if base is None and sources:
            call = call.with_defaults(sources[0].defaults(call.columns.times))
        held, asked = columns_of(base), call.wanted(base)
        if not asked.values:
            raise OptionError("this is the first run, so name a column to smooth with `values`")
        options = (base.options if base is not None else {}) | call.options
        reader = SourceReader(
            sources, asked, reading, stored=held, has_time_unit="time_unit" in options
        )
        if asked == held:
            call = call.found(asked)
        else:
            # Only a header can tell what a position, or a name in another case, stands for.
            reader.open()
            call = call.found(reader.columns, reader.name_of)
        found = call.columns
        if base is None:
            return call.new_filter()
        if found == held:
            return base.copy(**call.options)
        if len(base) or (found.by, found.time) == (base.by, base.time):
            return base.copy(values=found.values, by=found.by, time=found.time, **call.options)
        # A copy cannot have other keys, but there is no state to carry over.
        changed = base.copy(values=found.values, **call.options)
        return FilterCall(found, changed.options | {"suffix": changed.suffix}).new_filter()


def check_same(dest: str, stored: Settings, wanted: Settings) -> None:
    held = stored.keywords()
    asked = dict.fromkeys(held) | wanted.keywords()
    # Each file keeps the encoding that it was read with, so a first one is for those to come.
    if "encoding" not in held:
        asked.pop("encoding", None)
    if (found := differences(held, asked)).given:
        raise found.error(
            f"{dest} was built with", "or give `rebuild=True` to smooth all the rows again"
        )
    before, after = stored.start, wanted.start
    if (len(before) or len(after)) and not before.state().equals(after.state()):
        raise OptionError(
            f"{dest} was built from another starting state, with {count(len(before), 'key')}; "
            "give that one or none to continue, or `rebuild=True` to smooth all the rows again"
        )


def dropped(stored: Settings, wanted: Settings) -> list[str]:
    """What a rebuild leaves out that the last build had, with nothing in its place."""
    lost = given_flags(stored.reading).keys() - given_flags(wanted.reading).keys()
    names = [as_keywords({name: getattr(stored.reading, name)}) for name in sorted(lost)]
    if len(stored.start) and not len(wanted.start):
        names.append("a starting state")
    return names
