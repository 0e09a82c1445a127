"""What the text formats share: from a source's bytes to blocks of UTF-8."""

import dataclasses
from collections.abc import Callable, Iterator

from spfilter_io._parts import Part
from spfilter_io._reading.decoding import utf8_blocks
from spfilter_io._reading.request import Request
from spfilter_io._reading.unpacking import member_blocks


def read_text(
    request: Request, parse: Callable[[Iterator[bytes]], Iterator[Part]]
) -> Iterator[Part]:
    source, sizes = request.source, []
    share = source.size / max(1, source.member.size) if source.member else 1

    def measured() -> Iterator[bytes]:
        for block in member_blocks(request) if source.member else source.blocks():
            sizes.append(int(share * len(block)))
            yield block

    for part in parse(utf8_blocks(request, measured())):
        yield dataclasses.replace(part, progress=sum(sizes))
        sizes.clear()
