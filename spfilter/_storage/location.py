"""Where a file is: a local path, a URI, or a path in a given file system."""

import contextlib
import copy
import errno
import os
import secrets
import stat
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple, Self
from urllib.parse import unquote

import pyarrow as pa

from spfilter._buffers import in_arrow_memory
from spfilter._errors import InputTypeError, OptionError, StateError
from spfilter._storage import lock
from spfilter._storage.draft import replacing
from spfilter._storage.uris import URI, for_arrow, has_credentials, hide_secrets

# An object appears in these stores whole or not at all, and renaming one would copy it.
_OBJECT_STORES = ("s3", "gcs", "abfs")
_CONDITIONAL_STORES = ("s3", "gcs")
# S3 takes no more in one request, and obstore sets no condition on an upload in parts.
_LARGEST_PUT = 5 * 2**30


class Entry(NamedTuple):
    """What is at a location. `changed` is in nanoseconds since 1970."""

    is_folder: bool
    size: int
    changed: int


class Location:
    """A file or a folder, wherever it is. As text it is its `name`. Failures raise `OSError`.

    Args:
        where: A path, or a URI that `pyarrow.fs` knows, such as `s3://`, `gs://` or `file://`.
        filesystem: A pyarrow or fsspec file system, in which `where` is a path.

    Attributes:
        filesystem: The pyarrow file system, or None for a local path.
        path: The path in that file system.
    """

    def __init__(self, where: str | os.PathLike[str], filesystem: Any = None) -> None:
        if not isinstance(where, str | os.PathLike):
            raise InputTypeError(f"expected a path or a URI, but got {type(where).__name__}")
        self.path = given = os.fsdecode(where)
        self.filesystem: Any = None
        self._scheme = scheme[0] if (scheme := URI.match(given)) else ""
        self._query = "".join(hide_secrets(given).partition("?")[1:]) if scheme else ""
        # Made when first needed, and shared with the locations that are derived from this one.
        self._buckets: dict[str, Any] = {}
        if filesystem is not None:
            path = self.name_of(given).removeprefix(self._scheme)
            self.filesystem, self.path = _unwrapped(filesystem, path)
        elif scheme:
            self.filesystem, self.path = _from_uri(given)
        elif has_credentials(given) and not os.path.lexists(given):
            raise OptionError(
                f"{self.name_of(given)} is a URI with a slash too few or too many; "
                "write it like s3://bucket/key, and give it as text",
                code="uri",
            )
        if self.filesystem is not None and self.filesystem.type_name == "local":
            self.filesystem = None

    @staticmethod
    def name_of(where: str) -> str:
        """A path or a URI for a message, with no credentials or query. Nothing is contacted."""
        shown = hide_secrets(where)
        return shown.partition("?")[0] if URI.match(where) else shown

    @property
    def local(self) -> Path | None:
        """The path on this machine, or None."""
        return Path(self.path) if self.filesystem is None else None

    @property
    def name(self) -> str:
        """For messages."""
        return str(self.local or self._scheme + self.path)

    @property
    def uri(self) -> str:
        """What to type for it, but for credentials. Two names of one file give the same."""
        if self.local:
            return os.path.realpath(self.local)
        return self._scheme + self.path.replace("%", "%25").replace("?", "%3F") + self._query

    @property
    def suffix(self) -> str:
        """The extension, in lower case."""
        return PurePosixPath(self.path).suffix.lower()

    def __str__(self) -> str:
        return self.name

    def with_path(self, path: str | os.PathLike[str]) -> Self:
        """Another path in the same file system."""
        other = copy.copy(self)
        other.path = os.fspath(path)
        return other

    def with_name(self, name: str) -> Self:
        """Another file in the same folder."""
        if self.local:
            return self.with_path(self.local.with_name(name))
        return self.with_path("".join([*self.path.rpartition("/")[:2], name]))

    def neighbour(self, uri: str) -> Self:
        """What another location gave as its `uri`, with this one's credentials if they serve."""
        path, mark, query = uri.removeprefix(self._scheme).partition("?")
        if self.local or not uri.startswith(self._scheme) or mark + query != self._query:
            return type(self)(uri)
        return self.with_path(unquote(path))

    def __truediv__(self, below: str) -> Self:
        return self.with_path(f"{self.path.rstrip('/')}/{below}" if self.path else below)

    def entry(self) -> Entry | None:
        """None if there is nothing here."""
        if self.local is None:
            with _as_os_error():
                info = self.filesystem.get_file_info(self.path)
            return _entry(info) if info.type else None
        try:
            status = self.local.stat()
        except (FileNotFoundError, NotADirectoryError):
            return None
        return Entry(stat.S_ISDIR(status.st_mode), status.st_size, status.st_mtime_ns)

    def files(self, enter: Callable[[str], bool] = lambda folder: True) -> dict[str, Entry]:
        """All files below, by their paths from here. A folder that cannot be listed raises.

        Args:
            enter: Given the path of a local folder, whether it is worth listing.
        """
        if self.local is not None:
            return dict(self._walk("", enter)) if self.local.is_dir() else {}
        from pyarrow.fs import FileSelector

        folder = self.path.rstrip("/")
        with _as_os_error():
            below = FileSelector(folder, allow_not_found=True, recursive=True)
            listed = self.filesystem.get_file_info(below)
        # Some tools mark a folder with an empty object of its name.
        folders = {info.path.rpartition("/")[0] for info in listed}
        files = [i for i in listed if i.is_file and (i.size or i.path not in folders)]
        return {info.path.removeprefix(f"{folder}/"): _entry(info) for info in files}

    def _walk(self, folder: str, enter: Callable[[str], bool]) -> Iterator[tuple[str, Entry]]:
        with os.scandir(Path(self.path, folder)) as children:
            for child in list(children):
                if not child.is_dir():
                    # A link to nothing is listed, so that reading it fails.
                    status = child.stat(follow_symlinks=child.is_file())
                    yield folder + child.name, Entry(False, status.st_size, status.st_mtime_ns)
                elif enter(folder + child.name):
                    yield from self._walk(f"{folder}{child.name}/", enter)

    def open(self) -> pa.NativeFile:
        """For reading at any position."""
        if self.local is not None:
            return pa.OSFile(os.fsencode(self.path))
        with _as_os_error():
            return self.filesystem.open_input_file(self.path)

    def read_bytes(self) -> bytes:
        """The contents. A missing file raises `FileNotFoundError`."""
        if self.local is not None:
            return self.local.read_bytes()
        if bucket := self._bucket():
            return bytes(bucket.read(self.path.partition("/")[2]))
        with _as_os_error(), self.filesystem.open_input_stream(self.path, compression=None) as file:
            return bytes(file.read())

    def write_bytes(self, data: bytes | pa.Buffer) -> None:
        """Replace the contents. A reader sees the old file or the new, and never a part of one."""
        if self.local is not None:
            with replacing(self.local) as file:
                file.write(data)
            return
        # A stream commits what it has as it closes, even after Ctrl-C, which only the main thread
        # gets. So another one writes.
        with ThreadPoolExecutor(1) as uninterrupted:
            contents = data if isinstance(data, pa.Buffer) else in_arrow_memory(data)
            uninterrupted.submit(self._replace, contents).result()

    def version(self) -> str | None:
        """Text that changes whenever the file does, or None if there is no file."""
        if bucket := self._bucket():
            version: str | None = bucket.version(self.path.partition("/")[2])
            return version
        entry = self.entry()
        return entry and f"{entry.size} {entry.changed}"

    def replace_if(self, version: str | None, data: bytes | pa.Buffer) -> str | None:
        """Write the file only if it still has this `version`. Gives the new one, or else None.

        In S3 and GCS the check and the write are one step. On this machine, hold the `lock`.
        """
        if (bucket := self._bucket()) and len(data) <= _LARGEST_PUT:
            written: str | None = bucket.replace(self.path.partition("/")[2], data, version)
            return written
        if self.version() != version:
            return None
        self.write_bytes(data)
        return self.version()

    def delete(self) -> None:
        """Remove the file, if it is there."""
        with contextlib.suppress(FileNotFoundError):
            if self.local is not None:
                self.local.unlink()
            else:
                self.filesystem.delete_file(self.path)

    @contextlib.contextmanager
    def lock(self, wait: float, on_wait: Callable[[], object] = lambda: None) -> Iterator[None]:
        """Keep other writers from a local file. Stores have no locks, and need `replace_if`.

        Raises:
            StateError: Another holds the lock for more than `wait` seconds.
        """
        with contextlib.ExitStack() as held:
            if self.local and not lock.acquire(path := lock.lock_path(Path(self.uri)), 0, held):
                on_wait()
                if not lock.acquire(path, wait, held):
                    raise StateError(
                        f"{self} is in use by another run; "
                        "try again once it ends, or give a longer `wait`",
                        code="locked",
                    )
            yield

    def _bucket(self) -> Any:
        if self.local or self.filesystem.type_name not in _CONDITIONAL_STORES:
            return None
        if (name := self.path.partition("/")[0]) not in self._buckets:
            from spfilter._storage.conditional import ObjectStore

            self._buckets[name] = ObjectStore(self.filesystem, name)
        return self._buckets[name]

    def _replace(self, data: pa.Buffer) -> None:
        if _writes_whole(self.filesystem):
            self._put(self.path, data)
            return
        draft = f"{self.path}.{secrets.token_hex(8)}.tmp"
        try:
            self._put(draft, data)
            self.filesystem.move(draft, self.path)
        except BaseException:
            with contextlib.suppress(OSError):
                self.filesystem.delete_file(draft)
            raise

    def _put(self, path: str, data: pa.Buffer) -> None:
        # Not `pyarrow.fs.copy_files`, which passes over a part that fails to upload.
        with _as_os_error(), self.filesystem.open_output_stream(path, compression=None) as file:
            file.write(data)


