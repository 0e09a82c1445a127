"""SOURCE as a table in a database, whose entries are spans of time, or as a Delta table."""

import contextlib
import dataclasses
import datetime as dt
import hashlib
import itertools
import time
from collections import Counter
from collections.abc import Collection, Generator, Iterator, Mapping

import pyarrow as pa

from spfilter import DataError, OptionError
from spfilter_io._databases.connection import literal, quote
from spfilter_io._parts import Part
from spfilter_io._reading.names import ColumnSelection
from spfilter_io._reading.request import Request
from spfilter_io._schemas import is_numeric, is_text
from spfilter_io._scratch import Recording
from spfilter_io._sources.database import DatabaseRows
from spfilter_io._sources.delta import DeltaRows
from spfilter_io._update.intake import Intake, Rows
from spfilter_io._update.manifest import FileEntry
from spfilter_io._update.partitions import UNTIMED

_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_SPAN = "span "
_NO_SPAN = f"{_SPAN}{UNTIMED}"


class _TableIntake(Intake):
    """Deleting rows is a change like any other, but losing the oldest may be their expiry."""

    def _keep_or_drop(self, known: Mapping[str, FileEntry]) -> None:
        live = _rows_by_label(self.entries)
        gone = [
            name
            for name, old in known.items()
            if name not in self.entries
            and (old.is_expired or self._has_own_rows(name) or live.keys().isdisjoint(old.pieces))
        ]
        first = min(live, default="")
        lost = [label for label in _rows_by_label(known) if label < first]
        self._check_removal(sorted(lost), "partition")
        if self._settings.removed == "keep":
            self.entries = {name: known[name].expired() for name in gone} | self.entries

    def _has_own_rows(self, name: str) -> bool:
        """Whether no other entry can have taken over its rows."""
        return False


class DeltaIntake(_TableIntake):
    def refresh(self, *, rebuild: bool) -> None:
        (table,) = self.sources.values()
        assert isinstance(table, DeltaRows)
        self._files = table.files(ColumnSelection.of(self._spec).times)
        known, changed = self._known, []
        for name, file in self._files.items():
            old, version = known.get(name), file.version()
            if old and old.sha256 == version and not (rebuild or old.is_expired):
                self.entries[name] = old
            else:
                self.entries[name] = FileEntry((), version, (), {}, False, None)
                changed.append(name)
        self.size = len(self._files)
        self.take([*changed, *(n for n, e in self.entries.items() if changed and e.needs_others)])
        first = min(_rows_by_label(self.entries), default="")
        self._keep_or_drop(known)
        if self._settings.removed == "keep" and not rebuild:
            self._check_kept(_rows_by_label(known), first)

    def _check_kept(self, before: Mapping[str, int], first: str) -> None:
        now = _rows_by_label(self.entries)
        for label in sorted(label for label in before if label <= first):
            if now[label] < before[label]:
                problem = f"rows of {label} have left files that hold later rows too"
                if label < first:
                    raise DataError(
                        f'{problem}, so `removed="keep"` cannot keep them; restore the source, '
                        "partition it by day, and let whole days expire"
                    )
                self._monitor.on_warning(f"{problem}, so they count as deleted, and are not kept")

    def take(self, names: Collection[str]) -> None:
        reader = self._reader(list(self._files.values()), None, ())
        with self._monitor.progress(sum(self._files[name].size for name in names)) as on_read:
            for name in dict.fromkeys(names):
                rows, needs_others = reader.read_each(
                    self._files[name], self._settings.start, self._set_aside, on_read
                )
                self._note(name, rows, needs_others=needs_others, encoding=None)
                self.files_read.add(name)


class Header(DatabaseRows):
    """The columns alone, to settle the settings."""

    def read(self, request: Request) -> Iterator[Part]:
        with self.database.transaction() as connection:
            self.describe(connection)
        return self.parts([])


