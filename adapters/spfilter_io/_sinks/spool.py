"""A binary file cannot grow. So a pipe grows a hidden Arrow stream, which joins it at the end."""

import contextlib
import dataclasses
import hashlib
import os
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from spfilter.extend import Location
from spfilter_io._formats import FORMAT_TABLE
from spfilter_io._formats.format import Format
from spfilter_io._monitor import Monitor
from spfilter_io._parts import Part
from spfilter_io._sinks.file_sinks import BatchFile, LiveFile
from spfilter_io._sinks.sink import Opening, Receipt, Sink
from spfilter_io._sinks.targets import GrowingFile, Target, cut_to_mark, open_target
from spfilter_io._source import Source
from spfilter_io._storage import WriteError, beside, writing


class SpooledFile(LiveFile):
    _where: Location
    _joined: Sink | None = None

    def _open_target(self) -> Target:
        self._spool = _spool_of(self._where)
        # Refuses a file that cannot be replaced, before the first row.
        open_target(self._where, self._opening, binary=True).close()
        return GrowingFile(self._spool, append=False)

    def _new_writer(self, schema: pa.Schema | None, format: Format | None = None) -> None:
        def open_stream(file: Any, first: pa.Table) -> Any:
            # A column that the file cannot hold must be refused now.
            encoding.open(pa.MockOutputStream(), first.slice(0, 0)).close()
            return pa.ipc.new_stream(file, first.schema)

        encoding: Any = self._format.write
        as_stream = dataclasses.replace(encoding, open=open_stream)
        super()._new_writer(schema, dataclasses.replace(self._format, write=as_stream))

    def begin(self) -> None:
        # The rows must be no easier to read than those of the file that they will join.
        with writing(self._spool):
            Path(self._spool.path).touch(0o600 if self._where.entry() else 0o666)
        super().begin()

    def mark(self) -> Receipt:
        spool = {"format": self._format.name, "append": self._opening.append}
        return (super().mark() or {}) | spool | {"kind": "spool", "path": self._where.uri}

    def prepare(self) -> Receipt | None:
        with contextlib.suppress(WriteError):
            self._run(partial(self._writer.finish, self._opening.inputs))
        self.begin()
        self._joined = _Unspooled(self._where, self._format, False)
        self._cleanup.callback(self._joined.close)
        self._joined.open(dataclasses.replace(self._opening, live=False))
        return self._joined.prepare()

    def publish(self) -> None:
        if self._joined:
            self._joined.publish()

    def discard(self) -> None:
        if self._joined:
            self._joined.discard()


class _Unspooled(BatchFile):
    """The file with the rows of its spool added."""

    _where: Location

    def prepare(self) -> Receipt | None:
        spool, source = _spool_of(self._where), Source()
        source.name = self.name
        with writing(spool), spool.open() as file:
            batches, rows = pa.ipc.open_stream(file), 0
            self.write(Part(source, batches.schema.empty_table(), 1))
            for batch in batches:
                self.write(Part(source, pa.Table.from_batches([batch]), rows + 1))
                rows += len(batch)
            self.flush()
        return super().prepare()

    def publish(self) -> None:
        with writing(self._where):
            _spool_of(self._where).delete()
        super().publish()


def _spool_of(where: Location) -> Location:
    real = Location(where.uri)
    digest = hashlib.sha256(os.fsencode(Path(real.path).name)).hexdigest()[:16]
    return beside(real, f"{digest}.spool")


def recover_spool(
    where: Location, receipt: Receipt, tag: str | None, monitor: Monitor
) -> Sink | None:
    spool = _spool_of(where)
    if not receipt["length"]:
        spool.delete()
        return None
    if cut_to_mark(spool, receipt) is None:
        monitor.on_warning(
            f"the last run was cut short, and {spool} is missing or damaged, "
            f"so {where} lacks that run's rows, though the state has them"
        )
        return None
    sink = _Unspooled(where, FORMAT_TABLE[receipt["format"]], False)
    sink.open(Opening(append=receipt["append"], tag=tag, has_state=True))
    monitor.on_notice(f"The last run was cut short. Its checkpointed rows now go to {where}.")
    return sink
