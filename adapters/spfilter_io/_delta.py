"""A Delta table, through `deltalake`, which is not loaded before one is opened."""

import contextlib
import re
import sys
from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from spfilter import OptionError, SpfilterError, StateError
from spfilter.extend import Location, require
from spfilter_io._arrays import empty_table
from spfilter_io._storage import WriteError, reading
from spfilter_io._stored_types import storable

FORMAT = "delta"
_OWN_FILE = re.compile(r"_.*|(period_*=[^/]+/)?part-[^/]+")
_S3_OPTIONS = {
    "access_key": "aws_access_key_id",
    "secret_key": "aws_secret_access_key",
    "session_token": "aws_session_token",
    "region": "aws_region",
    "endpoint_override": "aws_endpoint_url",
}


def is_delta(where: Location) -> bool:
    # A store may allow reading a file and no listing. Any other failure soon shows again.
    with contextlib.suppress(OSError):
        return (where / "_delta_log").entry() is not None
    return False


def check_folder(where: Location) -> None:
    """A vacuum would delete other files. A killed first run leaves some of its own."""
    with reading(where):
        entry = None if is_delta(where) else where.entry()
        paths = where.files() if entry else {}
    # Spark names its plain Parquet files alike, but never makes our folder.
    is_ours = (where / "_spfilter").entry() and all(map(_OWN_FILE.fullmatch, paths))
    if entry and (not entry.is_folder or (paths and not is_ours)):
        raise OptionError(f"{where} holds other data; name a new folder for the Delta table")


class DeltaTable:
    """As of one version. A commit fails if any other has come since.

    Attributes:
        table: The library's own, or None before the first commit.
    """

    def __init__(self, where: Location) -> None:
        self._library = require("deltalake", extra="delta")
        self.where, self._uri = where, where.uri if where.local else where.name
        self._options = _storage_options(where)
        self.table: Any = None
        with reading(where), self.failing("read"):
            log = (where / "_delta_log").files()
            if any(name.endswith((".json", ".parquet")) for name in log):
                self.table = self._library.DeltaTable(self._uri, storage_options=self._options)

    @property
    def schema(self) -> pa.Schema:
        return pa.schema(self.table.schema().to_arrow())

    def files(self) -> list[dict[str, Any]]:
        """The log's `add` for each live file."""
        with self.failing("read"):
            # The library cannot flatten them if only some have a deletion vector.
            return list(pa.table(self.table.get_add_actions(flatten=False)).to_pylist())

    def transaction(self, application: str) -> int | None:
        """The number that this application gave its last commit."""
        with self.failing("read"):
            return self.table and self.table.transaction_version(application)  # type: ignore[no-any-return]

    def commit(
        self,
        schema: pa.Schema,
        tables: Iterable[pa.Table],
        transaction: tuple[str, int] | None,
        **how: Any,
    ) -> None:
        """`tables` are `stored`, and `how` is for `write_deltalake`."""
        library = self._library
        batches = (batch for table in tables for batch in table.to_batches())
        marks = [library.Transaction(*transaction)] if transaction else None
        with self.failing("write"):
            if self.where.local:
                (self.where.local / "_spfilter").mkdir(parents=True, exist_ok=True)
            library.write_deltalake(
                self.table or self._uri,
                pa.RecordBatchReader.from_batches(stored(empty_table(schema)).schema, batches),
                storage_options=self._options,
                commit_properties=library.CommitProperties(None, 0, marks),
                **how if self.table else {"partition_by": how.get("partition_by")},
            )

    @contextlib.contextmanager
    def failing(self, verb: str) -> Iterator[None]:
        try:
            yield
        except (SpfilterError, MemoryError):
            raise
        # The library raises plain `Exception` too.
        except Exception as error:
            cause = " ".join(str(error).split())
            lost = isinstance(error, sys.modules["deltalake.exceptions"].CommitFailedError)
            if lost or "already exists" in cause:
                raise StateError(
                    f"another writer changed {self.where} during this run, so it was left as it "
                    f"is ({cause}); run this again",
                    code="state_changed",
                ) from None
            kind = WriteError if verb == "write" else SpfilterError
            raise kind(f"cannot {verb} the Delta table {self.where}: {cause}") from None


def stored(table: pa.Table) -> pa.Table:
    return storable(table, as_text=lambda kind: kind == pa.uuid() or pa.types.is_time(kind))


def _storage_options(where: Location) -> dict[str, str] | None:
    """What the URI says. The library reads the environment by itself."""
    if where.local or where.filesystem.type_name != "s3":
        return None
    # A file system's options show only in what it would pickle.
    _, (own,) = where.filesystem.__reduce__()
    if (endpoint := own["endpoint_override"]) and "://" not in endpoint:
        own["endpoint_override"] = f"{own['scheme'] or 'https'}://{endpoint}"
    options = {theirs: own[ours] for ours, theirs in _S3_OPTIONS.items() if own[ours]}
    return options | {"allow_http": str(own["endpoint_override"].startswith("http:")).lower()}
