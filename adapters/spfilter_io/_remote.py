"""Files that are not on this machine: finding them by a URI or a URI glob, and reading them."""

import contextlib
from collections.abc import Iterator

import pyarrow as pa

from spfilter import SpfilterError


@contextlib.contextmanager
def reaching(name: str) -> Iterator[None]:
    """Gives a clear message for a store that refuses or does not answer."""
    try:
        yield
    except (OSError, pa.ArrowInvalid) as error:
        raise SpfilterError(
            f"cannot read {name} ({error}); check the URI, the credentials and the network"
        ) from None
