"""The output of an earlier run, to which this one adds its rows."""

import contextlib
import shutil
from collections.abc import Iterator
from typing import BinaryIO

import pyarrow as pa

from spfilter import DataError
from spfilter.extend import Location
from spfilter_io._formats.format import BinaryOutput, TextOutput
from spfilter_io._schemas import conform, widen


class EarlierOutput:
    def __init__(self, where: Location, encoding: TextOutput | BinaryOutput) -> None:
        self._where, self._encoding = where, encoding

    def schema_with(self, new: pa.Schema) -> pa.Schema:
        """The file's columns, in types that also hold the new rows."""
        with self._reading():
            earlier = self._schema(new)
            if earlier is None:
                return new
            for name in new.names:
                if name not in earlier.names:
                    raise self._misfit(f"it has no column {name!r}")
            return widen([earlier, new])

    def tables(self) -> Iterator[pa.Table]:
        """The rows of a binary file, which can only be added to by copying it."""
        if isinstance(self._encoding, BinaryOutput):
            with self._reading(), self._where.open() as file:
                yield from filter(len, self._encoding.tables(file))

    def tables_as(self, schema: pa.Schema) -> Iterator[pa.Table]:
        with self._reading():
            yield from (conform(table, schema).cast(schema) for table in self.tables())

    def copy_lines(self, target: BinaryIO) -> None:
        with self._where.open() as file:
            shutil.copyfileobj(file, target)
            if file.read_at(1, file.size() - 1) != b"\n":
                target.write(b"\n")

    def _schema(self, new: pa.Schema) -> pa.Schema | None:
        """None where the file sets no limit to the columns."""
        if isinstance(self._encoding, BinaryOutput):
            return next((table.schema for table in self.tables()), None)
        with self._where.open() as file:
            if (header := self._encoding.columns(file)) is None:
                return None
        # A name may have been written with an apostrophe, to keep it from being a formula.
        escaped = {f"'{name}": name for name in new.names if f"'{name}" not in new.names}
        return pa.schema((escaped.get(name, name), pa.null()) for name in header)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (MemoryError, DataError):
            raise
        except (pa.ArrowException, OSError, ValueError) as error:
            raise self._misfit(str(error)) from None

    def _misfit(self, reason: str) -> DataError:
        return DataError(
            f"this run continues an earlier one, so it adds to {self._where}, but cannot "
            f"({reason}); move that file away, or name another output"
        )
