"""Where rows go. A new kind of sink is a module with a `find`, and a line in `KINDS`."""

from collections.abc import Callable
from typing import Any, TypeAlias

from spfilter import InputTypeError
from spfilter_io._monitor import Monitor
from spfilter_io._sinks import files, mqtt, spool, tables, targets
from spfilter_io._sinks.sink import Output, OutputOptions, Receipt, Sink

# The first that does not answer None takes the output.
KINDS: list[Callable[[Any, OutputOptions], Sink | None]] = [
    mqtt.find,
    tables.find,
    files.find,
]

# Brings an output in step with the state that holds its receipt. It is given a `Location` or a
# server's URI, and a tag for drafts. It may return an output that must yet be committed.
Recovery: TypeAlias = Callable[[Any, Receipt, str | None, Monitor], Output | None]
RECOVERIES: dict[str, Recovery] = {
    "draft": targets.recover_draft,
    "length": targets.recover_length,
    "spool": spool.recover_spool,
    "table": tables.recover_table,
    "delta": tables.recover_delta,
}


def find_sink(output: Any, options: OutputOptions) -> Sink:
    for find in KINDS:
        if (sink := find(output, options)) is not None:
            return sink
    raise InputTypeError(f"the output cannot be {type(output).__name__}; give a path or a URI")
