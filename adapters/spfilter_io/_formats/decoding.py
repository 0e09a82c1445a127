"""Turns the bytes of a text file into blocks of whole lines, in UTF-8, that end in "\\n"."""

import codecs
import dataclasses
import itertools
import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import webencodings

from spfilter import DataError
from spfilter_io._formats import limits
from spfilter_io._formats.unpacking import Undecodable, compression_of, decompressed, raw_blocks
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request

_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"7z\xbc\xaf": "a 7z archive",
    b"Rar!\x1a": "a RAR archive",
    b"\x04\x22\x4d\x18": "compressed with LZ4",
    b"PAR1\x15": "Parquet",
    b"ARROW1\0": "Arrow",
    b"%PDF-": "a PDF",
    **dict.fromkeys([codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE], "UTF-32"),
}
_NAME_IT = 'name its encoding, which from Excel on Windows is usually `encoding="cp1252"`'
_WIDE_TEXT = re.compile(rb"\0?(?:[^\0]\0){3}")
# Marks of files that were joined, padding from a logger that lost power, and DOS's end of file.
_LITTER = re.compile(rb"^(?:\xef\xbb\xbf|[\0\x1a])+", re.MULTILINE)


def read_text(
    request: Request,
    parse: Callable[[Request, Iterator[bytes]], Iterator[Part]],
    *,
    as_is: bool = False,
) -> Iterator[Part]:
    """`as_is` keeps the line ends, and leaves a service's bad bytes for `parse` to outlive."""
    source, sizes = request.source, []
    share = source.size / max(1, source.member.size) if source.member else 1

    def measured() -> Iterator[bytes]:
        for block in raw_blocks(request):
            sizes.append(int(share * len(block)))
            yield block

    if not as_is:
        blocks = _utf8_blocks(request, measured())
    else:
        blocks = _unpacked(request, measured())
        blocks = blocks if source.is_service else _as_utf8(request, blocks)
    for part in parse(request, blocks):
        yield dataclasses.replace(part, progress=sum(sizes))
        sizes.clear()


def _utf8_blocks(request: Request, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """They may end anywhere between two characters. Raises `Undecodable`."""
    with_newlines = _without_lone_returns if request.options.strict else _with_newlines
    return with_newlines(_as_utf8(request, _unpacked(request, iter(blocks))))


def whole_lines(request: Request, blocks: Iterable[bytes]) -> Iterator[bytes]:
    """A last line that has no line end comes so, in a block of its own."""
    line, rest = 1, b""
    try:
        for block in blocks:
            if len(rest) + (block.find(b"\n") + 1 or len(block)) > limits.LINE_BYTES:
                raise limits.too_long(request.place(line))
            end = block.rfind(b"\n") + 1
            if end:
                yield _without_litter(b"".join([rest, memoryview(block)[:end]]))
                line, rest = line + count_lines(block), b""
            rest += block[end:]
    except Undecodable as error:
        raise DataError(f"{request.place(line)}: {error}") from None
    if rest := _without_litter(rest):
        yield rest


def count_lines(text: bytes) -> int:
    # Several times as fast as bytes.count.
    return int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))


def _without_litter(lines: bytes) -> bytes:
    if b"\0" in lines or b"\x1a" in lines or (b"\xef" in lines and codecs.BOM_UTF8 in lines):
        return _LITTER.sub(b"", lines)
    return lines


def _peek(blocks: Iterator[bytes]) -> tuple[bytes, Iterator[bytes]]:
    """Enough of the start to tell what it is, and all the blocks. Never waits past a line end."""
    start = b""
    for block in blocks:
        start += block
        if len(start) >= 8 or b"\n" in start:
            break
    return start, itertools.chain([start], blocks)


def _unpacked(request: Request, blocks: Iterator[bytes]) -> Iterator[bytes]:
    start, blocks = _peek(blocks)
    # Unpacking twice would square the limit on the size.
    codec = None if request.source.member else compression_of(start)
    yield from decompressed(request, codec, blocks) if codec else blocks


def _as_utf8(request: Request, blocks: Iterator[bytes]) -> Iterator[bytes]:
    start, blocks = _peek(blocks)
    if what := _not_text(start):
        raise DataError(
            f"{request.source.name} is {what}, which cannot be read as text; "
            "unpack or convert it, or give it as a file with the right extension"
        )
    if _WIDE_TEXT.match(start) and not request.options.encoding:
        order = "le" if start[0] else "be"
        raise Undecodable(f'this is not utf-8 text; for UTF-16 give `encoding="utf-16-{order}"`')
    # Built from Python's codec, as the web's labels leave out encodings that loggers use.
    given = request.options.encoding or "utf-8"
    decoder = webencodings.IncrementalDecoder(
        webencodings.Encoding(given, codecs.lookup(given)), "strict"
    )
    is_plain = False
    for block, final in itertools.chain(((block, False) for block in blocks), [(b"", True)]):
        if is_plain and block.isascii():
            yield block
            continue
        try:
            text = decoder.decode(block, final)
        except UnicodeError as error:
            good = getattr(error, "object", b"")[: getattr(error, "start", 0)]
            yield good.decode(decoder.encoding.codec_info.name, "replace").encode()
            raise Undecodable(f"this is not {decoder.encoding.name} text; {_NAME_IT}") from None
        if decoder.encoding and decoder.encoding.name != "utf-8":
            request.note(decoder.encoding.name.upper())
        # ASCII is UTF-8 already, unless it follows half a character.
        is_plain = bool(text) and decoder.encoding.name == "utf-8" and block[-1:].isascii()
        yield text.encode()


def _not_text(start: bytes) -> str | None:
    if compression_of(start):
        return "compressed twice"
    if start.startswith((b"ustar\0", b"ustar  \0"), 257):
        return "a tar archive"
    return next((what for magic, what in _NOT_TEXT.items() if start.startswith(magic)), None)


def _without_lone_returns(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Leaves "\\r\\n" as it is, since it may be part of a quoted cell."""
    held = b""
    for block in blocks:
        block = held + block
        held = b"\r" if block.endswith(b"\r") else b""
        yield re.sub(rb"\r(?!\n)", b"\n", block.removesuffix(held))
    yield held.replace(b"\r", b"\n")


def _with_newlines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        if after_return and block.startswith((b"\n", b"\r\n")):
            block = block.partition(b"\n")[2]
        after_return = block.endswith(b"\r")
        # Twice, since writing "\r\n" to a text file on Windows doubles the "\r".
        for line_end in (b"\r\n", b"\r\n", b"\r"):
            if b"\r" in block:
                block = block.replace(line_end, b"\n")
        yield block
