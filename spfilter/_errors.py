"""The errors. Messages put options in backticks, so that the command can respell them as flags."""

import difflib
import importlib
import sys
import warnings
from collections.abc import Hashable, Iterable
from types import ModuleType


class SpfilterError(Exception):
    """The base of every error that spfilter raises.

    An error has one of these codes, or else that of its class, such as "option" or "data".

    - `no_such_column`, `duplicate_column`, `output_exists`: the table lacks an input, has one
      twice, or already has an output.
    - `value_type`, `key_type`, `time_type`, `sequence_type`, `setting_type`, `column_type`: a
      column's type cannot be used.
    - `unequal_lengths`, `released`: columns differ in length, or their Arrow data has been read.
    - `setting_range`: a setting from a `Column`, or a weight, is null or impossible.
    - `grid_too_large`: a grid would have more than `max_rows` rows.
    - `late`, `ahead`: a row is older than its key's newest, or dated beyond `max_ahead`.
    - `repeated`: a reading has the time of its key's previous one.
    - `replayed`: a reading that would count again has the time on which a loaded state ends.
    - `unsorted`: a batch that came in parts is out of time order, so it must be given whole.
    - `no_time`, `time_range`, `sequence_range`: a row lacks a time, or that or its sequence number
      is out of range.
    - `key_conflict`, `outvoted_type`: a row's key or time is of another type than the other rows'.
    - `time_needs_unit`, `length_needs_unit`: the times are numbers and an option such as `tau` is
      a duration, or the reverse.
    - `time_needs_zone`, `time_kind_changed`: the times are of another type than the state's.
    - `duplicate_key`, `unequal_options`: states cannot be merged.
    - `unservable_change`, `plan_changed`: the state does not fit the new options, or shards.
    - `state_changed`, `locked`: another writer has replaced the state, or holds its lock.
    - `in_doubt`, `unpublished`: a write of the state, or of the rows after it, failed. Run again.
    - `not_written`: the function given to `spfilter_polars.sink` did not take all rows.
    - `element_type`, `field_type`: an element or one of its fields cannot be sent to a shard.
    - `removed`: a source file of `update` is gone.
    - `uri`: a URI names no file system that pyarrow has.
    - `local_path`, `gap`: Beam's remote workers would write a state to their own disk, or Kafka
      has deleted readings that a job needs.

    Attributes:
        code: What went wrong, such as "late". Unlike the message, it does not change.
        row: The row at fault, counted as in the message, or None if no one row is.
        column: The name of the column at fault, or None.
    """

    code = "error"
    row: int | None = None
    column: Hashable | None = None

    def __init__(
        self,
        *args: object,
        code: str | None = None,
        row: int | None = None,
        column: Hashable | None = None,
    ) -> None:
        super().__init__(*args)
        self.code, self.row, self.column = code or self.code, row, column


class OptionError(SpfilterError, ValueError):
    """An option is out of range, or does not go with the others or with the time column."""

    code = "option"


class InputTypeError(SpfilterError, TypeError):
    """An argument or a column is of a type that cannot be used."""

    code = "input_type"


class DataError(SpfilterError, ValueError):
    """A column is of the right type, but its contents cannot be used."""

    code = "data"


class LateDataError(DataError):
    """A row is older than one that its key has already had."""

    code = "late"


class ColumnError(SpfilterError, KeyError):
    """A named column is not in the table."""

    code = "no_such_column"

    def __str__(self) -> str:
        # KeyError would wrap the message in quotes.
        return Exception.__str__(self)


class StateError(SpfilterError, ValueError):
    """A state file cannot be read or written."""

    code = "state"


class OutOfMemoryError(SpfilterError, MemoryError):
    """The system refused a large array."""

    code = "out_of_memory"


class MissingExtraError(SpfilterError, ImportError):
    """An optional dependency is not installed."""

    code = "missing_extra"


class RepeatedTimeWarning(UserWarning):
    """A reading has the time of one from an earlier batch, so it may have been sent twice."""


def warn(warning: Warning) -> None:
    """Blames the first caller that is not one of spfilter's packages."""
    level, frame = 2, sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("spfilter"):
        level, frame = level + 1, frame.f_back
    warnings.warn(warning, stacklevel=level)


def suggest(name: object, known: Iterable[object], *, what: str) -> str:
    """Words that offer the names nearest to a misspelt one, or else list them."""
    names = [str(other) for other in known]
    folded = {other.strip().casefold(): other for other in names}
    close = difflib.get_close_matches(str(name).strip().casefold(), folded)
    if close:
        return f"did you mean {' or '.join(repr(folded[match]) for match in close)}?"
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"the {what} are {', '.join(map(repr, names[:20])) or 'none'}{more}"


def no_such_column(name: Hashable, known: Iterable[object]) -> ColumnError:
    """The error for a column that is not among `known`, with the nearest names."""
    nearest = suggest(name, known, what="columns")
    return ColumnError(f"there is no column {name!r}; {nearest}", column=name)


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
