"""A bounded sample of a user's readings, for the design page."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Unpack

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from spfilter._design import Design
from spfilter._design.page import render, start_of
from spfilter._errors import DataError
from spfilter._keyed import KeyedLowPass, spec_of
from spfilter._keys import key_hashes
from spfilter._lengths import Duration, LengthLike
from spfilter._rate import RATE_NAMES, Rate, RateOptions

MOST_KEYS = 12
# Shared equally between the keys.
MOST_READINGS = 60_000
_LONGEST_LABEL = 100


@dataclass
class _Series:
    """A key's earliest readings, in the order in which the filter takes them."""

    label: str
    times: NDArray[Any]
    values: NDArray[np.float64]
    seen: int = 0

    def add(self, times: NDArray[Any], values: NDArray[np.float64], most: int) -> None:
        self.seen += len(values)
        times, values = np.append(self.times, times), np.append(self.values, values)
        earliest = np.argsort(times, kind="stable")[:most]
        self.times, self.values = times[earliest], values[earliest]

    def gaps(self) -> NDArray[np.float64]:
        """As in the kernel, whole times are subtracted before they are rounded to floats."""
        gaps = np.diff(self.times)
        return gaps if gaps.dtype.kind == "f" else gaps.view(np.uint64).astype(np.float64)


class PageSample:
    """Collects readings for a design page, in memory that does not grow with them.

    It keeps the first 12 keys that have a reading, and the earliest readings of each, up to 60,000
    in all. No later row can change their outputs, so the page draws what the filter gives.

    Args:
        value: The name of the value column.
        by: The names of the key columns.
        time: The name of the time column.
        time_unit: What a numeric time counts since 1970.
        sample_interval: As for `Design`.
        **options: The setting at which the page opens, if any, and `sample_rate`.

    Examples:
        >>> sample = PageSample("temp", by=["sensor"])
        >>> sample.add(pa.table({"sensor": ["a", "b", "a"], "temp": [20, 21, 22]}))
        >>> sample.summary()
        'all 3 readings of 2 keys'
    """

    def __init__(
        self,
        value: str,
        *,
        by: Sequence[str] = (),
        time: str | None = None,
        time_unit: Literal["s", "ms", "us", "ns"] | None = None,
        sample_interval: LengthLike | None = None,
        **options: Unpack[RateOptions],
    ) -> None:
        self._sampling = Design(
            alpha=1, sample_rate=options.get("sample_rate"), sample_interval=sample_interval
        )
        options["sample_rate"] = self._sampling.sample_rate
        self._rate = None
        if any(options.get(name) is not None for name in RATE_NAMES):
            self._rate = Rate.parse(options)
        else:
            options["alpha"] = 1
        self._spec = spec_of(KeyedLowPass(value, by=by, time=time, time_unit=time_unit, **options))
        self._series: dict[int, _Series] = {}
        self._clock: str | None = None
        self._seen = 0

    def add(self, table: pa.Table) -> None:
        """Take the next rows, in any order. Those with no reading or no time are left out."""
        spec = self._spec
        table = table.select(spec.inputs)
        values = spec.read_values(spec.values[0], table[spec.values[0]])
        usable = np.isfinite(values)
        if spec.time is None:
            times = np.zeros(len(table), np.int64)
        else:
            column = spec.read_times(table[spec.time])
            if column.null_count == len(column):
                return
            usable &= column.is_valid().to_numpy(zero_copy_only=False)
            times = self._ticks(column)
        rows = np.flatnonzero(usable)
        self._seen += len(rows)
        keys = key_hashes(table, spec.by)[rows] if spec.by else np.zeros(len(rows), np.uint64)
        others = np.flatnonzero(~np.isin(keys, np.array(list(self._series), np.uint64)))
        while len(others) and len(self._series) < MOST_KEYS:
            key, label = keys[others[0]], self._label(table, int(rows[others[0]]))
            self._series[int(key)] = _Series(label, times[:0].copy(), np.empty(0))
            others = others[keys[others] != key]
        for known, series in self._series.items():
            own = rows[keys == np.uint64(known)]
            series.add(times[own], values[own], MOST_READINGS // len(self._series))

    def _ticks(self, times: pa.Array) -> NDArray[Any]:
        kind, clock = times.type, "numbers"
        if pa.types.is_timestamp(kind):
            clock = "zoned datetimes" if kind.tz else "naive datetimes"
        elif pa.types.is_duration(kind):
            clock = "durations"
        if self._clock not in (None, clock):
            raise DataError(
                f"{self._spec.time!r} mixes {self._clock} and {clock}; convert them to one type"
            )
        self._clock = clock
        numbers = times if clock == "numbers" else times.cast(pa.int64())
        return np.asarray(numbers.fill_null(0))

    def _label(self, table: pa.Table, row: int) -> str:
        parts = (table[name][row].as_py() for name in self._spec.by)
        label = ", ".join("(empty)" if part in (None, "") else str(part) for part in parts)
        return label if len(label) <= _LONGEST_LABEL else f"{label[:_LONGEST_LABEL]}\u2026"

    def summary(self) -> str:
        """Which part of the data it holds, in words."""
        every = self._series.values()
        held, of_these = sum(len(one.values) for one in every), sum(one.seen for one in every)
        part = f"all {held:,} readings" if held > 1 else "the one reading"
        if held < of_these:
            part = f"the {'earliest' if self._spec.time else 'first'} {held:,} readings"
        if self._spec.by:
            first = "the first " * (of_these < self._seen)
            part += f" of {first}{len(every)} key{'s' * (len(every) != 1)}"
        return part + f", out of {self._seen:,} readings in all" * (held < self._seen)

    def page(self, *, source: str, command: Sequence[str], call: str) -> str:
        """The page, as one HTML file. It shows each of these as text.

        Args:
            source: Where the readings came from.
            command: The command that smooths them, less its setting, in pieces quoted for a shell.
            call: The same in Python, up to the last keywords, which the page adds.
        """
        spec = self._spec
        if not self._series:
            timed = f" with a time in {spec.time!r}" if spec.time else ""
            raise DataError(f"{source} has no reading in {spec.values[0]!r}{timed} to draw")
        keys = [self._describe(series) for series in self._series.values()]
        sample = {
            "source": source,
            "summary": self.summary(),
            "value": spec.values[0],
            "by": spec.by,
            "time": spec.time,
            "inSeconds": self._clock not in (None, "numbers"),
            "keys": keys,
            "command": list(command),
            "call": call,
        }
        design, setting = self._sampling, self._rate
        if setting:
            amount = setting.amount
            number: Any = {setting.name: amount.seconds if isinstance(amount, Duration) else amount}
            design = Design(**number, sample_rate=design.sample_rate or keys[0].get("rate"))
        return render(design, start_of(setting, self._sampling), sample)

    def _describe(self, series: _Series) -> dict[str, Any]:
        described = {"label": series.label, "seen": series.seen, "values": series.values.tolist()}
        if self._spec.time is None:
            return described
        gaps = series.gaps()
        ticks_per_unit = 1 if self._clock == "numbers" else 1e9
        rate = ticks_per_unit / float(np.median(gaps[gaps > 0])) if gaps.any() else 1
        return described | {"gaps": gaps.tolist(), "rate": rate, "first": self._first(series)}

    def _first(self, series: _Series) -> str:
        first = series.times[0].item()
        if self._clock in ("numbers", "durations"):
            return str(first) if self._clock == "numbers" else f"{first / 1e9:g} s"
        moment = str(np.datetime64(first // 10**9, "s")).replace("T", " ")
        return moment + " UTC" * (self._clock == "zoned datetimes")
