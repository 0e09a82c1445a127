"""Lets writing run beside reading. Reading keeps the main thread, where Ctrl-C can end it."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Self, TypeVar

Job = Callable[[], None]
Result = TypeVar("Result")

# So that one slow write, as when the disk is busy, does not stop the reading.
_MOST_JOBS = 3


class Background:
    """Leaving it drops the jobs that have not started."""

    def __init__(self) -> None:
        self._writer, self._helpers = ThreadPoolExecutor(1), ThreadPoolExecutor(2)
        self._jobs: deque[Future[None]] = deque()

    def early(self, work: Callable[[], Result]) -> Callable[[], Result]:
        """Starts `work` now, and gives a function that waits for its result."""
        return self._helpers.submit(work).result

    def start(self, job: Job) -> None:
        """Runs `job` after the earlier ones, unless one fails. May raise that one's error."""
        while self._jobs and (len(self._jobs) == _MOST_JOBS or self._jobs[0].done()):
            self._jobs.popleft().result()
        self._jobs.append(self._writer.submit(_after, self._jobs[-1] if self._jobs else None, job))

    def wait(self) -> None:
        """For all the jobs. Raises the error of the one that failed."""
        if self._jobs:
            self._jobs[-1].result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._writer.shutdown(cancel_futures=True)
        self._helpers.shutdown(cancel_futures=True)


def _after(last: Future[None] | None, job: Job) -> None:
    if last:
        last.result()
    job()
