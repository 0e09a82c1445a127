"""Every way to run the filter, behind one interface, so that one suite can test them all.

Tables have the readings in "x", perhaps times in "t", a setting in "s" and weights in "w", and keys
in any other columns. An engine gives one output of "x".
"""

import contextlib
import enum
import functools
import io
import math
import re
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings

import spfilter
import spfilter_cli
import spfilter_io
import spfilter_pandas  # noqa: F401
import spfilter_polars as sp
from tests.strategies import START


class CommandError(spfilter.SpfilterError):
    pass


# Inside a query, errors arrive as Polars' own.
ERRORS = (spfilter.SpfilterError, pl.exceptions.PolarsError)


class Can(enum.Enum):
    """What not every engine can do."""

    KEEP_STATE = "keep state"
    SORT = "sort a batch by time"
    KEEP_ROW_ORDER = "take rows in the order given, with no time column"
    USE_PLAIN_TIMES = "take durations or plain numbers as times, which a watermark cannot follow"
    STOP_AT_A_LATE_ROW = "raise an error for a late row, and not set it aside"


SHARDED_LACKS = frozenset([Can.KEEP_ROW_ORDER, Can.USE_PLAIN_TIMES, Can.STOP_AT_A_LATE_ROW])
# Without one of these, there is nothing to refuse.
_SKIPPED = {Can.KEEP_STATE, Can.STOP_AT_A_LATE_ROW}


def needs(*capabilities):
    return pytest.mark.needs(*capabilities)


def engine_fixture(engines):
    """The suite's `engine`. One that lacks what a test needs must refuse, and never be wrong."""

    @pytest.fixture(params=engines, ids=lambda engine: engine.name)
    def engine(request):
        needed = {need for mark in request.node.iter_markers("needs") for need in mark.args}
        lacking = needed & request.param.lacks
        reason = "it cannot " + " or ".join(sorted(need.value for need in lacking))
        if lacking & _SKIPPED:
            pytest.skip(reason)
        if lacking:
            request.applymarker(pytest.mark.xfail(reason=reason, raises=spfilter.SpfilterError))
        return request.param

    return engine


def for_examples(engine, strategy, check, share=1):
    examples = math.ceil(settings().max_examples * engine.share * share)
    settings(max_examples=examples)(given(strategy)(check))()


def stamps(seconds, unit="us", zone="UTC"):
    micro = [second if second is None else round((START + second) * 10**6) for second in seconds]
    return pa.array(micro, pa.timestamp("us", zone)).cast(pa.timestamp(unit, zone))


@dataclass(frozen=True)
class Engine:
    name: str
    # (table, options) to outputs, with None for a missing one.
    run: Callable
    # (table, the path of a state file to read and replace) to outputs, if it keeps state.
    resume: Callable | None = None
    lacks: frozenset[Can] = frozenset()
    # The share of generated examples that it runs, if it is slow to start.
    share: float = 1

    def __call__(self, table, **options):
        table = pa.table(table)
        if Can.SORT not in self.lacks or "t" not in table.column_names:
            return self.run(table, options)
        order = pc.sort_indices(table["t"]).to_pylist()
        outputs = self.run(table.take(pa.array(order, pa.int64())), options)
        return [output for _, output in sorted(zip(order, outputs, strict=True))]


def roles(table):
    by = [name for name in table.column_names if name not in ("x", "t", "s", "w")]
    return {"by": by or None, "time": "t" if "t" in table.column_names else None}


def output_name(names):
    (name,) = (name for name in names if name.startswith("x_"))
    return name


def output_of(frame):
    return frame[output_name(frame.column_names if isinstance(frame, pa.Table) else frame.columns)]


def nan_to_none(values):
    return [None if math.isnan(value) else value for value in values.tolist()]


def to_pandas(table):
    # Without these, integers beside a null would be rounded to floats.
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(types_mapper=exact.get)


