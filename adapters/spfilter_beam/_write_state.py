"""Gathers the final state of all shards into one state file."""

import json
import logging
import os
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import apache_beam as beam
import numpy as np
import pyarrow as pa
from apache_beam.io.filesystems import FileSystems
from apache_beam.transforms import userstate

from spfilter import _native
from spfilter._errors import InputTypeError, SpfilterError
from spfilter._recipe import Recipe, state_columns
from spfilter._state_file import describe, encode, from_description, state_path, write_state
from spfilter_beam._checking import IDENTITY
from spfilter_beam._job import Job
from spfilter_beam._misfits import Refusals, Taker, least_loss, offer, without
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
        # Only for its check: a Path would spoil the slashes of gs://.
        state_path(path)
        self._path = os.fspath(path)
        # An unknown scheme should fail now, not when the job ends.
        FileSystems.get_filesystem(self._path)

    def expand(self, state: Any) -> Any:
        return (
            state
            | "Encode" >> beam.Map(_to_keyed_record).with_output_types(tuple[int, bytes])
            | "Write" >> beam.ParDo(_Gather(self._path)).with_output_types(str)
        )


def state_part(job: Job, shard: int, state: pa.Table, as_started: bool, rows: int) -> pa.Table:
    """An element of `SmoothResult.state`.

    `as_started` says that its keys have the starting state's types, and `rows` how many made it.
    """
    origin = {"filter": describe(job.recipe), "shard": shard, "shards": job.shards}
    origin |= {"as_started": as_started, "rows": rows}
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
            for number, engine in enumerate(_combine(recipe, list(parts.read()))):
                path = f"{self._path}.stray{number}" if number else self._path
                if number:
                    logging.getLogger(__name__).warning("keys of a stray type are in %s", path)
                _write(path, recipe, recipe.state_of(engine))
                yield path
            parts.clear()


def _combine(recipe: Recipe, records: list[bytes]) -> Iterator[_native.Engine]:
    """One engine for all parts, and then more if some keys do not go with the others."""
    # In an order that is the same on every run.
    records = sorted(records, key=lambda record: header_of(record)["shard"])
    origins, parts = list(map(header_of, records)), list(map(table_of, records))
    try:
        engine = _engine_of(recipe, parts)
    except SpfilterError:
        kept, strays = _separate(recipe, origins, parts)
        yield _engine_of(recipe, kept)
        yield from _combine(recipe, strays)
    else:
        yield engine


def _separate(
    recipe: Recipe, origins: list[dict[str, Any]], parts: list[pa.Table]
) -> tuple[list[pa.Table], list[bytes]]:
    """The keys of the starting state's types, or else of most rows, and records of the others."""

    def loss(refused: Refusals) -> tuple[int, int]:
        started = sum(origins[at].get("as_started", False) for at in refused)
        return started, sum(origins[at].get("rows", len(parts[at])) for at in refused)

    def new_taker() -> Taker:
        probe = _Probe(recipe)
        return lambda places: probe.take([parts[at] for at in places])

    places = np.arange(len(parts))
    refused = least_loss(new_taker, places, loss)
    kept, strays = [parts[at] for at in without(places, refused)], []
    probe = _Probe(recipe)
    probe.take(kept)
    for at in refused:
        # The shard of a stray key may have good ones too.
        good, bad = probe.divide(parts[at])
        kept.append(good)
        strays.append(to_record(origins[at], bad))
    return kept, strays


def _engine_of(recipe: Recipe, parts: list[pa.Table]) -> _native.Engine:
    engine = recipe.new_engine()
    for part in filter(len, parts):
        engine.absorb(state_columns(part))
    return engine


class _Probe:
    """Tries which keys go together. Unlike `absorb`, it can go on after a refusal."""

    def __init__(self, recipe: Recipe) -> None:
        # The time counts as one more key, since naive and zoned times do not mix either.
        self._width = len(recipe.by) + 1
        self._engine = _native.Engine(IDENTITY, self._width, 1)

    def take(self, parts: list[pa.Table]) -> None:
        trial = self._engine.copy()
        for part in filter(len, parts):
            self._advance(trial, part)
        self._engine = trial

    def divide(self, part: pa.Table) -> tuple[pa.Table, pa.Table]:
        """The rows that it takes, and the others."""
        rows = np.arange(len(part))
        refused = offer(lambda some: self._advance(self._engine, part.take(some)), rows)
        return part.take(without(rows, refused)), part.take(np.array(list(refused), np.intp))

    def _advance(self, engine: _native.Engine, part: pa.Table) -> None:
        engine.advance(([("", np.zeros(len(part)))], state_columns(part)[: self._width], None, 0))


def _write(path: str, recipe: Recipe, state: pa.Table) -> None:
    if FileSystems.get_scheme(path) is None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        write_state(path, recipe, state)
        return
    draft = f"{path}.{uuid.uuid4().hex}.tmp"
    with FileSystems.create(draft) as file:
        file.write(encode(recipe, state))
    FileSystems.rename([draft], [path])
