"""The Kafka reader as a Beam source.

Beam's own `ReadFromKafka` can only follow the clock of the broker, the producer or the worker.
`Smooth` needs a watermark that follows the time inside the readings.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

import apache_beam as beam
from apache_beam.utils.timestamp import MAX_TIMESTAMP, Timestamp

from spfilter import DataError, LateDataError
from spfilter_beam._outputs import LATE, REJECTED, Outputs
from spfilter_beam._routing import Unread, unrouted
from spfilter_beam.kafka._messages import Outgoing
from spfilter_beam.kafka._progress import Progress
from spfilter_beam.kafka._reader import Reader, Share
from spfilter_beam.kafka._triage import Block

try:
    from apache_beam.io.unbounded_source import (
        CheckpointMark,
        ReadFromUnboundedSource,
        UnboundedReader,
        UnboundedSource,
    )
except ModuleNotFoundError:
    # All but reading works on an older Beam, so this module must still load there.
    CheckpointMark = UnboundedReader = UnboundedSource = object
    ReadFromUnboundedSource = None


def check_beam() -> None:
    if ReadFromUnboundedSource is None:
        raise ImportError(
            f"reading from Kafka needs a newer Beam than {beam.__version__}; "
            'run pip install "apache-beam>=2.78"'
        )


def read_shares(
    begin: Any, shares: Sequence[Share], namespace: str, must_route: Collection[str]
) -> Any:
    """Gives three collections: `rows` for the filter, and `late` and `rejected` messages."""
    # A step for each share, not one source that splits: Prism takes a split source's
    # watermark from whichever part reported last, which makes the other parts' rows late.
    parts = [begin | f"Share {share.index}" >> _read(share) for share in shares]
    unpack = beam.ParDo(Unpack(namespace))
    # An upgrade of a running job needs the same labels.
    unpack.label = "FlatMap(_unpack)"
    read = parts | beam.Flatten() | unpack.with_outputs(LATE, REJECTED, main="rows")
    unpack.fn.outputs.unread = Unread(must_route, late=read[LATE], rejected=read[REJECTED])
    return read


def _read(share: Share) -> Any:
    return ReadFromUnboundedSource(
        _Source(share),
        poll_interval=0.2,
        # The watermark reaches the filter between bundles, so these keep them short.
        max_records_per_bundle=10,
        max_read_time_seconds=1,
    )


class Unpack(beam.DoFn):
    def __init__(self, namespace: str) -> None:
        self._namespace, self.outputs = namespace, Outputs()

    def process(self, block: Block) -> Iterator[Any]:
        self._check_routed(block)
        beam.metrics.Metrics.counter(self._namespace, "skipped").inc(block.skipped)
        for cause, message in zip(getattr(block, "causes", ()), block.rejected, strict=False):
            self.outputs.count_cause(cause, message.headers["reason"], 1, self._namespace)
        yield from block.rows
        for message in block.late:
            yield beam.pvalue.TaggedOutput(LATE, message)
        for message in block.rejected:
            yield beam.pvalue.TaggedOutput(REJECTED, message)

    def _check_routed(self, block: Block) -> None:
        if block.late and LATE in self.outputs.unread:
            error = LateDataError(
                "the reading is late: its partition's watermark had passed its time by more than "
                "`max_delay`; raise that"
            )
            raise unrouted(LATE, error, _shown(block.late[0]))
        if block.rejected and REJECTED in self.outputs.unread:
            message = block.rejected[0]
            raise unrouted(REJECTED, DataError(message.headers["reason"]), _shown(message))


def _shown(message: Outgoing) -> dict[str, Any]:
    return {"origin": message.headers["origin"], "value": message.value}


class _Source(UnboundedSource):
    def __init__(self, share: Share) -> None:
        self._share = share

    def split(self, desired_num_splits: int, options: object = None) -> list["_Source"]:
        return [self]

    def create_reader(self, options: object, checkpoint_mark: "_Mark | None") -> "_BlockReader":
        progress = Progress.decode(checkpoint_mark.encoded) if checkpoint_mark else Progress()
        return _BlockReader(self._share, progress)

    def get_checkpoint_mark_coder(self) -> "_MarkCoder":
        return _MarkCoder()


class _BlockReader(UnboundedReader):
    def __init__(self, share: Share, progress: Progress) -> None:
        self._reader, self._progress = Reader(share, progress), progress
        self._triage = share.triage
        self._block, self._stamp = Block(), self.get_watermark()

    def start(self) -> bool:
        return self.advance()

    def advance(self) -> bool:
        # A block carries the watermark from before it, so Beam itself never calls one late.
        self._stamp = self.get_watermark()
        self._block = Block() if self._stamp == MAX_TIMESTAMP else self._reader.poll()
        return bool(self._block)

    def get_current(self) -> Block:
        return self._block

    def get_current_timestamp(self) -> Timestamp:
        return self._stamp

    def get_watermark(self) -> Timestamp:
        if self._triage.is_finished(self._progress.watermark):
            return MAX_TIMESTAMP
        # Runners keep only whole milliseconds.
        return Timestamp(micros=self._progress.watermark // 1000 * 1000)

    def get_checkpoint_mark(self) -> "_Mark":
        return _Mark(self._progress.encode())

    def close(self) -> None:
        self._reader.close()


class _Mark(CheckpointMark):
    def __init__(self, encoded: bytes) -> None:
        self.encoded = encoded


class _MarkCoder(beam.coders.Coder):
    def encode(self, mark: _Mark) -> bytes:
        return mark.encoded

    def decode(self, encoded: bytes) -> _Mark:
        return _Mark(encoded)