def _arrays(table, options):
    by, time = roles(table).values()
    keys = by and [table[name] for name in by]
    options = {
        name: spfilter.Column(table["s"]) if isinstance(value, spfilter.Column) else value
        for name, value in options.items()
    }
    if "weights" in options:
        options["weights"] = table["w"]
    return nan_to_none(spfilter.lowpass(table["x"], by=keys, time=time and table["t"], **options))


def _pandas(convert):
    def run(table, options):
        return nan_to_none(convert(table).spfilter.lowpass("x", **roles(table), **options))

    return run


def _plugin(table, options):
    return pl.DataFrame(table).select(sp.lowpass("x", **roles(table), **options))["x"].to_list()


def _plugin_over(table, options):
    by, time = roles(table).values()
    smoothed = pl.col("x").spfilter.lowpass(time=time, **options)
    query = pl.LazyFrame(table).select(smoothed.over(by) if by else smoothed)
    return query.collect(engine="streaming")["x"].to_list()


def one_shot(name, run):
    return Engine(name, run, lacks=frozenset([Can.KEEP_STATE]))


def stateful(name, advance, lacks=frozenset()):
    """`advance` takes a table and a filter, moves the filter on, and gives the outputs."""

    def run(table, options):
        return advance(table, spfilter.KeyedLowPass("x", **roles(table), **options))

    def resume(table, path):
        smoother = spfilter.KeyedLowPass.load(path)
        outputs = advance(table, smoother)
        smoother.save(path)
        return outputs

    return Engine(name, run, resume, lacks)


def sharded(name, job, *, share=1, lacks=SHARDED_LACKS):
    """An engine that keeps no row order.

    `job` takes a table, a filter and whether the final state is wanted, and orders ties by the
    column "row". It gives the smoothed rows as dicts, the reasons for rejections, and that state.
    """

    def outputs_of(table, smoother, *, state):
        numbered = table.append_column("row", pa.array(range(len(table)), pa.int64()))
        smoothed, reasons, final = job(numbered, smoother, state)
        for reason in reasons:
            if "has no time" not in reason:
                raise spfilter.DataError(reason)
        outputs = {row["row"]: row[output_name(row)] for row in smoothed}
        assert len(outputs) == len(smoothed)
        return [outputs.get(row) for row in range(len(table))], final

    def run(table, options):
        if "t" not in table.column_names:
            # Times that give the order. They would change what a length means.
            table = table.append_column("t", pa.array(range(len(table)), pa.timestamp("s")))
        smoother = spfilter.KeyedLowPass("x", **roles(table), **options)
        return outputs_of(table, smoother, state=False)[0]

    def resume(table, path):
        outputs, final = outputs_of(table, spfilter.KeyedLowPass.load(path), state=True)
        final.save(path)
        return outputs

    return Engine(name, run, resume, lacks, share)


def _stream(table, smoother, path=None):
    rows, written = pl.LazyFrame(table), []
    if path is None:
        return output_of(sp.stream(rows, smoother).collect()).to_list()
    sp.sink(rows, smoother, lambda smoothed: written.append(smoothed.collect()), save_state=path)
    return output_of(written[0]).to_list()


