"""One set of columns for all partitions, without which they would not read as one dataset."""

from collections.abc import Mapping, Sequence

import pyarrow as pa

from spfilter import DataError
from spfilter_io._reading.names import fold
from spfilter_io._schemas import MISFITS, first_misfit, stack, widen
from spfilter_io._update.manifest import FileEntry, decode_schema


class Columns:
    """The columns of all these files. The first to spell a name decides its case."""

    def __init__(self, entries: Mapping[str, FileEntry]) -> None:
        self._spelling: dict[str, str] = {}
        first_files: dict[str, str] = {}
        for name, entry in entries.items():
            for encoded in entry.schemas:
                first_files.setdefault(encoded, name)
        schemas = [self._respelt(decode_schema(encoded)) for encoded in first_files]
        try:
            self.schema = widen(schemas)
        except MISFITS as error:
            raise _misfit(list(first_files.values())[first_misfit(schemas)], error) from None

    def join(self, tables: Sequence[pa.Table], files: Sequence[str]) -> pa.Table:
        """The rows of these files' tables, under all the columns."""
        tables = [table.rename_columns(self._respelt(table.schema).names) for table in tables]
        # A column with no value has no type to keep to.
        valued = [
            table.select([at for at, one in enumerate(table.columns) if one.null_count < len(one)])
            for table in tables
        ]
        try:
            return stack(valued, self.schema)
        except MISFITS as error:
            if len(tables) > 1:
                for table, file in zip(tables, files, strict=True):
                    self.join([table], [file])
            raise _misfit(files[0], error) from None

    def _respelt(self, schema: pa.Schema) -> pa.Schema:
        taken, fields = set(schema.names), []
        for field in schema:
            usual = self._spelling.setdefault(fold(field.name), field.name)
            fields.append(field if usual in taken else field.with_name(usual))
            taken.add(usual)
        return pa.schema(fields)


def _misfit(file: str, error: Exception) -> DataError:
    return DataError(
        f"{file}: the columns do not fit those of the other files ({error}); give them one type"
    )
