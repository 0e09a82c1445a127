"""Standard input, a named pipe or a device, read as its bytes arrive."""

import os
import queue
import sys
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from spfilter import OptionError
from spfilter.extend import Location
from spfilter_io._formats import FORMAT_TABLE, input_format
from spfilter_io._parts import Part
from spfilter_io._reading.request import Request
from spfilter_io._source import Source, Stopped
from spfilter_io._sources.search import Search


def find(given: Any, search: Search) -> list[Source] | None:
    if search.opener or not isinstance(given, str | os.PathLike):
        return None
    if os.fspath(given) == "-":
        return [Pipe(None, search)]
    return [Pipe(Path(given), search)] if is_pipe(given) else None


def is_pipe(path: str | os.PathLike[str]) -> bool:
    # Unlike pathlib's, these take a name that is too long for one that is not there.
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))  # noqa: PTH110, PTH112, PTH113


class Pipe(Source):
    is_stream = True

    def __init__(self, path: Path | None, search: Search) -> None:
        self.path, self._should_stop = path, search.should_stop
        self.name = str(path or "standard input")
        self.place = Location(path) if path else sys.stdin
        self.format = input_format(path, search.format)
        self.is_service = FORMAT_TABLE[self.format].is_service
        if not FORMAT_TABLE[self.format].is_text:
            carried = " or ".join(name for name, kind in FORMAT_TABLE.items() if kind.is_text)
            raise OptionError(f"a pipe can carry {carried}; give {self.format} as a file")

    def read(self, request: Request) -> Iterator[Part]:
        return FORMAT_TABLE[self.format].read(request)

    def defaults(self, times: Sequence[str]) -> dict[str, Any]:
        return FORMAT_TABLE[self.format].defaults(times)

    def blocks(self) -> Iterator[bytes]:
        # A thread does the waiting, since no portable way to wait on a pipe also notices a signal.
        arrived: queue.Queue[bytes | OSError] = queue.Queue(maxsize=64)
        threading.Thread(target=self._pump, args=(arrived,), daemon=True).start()
        while True:
            last_round = self._should_stop()
            try:
                pieces = [arrived.get(timeout=0.1)]
            except queue.Empty:
                pieces = []
            pieces += [arrived.get() for _ in range(arrived.qsize())]
            if block := b"".join(piece for piece in pieces if isinstance(piece, bytes)):
                yield block
            if pieces and isinstance(pieces[-1], OSError):
                raise pieces[-1]
            ended = pieces[-1:] == [b""]
            # Ctrl-C also ends the writer, perhaps in the middle of a line.
            if last_round or (ended and self._should_stop()):
                raise Stopped
            if ended:
                return

    def _pump(self, arrived: queue.Queue[bytes | OSError]) -> None:
        try:
            # Unbuffered, as a daemon thread must hold no lock when Python exits.
            stdin: Any = sys.stdin.buffer
            pipe = self.path.open("rb", buffering=0) if self.path else getattr(stdin, "raw", stdin)
            while piece := pipe.read(1 << 16):
                arrived.put(piece)
            arrived.put(b"")
        except OSError as error:
            arrived.put(error)
