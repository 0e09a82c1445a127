"""The limit on the kernel's threads."""

import os

from spfilter import _native
from spfilter._errors import OptionError


def set_max_threads(count: int | None) -> None:
    """Limit the threads that spfilter uses in this process. Results never depend on it.

    Args:
        count: 1 or more, or None for the number of cores. The environment variable
            `SPFILTER_MAX_THREADS` gives the starting value.
    """
    if count is not None and (not isinstance(count, int) or count < 1):
        raise OptionError(f"the thread limit must be a whole number from 1 up, but got {count!r}")
    _native.set_max_threads(min(count or 0, 4096))


if _given := os.environ.get("SPFILTER_MAX_THREADS", "").strip():
    if not _given.isdecimal() or int(_given) < 1:
        raise OptionError(
            f"SPFILTER_MAX_THREADS must be a whole number from 1 up, but is {_given!r}"
        )
    set_max_threads(int(_given))
