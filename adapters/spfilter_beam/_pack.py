"""Gathers a bundle's elements into one record for each shard, as Beam's cost is per element."""

from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import pyarrow as pa
from apache_beam.transforms.window import GlobalWindows

from spfilter.extend import Packer, Shard, ShardPlan
from spfilter_beam import _elements
from spfilter_beam._outputs import REJECTED, Outputs, to_timestamp


class Pack(beam.DoFn):
    """Gives (shard, record), and rejects what is wrong on its face."""

    _live = False

    def __init__(self, plan: ShardPlan) -> None:
        self._plan, self._rejected_at = plan, to_timestamp(Shard.END)
        self.outputs = Outputs()

    def setup(self) -> None:
        self._packer = Packer(self._plan, live=self._live, census=True)

    def start_bundle(self) -> None:
        self._rows: list[Any] = []
        self._gathered = _elements.ElementPacker(self._plan, self._packer)
        self._room = _elements.MAX_ROWS

    def process(self, element: Any) -> Any:
        if type(element) is not dict and isinstance(element, pa.RecordBatch | pa.Table):
            self._gathered.add_batch(element)
            self._room -= len(element)
        else:
            self._rows.append(element)
            self._room -= 1
        return self.finish_bundle() if self._room <= 0 else None

    def finish_bundle(self) -> Iterator[Any]:
        gathered = self._gathered
        gathered.add_rows(self._rows)
        self.start_bundle()
        for element, error in gathered.rejections:
            rejection = self.outputs.rejection(element, error)
            stamped = GlobalWindows.windowed_value(rejection, self._rejected_at)
            yield beam.pvalue.TaggedOutput(REJECTED, stamped)
        for shard, record, earliest, _ in self._packer.take():
            # With this timestamp, no watermark can pass the rows on their way.
            yield GlobalWindows.windowed_value((shard, record), to_timestamp(earliest))


class PackStream(Pack):
    """Also notes timestamps, for rejected rows. Asking Beam for them doubles the cost of a row."""

    _live = True

    def process(self, element: Any, timestamp: Any = beam.DoFn.TimestampParam) -> Any:
        self._rejected_at = timestamp
        return super().process(element)
