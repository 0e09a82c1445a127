"""`Smooth` for (key, number) pairs, whose time is their Beam timestamp."""

import copy
from collections.abc import Container, Iterator
from typing import Any, Literal, NamedTuple, Optional, Self, Unpack

import apache_beam as beam
from apache_beam.typehints import trivial_inference, typehints
from apache_beam.typehints.decorators import IOTypeHints

from spfilter import (
    DataError,
    FilterOptions,
    InputTypeError,
    KeyedLowPass,
    LateDataError,
    OptionError,
)
from spfilter.extend import Shard, ShardPlan, spec_of
from spfilter_beam._outputs import LATE, REJECTED
from spfilter_beam._routing import Unread, unrouted
from spfilter_beam._transform import Duration, Smooth, is_stream

# Runners store these names with the rows that wait.
_KEY, _GIVEN_KEY, _VALUE, _TIME = "key", "given_key", "value", "timestamp"


class PerKeyResult(NamedTuple):
    smoothed: Any
    late: Any
    rejected: Any


class SmoothPerKey(beam.PTransform):
    """Takes `(key, number)` pairs in the global window, and gives `(key, smoothed)` for each.

    A reading's time is its element's timestamp. Keys are compared as by `GroupByKey`, and may be
    of any type that it takes. A missing reading gives `None`.

    A late pair fails the job, and so does one that is rejected, such as for a value that is no
    number. Read them from `with_outputs`, or give `late="skip"` and `on_error="skip"`.

    Args:
        max_delay: As for `Smooth`, like `max_ahead`, `flush_every`, `shards` and `on_error`.
        timestamps: As for `Smooth`. The default is "event" for bounded input, and "flush" for a
            stream.
        **options: The filter's options, such as `tau="10m"`. `emit` takes one name.
    """

    def __init__(
        self,
        *,
        max_delay: Duration = "0s",
        max_ahead: Duration | None = "1d",
        flush_every: Duration | None = None,
        shards: int = 16,
        on_error: Literal["raise", "skip"] = "raise",
        timestamps: Literal["flush", "event"] | None = None,
        **options: Unpack[FilterOptions],
    ) -> None:
        super().__init__()
        if options.get("time_unit") is not None:
            raise OptionError("the times are Beam's timestamps; leave `time_unit` out")
        options["time_unit"] = "us"
        smoother = KeyedLowPass(_VALUE, by=_KEY, time=_TIME, **options)
        spec = spec_of(smoother)
        if len(spec.outputs) > 1 or spec.option_columns:
            raise OptionError(
                "a pair holds one number, so `emit` takes one name and no option can come from a "
                "column; for more, use Smooth on rows"
            )
        (self._output,) = spec.outputs
        self._keeps_all = False
        self._must_route = ShardPlan(smoother, on_error=on_error).must_route
        holding: dict[str, Any] = {
            "max_delay": max_delay,
            "max_ahead": max_ahead,
            "flush_every": flush_every,
        }
        self._for_stream, self._for_bounded = (
            Smooth(smoother, **holding, shards=shards, timestamps=timestamps or default)
            for default in ("flush", "event")
        )

    def with_outputs(self) -> Self:
        """The transform with three outputs: `smoothed`, `late` pairs, and `rejected`.

        A rejection is a dict of the pair as `"row"`, and the `"reason"`.
        """
        transform = copy.copy(self)
        transform._keeps_all = True  # noqa: SLF001
        return transform

    def expand(self, pairs: Any) -> Any:
        key_type, _ = trivial_inference.key_value_types(pairs.element_type)
        coder = beam.coders.registry.get_coder(key_type)
        to_rows = beam.Map(_to_row, coder, coder.as_deterministic_coder(self.label))
        smooth = self._for_stream if is_stream(pairs) else self._for_bounded
        result = pairs | "ToRows" >> to_rows | "Smooth" >> smooth
        # Older releases of Beam do not know `float | None`.
        pair_type = typehints.KV[key_type, Optional[float]]  # noqa: UP045
        to_pairs = beam.Map(_to_pair, coder, self._output).with_output_types(pair_type)
        smoothed = result.smoothed | "ToPairs" >> to_pairs
        # An upgrade of a running job needs the same labels.
        labels = ("LatePairs", "RejectedPairs") if self._keeps_all else ("WarnOfLate", "Fail")
        to_late, to_rejected = beam.ParDo(_LatePairs(coder)), beam.ParDo(_RejectedPairs(coder))
        late = result.late | labels[0] >> to_late
        rejected = result.rejected | labels[1] >> to_rejected
        unread = Unread(self._must_route, late=late, rejected=rejected)
        to_late.fn.unread = to_rejected.fn.unread = unread
        return PerKeyResult(smoothed, late, rejected) if self._keeps_all else smoothed

    def default_type_hints(self) -> Any:
        return IOTypeHints.empty()


def _to_row(
    pair: Any, coder: Any, deterministic: Any, timestamp: Any = beam.DoFn.TimestampParam
) -> Any:
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputTypeError(
            f"SmoothPerKey takes (key, number) pairs, but got {pair!r:.60}; use Smooth for rows"
        )
    # Elements that were never stamped lie before all time, and a global group's at its end.
    is_stamped = abs(timestamp.micros) < Shard.END // 1000
    time = timestamp.micros if is_stamped else None
    key, value = pair
    # The deterministic form compares keys, but would give back a script's own class as a copy.
    keys = {_KEY: deterministic.encode(key).hex(), _GIVEN_KEY: coder.encode(key)}
    return {**keys, _VALUE: value, _TIME: time}


def _to_pair(row: Any, coder: Any, name: str) -> Any:
    return coder.decode(row[_GIVEN_KEY]), row[name]


class _BadPairs(beam.DoFn):
    def __init__(self, coder: Any) -> None:
        self._coder = coder
        self.unread: Container[str] = ()


class _LatePairs(_BadPairs):
    def process(self, row: Any) -> Iterator[Any]:
        pair = _to_pair(row, self._coder, _VALUE)
        if LATE in self.unread:
            error = LateDataError(
                "the pair is late: the watermark had passed its timestamp by more than "
                "`max_delay`; raise that, or keep such pairs with SmoothPerKey(...).with_outputs()"
            )
            raise unrouted(LATE, error, pair)
        yield pair


class _RejectedPairs(_BadPairs):
    def process(self, rejection: Any) -> Iterator[Any]:
        row, reason = rejection["row"], rejection["reason"]
        if row[_TIME] is None:
            reason = "the pair has no timestamp; give it one with beam.window.TimestampedValue"
        pair = _to_pair(row, self._coder, _VALUE)
        if REJECTED in self.unread:
            raise unrouted(REJECTED, DataError(reason), pair)
        yield {"row": pair, "reason": reason}
