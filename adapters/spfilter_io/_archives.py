"""Finds the one table in a zip archive. A member's name is only ever shown, never opened."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING

from spfilter import DataError, SpfilterError
from spfilter_io._wording import quoted

if TYPE_CHECKING:
    import zipfile

_NO_TABLE = re.compile(
    r"(?:^|/)(?:\.[^./]|__MACOSX/)"
    r"|(?:^|/)(?:read_?me(?![a-z])|licen[cs]e(?![a-z_]))[^/.]*(?:\.txt|\.rst)?$"
    r"|\.(?:md|pdf|html?|xml|png|jpg)$|/$",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Member:
    name: str
    size: int  # unpacked


def find_table(name: str, open_file: Callable[[], IO[bytes]]) -> Member:
    with _archive(name, open_file) as archive:
        tables = [info for info in archive.infolist() if not _NO_TABLE.search(info.filename)]
    if len(tables) != 1:
        listed = ", ".join(quoted(info.filename) for info in tables[:5])
        found = f"{len(tables):,} files that may be tables ({listed})" if tables else "no table"
        raise DataError(f"{name} holds {found}; unpack it, and name the files to read")
    return Member(tables[0].filename, tables[0].file_size)


@contextlib.contextmanager
def open_member(
    name: str, open_file: Callable[[], IO[bytes]], member: Member
) -> Iterator[IO[bytes]]:
    """It gives no more than `member.size` bytes, whatever the packed data holds."""
    import zipfile

    with _archive(name, open_file) as archive:
        # With any other method, one read may unpack without bound.
        if archive.getinfo(member.name).compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise NotImplementedError("its method of compression is not deflate")
        with archive.open(member.name) as file:
            yield file


@contextlib.contextmanager
def _archive(name: str, open_file: Callable[[], IO[bytes]]) -> Iterator["zipfile.ZipFile"]:
    import zipfile

    with open_file() as file:
        try:
            with zipfile.ZipFile(file) as archive:
                yield archive
        except SpfilterError:
            raise
        # Damage shows as a dozen kinds of error, from struct, zlib, codecs and seeking.
        except Exception as error:
            raise DataError(
                f"{name} cannot be read as a zip archive ({str(error) or 'it is cut short':.100}); "
                "check that it is whole and has no password, or unpack it"
            ) from None
