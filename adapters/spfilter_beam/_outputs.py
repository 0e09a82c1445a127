"""The side outputs and the counters."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa
from apache_beam.metrics import Metrics
from apache_beam.pvalue import TaggedOutput

from spfilter_beam._blocks import pieces, rows_of, to_elements

LATE, REJECTED, STATE = "late", "rejected", "state"


def count(name: str, amount: int) -> None:
    if amount:
        Metrics.counter("spfilter", name).inc(int(amount))


def rejected(elements: Iterable[Any], reason: object) -> Iterator[TaggedOutput]:
    for element in elements:
        count(REJECTED, len(element) if isinstance(element, pa.RecordBatch | pa.Table) else 1)
        yield TaggedOutput(REJECTED, {"row": element, "reason": str(reason)})


def rejected_block(block: pa.Table, reason: object) -> Iterator[TaggedOutput]:
    return rejected(_unchanged(block), reason)


def late_block(block: pa.Table) -> Iterator[TaggedOutput]:
    count(LATE, len(block))
    for element in _unchanged(block):
        yield TaggedOutput(LATE, element)


def _unchanged(block: pa.Table) -> Iterator[Any]:
    for piece in pieces(block):
        yield from to_elements(rows_of(piece))
