"""Where bytes go: a file that is replaced, one in a store, one that grows, or a stream."""

import contextlib
import errno
import hashlib
import io
import os
import secrets
import shutil
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import Draft, Location, named_descriptor
from spfilter_io._monitor import Monitor
from spfilter_io._sinks.paths import is_stream, size_of
from spfilter_io._sinks.sink import Opening, Output, Receipt
from spfilter_io._storage import beside, publish_draft, writing
from spfilter_io._wording import count

_SPOOL_BYTES = 16 << 20
_WRITEBACK_BYTES = 16 << 20
_TAIL_BYTES = 4096


class Target(Output):
    """Takes bytes in `writing`."""

    is_terminal = False
    outlives_failure = False  # whether what was written before a failed write is still of use
    _file: Any

    def __init__(self, name: Location | str) -> None:
        self._name = name
        self._cleanup = contextlib.ExitStack()

    def _own(self, file: Any) -> Any:
        self._cleanup.enter_context(contextlib.suppress(OSError))
        return self._cleanup.enter_context(file)

    @contextlib.contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """The file to write to, the same each time. An error from it gets a clear message."""
        with writing(self._name):
            yield self._file
            self._flush()

    def _flush(self) -> None:
        self._file.flush()

    def restart(self) -> None:
        with writing(self._name):
            self._file.seek(0)
            self._file.truncate()

    def close(self) -> None:
        self._cleanup.close()


def open_target(where: Location | None, opening: Opening, *, binary: bool) -> Target:
    """None stands for standard output."""
    if where is None or is_stream(where):
        return Stream(where.local if where else None, binary=binary, live=opening.live)
    if where.local is None:
        return UploadedFile(where, gives_receipt=opening.has_state)
    return ReplacedFile(where, opening.tag, gives_receipt=opening.has_state)


class ReplacedFile(Target):
    """A local file that is replaced atomically."""

    def __init__(self, where: Location, tag: str | None, *, gives_receipt: bool = False) -> None:
        super().__init__(where)
        with writing(where):
            self._draft = Draft(Path(where.path), tag)
        self._cleanup.callback(self._draft.discard)
        self._file, self._sent, self._gives_receipt = self._draft.file, 0, gives_receipt
        self._syncer = self._cleanup.enter_context(ThreadPoolExecutor(1))
        self._syncing: Future[None] | None = None

    def _flush(self) -> None:
        """Sends what is written to the disk meanwhile, so that `prepare` need not wait for all."""
        super()._flush()
        self._sent, end = min(self._sent, self._file.tell()), self._file.tell()
        if end - self._sent >= _WRITEBACK_BYTES and (not self._syncing or self._syncing.done()):
            self._wait_for_disk()
            self._sent, self._syncing = end, self._syncer.submit(_sync, self._file.fileno(), end)

    def _wait_for_disk(self) -> None:
        # The system reports a failed write only once.
        if self._syncing:
            self._syncing.result()

    def prepare(self) -> Receipt | None:
        with writing(self._name):
            self._wait_for_disk()
            self._draft.finish()
        if not self._gives_receipt:
            return None
        with writing(self._name):
            contents = _size_and_tail(self._draft.path.with_name(self._draft.name))
        self._cleanup.pop_all()
        return {
            "kind": "draft",
            "path": str(self._draft.path),
            "draft": self._draft.name,
        } | contents

    def publish(self) -> None:
        with writing(self._name):
            try:
                self._draft.commit()
            except FileNotFoundError:
                # Another run on a state with no lock may have done it for this one.
                if not (self._gives_receipt and self._draft.path.exists()):
                    raise

    def discard(self) -> None:
        self._syncer.shutdown()
        self._draft.discard()


