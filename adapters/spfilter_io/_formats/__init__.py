"""File formats. A new one is a module with a `Format`, and a line in `FORMAT_TABLE`."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import IO, TypeAlias

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._formats import arrow, csv, influx, jsonl, parquet, workbook
from spfilter_io._formats.format import Format

FORMAT_TABLE = {
    kind.name: kind
    for kind in (
        csv.CSV,
        parquet.PARQUET,
        arrow.ARROW,
        jsonl.JSONL,
        influx.INFLUX,
        workbook.WORKBOOK,
    )
}
FORMATS = tuple(name for name, kind in FORMAT_TABLE.items() if kind.write)
"""The names of the formats that can be both read and written."""
COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zstd")
_Open: TypeAlias = Callable[[], AbstractContextManager[IO[bytes]]]


def _check(name: str | None) -> None:
    if name is not None and not (name in FORMAT_TABLE and FORMAT_TABLE[name].write):
        raise OptionError(f"{name!r} is no format; give one of {', '.join(FORMATS)}")


def _by_extension(suffix: str) -> str | None:
    known = (
        kind.name for kind in FORMAT_TABLE.values() if kind.write and suffix in kind.extensions
    )
    return next(known, None)


def input_format(path: Path | None, fallback: str | None, open_file: _Open | None = None) -> str:
    """The path is only a name. A pipe has no `open_file`."""
    _check(fallback)
    if path and path.suffix.lower() in COMPRESSED:
        path = path.with_suffix("")
    suffix = path.suffix.lower() if path else ""
    if open_file and suffix in workbook.WORKBOOK.extensions:
        # Many a web export is text with such a name.
        with open_file() as file:
            is_workbook = file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
        return "workbook" if is_workbook else "csv"
    # Loggers give their text files all sorts of extensions.
    return _by_extension(suffix) or fallback or ("jsonl" if suffix == ".json" else "csv")


def output_format(where: Location | None, fallback: str | None, forced: str | None) -> Format:
    _check(forced)
    _check(fallback)
    suffix = where.suffix if where else ""
    known = forced or _by_extension(suffix) or fallback
    if known is None and suffix not in ("", ".txt"):
        listed = ", ".join(FORMAT_TABLE[name].extensions[0] for name in FORMATS)
        raise OptionError(f"cannot tell the format of {where}; use {listed}, or `output_format`")
    return FORMAT_TABLE[known or "csv"]
