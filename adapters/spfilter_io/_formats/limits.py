"""What is refused, so that no file can take unbounded memory or time."""

from spfilter import DataError

LINE_BYTES = 16 << 20  # after decompression, and for a row that spans lines too
COLUMNS = 20_000
# Parquet takes two levels for a list, and its readers stop at 100.
JSON_DEPTH = 40
# Each row has a cell for every field, so rows that share few fields cost far more than their size.
SPARSE_FIELDS, SPARSE_RATIO = 1_000, 10
NESTED_FIELDS = 1_000  # past which a nested column is kept as JSON text
UNPACKED_RATIO = 1_000
UNPACKED_BYTES = 64 << 20  # whatever the ratio
HEAD_LINES = 1_000
NAME_ROWS = 3
UNITS_ROWS = 5
FOOTER_LINES = 100
SHEET_CELLS = 20_000_000
WORKBOOK_BYTES = 1 << 30  # unpacked
SHARED_TEXT_BYTES = 256 << 20  # in a sheet, with each use of a string counted


def too_long(place: str) -> DataError:
    return DataError(
        f"{place}: the line is longer than the limit of {LINE_BYTES >> 20} MiB; "
        "check that this is a table with a row on each line, and that its quotes are closed"
    )


def too_wide(place: str) -> DataError:
    return DataError(
        f"{place}: there are more columns than the limit of {COLUMNS:,}; "
        "put each reading on a row of its own"
    )


def check_fields(place: str, fields: int, widest_row: int) -> None:
    if fields > COLUMNS:
        raise too_wide(place)
    if fields > max(SPARSE_FIELDS, SPARSE_RATIO * widest_row):
        raise DataError(
            f"{place}: rows that share few fields have brought more than the limit of "
            f"{SPARSE_FIELDS:,}; put what varies in their names into a field of its own"
        )


def too_deep(place: str) -> DataError:
    return DataError(
        f"{place}: the JSON is nested deeper than the limit of {JSON_DEPTH} levels; flatten it"
    )
