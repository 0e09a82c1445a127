"""What a run asks of the place that its rows go to. docs/architecture.md has the order of calls."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TextIO, TypeAlias

from spfilter.extend import Location
from spfilter_io._parts import Part

# JSON values from which a later run can finish, or take back, what this one began. `kind` is a key
# of `RECOVERIES`, and `path` is a URI or a local path.
Receipt: TypeAlias = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class OutputOptions:
    """What the call says about its output."""

    live: bool = False
    has_state: bool = False
    format: str | None = None  # unless the extension tells
    output_format: str | None = None  # whatever the extension
    escape_formulas: bool = False
    into: str | None = None  # the table, in a database
    replace: bool = False  # a table that exists
    should_stop: Callable[[], bool] = lambda: False  # ends a wait for a server
    warn: Callable[[str], object] = str


@dataclass(frozen=True, kw_only=True)
class Opening:
    """What a sink is told once the state and the first header have been read."""

    inputs: Sequence[str] = ()  # the columns that a table with no rows must have
    added: Sequence[str] = ()  # the filter's outputs, which come last
    live: bool = False
    append: bool = False  # keep the rows that the sink already holds
    tag: str | None = None  # with a state: names drafts, so that a rerun clears up after a kill
    has_state: bool = False  # so nothing should show before the state is replaced


class Output:
    """Something that changes together with the state."""

    def prepare(self) -> Receipt | None:
        """Do all that can fail, and show nothing.

        With a receipt, `publish` comes after the state is replaced, and after a kill the next run
        does it. With none it comes before, so it must do no harm to repeat the run.
        """
        return None

    def publish(self) -> None:
        raise NotImplementedError

    def discard(self) -> None:
        """No state will hold its receipt, so drop what that stands for."""

    def close(self) -> None:
        """Drop what was not published, unless a receipt was given for it."""


class Sink(Output):
    """Takes a run's rows. Making one only checks the call, and changes nothing.

    Attributes:
        name: For messages, so with no secret in it.
        place: The file, if it is one, so that it is not an input too.
        format: If it is that of the source, the sink uses the parts' `written` rows.
        accumulates: Whether each run that continues a state adds to the rows of the last.
        is_intact: False once a failed write has spoilt the rows before it.
    """

    name: str
    place: Location | TextIO | None = None
    format: str | None = None
    accumulates = False
    is_intact = True

    def reaches(self, uri: str) -> str | None:
        """If it lies on the server that a receipt names, that URI with its credentials."""
        return None

    def holds_rows(self) -> bool:
        """Whether there are rows of an earlier run, which this one would replace."""
        return False

    def open(self, opening: Opening) -> None:
        pass

    def write(self, part: Part) -> None:
        """In a live run, take all of the part or, by raising, none of it."""
        raise NotImplementedError

    def pass_on(self, part: Part) -> None:
        """A service has no outputs for these rows. A sink that relays its input takes them."""

    def flush(self) -> bool:
        """All rows have been written. False asks for them again, after a `restart`."""
        return True

    def restart(self) -> None:
        """Drop the rows that were written. A live run never asks for this."""
        raise NotImplementedError

    # A live run stores its state as it goes.

    def begin(self) -> None:
        """There is a row worth keeping, so show what was written and all that follows."""

    def mark(self) -> Receipt | None:
        """How far the rows have got, for a restart to go back to. No write runs meanwhile."""
        return None

    def sync(self) -> None:
        """Make the rows up to the last `mark` durable. Another thread may be writing."""
