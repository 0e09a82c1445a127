"""Rows through a format into a target, for a run on files and for a live one."""

import contextlib
import dataclasses
import sys
from functools import partial

import pyarrow as pa

from spfilter import DataError, SpfilterError
from spfilter.extend import Location
from spfilter_io._formats.format import Escapes, Format, TextOutput
from spfilter_io._parts import Part
from spfilter_io._sinks.background import Background, Job
from spfilter_io._sinks.earlier import EarlierOutput
from spfilter_io._sinks.joining import Joiner
from spfilter_io._sinks.paths import is_stream, size_of
from spfilter_io._sinks.sink import Opening, Receipt, Sink
from spfilter_io._sinks.targets import GrowingFile, Target, open_target
from spfilter_io._sinks.writer import Writer
from spfilter_io._storage import WriteError


class _File(Sink):
    _target: Target

    def __init__(self, where: Location | None, format: Format, escape_formulas: bool) -> None:
        self._where, self._format, self._escape_formulas = where, format, escape_formulas
        self.name, self.place = str(where or "standard output"), where or sys.stdout
        self.format, self._cleanup = format.name, contextlib.ExitStack()

    def holds_rows(self) -> bool:
        return self._where is not None and not is_stream(self._where) and size_of(self._where) > 0

    def open(self, opening: Opening) -> None:
        self._opening = dataclasses.replace(opening, append=opening.append and self.holds_rows())
        self._target = self._open_target()
        self._cleanup.callback(self._target.close)
        self._new_writer(None)
        self._cleanup.callback(self._drop_writer)

    def _open_target(self) -> Target:
        return open_target(self._where, self._opening, binary=not self._format.is_text)

    def _new_writer(self, schema: pa.Schema | None, format: Format | None = None) -> None:
        earlier = None
        if self._opening.append and self._where and self._format.write:
            earlier = EarlierOutput(self._where, self._format.write)
        with self._target.writing() as file:
            self._writer = Writer(
                file,
                format or self._format,
                self._opening.added,
                escapes=Escapes(self._escape_formulas, self._target.is_terminal),
                schema=schema,
                earlier=earlier,
                copies_earlier=not isinstance(self._target, GrowingFile),
            )

    def _run(self, job: Job) -> None:
        with self._target.writing():
            job()

    def _drop_writer(self) -> None:
        # Left to the garbage collector, it would write to a closed file.
        with contextlib.suppress(OSError, WriteError, pa.ArrowException):
            self._writer.close()

    def prepare(self) -> Receipt | None:
        self._run(partial(self._writer.finish, self._opening.inputs))
        return self._target.prepare()

    def publish(self) -> None:
        self._target.publish()

    def discard(self) -> None:
        self._drop_writer()
        self._target.discard()

    def close(self) -> None:
        self._cleanup.close()


class BatchFile(_File):
    """Nothing shows before the end, so writing can run beside reading."""

    _widened: pa.Schema | None = None

    def open(self, opening: Opening) -> None:
        super().open(opening)
        self._background = self._cleanup.enter_context(Background())
        # Lines with no header need no columns in common, and may come as they were written.
        encoding = self._format.write
        self._joins = not isinstance(encoding, TextOutput) or encoding.has_header
        self._joiner = Joiner(opening.added)

    def write(self, part: Part) -> None:
        for joined in self._joiner.add(part) if self._joins else [part]:
            self._start(joined)

    def _start(self, part: Part) -> None:
        job = self._writer.prepare(part, self._background.early)
        self._background.start(partial(self._run, job))

    def flush(self) -> bool:
        for rest in self._joiner.take():
            self._start(rest)
        self._background.wait()
        return not self._writer.is_outgrown

    def restart(self) -> None:
        self._background.wait()
        self._drop_writer()
        self._target.restart()
        self._joiner = Joiner(self._opening.added)
        if self._writer.is_outgrown:
            self._widened = self._writer.schema
        self._new_writer(self._widened)


class LiveFile(_File):
    """Each part is written as it comes. Text on this machine also shows at once."""

    def _open_target(self) -> Target:
        where = self._where
        if where and where.local and self._format.is_text and not is_stream(where):
            return GrowingFile(where, append=self._opening.append)
        return super()._open_target()

    def write(self, part: Part) -> None:
        job = self._writer.prepare(part)
        if self._writer.is_outgrown:
            raise DataError(
                f"{part.place()}: the columns or their types change here, after the output's were "
                'fixed; give the input as a file, or use `output_format="jsonl"`'
            )
        try:
            self._run(job)
        except Exception as error:
            # Our own errors come before a write. Any other may have cut a file with a footer short.
            is_ours = isinstance(error, SpfilterError) and not isinstance(error, WriteError)
            self.is_intact = is_ours or self._target.outlives_failure
            raise

    def pass_on(self, part: Part) -> None:
        if part.written and part.source.format == self.format:
            self.write(part)

    def begin(self) -> None:
        if isinstance(self._target, GrowingFile):
            self._target.begin()

    def mark(self) -> Receipt | None:
        return self._target.mark() if isinstance(self._target, GrowingFile) else None

    def sync(self) -> None:
        if isinstance(self._target, GrowingFile):
            self._target.sync()
