"""What each kind of source is given to find its rows."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import BinaryIO, TypeAlias

import pyarrow as pa

Opener: TypeAlias = Callable[[str], BinaryIO]


@dataclass(frozen=True)
class Selection:
    """What to read of a database, and which column orders rows with equal times."""

    table: str | None = None
    query: str | None = None
    sequence: str | None = None

    def given(self) -> dict[str, str]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True)
class Search:
    format: str | None  # for a pipe, and for unknown extensions
    opener: Opener | None = None
    should_stop: Callable[[], bool] = lambda: False  # ends a live source
    selection: Selection = Selection()
    handles: dict[str, pa.NativeFile] = field(default_factory=dict)  # the files that are kept open
