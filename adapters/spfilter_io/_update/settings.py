"""All that shapes the output besides the files, and how a call's arguments are held against it."""

import dataclasses
import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from spfilter import KeyedLowPass, OptionError
from spfilter.extend import SavedState, spec_of
from spfilter_io._errors import StateMismatchError
from spfilter_io._option_columns import wanted_columns, with_found_names
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.options import ReadOptions
from spfilter_io._reading.reader import SourceReader
from spfilter_io._source import Source
from spfilter_io._update.partitions import Partitioning
from spfilter_io._wording import as_keywords, count

_DEFAULT_PARTITION = "1d"
# These follow from the options, though perhaps an ulp apart on another platform.
_DERIVED = ("format_version", "resolved")


@dataclass(frozen=True)
class Settings:
    start: KeyedLowPass  # the filter before the first row
    partitioning: Partitioning
    reading: ReadOptions
    format: str | None

    def keywords(self) -> dict[str, Any]:
        """Those that are not at their defaults, by the names that a call gives them."""
        description = SavedState(self.start, {}).description()
        del description["options"]
        columns = {name: value for name, value in description.items() if name not in _DERIVED}
        files = {"partition": str(self.partitioning), "format": self.format}
        keywords = columns | self.start.options | files | given_reading(self.reading)
        # "keep" changes no output, and earlier releases did not store it.
        if keywords.get("repeats") == "keep":
            del keywords["repeats"]
        return {name: value for name, value in keywords.items() if value not in (None, [])}


def given_reading(reading: ReadOptions) -> dict[str, Any]:
    """The reading options that are not at their defaults."""
    defaults = dataclasses.asdict(ReadOptions())
    given = dataclasses.asdict(reading) | {"na": tuple(sorted(set(reading.na)))}
    return {name: value for name, value in given.items() if value != defaults[name]}


@dataclass(frozen=True)
class Arguments:
    """What a call says. Anything may be left to the stored settings."""

    smoother: KeyedLowPass | None
    columns: ColumnSelection
    options: dict[str, Any]  # of the filter, with the suffix
    partition: str | dt.timedelta | None
    reading: ReadOptions
    format: str | None

    @property
    def names_a_filter(self) -> bool:
        return self.smoother is not None or bool(self.columns.values)

    def over(self, stored: Settings | None, sources: Sequence[Source]) -> Settings:
        """The stored settings, with these arguments in place of their own."""
        reading, partition = self.reading, self.partition
        base, format_name = self.smoother, self.format
        if stored:
            reading = dataclasses.replace(stored.reading, **given_reading(reading))
            partition = str(stored.partitioning) if partition is None else partition
            base = stored.start if base is None else base
            format_name = format_name or stored.format
        partitioning = Partitioning.parse(_DEFAULT_PARTITION if partition is None else partition)
        start = self._filter(base, sources, reading)
        if start.time is None:
            raise OptionError("`time` is needed, since the output is partitioned by it")
        columns = ColumnSelection.of(spec_of(start))
        SourceReader(sources, columns, reading, has_time_unit="time_unit" in start.options)
        return Settings(start, partitioning, reading, format_name)

    def _filter(
        self, base: KeyedLowPass | None, sources: Sequence[Source], reading: ReadOptions
    ) -> KeyedLowPass:
        held = None if base is None else ColumnSelection.of(spec_of(base))
        asked = wanted_columns(self.columns, held, self.options)
        if not asked.values:
            raise OptionError("this is the first run, so name a column to smooth with `values`")
        if asked != held:
            # Only a header can tell what a position, or a name in another case, stands for.
            inputs = SourceReader(sources, asked, reading, stored=held)
            inputs.open()
            asked = inputs.columns
            options = with_found_names(self.options, asked.values, inputs.name_of)
        else:
            options = with_found_names(self.options, asked.values)
        if base is None:
            return KeyedLowPass(asked.values, by=asked.by, time=asked.time, **options)
        if asked == held:
            return base.copy(**options)
        if len(base) or (asked.by, asked.time) == (base.by, base.time):
            return base.copy(values=asked.values, by=asked.by, time=asked.time, **options)
        # A copy cannot have other keys, but there is no state to carry over.
        changed = base.copy(values=asked.values, **options)
        return KeyedLowPass(
            asked.values, by=asked.by, time=asked.time, suffix=changed.suffix, **changed.options
        )


def check_same(dest: str, stored: Settings, wanted: Settings) -> None:
    held, asked = stored.keywords(), wanted.keywords()
    names = [name for name in held | asked if held.get(name) != asked.get(name)]
    if names:
        was, now = ({name: side[name] for name in names if name in side} for side in (held, asked))
        was, now = was or dict.fromkeys(now), now or dict.fromkeys(was)
        error = StateMismatchError(
            f"{dest} was built with {as_keywords(was)}, but this run has {as_keywords(now)}; "
            "leave that out to continue, or give `rebuild=True` to smooth all the files again"
        )
        error.stored, error.given = was, now
        raise error
    before, after = stored.start, wanted.start
    if (len(before) or len(after)) and not before.state().equals(after.state()):
        raise OptionError(
            f"{dest} was built from another starting state, with {count(len(before), 'key')}; "
            "give that one or none to continue, or `rebuild=True` to smooth all the files again"
        )


def dropped(stored: Settings, wanted: Settings) -> list[str]:
    """What a rebuild leaves out that the last build had, with nothing in its place."""
    lost = given_reading(stored.reading).keys() - given_reading(wanted.reading).keys()
    names = [as_keywords({name: getattr(stored.reading, name)}) for name in sorted(lost)]
    if len(stored.start) and not len(wanted.start):
        names.append("a starting state")
    return names
