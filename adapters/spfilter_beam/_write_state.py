"""Gathers the final state of all shards into one state file."""

import json
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems
from apache_beam.transforms import userstate

from spfilter import _native
from spfilter._errors import InputTypeError, SpfilterError
from spfilter._recipe import Recipe, state_columns
from spfilter._state_file import describe, encode, from_description, write_state
from spfilter_beam._job import Job
from spfilter_beam._stored import header_of, table_of, to_record

_ORIGIN = b"spfilter.beam"
_PARTS = beam.DoFn.StateParam(userstate.BagStateSpec("parts", beam.coders.BytesCoder()))
_SHARDS = beam.DoFn.StateParam(userstate.BagStateSpec("shards", beam.coders.VarIntCoder()))


class WriteState(beam.PTransform):
    """Writes `SmoothResult.state` to a file that `KeyedLowPass.load` opens, once input has ended.

    The file appears whole or not at all. The output is its path.

    Args:
        path: A path in any of Beam's file systems.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        super().__init__()
        if not isinstance(path, str | os.PathLike):
            raise InputTypeError(f"a state file is given by its path, but got {path!r:.60}")
        self._path = os.fspath(path)
        # An unknown scheme should fail now, not when the job ends.
        FileSystems.get_filesystem(self._path)

    def expand(self, state: Any) -> Any:
        return (
            state
            | "Encode" >> beam.Map(_to_keyed_record).with_output_types(tuple[int, bytes])
            | "Write" >> beam.ParDo(_Gather(self._path)).with_output_types(str)
        )


def state_part(job: Job, shard: int, state: pa.Table) -> pa.Table:
    """An element of `SmoothResult.state`."""
    origin = {"filter": describe(job.recipe), "shard": shard, "shards": job.shards}
    return state.replace_schema_metadata({_ORIGIN: json.dumps(origin)})


def _to_keyed_record(part: Any) -> tuple[int, bytes]:
    if not isinstance(part, pa.Table) or _ORIGIN not in (part.schema.metadata or {}):
        raise InputTypeError(
            f"WriteState got a {type(part).__name__} that is no state; give it `result.state`"
        )
    return 0, to_record(json.loads(part.schema.metadata[_ORIGIN]), part)


class _Gather(beam.DoFn):
    """Counts the shards, since Beam refuses to group a stream in the global window."""

    def __init__(self, path: str) -> None:
        self._path = path

    def process(
        self, element: tuple[int, bytes], parts: Any = _PARTS, shards: Any = _SHARDS
    ) -> Iterator[str]:
        _, record = element
        origin, seen = header_of(record), set(shards.read())
        if origin["shard"] in seen:
            return
        shards.add(origin["shard"])
        parts.add(record)
        if len(seen) + 1 == origin["shards"]:
            recipe = from_description(origin["filter"])
            for number, engine in enumerate(_combine(recipe, list(map(table_of, parts.read())))):
                path = f"{self._path}.stray{number}" if number else self._path
                if number:
                    logging.getLogger(__name__).warning("keys of a stray type are in %s", path)
                _write(path, recipe, recipe.state_of(engine))
                yield path
            parts.clear()


def _combine(recipe: Recipe, parts: list[pa.Table]) -> Iterator[_native.Engine]:
    """One engine for all parts, unless a shard has seen only rows of a stray type."""
    parts = sorted(filter(len, parts), key=len, reverse=True)
    engine, strays = recipe.new_engine(), []
    while True:
        try:
            for part in parts:
                engine.absorb(state_columns(part))
            break
        except SpfilterError:
            if part is parts[0]:
                raise
            strays.append(part)
            engine, parts = recipe.new_engine(), [other for other in parts if other is not part]
    yield engine
    if strays:
        yield from _combine(recipe, strays)


def _write(path: str, recipe: Recipe, state: pa.Table) -> None:
    if FileSystems.get_scheme(path) is None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_state(path, recipe, state)
        return
    draft = f"{path}.{uuid.uuid4().hex}.tmp"
    with FileSystems.create(draft) as file:
        file.write(encode(recipe, state))
    FileSystems.rename([draft], [path])
