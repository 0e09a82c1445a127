"""`Smooth` for Beam YAML, whose configuration holds only plain values."""

from collections.abc import Mapping
from typing import Any

import apache_beam as beam
from apache_beam.typehints.decorators import IOTypeHints

from spfilter import Column, KeyedLowPass, OptionError
from spfilter_beam._transform import Smooth, load
from spfilter_beam._write_state import WriteState

_OF_SMOOTH = (
    "max_delay",
    "max_ahead",
    "flush_every",
    "shards",
    "sequence",
    "on_error",
    "timestamps",
)
_PER_ROW = ("tau", "half_life", "alpha")


class SmoothYaml(beam.PTransform):
    """The transform to name in a Beam YAML provider.

    It takes schema rows, and gives them in the named outputs `smoothed`, `late` and `rejected`.
    As with `Smooth`, a late or rejected row that no step reads fails the job.

    Args:
        state: A state file to start from, in place of the filter's columns and options but `late`.
        save_state: Where to write the state when input ends.
        **config: The arguments of `KeyedLowPass`, and `max_delay`, `max_ahead`, `flush_every`,
            `shards`, `sequence`, `on_error` and `timestamps` of `Smooth`. `tau_column`,
            `half_life_column` and `alpha_column` name a column that holds that setting.
    """

    def __init__(
        self, *, state: str | None = None, save_state: str | None = None, **config: Any
    ) -> None:
        super().__init__()
        arguments = {name: config.pop(name) for name in _OF_SMOOTH if name in config}
        if state is not None and (extra := [name for name in config if name != "late"]):
            raise OptionError(
                f"`state` already has the columns and options; leave out {', '.join(extra)}"
            )
        smoother = _new_filter(config) if state is None else load(state).copy(**config)
        self._smooth = Smooth(smoother, **arguments, output="rows")
        self._write_state = None if save_state is None else WriteState(save_state)

    def expand(self, rows: Any) -> dict[str, Any]:
        result = rows | self._smooth
        if self._write_state is not None:
            _ = result.state | self._write_state
        return {"smoothed": result.smoothed, "late": result.late, "rejected": result.rejected}

    def default_type_hints(self) -> Any:
        return IOTypeHints.empty()


def _new_filter(config: dict[str, Any]) -> KeyedLowPass:
    if "values" not in config:
        raise OptionError("name the columns to smooth as `values`, or give a `state` file")
    for name in _PER_ROW:
        if (source := config.pop(f"{name}_column", None)) is None:
            continue
        if name in config:
            raise OptionError(f"`{name}` and `{name}_column` are both given; leave one out")
        by_value = isinstance(source, Mapping)
        config[name] = {one: Column(source[one]) for one in source} if by_value else Column(source)
    return KeyedLowPass(**config)
