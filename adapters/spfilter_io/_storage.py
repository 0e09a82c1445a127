"""What sources, sinks and states add to `Location`: clear messages, and drafts that wait."""

import contextlib
import errno
import os
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from spfilter import SpfilterError
from spfilter.extend import Location


class WriteError(SpfilterError):
    code = "write"


@contextlib.contextmanager
def reading(where: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        check = "the path and its permissions"
        if not where.local:
            check = "the URI, the credentials and the network"
        name = error.filename if where.local and error.filename else where
        raise SpfilterError(f"cannot read {name} ({_cause(error)}); check {check}") from None


@contextlib.contextmanager
def writing(where: Location | str) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        is_remote = isinstance(where, Location) and not where.local
        check = "the URI and the credentials" if is_remote else "the path and the free space"
        raise WriteError(f"cannot write {where}: {_cause(error)}; check {check}") from None


def _cause(error: OSError) -> str:
    # pyarrow's text for a local file repeats its name.
    is_plain = error.errno in (errno.EACCES, errno.ENOENT)
    return os.strerror(error.errno) if error.errno and is_plain else error.strerror or str(error)


def beside(where: Location, ending: str) -> Location:
    """A hidden file in the same folder, which readers of a dataset pass over."""
    return where.with_name(f".{Path(where.path).name[:50]}.{ending}")


def publish_draft(draft: Location, where: Location, data: bytes | pa.Buffer | None = None) -> bool:
    """Put a committed draft in its place, unless that has been done. `data` spares a download.

    Several runs may try at once. One writes something newer only once the draft is gone, so the
    condition keeps a slow one from undoing that.
    """
    with contextlib.suppress(FileNotFoundError):
        if draft.local and where.local:
            draft.local.replace(where.local)
            return True
        while draft.entry():
            version = where.version()
            if draft.entry() and where.replace_if(version, data or draft.read_bytes()):
                draft.delete()
                return True
    return False


def replace_if(where: Location, version: str | None, data: bytes) -> str | None:
    """The new version, or None if another writer came first."""
    if written := where.replace_if(version, data):
        return written
    # A request that is sent again, as its answer was lost, fails on its own first success.
    now = where.version()
    return now if now is not None and where.read_bytes() == data else None
