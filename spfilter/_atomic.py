"""Replaces a file all at once, so that a crash leaves either the old one or the new."""

import contextlib
import errno
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO


class Draft:
    """A hidden file beside `path` that takes its place on `commit`.

    A caller that holds a lock gives a fixed `tag`, so that its next run reuses what a crash left.
    """

    def __init__(self, path: Path, tag: str | None = None) -> None:
        # Through a link, replace the file and keep the link.
        self.path = Path(os.path.realpath(path))
        if self.path.exists() and not self.path.is_file():
            raise OSError(errno.EINVAL, "It is not a regular file", str(path))
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        name = f".{self.path.name[:50]}.{tag or secrets.token_hex(6)}.tmp"
        self._temporary = self.path.with_name(name)
        self._temporary.unlink(missing_ok=True)
        self.file: BinaryIO = self._temporary.open("xb")

    def finish(self) -> None:
        """Put the contents on disk. After this, a full disk can no longer make `commit` fail."""
        if not self.file.closed:
            self.file.flush()
            os.fsync(self.file.fileno())
            self.file.close()

    def commit(self) -> None:
        self.finish()
        with contextlib.suppress(OSError):
            shutil.copymode(self.path, self._temporary)
        self._temporary.replace(self.path)
        # Makes the renaming durable. Windows and some network file systems cannot, and need not.
        with contextlib.suppress(OSError):
            folder = os.open(self.path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    def discard(self) -> None:
        """Remove the draft, unless it has been committed."""
        with contextlib.suppress(OSError):
            self.file.close()
        self._temporary.unlink(missing_ok=True)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` if the block ends without an error."""
    draft = Draft(path)
    try:
        yield draft.file
        draft.commit()
    finally:
        draft.discard()
