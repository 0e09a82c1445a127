"""Where an output or a state is kept: on this machine, or under a URI."""

import os
from pathlib import Path, PurePosixPath
from typing import TypeAlias

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._remote import reaching


class RemotePath:
    """A file in a store. As text it is its URI, with no credentials and no query."""

    def __init__(self, uri: str, location: Location) -> None:
        self.location = location
        self.suffix = PurePosixPath(location.path).suffix
        scheme = location.name.partition("://")[0]
        self._name = f"{scheme}://{location.path}"
        _, mark, query = uri.rpartition("@")[2].partition("?")
        # In these the query has the endpoint and the region. In others it may have a token.
        keeps_query = scheme in ("s3", "gs", "gcs")
        self.to_retype = location.name + (mark + query if keeps_query else "")

    def __str__(self) -> str:
        return self._name

    def size(self) -> int | None:
        """None if there is no such file."""
        from pyarrow.fs import FileType

        with reaching(self._name):
            info = self.location.filesystem.get_file_info(self.location.path)
        if info.type == FileType.Directory:
            raise OptionError(f"{self} is a folder; name a file in it")
        return int(info.size) if info.is_file else None


Place: TypeAlias = Path | RemotePath


def place_of(where: str | os.PathLike[str]) -> Place:
    location = Location(where)
    return location.local or RemotePath(os.fsdecode(where), location)


TEXT_FORMATS = ("csv", "jsonl")


def is_binary_image(path: Place) -> bool:
    return image_format(path) != "svg"


def image_format(path: Place) -> str:
    name = path.suffix.lower().removeprefix(".")
    if name not in ("png", "svg", "pdf", "jpg", "jpeg"):
        raise OptionError(f"cannot draw a plot as {path}; end its name in .png, .svg or .pdf")
    return name
