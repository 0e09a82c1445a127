"""When a shard flushes. All times are nanoseconds since 1970.

A timer is the only way to learn where the watermark is, and each flush reads all waiting rows.
So a backlog is drained an eighth at a time, which keeps its cost linear. Rows beyond a long gap,
as from a wrong clock, are no backlog: they are parked, so that nothing waits for them.
"""

from dataclasses import dataclass

import numpy as np
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp
from numpy.typing import NDArray

from spfilter_beam._job import Job

_MILLISECOND = 10**6
END: int = GlobalWindow().max_timestamp().micros // 1000 * _MILLISECOND

_SMALLEST_BACKLOG = 64
_CHEAP_TO_READ = 4096
_LONG_GAP = 16


@dataclass(frozen=True)
class Step:
    timer: int
    # Whether newcomers must wait for that timer, even if they are due before it.
    firm: bool
    park_from: int


def to_timestamp(time: int) -> Timestamp:
    return Timestamp(micros=time // _MILLISECOND * 1000)


def due(job: Job, time: int) -> int:
    """The first flush that can take a row. Runners keep timers to the millisecond."""
    interval_end = (time // job.flush_every_ns + 1) * job.flush_every_ns
    return min(-((interval_end + job.max_delay_ns) // -_MILLISECOND) * _MILLISECOND, END)


def next_step(job: Job, waiting: NDArray[np.int64], frontier: int, last_frontier: int) -> Step:
    """What to do about the sorted times that a flush has left."""
    watermark = frontier + job.max_delay_ns
    # A gap is long beside all that lies between the last flush and its start.
    reach = np.maximum(waiting.astype(float), float(watermark)) - float(last_frontier)
    gaps = reach > _LONG_GAP * np.append(float(watermark - last_frontier), reach[:-1])
    near = int(gaps.argmax()) if gaps.any() else len(waiting)
    park_from = int(waiting[near]) if near < len(waiting) else END
    if not near:
        return Step(END, False, park_from)
    backlog = np.count_nonzero(waiting[:near] >= min(watermark, 2**63 - 1))
    last = backlog // 8 if backlog > _SMALLEST_BACKLOG else 0
    return Step(due(job, int(waiting[last])), bool(backlog > _CHEAP_TO_READ), park_from)
