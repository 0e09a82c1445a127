"""What is refused, so that no file can take unbounded memory or time. docs/files.md lists these."""

from spfilter import DataError

LINE_BYTES = 16 << 20  # after decompression, and for a row that spans lines too
COLUMNS = 20_000
JSON_DEPTH = 100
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


def too_deep(place: str) -> DataError:
    return DataError(
        f"{place}: the JSON is nested deeper than the limit of {JSON_DEPTH} levels; flatten it"
    )
