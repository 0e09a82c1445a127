"""When a shard flushes. All times are nanoseconds since 1970.

In Beam a timer is the only way to learn the watermark, and each flush reads all waiting rows.
So a backlog is drained an eighth at a time, which keeps its cost linear. Rows beyond a long gap,
as from a wrong clock, are no backlog: they are parked, so that nothing waits for them.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from spfilter._sharded.plan import ShardPlan

_MILLISECOND = 10**6
# Stored in ledgers. It is the end of Beam's global window, some 290,000 years from now.
END = 9_223_371_950_454_774 * _MILLISECOND

_SMALLEST_BACKLOG = 64
_CHEAP_TO_READ = 4096
_LONG_GAP = 16


@dataclass(frozen=True)
class Step:
    timer: int
    # Whether newcomers must wait for that timer, even if they are due before it.
    firm: bool
    park_from: int


def interval_end(plan: ShardPlan, time: int) -> int:
    return (time // plan.flush_every_ns + 1) * plan.flush_every_ns


def due(plan: ShardPlan, time: int) -> int:
    """The first flush that can take a row."""
    return _as_timer(interval_end(plan, time) + plan.max_delay_ns)


def after_hold(watermark: int, clock: int) -> int:
    """When to look again at a watermark that is past the clock. An earlier timer would spin.

    If it keeps its lead, it gets there when the clock has reached its present time.
    """
    return _as_timer(watermark + (watermark - clock))


def _as_timer(time: int) -> int:
    """Engines keep timers to the millisecond."""
    return min(-(time // -_MILLISECOND) * _MILLISECOND, END)


def next_step(
    plan: ShardPlan, waiting: NDArray[np.int64], frontier: int, last_frontier: int
) -> Step:
    """What to do about the sorted times that a flush has left."""
    watermark = frontier + plan.max_delay_ns
    # A gap is long beside all that lies between the last flush and its start.
    reach = np.maximum(waiting.astype(float), float(watermark)) - float(last_frontier)
    gaps = reach > _LONG_GAP * np.append(float(watermark - last_frontier), reach[:-1])
    near = int(gaps.argmax()) if gaps.any() else len(waiting)
    park_from = int(waiting[near]) if near < len(waiting) else END
    if not near:
        return Step(END, False, park_from)
    backlog = np.count_nonzero(waiting[:near] >= min(watermark, 2**63 - 1))
    last = backlog // 8 if backlog > _SMALLEST_BACKLOG else 0
    return Step(due(plan, int(waiting[last])), bool(backlog > _CHEAP_TO_READ), park_from)