def _sync(descriptor: int, length: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "linux":
        # Using these pages again is cheaper than growing the page cache.
        with contextlib.suppress(OSError):
            os.posix_fadvise(descriptor, 0, length, os.POSIX_FADV_DONTNEED)


class UploadedFile(Target):
    """A file in a store. It is put together on this machine."""

    def __init__(self, where: Location, *, gives_receipt: bool) -> None:
        size_of(where)
        super().__init__(f"{where} by way of {tempfile.gettempdir()}")
        with writing(self._name):
            folder = tempfile.TemporaryDirectory(prefix="spfilter-", ignore_cleanup_errors=True)
            self._path = Path(self._own(folder), "upload")
            self._file = self._own(self._path.open("wb"))
        self._where = where
        self._draft = beside(where, f"{secrets.token_hex(8)}.tmp") if gives_receipt else None

    @contextlib.contextmanager
    def _contents(self) -> Iterator[pa.Buffer]:
        # Mapped, so that it goes in one write and need not fit in memory.
        with writing(self._where), pa.memory_map(str(self._path)) as contents:
            yield contents.read_buffer()

    def prepare(self) -> Receipt | None:
        if self._draft is None:
            return None
        with self._contents() as data:
            self._draft.write_bytes(data)
        return {"kind": "draft", "path": self._where.uri, "draft": Path(self._draft.path).name}

    def publish(self) -> None:
        with self._contents() as data:
            if self._draft:
                publish_draft(self._draft, self._where, data)
            else:
                self._where.write_bytes(data)

    def discard(self) -> None:
        if self._draft:
            with contextlib.suppress(OSError):
                self._draft.delete()


def recover_draft(where: Location, receipt: Receipt, tag: str | None, monitor: Monitor) -> None:
    draft = where.with_name(receipt["draft"])
    if draft.local:
        # A later run that was killed may have left another under the same name.
        try:
            if not _size_and_tail(draft.local).items() <= receipt.items():
                return
        except OSError:
            return
    with writing(f"{where} from {draft}"):
        if publish_draft(draft, where):
            monitor.on_notice(f"Finished writing {where}, which an earlier run had begun.")


class GrowingFile(Target):
    """A local file that shows each write, from `begin` on. A write that fails leaves nothing."""

    outlives_failure = True

    def __init__(self, where: Location, *, append: bool) -> None:
        super().__init__(where)
        self._where, self._path, self._file = where, Path(where.path), io.BytesIO()
        self._output: io.FileIO | None = None
        self._length = size_of(where) if append else 0
        with writing(where):
            # A path that cannot be written must not wait for the first row.
            if self._path.exists():
                self._path.open("ab").close()
            else:
                Draft(self._path, "trial").discard()
            self._tail = _tail(self._path, self._length)
        if self._tail[-1:] not in (b"", b"\n"):
            # Half a line must not swallow the next.
            self._file.write(b"\n")

    def begin(self) -> None:
        with self.writing():
            if self._output is None:
                self._output = self._own(self._path.open("ab", buffering=0))
                self._output.truncate(self._length)

    def _flush(self) -> None:
        if self._output is None:
            return
        data, descriptor = self._file.getvalue(), self._output.fileno()
        self.restart()
        # Log rotation may have emptied the file.
        size, rest = os.fstat(descriptor).st_size, memoryview(data)
        try:
            while rest:
                rest = rest[os.write(descriptor, rest) :]
        except BaseException:
            os.ftruncate(descriptor, size)
            raise
        self._length = size + len(data)
        self._tail = (self._tail + data[-_TAIL_BYTES:])[-min(self._length, _TAIL_BYTES) :]

    def mark(self) -> Receipt:
        tail = _digest(self._tail)
        return {"kind": "length", "path": self._where.uri, "length": self._length, "tail": tail}

    def sync(self) -> None:
        if self._output:
            with writing(self._name):
                os.fsync(self._output.fileno())

    def prepare(self) -> None:
        self.sync()

    def publish(self) -> None:
        self.begin()


def _tail(path: Path, length: int) -> bytes:
    if not length:
        return b""
    with path.open("rb") as file:
        start = file.seek(max(0, length - _TAIL_BYTES))
        return file.read(length - start)


def _digest(tail: bytes) -> str:
    return hashlib.sha256(tail).hexdigest()[:16]


def _size_and_tail(path: Path) -> Receipt:
    size = path.stat().st_size
    return {"size": size, "tail": _digest(_tail(path, size))}


def cut_to_mark(where: Location, receipt: Receipt) -> int | None:
    """How many bytes that dropped. None if the file was moved away or is now another."""
    path, length = Path(where.path), receipt["length"]
    with writing(where):
        if not path.is_file() or (size := path.stat().st_size) < length:
            return None
        if _digest(_tail(path, length)) != receipt["tail"]:
            return None
        if size > length:
            with path.open("r+b") as file:
                file.truncate(length)
                os.fsync(file.fileno())
    return int(size - length)


def recover_length(where: Location, receipt: Receipt, tag: str | None, monitor: Monitor) -> None:
    if dropped := cut_to_mark(where, receipt):
        monitor.on_warning(
            f"the last run was cut short; {where} now ends at its last checkpoint, "
            f"without {count(dropped, 'byte')} of rows that the state does not have"
        )


class Stream(Target):
    """Standard output, a device, a pipe, or a file that is named by its descriptor.

    It gets its bytes at once if it is `live`, and else on `publish`, because a file that turns out
    to be unsorted has to be started again.
    """

    outlives_failure = True

    def __init__(self, path: Path | None, *, binary: bool, live: bool) -> None:
        super().__init__(str(path or "standard output"))
        with writing(self._name):
            self._stream = sys.stdout.buffer if path is None else self._own(_open_stream(path))
        self.is_terminal = self._stream.isatty()
        if binary and self.is_terminal:
            self.close()
            raise OptionError(
                f"{self._name} is a terminal, which binary data would garble; "
                "name a file, or redirect it"
            )
        self._file = self._stream
        if not live:
            self._file = self._own(tempfile.SpooledTemporaryFile(_SPOOL_BYTES))  # noqa: SIM115

    @contextlib.contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        with super().writing() as file:
            try:
                yield file
                file.flush()
            except OSError as error:
                # Where others raise BrokenPipeError, Windows gives EINVAL.
                if error.errno == errno.EINVAL and sys.platform == "win32":
                    raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
                raise

    def publish(self) -> None:
        if self._file is not self._stream:
            with self.writing() as held:
                held.seek(0)
                shutil.copyfileobj(held, self._stream)
                self._stream.flush()


def _open_stream(path: Path) -> BinaryIO:
    descriptor = named_descriptor(path)
    if descriptor and descriptor.is_own:
        # Opening the path anew would lose the position that the shell gave it.
        return open(descriptor.number, "wb", closefd=False)
    return path.open("ab" if descriptor else "wb")
