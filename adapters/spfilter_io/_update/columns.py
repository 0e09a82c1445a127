"""One set of columns for all partitions, without which they would not read as one dataset."""

from collections.abc import Mapping

import pyarrow as pa

from spfilter import DataError
from spfilter_io._reading.names import fold
from spfilter_io._schemas import MISFITS, conform, first_misfit, widen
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

    def fit(self, table: pa.Table, file: str) -> pa.Table:
        table = table.rename_columns(self._respelt(table.schema).names)
        try:
            # A column with no value has no type to keep to.
            columns = [c if c.null_count < len(c) else pa.nulls(len(c)) for c in table.columns]
            return conform(pa.table(columns, table.column_names), self.schema).cast(self.schema)
        except MISFITS as error:
            raise _misfit(file, error) from None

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
