"""Errors that say more than the core's can."""

from typing import Any, TypeVar

from spfilter import OptionError, SpfilterError

Error = TypeVar("Error", bound=SpfilterError)


class StateMismatchError(OptionError):
    """A run was given other columns or options than its state file has.

    Attributes:
        stored: What the state file has, by keyword, where the two differ.
        given: What the run was given in its place.
    """

    code = "state_mismatch"
    stored: dict[str, Any]
    given: dict[str, Any]


def reworded(error: Error, message: str) -> Error:
    """The same error, with another message."""
    return type(error)(message, code=error.code, row=error.row, column=error.column)
