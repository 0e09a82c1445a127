"""Takes the filter's state to the shards.

Each shard fetches its own part before it touches a row. Sent as elements, the state could come
after the rows, and a side input would put all of it on every worker.
"""

import atexit
import shutil
import tempfile
import uuid
from dataclasses import dataclass
from itertools import accumulate

import pyarrow as pa
from apache_beam.io.filesystems import FileSystems

from spfilter import _native
from spfilter._errors import StateError
from spfilter._recipe import state_columns
from spfilter_beam._blocks import by_shard
from spfilter_beam._job import Job
from spfilter_beam._stored import table_of, to_record

# State up to this size travels in the job graph.
_INLINE_BYTES = 64 * 1024


@dataclass(frozen=True)
class Seed:
    # A state table with no rows, but with the types of the saved one.
    blank: bytes
    # The records of all shards, or the path of a file that holds them.
    source: bytes | str
    offsets: list[int]

    def part(self, shard: int) -> pa.Table:
        start, end = self.offsets[shard : shard + 2]
        if start == end:
            return table_of(self.blank)
        if isinstance(self.source, bytes):
            return table_of(self.source[start:end])
        try:
            with FileSystems.open(self.source) as file:
                file.seek(start)
                return table_of(file.read(end - start))
        except OSError as error:
            raise StateError(
                f"a worker cannot read the starting state from {self.source} ({error}); "
                "set --temp_location to a folder that every worker can read"
            ) from error


def stage(job: Job, state: pa.Table, temp_location: str | None) -> Seed:
    records = [b""] * job.shards
    if len(state):
        hashes = _native.key_hashes(state_columns(state)[: len(job.recipe.by)], len(state))
        for shard, part in by_shard(state, hashes, job.shards):
            records[shard] = to_record({}, part)
    blank, data = to_record({}, state.schema.empty_table()), b"".join(records)
    offsets = list(accumulate(map(len, records), initial=0))
    if len(data) <= _INLINE_BYTES:
        return Seed(blank, data, offsets)
    if temp_location is None:
        temp_location = tempfile.mkdtemp(prefix="spfilter-")
        atexit.register(shutil.rmtree, temp_location, ignore_errors=True)
    path = FileSystems.join(temp_location, f"spfilter-seed-{uuid.uuid4().hex}")
    with FileSystems.create(path) as file:
        file.write(data)
    return Seed(blank, path, offsets)