def _command(table, flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as said:
        source, target = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        # The folder's name makes each file differ, so that none is taken for a retry.
        pq.write_table(table.replace_schema_metadata({"from": folder}), source)
        if spfilter_cli.main(["smooth", str(source), "-o", str(target), *flags]):
            raise CommandError(said.getvalue())
        return output_of(pq.read_table(target)).to_pylist()


def _flag(name, value):
    flag = "--" + name.replace("_", "-")
    if isinstance(value, spfilter.Column):
        return f"{flag}-column=s"
    if isinstance(value, tuple):
        value = ":".join("" if end is None else repr(end) for end in value)
    return flag if value is True else f"{flag}={value}"


def _new_command(table, options):
    by, time = roles(table).values()
    pairs = [("value", "x"), *(("by", name) for name in by or []), ("time", time), *options.items()]
    return _command(table, [_flag(name, value) for name, value in pairs if value is not None])


def _update(table, smoother, state):
    if not len(table):
        # A source with no rows is refused, so that it cannot empty the output.
        return [], [], smoother
    with tempfile.TemporaryDirectory() as folder:
        for name, rows in (("a", table[: len(table) // 2]), ("b", table[len(table) // 2 :])):
            pq.write_table(rows, Path(folder, f"{name}.parquet"))
        report = spfilter_io.update(folder, Path(folder, "out"), smoother, partition="1h")
        return pq.read_table(Path(folder, "out")).to_pylist(), [], report.smoother


def _beam(table, smoother, state):
    # Beam takes seconds to import.
    from tests.beam.harness import run, to_rows

    outcome = run(table.to_batches(700)[::-1], smoother, sequence="row", shards=2, state=state)
    reasons = [rejection["reason"] for rejection in outcome.rejected]
    return to_rows(outcome.smoothed), reasons, outcome.final


@functools.cache
def manual_adapter(name):
    """A function or class that docs/engines.md defines, and the code of its block."""
    page = (Path(__file__).parents[2] / "docs" / "engines.md").read_text(encoding="utf-8")
    blocks = re.findall(r"^```python\n(.*?)^```$", page, re.M | re.S)
    (code,) = (block for block in blocks if re.search(rf"^(?:def|class) {name}\b", block, re.M))
    names = {}
    exec(code, names)
    return names[name], code


def _manual_columns(table, smoother):
    columns = dict(zip(table.column_names, table.columns, strict=True))
    smoothed = manual_adapter("smooth_columns")[0](columns, smoother)
    return smoothed[output_name(smoothed)].to_pylist()


def _manual_threads(table, smoother, state):
    job = manual_adapter("ThreadedJob")[0](smoother, sequence="row", shards=3)
    ends = [
        rows
        for batch in table.to_batches(max(7, len(table) // 4))[::-1]
        for rows in job.add(pa.table(batch))
    ]
    ends += job.advance()
    smoothed = [row for rows in ends if rows.status == "smoothed" for row in rows.table.to_pylist()]
    return smoothed, [str(rows.error) for rows in ends if rows.status == "rejected"], job.state()


def _one_at_a_time(table, smoother):
    outputs = []
    for row in table.to_pylist():
        key, time = tuple(row[name] for name in smoother.by), row.get("t", ...)
        output = smoother.update(row, key=key, time=time)
        outputs.append(output[output_name(output)] if isinstance(output, dict) else output)
    return outputs


ENGINES = [
    one_shot("arrays", _arrays),
    stateful("core", lambda table, smoother: output_of(smoother.smooth(table)).to_pylist()),
    stateful("one-at-a-time", _one_at_a_time, lacks=frozenset([Can.SORT])),
    one_shot("pandas", _pandas(to_pandas)),
    one_shot("pandas-arrow", _pandas(lambda table: table.to_pandas(types_mapper=pd.ArrowDtype))),
    stateful(
        "pandas-smooth",
        lambda table, smoother: nan_to_none(output_of(to_pandas(table).spfilter.smooth(smoother))),
    ),
    one_shot("polars", _plugin),
    one_shot("polars-over", _plugin_over),
    stateful(
        "polars-smooth",
        lambda table, smoother: output_of(sp.smooth(pl.DataFrame(table), smoother)).to_list(),
    ),
    Engine(
        "polars-stream",
        lambda table, options: _stream(
            table, spfilter.KeyedLowPass("x", **roles(table), **options)
        ),
        lambda table, path: _stream(table, spfilter.KeyedLowPass.load(path), path),
        lacks=frozenset([Can.SORT]),
    ),
    Engine("command", _new_command, lambda table, path: _command(table, ["--state", str(path)])),
    sharded("update", _update, share=0.25, lacks=SHARDED_LACKS - {Can.STOP_AT_A_LATE_ROW}),
    sharded("beam", _beam, share=0.1),
    stateful("manual-columns", _manual_columns),
    sharded("manual-threads", _manual_threads),
]
