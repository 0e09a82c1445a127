"""Joins the states of filters that differ only in their keys."""

from collections.abc import Iterable, Sequence

import pyarrow as pa

from spfilter import _native
from spfilter._errors import SpfilterError, StateError
from spfilter._spec import FilterSpec
from spfilter._state_file import describe


def common_spec(specs: Sequence[FilterSpec]) -> FilterSpec:
    """The spec that all have. If they differ, the error says in what."""
    first = _facts(specs[0])
    for other in map(_facts, specs[1:]):
        for name in {**first, **other}:
            if first.get(name) != other.get(name):
                raise StateError(
                    f"the states cannot be merged, as one has `{name}` {first.get(name)!r} and "
                    f"another {other.get(name)!r}; give them the same columns and options first",
                    code="unequal_options",
                )
    return specs[0]


def _facts(spec: FilterSpec) -> dict[str, object]:
    description = describe(spec)
    columns = {name: description[name] for name in ("values", "by", "time", "suffix")}
    return columns | spec.options | {"resolved": description["resolved"]}


def merged_engine(spec: FilterSpec, states: Iterable[pa.Table]) -> _native.Engine:
    engine = spec._new_engine()
    for state in filter(len, states):
        try:
            spec._absorb(engine, state)
        except MemoryError:
            raise
        except SpfilterError as error:
            remedy = "; keep it in one, and `forget` it in the others"
            raise StateError(
                f"the states cannot be merged: {error}{remedy * (error.code == 'duplicate_key')}",
                code=error.code,
                column=error.column,
            ) from None
    return engine
