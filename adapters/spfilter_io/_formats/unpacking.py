"""Compressed text, and the table in a zip archive, unpacked a block at a time up to a limit."""

import bz2
import contextlib
import io
import lzma
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

import pyarrow as pa

from spfilter import DataError
from spfilter_io._archives import open_member
from spfilter_io._formats import limits
from spfilter_io._reading.request import Request
from spfilter_io._source import Source
from spfilter_io._wording import quoted

_BLOCK_BYTES = 4 << 20
# Packed bytes go in by slices, so that it is known how many the output has come from.
_SLICE_BYTES = 1 << 14
_XZ_MEMORY = 1 << 28
_MAGIC = {
    "gzip": (b"\x1f\x8b",),
    "bzip2": tuple(
        b"BZh%d%b" % (n, start) for n in range(1, 10) for start in (b"1AY&", b"\x17rE8")
    ),
    "xz": (b"\xfd7zXZ\0",),
    # pzstd starts with a frame to skip.
    "zstd": (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"),
}


class Undecodable(Exception):
    """Comes with a problem and its remedy. The line is only known further on."""


def compression_of(start: bytes) -> str | None:
    return next((name for name, magic in _MAGIC.items() if start.startswith(magic)), None)


def decompressed(request: Request, codec: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
    request.note(codec)
    packed = unpacked = 0

    def slices() -> Iterator[bytes]:
        nonlocal packed
        for block in blocks:
            for start in range(0, len(block), _SLICE_BYTES):
                packed += len(piece := block[start : start + _SLICE_BYTES])
                yield piece

    held = bytearray()
    try:
        for piece in _CODECS[codec](slices()):
            held += piece
            unpacked += len(piece)
            _check_size(request.source, packed, unpacked)
            # What may be a bomb is held back, so that no time goes into its rows.
            is_due = len(held) >= _BLOCK_BYTES and unpacked <= limits.UNPACKED_RATIO * packed
            if is_due or request.source.is_stream:
                yield from _drained(held)
    except (EOFError, Undecodable) as error:
        yield from _drained(held)
        if isinstance(error, EOFError):
            raise Undecodable(f"the {codec} data is cut short; get the whole file") from None
        raise Undecodable(f"the {codec} data is damaged ({error}); get the file again") from None
    yield from _drained(held)


def _drained(held: bytearray) -> Iterator[bytes]:
    while held:
        yield bytes(memoryview(held)[: 2 * _BLOCK_BYTES])
        del held[: 2 * _BLOCK_BYTES]


def _check_size(source: Source, packed: int, unpacked: int) -> None:
    if unpacked > max(limits.UNPACKED_BYTES, limits.UNPACKED_RATIO * packed):
        raise DataError(
            f"{source.name} unpacks to more than the limit of {limits.UNPACKED_RATIO:,} times its "
            "size; if you trust it, unpack it yourself"
        )


def _streams(
    new: Callable[[], Any], failure: type[Exception], slices: Iterator[bytes]
) -> Iterator[bytes]:
    """Streams may follow one another, and zeros may follow the last.

    `bz2.open` and `lzma.open` would take a damaged later stream for the end of the file.
    Arrow's streams refuse the zeros, and hold back the rows of a live pipe.
    """
    stream = None
    for packed in slices:
        while stream or (packed := packed.lstrip(b"\0")):
            stream = stream or new()
            try:
                piece = stream.decompress(packed, _BLOCK_BYTES)
            except failure as error:
                raise Undecodable(error) from None
            yield piece
            if stream.eof:
                packed, stream = stream.unused_data, None
            elif len(piece) < _BLOCK_BYTES:
                break
            else:
                # Only zlib hands back what it has not used yet.
                packed = getattr(stream, "unconsumed_tail", b"")
    if stream:
        raise EOFError


def _zstd(slices: Iterator[bytes]) -> Iterator[bytes]:
    class Packed(io.RawIOBase):
        def readable(self) -> bool:
            return True

        def read(self, size: int = -1) -> bytes:
            return next(slices, b"")

    with pa.CompressedInputStream(pa.PythonFile(Packed(), "r"), "zstd") as stream:
        try:
            while piece := stream.read(_SLICE_BYTES << 4):
                yield piece
        except OSError as error:
            if error.errno:
                raise
            raise EOFError if "Truncated" in str(error) else Undecodable(error) from None


_CODECS: dict[str, Callable[[Iterator[bytes]], Iterator[bytes]]] = {
    "gzip": partial(_streams, partial(zlib.decompressobj, wbits=31), zlib.error),
    "bzip2": partial(_streams, bz2.BZ2Decompressor, OSError),
    "xz": partial(_streams, partial(lzma.LZMADecompressor, memlimit=_XZ_MEMORY), lzma.LZMAError),
    "zstd": _zstd,
}


def raw_blocks(request: Request) -> Iterator[bytes]:
    """The bytes of the source, or of the table in its archive."""
    source = request.source
    if not (member := source.member):
        yield from source.blocks()
        return
    with source.open() as file:
        _check_size(source, file.seek(0, io.SEEK_END), member.size)
    request.note(f"{quoted(member.name)} in the archive")
    with open_member(source.name, source.open, member) as table:
        yield from iter(partial(table.read, _BLOCK_BYTES), b"")


@contextlib.contextmanager
def open_for_arrow(request: Request) -> Iterator[pa.NativeFile]:
    """The source, or a copy of its member: seeking back in that would unpack it again."""
    if not request.source.member:
        yield request.source.open_for_arrow()
        return
    with tempfile.TemporaryFile() as copy:
        copy.writelines(raw_blocks(request))
        yield pa.PythonFile(copy, "r")
