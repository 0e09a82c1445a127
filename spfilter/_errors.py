"""The errors. Messages put options in backticks, so that the command can respell them as flags."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class SpfilterError(Exception):
    """The base of every error that spfilter raises."""


class OptionError(SpfilterError, ValueError):
    """An option is out of range, or does not go with the others or with the time column."""


class InputTypeError(SpfilterError, TypeError):
    """An argument or a column is of a type that cannot be used."""


class DataError(SpfilterError, ValueError):
    """A column is of the right type, but its contents cannot be used."""


class LateDataError(DataError):
    """A row is older than one that its key has already had."""


class UnsortedError(DataError):
    """A batch that comes in parts is out of order, and has to be given whole."""


class ColumnError(SpfilterError, KeyError):
    """A named column is not in the table."""

    def __str__(self) -> str:
        # KeyError would wrap the message in quotes.
        return Exception.__str__(self)


class StateError(SpfilterError, ValueError):
    """A state file cannot be read or written."""


class OutOfMemoryError(SpfilterError, MemoryError):
    """The system refused a large array."""


class MissingExtraError(SpfilterError, ImportError):
    """An optional dependency is not installed."""


def suggest(name: object, known: Iterable[object], *, what: str) -> str:
    """Words that offer the names nearest to a misspelt one, or else list them."""
    names = [str(other) for other in known]
    folded = {other.strip().casefold(): other for other in names}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded)
    if close:
        return f"did you mean {' or '.join(repr(folded[match]) for match in close)}?"
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"the {what} are {', '.join(map(repr, names[:20])) or 'none'}{more}"


def no_such_column(name: object, known: Iterable[object]) -> ColumnError:
    return ColumnError(f"there is no column {name!r}; {suggest(name, known, what='columns')}")


def require(module: str, *, extra: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        if error.name != module.partition(".")[0]:
            raise
        raise MissingExtraError(
            f"this needs {error.name}, which is not installed; "
            f'run pip install ".[{extra}]" in a clone of spfilter'
        ) from None
