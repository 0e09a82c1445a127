"""The record of what a query was started with. It is stored, and must open in every later release.

It is a `ShardState` with no keys, whose header has our own fields under "spark".
"""

from dataclasses import dataclass
from typing import Any, Self

from pyspark.sql.types import StructType

from spfilter import KeyedLowPass, StateError
from spfilter.extend import Shard, ShardPlan, ShardState
from spfilter_spark._layout import Layout

FORMAT_VERSION = 1
_REMEDY = (
    "change that back, or finish the query with spfilter_spark.drain, and start a new one with a "
    "new checkpoint from the state that it gives"
)


@dataclass(frozen=True)
class StreamJob:
    plan: ShardPlan
    layout: Layout

    def to_bytes(self) -> bytes:
        blank = Shard(self.plan).state()
        ours = {
            "version": FORMAT_VERSION,
            "shards": self.plan.shards,
            "sequence": self.plan.sequence,
            "schema": self.layout.source.jsonValue(),
            "status_column": self.layout.status,
            "reason_column": self.layout.reason,
        }
        return ShardState(blank.table, blank.header | {"spark": ours}).to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = ShardState.from_bytes(data)
        ours = stored.header["spark"]
        if ours["version"] > FORMAT_VERSION:
            raise StateError(
                f"the checkpoint has format version {ours['version']}, from a newer spfilter; this "
                f"one reads up to version {FORMAT_VERSION}, so upgrade it"
            )
        smoother = KeyedLowPass.merge(ShardState.merge([stored]))
        plan = ShardPlan(smoother, shards=ours["shards"], sequence=ours["sequence"])
        source = StructType.fromJson(ours["schema"])
        return cls(
            plan, Layout(source, plan.spec.outputs, ours["status_column"], ours["reason_column"])
        )

    def check_continues(self, stored: bytes | None) -> None:
        """Refuse to resume from a shard that was started otherwise, or never."""
        if stored is None:
            raise StateError(
                f"the query was started with fewer `shards`, and cannot resume with "
                f"{self.plan.shards}; {_REMEDY}",
                code="plan_changed",
            )
        before, now = self.from_bytes(stored).facts(), self.facts()
        for name in before | now:
            if before.get(name) != now.get(name):
                raise StateError(
                    f"the query was started with {name} {before.get(name, 'unset')}, and cannot "
                    f"resume with {now.get(name, 'unset')}; {_REMEDY}",
                    code="plan_changed",
                )

    def facts(self) -> dict[str, Any]:
        """All that the stored levels and the waiting rows depend on."""
        plan, spec = self.plan, self.plan.spec
        arguments = {
            "shards": plan.shards,
            "sequence": plan.sequence,
            "values": list(spec.values),
            "by": list(spec.by),
            "time": spec.time,
            "suffix": spec.suffix,
            **spec.options,
        }
        # So that a query that a late row has stopped can go on without it.
        arguments.pop("late", None)
        # "keep" changes no stored level, and earlier releases did not store it.
        if arguments.get("repeats") == "keep":
            del arguments["repeats"]
        facts = {f"`{name}`": value for name, value in arguments.items()}
        return facts | {"the columns": self.layout.source.simpleString()}
