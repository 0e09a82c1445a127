"""Names the column that an output format cannot hold, which pyarrow and Polars do not."""

from collections.abc import Callable
from typing import TypeVar

import pyarrow as pa

from spfilter import DataError
from spfilter_io._schemas import is_period

Encoded = TypeVar("Encoded")


def encode(encoder: Callable[[pa.Table], Encoded], table: pa.Table, format_name: str) -> Encoded:
    """What `encoder` gives. If it refuses, it is tried on each column alone."""
    try:
        return encoder(table)
    except _refusals():
        for index, field in enumerate(table.schema):
            try:
                encoder(table.select([index]))
            except _refusals():
                raise _unwritable(field.name, str(field.type), format_name) from None
        raise


def refuse_periods(schema: pa.Schema, format_name: str) -> None:
    """As text, a pandas period would come out as a bare count since 1970."""
    for field in schema:
        if is_period(field):
            raise _unwritable(field.name, "pandas periods", format_name)


def _unwritable(column: str, contents: str, format_name: str) -> DataError:
    return DataError(
        f"the column {column!r} holds {contents}, which cannot be written as {format_name}; "
        'write Arrow, as with `output="out.arrow"`, or convert or drop that column'
    )


def _refusals() -> tuple[type[BaseException], ...]:
    # Polars is slow to import, and an `except` clause calls this only after a failure.
    from polars.exceptions import PanicException, PolarsError

    return pa.ArrowNotImplementedError, PolarsError, PanicException
