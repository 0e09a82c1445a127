"""What a path to be written stands for."""

import contextlib
import os
import stat
from collections.abc import Iterable, Mapping
from typing import TextIO

from spfilter import OptionError
from spfilter.extend import Location, named_descriptor
from spfilter_io._storage import reading, writing

_IMAGE_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


def check_distinct(
    written: Mapping[str, Location | TextIO | None], inputs: Iterable[Location | TextIO | None]
) -> None:
    """Refuse to write over an input, or two things to one file. A standard stream may be a file."""
    taken = {_identity(place): "an input" for place in inputs if place}
    for role, place in written.items():
        if place is None:
            continue
        path = place.local if isinstance(place, Location) else None
        # Later on, the number might belong to a file that this run has opened.
        if path and named_descriptor(path) and not path.exists():
            raise OptionError(f"`{role}` {path} is not open; redirect it, or name a file")
        identity = _identity(place)
        if identity is not None and identity in taken:
            name = f"`{role}` {place}" if isinstance(place, Location) else "standard output"
            raise OptionError(f"{name} is also {taken[identity]}; choose another path")
        taken[identity] = f"`{role}`"


def _identity(place: Location | TextIO) -> object:
    """Equal for two names of one file. None for a standard stream that is no file or pipe."""
    if isinstance(place, Location) and not place.local:
        return place.name
    with contextlib.suppress(OSError, ValueError, AttributeError):
        status = os.stat(place.path if isinstance(place, Location) else place.fileno())  # noqa: PTH116
        # Some network drives give every file the number 0.
        if stat.S_IFMT(status.st_mode) in (stat.S_IFREG, stat.S_IFIFO) and status.st_ino:
            return status.st_dev, status.st_ino
    return place.uri if isinstance(place, Location) else None


def is_stream(where: Location) -> bool:
    """Whether it names a device, a pipe or an open file, and not a regular file or none yet."""
    if (path := where.local) is None:
        return False
    with writing(where):
        return named_descriptor(path) is not None or (path.exists() and not path.is_file())


def size_of(where: Location) -> int:
    """0 for no file. Refuses a folder, and a store that does not answer."""
    with reading(where):
        entry = where.entry()
    if entry and entry.is_folder:
        raise OptionError(f"{where} is a folder; name a file in it")
    return entry.size if entry else 0


def image_format(where: Location) -> str:
    if (name := where.suffix.removeprefix(".")) not in _IMAGE_FORMATS:
        raise OptionError(f"cannot draw a plot as {where}; end its name in .png, .svg or .pdf")
    return name
