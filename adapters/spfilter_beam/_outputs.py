"""The outputs, the counters and the warnings."""

import heapq
import logging
from collections.abc import Container, Iterable, Iterator
from itertools import chain
from operator import itemgetter
from typing import Any

import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import TimestampedValue
from apache_beam.utils.timestamp import Timestamp

from spfilter import SpfilterError
from spfilter.extend import Rows, Shard
from spfilter_beam._elements import holds_dicts, to_dicts, to_elements
from spfilter_beam._routing import unrouted

LATE, REJECTED, STATE = "late", "rejected", "state"


def to_timestamp(nanoseconds: int) -> Timestamp:
    """Runners keep only whole milliseconds."""
    return Timestamp(micros=nanoseconds // 10**6 * 1000)


def count(name: str, amount: int, namespace: str = "spfilter") -> None:
    if amount:
        Metrics.counter(namespace, name).inc(int(amount))


class Outputs:
    """Makes and counts one DoFn's outputs. It logs the first rejection of each cause.

    Attributes:
        unread: The outputs for which a row fails the job.
    """

    def __init__(self) -> None:
        self.unread: Container[str] = ()
        self._warned: set[str] = set()

    def of(self, released: list[Rows]) -> Iterable[Any]:
        """Smoothed dicts come out in time order, whatever their fields."""
        dicts = [rows for rows in released if rows.status == "smoothed" and holds_dicts(rows)]
        if len(dicts) < 2:
            return chain.from_iterable(map(self._tagged, released))
        others = [rows for rows in released if rows.status != "smoothed" or not holds_dicts(rows)]
        ranked = (zip(rows.ranks, self._tagged(rows), strict=True) for rows in dicts)
        in_order = map(itemgetter(1), heapq.merge(*ranked, key=itemgetter(0)))
        return chain(in_order, *map(self._tagged, others))

    def rejection(self, element: Any, error: BaseException | None) -> dict[str, Any]:
        if REJECTED in self.unread:
            raise unrouted(REJECTED, error, element)
        size = len(element) if isinstance(element, pa.RecordBatch | pa.Table) else 1
        # Other errors come from a field's own code, when it is stored.
        cause = error.code if isinstance(error, SpfilterError) else "field_type"
        count(REJECTED, size)
        self.count_cause(cause, str(error), size)
        return {"row": element, "reason": str(error)}

    def count_cause(self, cause: str, reason: str, size: int, namespace: str = "spfilter") -> None:
        counter = f"{REJECTED}_{cause}"
        count(counter, size, namespace)
        self.warn_once(
            counter,
            f"a row was rejected: {reason}. The counter {counter} counts such rows, and the "
            "output `rejected` holds them",
        )

    def warn_once(self, subject: str, message: str) -> None:
        if subject not in self._warned:
            self._warned.add(subject)
            logging.getLogger("spfilter_beam").warning(message)

    def _tagged(self, rows: Rows) -> Iterator[Any]:
        if rows.status == LATE and LATE in self.unread:
            raise unrouted(LATE, rows.error, next(to_elements(rows)))
        if rows.status != REJECTED:
            count(rows.status, len(rows.table))
        elements = self._elements(rows)
        if rows.status == "smoothed":
            return elements
        return (TaggedOutput(rows.status, element) for element in elements)

    def _elements(self, rows: Rows) -> Iterator[Any]:
        if rows.status == REJECTED:
            return (self.rejection(element, rows.error) for element in to_elements(rows))
        return to_elements(rows)


class EventTimeOutputs(Outputs):
    """Stamps smoothed and late rows with their own time."""

    def _elements(self, rows: Rows) -> Iterator[Any]:
        if rows.status == REJECTED:
            end = to_timestamp(Shard.END)
            return (TimestampedValue(element, end) for element in super()._elements(rows))
        stamps = (Timestamp(micros=micros) for micros in (rows.times // 1000).tolist())
        return map(TimestampedValue, to_dicts(rows), stamps)
