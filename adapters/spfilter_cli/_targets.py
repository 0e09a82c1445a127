"""Where output goes. Nothing is replaced, or shown, until a run has succeeded."""

import contextlib
import os
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, BinaryIO, Self, TextIO

from spfilter import OptionError, SpfilterError
from spfilter._atomic import Draft


def check_distinct(written: Mapping[str, Path | None], inputs: Sequence[Path | None]) -> None:
    """Refuse to write over an input, or to write two things to one file.

    None stands for standard input, and for standard output as `--output`: either may be a file.
    """
    taken = {_identity(path or sys.stdin): "an input" for path in inputs}
    for role, path in written.items():
        if path is None and role != "--output":
            continue
        identity = _identity(path or sys.stdout)
        if identity is not None and identity in taken:
            name = f"{role} {path}" if path else "standard output"
            raise OptionError(f"{name} is also {taken[identity]}; choose another path")
        taken[identity] = role


def _identity(file: Path | TextIO) -> object:
    """Equal for two names of one file. None for a standard stream that is no file."""
    with contextlib.suppress(OSError, ValueError, AttributeError):
        status = file.stat() if isinstance(file, Path) else os.fstat(file.fileno())
        # Some network drives give every file the number 0.
        if stat.S_ISREG(status.st_mode) and status.st_ino:
            return status.st_dev, status.st_ino
    return os.path.realpath(file) if isinstance(file, Path) else None


class Target:
    """A file that is replaced atomically, or a stream: standard output, a device or a pipe.

    A stream gets its bytes at once if it is `live`, and else on `commit`, because a file that
    turns out to be unsorted has to be started again.
    """

    def __init__(self, path: Path | None, tag: str | None, *, live: bool = False) -> None:
        self._name = "standard output" if path is None else str(path)
        self._draft: Draft | None = None
        self._cleanup = contextlib.ExitStack()
        self._file: Any
        with self._reporting():
            if path is not None and (path.is_file() or not path.exists()):
                self._draft = Draft(path, tag)
                self._cleanup.callback(self._draft.discard)
                self._file = self._draft.file
                return
            self._stream = sys.stdout.buffer if path is None else self._own(path.open("wb"))
            self._file = (
                self._stream if live else self._own(tempfile.SpooledTemporaryFile(16 << 20))  # noqa: SIM115
            )

    @property
    def is_terminal(self) -> bool:
        return self._draft is None and self._stream.isatty()

    def _own(self, file: Any) -> Any:
        self._cleanup.enter_context(contextlib.suppress(OSError))
        return self._cleanup.enter_context(file)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            raise
        except OSError as error:
            raise SpfilterError(
                f"cannot write {self._name}: {error.strerror or error}; the state is unchanged, "
                "so check the path and the free space, and run this again"
            ) from None

    @contextlib.contextmanager
    def writing(self) -> Iterator[BinaryIO]:
        """The file to write to. An error from it gets a clear message."""
        with self._reporting():
            yield self._file
            self._file.flush()

    def start_again(self) -> None:
        with self._reporting():
            self._file.seek(0)
            self._file.truncate()

    def finish(self) -> None:
        """Do all that could fail for lack of space."""
        with self._reporting():
            if self._draft:
                self._draft.finish()

    def commit(self) -> None:
        with self._reporting():
            if self._draft:
                self._draft.commit()
            elif self._file is not self._stream:
                self._file.seek(0)
                shutil.copyfileobj(self._file, self._stream)
                self._stream.flush()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._cleanup.close()
