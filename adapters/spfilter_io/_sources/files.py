"""Files, on this machine or under a URI."""

import hashlib
import io
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path, PurePath
from typing import Any, BinaryIO
from urllib.parse import unquote

import pyarrow as pa

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._archives import find_table, open_member
from spfilter_io._delta import is_delta
from spfilter_io._formats import FORMAT_TABLE, input_format
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._source import Source
from spfilter_io._sources.listing import Listed, list_files
from spfilter_io._sources.pipe import is_pipe
from spfilter_io._sources.search import Opener, Search
from spfilter_io._storage import reading

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
# macOS lets a process have 256 open files.
_MOST_KEPT_OPEN = 128


def find(given: Any, search: Search) -> Sequence[Source] | None:
    if not isinstance(given, str | os.PathLike):
        return None
    if search.opener:
        return [_OpenedByCaller(os.fspath(given), search.opener, search)]
    location = Location(given)
    if not (found := find_files(location, search, into_folders=True)):
        where = "in " if location.local and location.local.is_dir() else ""
        raise OptionError(f"there is no file {where}{location}; check the path")
    return list(found.values())


def find_files(
    where: Location, search: Search, outside: Location | None = None, *, into_folders: bool = False
) -> dict[str, "File"]:
    """What `list_files` gives, but for those that lie in `outside`."""
    with reading(where):
        listed = list_files(where, into_folders=into_folders)
    found = {
        path: File(one, search)
        for path, one in listed.items()
        if not (outside and PurePath(_place(one.location)).is_relative_to(_place(outside)))
    }
    _refuse_delta_files(file.location for file in found.values())
    return found


def _refuse_delta_files(files: Iterable[Location]) -> None:
    """Some of them hold rows that were deleted, or never committed."""
    folders = {
        re.sub(r"(^|/)([^/]*=[^/]*/)*[^/]*$", "", file.path.replace(os.sep, "/")): file
        for file in files
        if file.suffix == ".parquet"
    }
    for folder, file in folders.items():
        if is_delta(table := file.with_path(folder)):
            raise OptionError(
                f"{file} is a part of a Delta table, and may hold deleted rows; "
                f"name the table itself, {table}"
            )


def refuse_doubles(sources: Iterable[Source]) -> None:
    seen = set()
    for file in (source for source in sources if isinstance(source, File)):
        if (place := _place(file.location)) in seen:
            raise OptionError(f"{file.name} is given twice, so its rows would count twice")
        seen.add(place)


def _place(location: Location) -> str:
    return location.uri if location.local else location.name


class _NamedFile(Source):
    """Its name tells its format, and perhaps some of its columns."""

    depth = 0

    def __init__(self, name: str, search: Search) -> None:
        self.name, open_table = name, self.open
        if name.lower().endswith(".zip"):
            self.member = find_table(name, self.open)
            name, open_table = self.member.name, partial(open_member, name, self.open, self.member)  # type: ignore[assignment]
        self.format = input_format(Path(name), search.format, open_table)

    def read(self, request: Request) -> Iterator[Part]:
        return FORMAT_TABLE[self.format].read(request)

    def defaults(self, times: Sequence[str]) -> dict[str, Any]:
        return FORMAT_TABLE[self.format].defaults(times)

    def folder_columns(
        self, wanted: Iterable[str], depth: int | None = None
    ) -> dict[str, str | None]:
        """From folders like site=a: all that lie in a named folder, and others if wanted."""
        if "=" not in self.name:
            return {}
        folders = PurePath(self.name).parts[:-1]
        names = {name.casefold() for name in wanted}
        asked = {k: v for k, v in hive_columns(folders).items() if k.casefold() in names}
        return asked | hive_columns(
            folders[len(folders) - (self.depth if depth is None else depth) :]
        )


class _OpenedByCaller(_NamedFile):
    def __init__(self, name: str, opener: Opener, search: Search) -> None:
        self._opener = opener
        super().__init__(name, search)

    def open(self) -> BinaryIO:
        return self._opener(self.name)


class File(_NamedFile):
    """It is opened once, however often it is read, unless the run has very many files.

    Attributes:
        stamp: The size and the time of change when it was listed.
        end: If set, the bytes from here on are not read.
    """

    end: int | None = None

    def __init__(self, listed: Listed, search: Search) -> None:
        self.location, self.size, self.depth = listed.location, listed.entry.size, listed.depth
        self.stamp = listed.entry.size, listed.entry.changed
        self.place, self._handles = self.location, search.handles
        if self.location.local and not self.size and is_pipe(self.location.local):
            raise OptionError(f"{self.location} is a pipe, so it must be named as the only input")
        super().__init__(self.location.name, search)

    def open_for_arrow(self) -> pa.NativeFile:
        if (handle := self._handles.get(self.name)) is None:
            with reading(self.location):
                handle = self.location.open()
            if len(self._handles) < _MOST_KEPT_OPEN:
                self._handles[self.name] = handle
        return handle

    def open(self) -> BinaryIO:
        return _View(self.open_for_arrow(), self.location, self.end)  # type: ignore[return-value]

    def sha256(self) -> bytes:
        digest = hashlib.sha256()
        for block in self.blocks():
            digest.update(block)
        return digest.digest()

    def reopen(self) -> bool:
        """Read what is there now from here on. False if that is shorter than `end`."""
        self._handles.pop(self.name, None)
        return self.location.entry() is not None and self.open_for_arrow().size() >= (self.end or 0)

    def has_changed(self) -> bool:
        with reading(self.location):
            now = self.location.entry()
        # A store's listing may have finer times than its answer about one file.
        tick = 1 if self.location.local else 10**9
        size, changed = self.stamp
        return now is None or (now.size, now.changed // tick) != (size, changed // tick)


class _View(io.RawIOBase):
    """A position of its own in a shared file."""

    def __init__(self, handle: pa.NativeFile, location: Location, end: int | None) -> None:
        self._handle, self._location, self._position = handle, location, 0
        self._end = handle.size() if end is None else end

    def read(self, size: int = -1) -> bytes:
        left = self._end - self._position
        if left <= 0:
            return b""
        with reading(self._location):
            data: bytes = self._handle.read_at(
                left if size < 0 else min(size, left), self._position
            )
        self._position += len(data)
        return data

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        if (position := offset + (0, self._position, self._end)[whence]) < 0:
            raise OSError("the position lies before the start of the file")
        self._position = position
        return position

    def readable(self) -> bool:
        return True

    seekable = readable


def hive_columns(folders: Sequence[str]) -> dict[str, str | None]:
    """Of two folders that name the same column, the inner one counts."""
    pairs = (folder.partition("=") for folder in folders)
    return {
        _text(name): None if value in ("", _HIVE_NULL) else _text(value)
        for name, equals, value in pairs
        if name and equals
    }


def _text(escaped: str) -> str:
    # A path may hold bytes that are not UTF-8. Two such keys must stay different.
    return unquote(escaped, errors="backslashreplace").encode(errors="backslashreplace").decode()
