"""Clear messages for a file system that refuses. `spfilter.extend.Location` does the work."""

import contextlib
import errno
import os
from collections.abc import Iterator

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