def _entry(info: Any) -> Entry:
    return Entry(not info.is_file, info.size or 0, info.mtime_ns or 0)


def _from_uri(uri: str) -> tuple[Any, str]:
    # Only URIs need this, and it is slow to import.
    import pyarrow.fs

    escaped, name = for_arrow(uri), Location.name_of(uri)
    try:
        filesystem, path = pyarrow.fs.FileSystem.from_uri(escaped)
    except (pa.ArrowException, OSError, ImportError, ValueError) as error:
        raise OptionError(
            f"{name} cannot be used ({str(error).replace(escaped, name)}); give a path, or a URI "
            "like s3://bucket/key, gs://bucket/key or file:///folder/file",
            code="uri",
        ) from None
    return filesystem, path


def _unwrapped(filesystem: Any, path: str) -> tuple[Any, str]:
    """A local file must be known as one, so that it is locked and keeps its permissions."""
    import pyarrow.fs

    if isinstance(filesystem, pyarrow.fs.SubTreeFileSystem):
        return _unwrapped(filesystem.base_fs, filesystem.base_path + path.lstrip("/"))
    if isinstance(getattr(filesystem, "handler", None), pyarrow.fs.FSSpecHandler):
        return _unwrapped(filesystem.handler.fs, path)
    if isinstance(filesystem, pyarrow.fs.FileSystem):
        return filesystem, path
    if not hasattr(filesystem, "protocol"):
        raise InputTypeError(
            f"`filesystem` must be a pyarrow or fsspec file system, but got {filesystem!r:.60}"
        )
    if filesystem.protocol == "dir":
        return _unwrapped(filesystem.fs, f"{filesystem.path}/{path}")
    if "file" in filesystem.protocol and getattr(filesystem, "local_file", False):
        path = filesystem.unstrip_protocol(path).removeprefix("file://")
        if filesystem.auto_mkdir:
            Path(path).parent.mkdir(parents=True, exist_ok=True)
        return None, path
    return pyarrow.fs.PyFileSystem(pyarrow.fs.FSSpecHandler(filesystem)), path


def _writes_whole(filesystem: Any) -> bool:
    """With `background_writes=False`, S3 completes an upload even though a part has failed."""
    import pyarrow.fs

    if isinstance(filesystem, pyarrow.fs.S3FileSystem):
        # Its options show only in what it would pickle.
        _, (options,) = filesystem.__reduce__()
        return bool(options["background_writes"])
    return filesystem.type_name in _OBJECT_STORES


@contextlib.contextmanager
def _as_os_error() -> Iterator[None]:
    """pyarrow calls a path with no bucket or key invalid."""
    try:
        yield
    except pa.ArrowInvalid as error:
        raise OSError(errno.EINVAL, str(error)) from None
