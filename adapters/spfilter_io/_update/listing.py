"""The files that are now in SOURCE, and how to tell that one has changed."""

import time
from collections.abc import Collection
from dataclasses import dataclass

from spfilter import DataError, OptionError
from spfilter.extend import Location
from spfilter_io._remote import reaching
from spfilter_io._sources import PathLike
from spfilter_io._sources.files import File, find_files, refuse_doubles
from spfilter_io._sources.search import Search

_SECOND = 10**9
_CLOCK_SKEW = 900 * _SECOND


@dataclass(frozen=True)
class SourceFile:
    """`name` is relative to SOURCE. If `stamp` is as it was, so are the contents."""

    name: str
    source: File
    stamp: tuple[int, ...]  # the size, and then times in nanoseconds

    def digest(self) -> str:
        with reaching(self.source.name):
            return self.source.sha256().hex()

    def check_unchanged(self) -> None:
        if self.source.has_changed() or _stamp(self.source) != self.stamp:
            raise DataError(f"{self.source.name} changed while it was being read; run this again")


def list_source(where: PathLike, dest: Location, format_name: str | None) -> list[SourceFile]:
    """In order of path. Whatever lies in `dest` is left out."""
    location = Location(where)
    found = find_files(location, Search(format_name), outside=dest)
    refuse_doubles(found.values())
    if not found:
        raise OptionError(
            f"there is no file to read in {location.name}, so {dest.name} is left as it is; "
            "check the path, and that it does not lie in the output"
        )
    return [SourceFile(name, source, _stamp(source)) for name, source in found.items()]


def wait_for_clock_tick(files: Collection[SourceFile]) -> None:
    """A file that changes again within one tick of its store's clock keeps its stamp.

    So a fresh file is read only once that tick is over.
    """
    now = time.time_ns()
    fresh = [file.stamp[-1] for file in files if abs(now - file.stamp[-1]) < _CLOCK_SKEW]
    if fresh:
        time.sleep(0.02 if any(changed % _SECOND for changed in fresh) else 2)


def _stamp(source: File) -> tuple[int, ...]:
    # A copy that keeps the time of modification still moves the time of the last status change.
    path = source.location.local
    return (*source.stamp, path.stat().st_ctime_ns) if path else source.stamp
