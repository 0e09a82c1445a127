"""Where rows come from. A new kind of source is a module with a `find`, and a line in `KINDS`."""

import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from spfilter import InputTypeError, OptionError
from spfilter_io._databases import not_a_database
from spfilter_io._source import Source
from spfilter_io._sources import arrow, database, delta, files, mqtt, pipe
from spfilter_io._sources.search import Opener, Search, Selection

__all__ = ["KINDS", "AnyInput", "Opener", "PathLike", "Selection", "find_sources"]

PathLike: TypeAlias = str | os.PathLike[str]
# A path, a glob or a URI, "-", or an object with `__arrow_c_stream__`. Or a list of them.
AnyInput: TypeAlias = Any

# The first that does not answer None has the input.
KINDS: list[Callable[[Any, Search], Sequence[Source] | None]] = [
    arrow.find,
    mqtt.find,
    database.find,
    pipe.find,
    delta.find,
    files.find,
]


def find_sources(
    inputs: AnyInput,
    fallback_format: str | None,
    opener: Opener | None = None,
    should_stop: Callable[[], bool] = lambda: False,
    selection: Selection | None = None,
) -> list[Source]:
    is_list = isinstance(inputs, Sequence) and not isinstance(inputs, str | bytes)
    listed = list(inputs) if is_list else [inputs]
    if not listed or any(isinstance(one, str) and not one for one in listed):
        raise OptionError("there is no input; name at least one file")
    search = Search(fallback_format, opener, should_stop, selection or Selection())
    sources = list[Source]()
    for one in listed:
        found = next((found for find in KINDS if (found := find(one, search)) is not None), None)
        if found is None:
            raise InputTypeError(
                f"an input cannot be {type(one).__name__}; give a path, a URI, "
                "or a table with the Arrow stream interface"
            )
        sources += found
    for source in sources:
        if source.is_stream and len(sources) > 1:
            raise OptionError(f"{source.name} is a pipe, so it must be the only input")
    if not any(isinstance(source, database.DatabaseRows) for source in sources):
        for keyword in search.selection.given():
            raise not_a_database(keyword, sources[0].name)
    files.refuse_doubles(sources)
    return sources
