"""Replaces a file all at once, so that a crash leaves either the old one or the new."""

import contextlib
import errno
import hashlib
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

_DESCRIPTOR = re.compile(r"(?:/dev|/proc/(?P<process>\d+)(?:/task/\d+)?)/fd/(?P<number>\d+)")
_MOST_LINKS = 40
_SHOWN_BYTES = 50
_ACL = "system.posix_acl_access"


class Descriptor(NamedTuple):
    number: int
    is_own: bool  # or else another process's


def named_descriptor(path: Path) -> Descriptor | None:
    """The open file that a path such as /dev/stdout or /dev/fd/3, or a link to one, stands for."""
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if found := _DESCRIPTOR.fullmatch(str(path)):
            own = Path(os.path.realpath("/proc/self")).name
            return Descriptor(int(found["number"]), found["process"] in (None, own))
        if not path.is_symlink():
            break
        path = path.parent / path.readlink()
    return None


def _is_open_for_appending(path: Path) -> bool:
    descriptor = named_descriptor(path)
    if sys.platform == "win32" or descriptor is None or not descriptor.is_own:
        return False
    import fcntl

    return bool(fcntl.fcntl(descriptor.number, fcntl.F_GETFL) & os.O_APPEND)


def hidden_name(path: Path, tag: str, suffix: str) -> str:
    """A short name that differs for each name and tag. It starts like the file's, for people."""
    name = os.fsencode(path.name)
    digest = hashlib.sha256(name + b"/" + tag.encode()).hexdigest()[:16]
    return f".{name[:_SHOWN_BYTES].decode(errors='ignore')}.{digest}{suffix}"


def _copy_access(path: Path, draft: int) -> None:
    """Give an open draft the owner, group and permissions of `path`, as far as is allowed."""
    if sys.platform == "win32":
        return
    try:
        status = path.stat()
    except FileNotFoundError:
        return
    for owner, group in ((-1, status.st_gid), (status.st_uid, -1)):
        with contextlib.suppress(OSError):
            os.fchown(draft, owner, group)
    mode = stat.S_IMODE(status.st_mode)
    keeps_group = os.fstat(draft).st_gid == status.st_gid
    if not keeps_group:
        # The draft's own group may do only what everyone could.
        mode &= ~stat.S_IRWXG | (mode & stat.S_IRWXO) << 3
    if sys.platform == "linux":
        # The folder may have handed the draft an access list that the file does not have.
        with contextlib.suppress(OSError):
            os.removexattr(draft, _ACL)
        if keeps_group:
            with contextlib.suppress(OSError):
                os.setxattr(draft, _ACL, os.getxattr(path, _ACL))
    with contextlib.suppress(OSError):
        os.fchmod(draft, mode)


class Draft:
    """A hidden file beside `path` that takes its place on `commit`.

    A caller that holds a lock gives a fixed `tag`, so that its next run reuses what a crash left.
    """

    def __init__(self, path: Path, tag: str | None = None) -> None:
        # Through a link, replace the file and keep the link.
        self.path = Path(os.path.realpath(path))
        exists = self.path.exists()
        if exists and not self.path.is_file():
            raise OSError(errno.EINVAL, "It is not a regular file", str(path))
        if exists and not os.access(self.path, os.W_OK):
            raise OSError(errno.EACCES, os.strerror(errno.EACCES), str(path))
        if _is_open_for_appending(path):
            raise OSError(errno.EINVAL, "It stands for a file that is being added to", str(path))
        self.name = hidden_name(self.path, tag or secrets.token_hex(8), ".tmp")
        self._temporary = self.path.with_name(self.name)
        self._temporary.unlink(missing_ok=True)
        # Whoever opens a file can go on reading it, so the draft is private from the start.
        mode = 0o600 if exists else 0o666
        self.file: BinaryIO = open(  # noqa: SIM115
            self._temporary, "xb", opener=lambda name, flags: os.open(name, flags, mode)
        )

    def finish(self) -> None:
        """Put the contents on disk. After this, a full disk can no longer make `commit` fail."""
        if not self.file.closed:
            self.file.flush()
            _copy_access(self.path, self.file.fileno())
            os.fsync(self.file.fileno())
            self.file.close()

    def commit(self) -> None:
        self.finish()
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
