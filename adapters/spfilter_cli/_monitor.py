"""Shows a run's progress and messages, and passes Ctrl-C, SIGTERM and SIGHUP on to it."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any, Self

from spfilter_cli._terminal import say, warn
from spfilter_io import Monitor


class HungUp(KeyboardInterrupt):
    """The terminal went away."""


class Stop:
    """A gentle stop ends a live pipe as its end would. Any other, or a second, abandons the run."""

    def __init__(self) -> None:
        self.gentle = self.requested = self.hung_up = False
        self._replaced: dict[int, Any] = {}

    def _handle(self, number: int, frame: object) -> None:
        if self.requested or not self.gentle:
            raise KeyboardInterrupt
        self.requested = True

    def _hang_up(self, number: int, frame: object) -> None:
        if not self.gentle:
            raise HungUp
        # It often comes twice, from the terminal and from the shell, so a second is no demand.
        self.requested = self.hung_up = True

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._replaced[number] = signal.signal(number, self._handle)
            # Under nohup it is ignored, and must stay so.
            if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
                self._replaced[signal.SIGHUP] = signal.signal(signal.SIGHUP, self._hang_up)
        return self

    def __exit__(self, *failure: object) -> None:
        for number, handler in self._replaced.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class TerminalMonitor(Monitor):
    def __init__(self, stop: Stop, *, quiet: bool) -> None:
        self._stop, self._quiet = stop, quiet

    def on_start(self, *, live: bool) -> None:
        self._stop.gentle = live

    def on_notice(self, message: str) -> None:
        say(message)

    def on_warning(self, message: str) -> None:
        warn(message)

    @contextlib.contextmanager
    def progress(self, size: int) -> Iterator[Callable[[int], object]]:
        if self._quiet or not (size and sys.stderr and sys.stderr.isatty()):
            yield lambda _: None
            return
        # Importing it takes a tenth of a short run.
        from tqdm import tqdm

        with tqdm(total=size, unit="B", unit_scale=True, delay=1, leave=False) as bar:
            yield bar.update

    def should_stop(self) -> bool:
        return self._stop.requested