class DatabaseIntake(_TableIntake):
    """The server sums the rows' hashes by span of time. All questions see the same moment.

    A span is mostly a partition. Nothing rests on that, as the rows are cut by their times once
    they are read. So times that the server cannot read can all be in one span.
    """

    noun = "partition"

    def refresh(self, *, rebuild: bool) -> None:
        (header,) = self.sources.values()
        assert isinstance(header, DatabaseRows)
        self._table = table = DatabaseRows(header.database, self._settings.selection)
        self._connection = self.cleanup.enter_context(table.database.transaction())
        table.describe(self._connection)
        self._choose_spans()
        self._order = table.order(self._times, [] if self._is_in_order else [self._span])
        described = repr([(c.name, str(c.type), c.declared) for c in table.columns]) + self._order
        self._shape = hashlib.sha256(described.encode()).hexdigest()[:16]
        self._unasked: set[str] = set()
        before, known = self._dest.manifest, self._known
        if before and before.partition_seconds != self._settings.partitioning.seconds:
            if self._settings.removed == "keep" and any(e.is_expired for e in known.values()):
                raise OptionError(
                    f"{self._dest.name} keeps rows that have expired, so `partition` must stay"
                )
            known = {}
        self._ask(known, None if rebuild else self._earliest_asked(known), rebuild=rebuild)

    def _choose_spans(self) -> None:
        self._times = ColumnSelection.of(self._spec).times
        found, seconds = self._table.named(self._times), None
        self._time, self._per_second, self._is_in_order = "NULL", None, True
        if len(found) == 1 and not self._settings.reading.time_format:
            self._time, unit = quote(found[0].name), self._spec.options.get("time_unit")
            if unit and is_numeric(found[0].type):
                self._per_second = _PER_SECOND[unit]
                seconds = f"CAST({self._time} AS double precision) / {self._per_second}"
            else:
                seconds = self._connection.seconds(found[0])
                self._is_in_order = seconds is None or not is_text(found[0].type)
        self._span, self._seconds = "CAST(NULL AS bigint)", seconds
        if seconds:
            spans = self._settings.partitioning
            self._span = self._connection.floor(f"({seconds} - {spans.origin}) / {spans.seconds}")
        # An index on the time can answer the first.
        self._has_no_span = f"{self._time if seconds and self._is_in_order else self._span} IS NULL"

    def _earliest_asked(self, known: Mapping[str, FileEntry]) -> int | None:
        live = {name: entry for name, entry in known.items() if not entry.is_expired}
        if self.lookback is None or any(
            not e.sha256.startswith(self._shape) for e in live.values()
        ):
            return None
        if not (numbers := [number for number in map(_number, live) if number is not None]):
            return None
        spans = self._settings.partitioning
        # A row that is dated ahead of the clock does not count as the newest.
        now = time.time() - spans.origin
        ends = ((number + 1) * spans.seconds for number in numbers if number * spans.seconds <= now)
        newest = min(now, max(ends, default=now))
        return int((newest - self.lookback) // spans.seconds)

    def _from(self, number: int) -> str:
        """For an index on the time. It starts early enough for any offset from UTC."""
        spans = self._settings.partitioning
        start = (number - (number <= 0)) * spans.seconds + spans.origin - 86_400
        if self._per_second:
            return f"{self._time} >= {start * self._per_second}"
        day = dt.date.fromordinal(max(1, dt.date(1970, 1, 1).toordinal() + start // 86_400))
        return f"{self._time} >= {literal(day.isoformat())}"

    def _ask(self, known: Mapping[str, FileEntry], since: int | None, *, rebuild: bool) -> None:
        rest, self.entries = self._table.sql, {}
        if since is not None:
            rest += f" WHERE {self._from(since)} AND {self._span} >= {since} OR {self._has_no_span}"
            numbers = {name: n for name in known if (n := _number(name)) is not None}
            self.entries = {name: known[name] for name in numbers if numbers[name] < since}
        self._unasked, self._counts, changed = set(self.entries), {}, []
        sums = self._connection.checksums(self._table.columns, self._span, rest)
        bounds = self._bounds(rest)
        follows_expiry = all(entry.is_expired for entry in self.entries.values())
        for number in sorted(sums, key=lambda number: (number is None, number)):
            name, (count, total) = f"{_SPAN}{UNTIMED if number is None else number}", sums[number]
            old, checksum = known.get(name), f"{self._shape} {count} {total % 2**64:x}"
            may_expire = self._settings.removed == "keep" and number is not None
            has_shrunk = old and count < sum(old.rows.values())
            stamp = bounds.get(number, ())
            was = old.stamp if old and follows_expiry and not old.is_expired else ()
            if was and stamp and stamp[0] > was[0] and (stamp[1] > was[1] or not has_shrunk):
                if not rebuild:
                    raise DataError(
                        f"{self._table.name} has both lost the first rows of "
                        f'{min(known[name].pieces)} and gained others, so `removed="keep"` cannot '
                        "keep them; restore them and let rows expire later, or give them up with "
                        "`rebuild=True`"
                    )
                has_shrunk = False
            if old and has_shrunk and may_expire and (follows_expiry or old.is_expired):
                self.entries[name] = self._expiring(old, count, total % 2**64)
                continue
            follows_expiry, self._counts[name] = False, count
            if old and old.sha256 == checksum and not (rebuild or old.is_expired):
                self.entries[name] = dataclasses.replace(old, stamp=stamp)
            else:
                self.entries[name] = FileEntry(stamp, checksum, (), {}, False, None)
                changed.append(name)
        self.size = len(self._counts) + sum(not known[name].is_expired for name in self._unasked)
        self._fetch([name for name in changed if name in self._counts])
        self._keep_or_drop(known)

    def _bounds(self, rest: str) -> dict[int | None, tuple[int, ...]]:
        """Each span's first and last second. A count cannot show that rows both came and went."""
        if self._settings.removed != "keep" or not self._seconds:
            return {}
        cells = (self._span, f"min({self._seconds})", f"max({self._seconds})")
        numbers = ", ".join(f"CAST({cell} AS bigint)" for cell in cells)
        rows = self._connection.run(f"SELECT {numbers} FROM {rest} GROUP BY 1")
        return {number: tuple(ends) for number, *ends in rows if number is not None}

    def _expiring(self, old: FileEntry, count: int, total: int) -> FileEntry:
        """A cut-off by age takes a span's rows bit by bit, and none of that is a correction."""
        left = old.stamp[0] if len(old.stamp) == 2 else 0
        if old.is_expired and old.stamp != (count, total) and count >= left:
            self._monitor.on_warning(
                f"{self._table.name} has new or changed rows of {min(old.pieces)}, which has "
                f"expired, so {self._dest.name} keeps its rows of that time as they were"
            )
        return dataclasses.replace(old.expired(), stamp=(count, total))

    def _has_own_rows(self, name: str) -> bool:
        return _number(name) is not None

    def take(self, names: Collection[str]) -> None:
        if self._unasked.isdisjoint(names):
            self._fetch(names)
        else:
            # The replay starts before `lookback`, and no row is read under a stale checksum.
            self._ask(self.entries, None, rebuild=False)

    def _fetch(self, wanted: Collection[str]) -> None:
        """With one query, whose rows come span by span."""
        if not (names := [name for name in self._counts if name in set(wanted)]):
            return
        table, rest = self._table, self._table.sql
        if len(names) < len(self.entries):
            conditions = [self._has_no_span] * (_NO_SPAN in names)
            if numbers := [number for number in map(_number, names) if number is not None]:
                listed = ", ".join(map(str, numbers))
                conditions.append(f"{self._from(numbers[0])} AND {self._span} IN ({listed})")
            rest += f" WHERE {' OR '.join(conditions)}"
        ends = list(itertools.accumulate(self._counts[name] for name in names))

        def fetch() -> Generator[pa.Table, None, None]:
            left = ends[-1]
            for rows in self._connection.fetch(table.columns, rest + self._order):
                if (left := left - len(rows)) < 0:
                    break
                yield rows
            if left:
                raise DataError(
                    f"{table.name} gave other rows when it was asked again; leave out all that is "
                    "random or changes by itself"
                )

        def by_span(parts: Iterator[Part]) -> Iterator[tuple[str, Part]]:
            at = 0
            for part in parts:
                while len(part):
                    at += part.first_row > ends[at]
                    size = min(len(part), ends[at] - part.first_row + 1)
                    yield names[at], part.slice(0, size)
                    part = part.slice(size, len(part))

        def set_aside(parts: Iterator[Part]) -> dict[str, Rows]:
            spans = itertools.groupby(by_span(parts), lambda pair: pair[0])
            return {
                name: self._set_aside((part for _, part in own), self.entries[name].sha256)
                for name, own in spans
            }

        table.rows, reader = Recording(fetch()), self._reader([table], None, ())
        with contextlib.closing(table):
            found, _ = reader.read_each(table, self._settings.start, set_aside)
        for name, rows in found.items():
            self._note(name, rows, needs_others=False, encoding=None)
        self.files_read.update(names)


def _number(name: str) -> int | None:
    return int(name.removeprefix(_SPAN)) if name.startswith(_SPAN) and name != _NO_SPAN else None


def _rows_by_label(entries: Mapping[str, FileEntry]) -> Counter[str]:
    return sum((Counter(entry.rows) for entry in entries.values()), Counter[str]())
