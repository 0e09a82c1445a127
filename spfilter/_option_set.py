"""Options for several value columns, of which some may be given as a dict by column."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

from spfilter._errors import OptionError, SpfilterError, suggest
from spfilter._options import OPTION_NAMES, Options

_SHARED = ("sample_rate", "time_unit", "late", "repeats")


@dataclass(frozen=True)
class OptionSet:
    """`columns` has an entry for each of `names`. If no option is a dict, it has one for all."""

    columns: tuple[Options, ...]
    names: tuple[str, ...] = ()
    # A dict stays one, so that a column added later does not inherit what was meant for another.
    by_column: frozenset[str] = frozenset()

    @classmethod
    def parse(cls, options: Mapping[str, Any], names: Sequence[str] | None) -> Self:
        """`names` is None where the value column has no name."""
        dicts = {
            option: {str(name): value for name, value in given.items()}
            for option, given in options.items()
            if isinstance(given, Mapping) and option in OPTION_NAMES
        }
        if not dicts or names == ():
            return cls((Options.parse(options),))
        for option, given in dicts.items():
            if option in _SHARED or names is None:
                why = "holds for all columns" if names else "is for one unnamed column here"
                raise OptionError(f"`{option}` {why}, so give one value and not a dict")
            for name in given.keys() - set(names):
                nearest = suggest(name, names, what="value columns")
                raise OptionError(f"`{option}` names {name!r}, which is no value column; {nearest}")
        columns = []
        for name in names or ():
            with _for_column(name):
                own = {option: given.get(name) for option, given in dicts.items()}
                columns.append(Options.parse({**options, **own}))
        return cls(tuple(columns), tuple(names or ()), frozenset(dicts))

    @property
    def shared(self) -> Options:
        """For reading the options that cannot differ between columns."""
        return self.columns[0]

    def of(self, index: int) -> Options:
        return self.columns[index if self.names else 0]

    def sides(self, value_columns: int) -> list[tuple[int, str, Any]]:
        """Each `Column` among the options: its value column's index, its side and its source."""
        return [
            (index, side, column.source)
            for index in range(value_columns)
            for side, column in self.of(index).sides.items()
        ]

    @contextlib.contextmanager
    def blaming(self, index: int) -> Iterator[None]:
        with _for_column(self.names[index]) if self.names else contextlib.nullcontext():
            yield

    def as_keywords(self) -> dict[str, Any]:
        """The options that differ from their defaults, in a form that `parse` takes."""
        keywords: dict[str, Any] = {}
        for index, column in enumerate(self.columns):
            for option, value in column.as_keywords().items():
                if option in self.by_column:
                    keywords.setdefault(option, {})[self.names[index]] = value
                else:
                    keywords[option] = value
        return keywords

    def __str__(self) -> str:
        return ", ".join(f"{name}={value!r}" for name, value in self.as_keywords().items())


@contextlib.contextmanager
def _for_column(name: str) -> Iterator[None]:
    try:
        yield
    except SpfilterError as error:
        raise type(error)(f"for the column {name!r}: {error}", column=name) from None
