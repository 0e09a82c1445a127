"""What Ctrl-C and SIGTERM do."""

import signal
import threading
from typing import Any, Self


class Stop:
    """A gentle stop ends a live pipe as its end would. Any other, or a second, abandons the run."""

    def __init__(self, *, gentle: bool) -> None:
        self.requested = False
        self._gentle = gentle
        self._replaced: dict[int, Any] = {}

    def _handle(self, number: int, frame: object) -> None:
        if self.requested or not self._gentle:
            raise KeyboardInterrupt
        self.requested = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._replaced[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *failure: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
