"""Decides what becomes of each message: smoothed, late, rejected or skipped.

The verdict depends only on the message and those before it in its partition, not on how fast
the job reads. So a second reading of the topic, after a crash, gives the same output.
"""

from dataclasses import dataclass, field

from spfilter.extend import Horizon
from spfilter_beam.kafka._messages import Incoming, Layout, Outgoing, Row, UnreadableError
from spfilter_beam.kafka._progress import Partition


@dataclass
class Block:
    """The messages of one poll. Beam's cost for each element of a source is paid once for all.

    Attributes:
        causes: The error code of each rejected message. Blocks that older releases stored lack it.
    """

    rows: list[Row] = field(default_factory=list)
    late: list[Outgoing] = field(default_factory=list)
    rejected: list[Outgoing] = field(default_factory=list)
    skipped: int = 0
    causes: list[str] = field(default_factory=list)

    def reject(self, message: Incoming, reason: str, cause: str) -> None:
        self.rejected.append(message.rejected(reason))
        self.causes.append(cause)

    def __len__(self) -> int:
        return len(self.rows) + len(self.late) + len(self.rejected) + self.skipped


@dataclass(frozen=True)
class Triage:
    """The rules. Times and lengths are in microseconds.

    Attributes:
        max_delay: A reading further than this behind its partition's clock is late.
        max_ahead: A reading dated more than this after it was sent is rejected. None is no limit.
        since: Readings before this time belong to an earlier run.
        until: Readings from this time on belong to a later run.
    """

    layout: Layout
    max_delay: int
    max_ahead: int | None
    since: int | None = None
    until: int | None = None

    def add(self, block: Block, message: Incoming, place: Partition, now: float) -> None:
        """Put the message where it belongs in the block, and move its partition's clock on."""
        try:
            row, time = self.layout.parse(message.value)
        except UnreadableError as error:
            block.reject(message, str(error), error.code)
            return
        if self.max_ahead is not None and time > message.sent + self.max_ahead:
            shown = str(row[self.layout.time])
            reason = Horizon.reason(shown, self.layout.time, "the sending of its message")
            block.reject(message, reason, "ahead")
            return
        oldest_on_time = place.clock - self.max_delay
        if self._is_for_another_run(time, oldest_on_time):
            block.skipped += 1
        elif time < oldest_on_time:
            block.late.append(message.unchanged())
        else:
            block.rows.append(message.attach_to(row))
        # However a reading is dated, it shows no time to have passed beyond its sending.
        place.saw(time if self.max_ahead is None else min(time, message.sent), now)

    def is_finished(self, watermark: int) -> bool:
        """Whether every reading before `until` that is not late has been read."""
        return self.until is not None and watermark - self.max_delay >= self.until

    def _is_for_another_run(self, time: int, oldest_on_time: int) -> bool:
        if self.since is not None and time < self.since:
            # Past this point the earlier run may have ended, so this one reports it as late.
            return oldest_on_time < self.since
        return self.until is not None and time >= self.until
