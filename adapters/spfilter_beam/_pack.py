"""Gathers a bundle's elements into one record for each shard, as Beam's cost is per element."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from spfilter_beam import _blocks as blocks
from spfilter_beam._checking import Checker
from spfilter_beam._families import votes_of_blocks
from spfilter_beam._job import Job
from spfilter_beam._outputs import REJECTED
from spfilter_beam._schedule import END, to_timestamp
from spfilter_beam._stored import to_record


class Pack(beam.DoFn):
    """Gives (shard, record), and rejects what is wrong on its face."""

    def __init__(self, job: Job) -> None:
        self._job, self._rejected_at = job, to_timestamp(END)

    def start_bundle(self) -> None:
        self._rows: list[Any] = []
        self._checker, self._room = Checker(self._job), blocks.MAX_ROWS

    def process(self, element: Any) -> Any:
        if type(element) is not dict and isinstance(element, pa.RecordBatch | pa.Table):
            self._checker.add_batch(element)
            self._room -= len(element)
        else:
            self._rows.append(element)
            self._room -= 1
        return self.finish_bundle() if self._room <= 0 else None

    def finish_bundle(self) -> Iterator[Any]:
        checker = self._checker
        checker.add_rows(self._rows)
        self.start_bundle()
        for rejection in checker.rejections:
            stamped = GlobalWindows.windowed_value(rejection.value, self._rejected_at)
            yield beam.pvalue.TaggedOutput(REJECTED, stamped)
        merged = blocks.merge(checker.blocks)
        votes = votes_of_blocks(self._job.recipe, merged)
        for block in merged:
            hashes = block[blocks.KEY_HASH].to_numpy()
            for shard, rows in blocks.by_shard(block, hashes, self._job.shards):
                for piece in blocks.pieces(rows):
                    earliest = blocks.earliest([piece])
                    record = to_record({"earliest": earliest, "votes": votes}, piece)
                    # With this timestamp, no watermark can pass the rows on their way.
                    yield GlobalWindows.windowed_value((shard, record), to_timestamp(earliest))


class PackStream(Pack):
    """Also notes timestamps, for rejected rows. Asking Beam for them doubles the cost of a row."""

    def process(self, element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
        self._rejected_at = timestamp
        return super().process(element)
