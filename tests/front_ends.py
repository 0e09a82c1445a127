"""Every way to run the filter, behind one interface, so that one suite can test them all.

Tables have the readings in "x", perhaps times in "t", and keys in any other columns.
"""

import contextlib
import io
import math
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

import spfilter
import spfilter_cli
import spfilter_pandas  # noqa: F401
import spfilter_polars as sp
from spfilter_cli._flags import flag


class CommandError(spfilter.SpfilterError):
    pass


# Inside a query, errors arrive as Polars' own.
ERRORS = (spfilter.SpfilterError, pl.exceptions.PolarsError)


@dataclass(frozen=True)
class FrontEnd:
    name: str
    # (table, options) to outputs, with None for a missing one.
    run: Callable
    # (table, the path of a state file to read and replace) to outputs, if it keeps state.
    resume: Callable | None = None
    # Whether it sorts a batch by time. If not, it is given sorted rows.
    sorts: bool = True
    # The share of generated examples that it runs, if it is slow to start.
    share: float = 1
    # Parts of the ids of tests that it must fail, and why.
    gaps: tuple[tuple[str, str], ...] = ()

    def __call__(self, table, **options):
        table = pa.table(table)
        if self.sorts or "t" not in table.column_names:
            return self.run(table, options)
        order = pc.sort_indices(table["t"]).to_pylist()
        outputs = self.run(table.take(pa.array(order, pa.int64())), options)
        return [output for _, output in sorted(zip(order, outputs, strict=True))]


def roles(table):
    by = [name for name in table.column_names if name not in ("x", "t")]
    return {"by": by or None, "time": "t" if "t" in table.column_names else None}


def nan_to_none(values):
    return [None if math.isnan(value) else value for value in values.tolist()]


def to_pandas(table):
    # Without these, integers beside a null would be rounded to floats.
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}
    return table.to_pandas(types_mapper=exact.get)


def _arrays(table, options):
    by, time = roles(table).values()
    keys = by and [table[name] for name in by]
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


def _stateful(name, advance):
    def run(table, options):
        return advance(table, spfilter.KeyedLowPass("x", **roles(table), **options))

    def resume(table, path):
        smoother = spfilter.KeyedLowPass.load(path)
        outputs = advance(table, smoother)
        smoother.save(path)
        return outputs

    return FrontEnd(name, run, resume)


def _stream(table, smoother, path=None):
    return sp.stream(pl.LazyFrame(table), smoother, save_state=path).collect()["x_smooth"].to_list()


def _command(table, flags):
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()) as said:
        source, target = Path(folder, "in.parquet"), Path(folder, "out.parquet")
        # The folder's name makes each file differ, so that none is taken for a retry.
        pq.write_table(table.replace_schema_metadata({"from": folder}), source)
        if spfilter_cli.main(["smooth", str(source), "-o", str(target), *flags]):
            raise CommandError(said.getvalue())
        return pq.read_table(target)["x_smooth"].to_pylist()


def _new_command(table, options):
    by, time = roles(table).values()
    pairs = [("value", "x"), *(("by", name) for name in by or []), ("time", time), *options.items()]
    words = [
        flag(name) + ("" if value is True else f"={value}")
        for name, value in pairs
        if value is not None
    ]
    return _command(table, words)


def _beam(table, options):
    # Beam takes seconds to import.
    from tests.beam.harness import run, to_rows

    table = table.append_column("row", pa.array(range(len(table)), pa.int64()))
    if "t" not in table.column_names:
        # Beam keeps no order, so only a time can give one.
        table = table.append_column("t", table["row"].cast(pa.timestamp("s")))
    smoother = spfilter.KeyedLowPass("x", **roles(table.drop_columns("row")), **options)
    outcome = run(table.to_batches(700)[::-1], smoother, sequence="row", shards=2)
    rows = to_rows(outcome.smoothed)
    for rejection in outcome.rejected:
        if "has no time" not in rejection["reason"]:
            raise spfilter.DataError(rejection["reason"])
        rows += rejection["row"].to_pylist()
    return [row.get("x_smooth") for row in sorted(rows, key=lambda row: row["row"])]


_NO_CLOCK = "a watermark cannot follow durations or plain numbers"
_BEAM_GAPS = (
    ("test_agrees_with_pandas[beam-rate3]", "with a time, a half-life is not in samples"),
    ("test_a_cutoff_is_in_hertz_for_datetimes_and_per_unit_for_numbers", _NO_CLOCK),
    ("test_linear_interpolation_stays_accurate_for_tiny_steps", _NO_CLOCK),
    ("-duration[s]-{'tau'", _NO_CLOCK),
    ("-{'tau': 1.5}", _NO_CLOCK),
    ("-{'tau': 0.375}", _NO_CLOCK),
)

FRONT_ENDS = [
    FrontEnd("arrays", _arrays),
    _stateful("core", lambda table, smoother: smoother.smooth(table)["x_smooth"].to_pylist()),
    FrontEnd("pandas", _pandas(to_pandas)),
    FrontEnd("pandas-arrow", _pandas(lambda table: table.to_pandas(types_mapper=pd.ArrowDtype))),
    _stateful(
        "pandas-smooth",
        lambda table, smoother: nan_to_none(to_pandas(table).spfilter.smooth(smoother)["x_smooth"]),
    ),
    FrontEnd("polars", _plugin),
    FrontEnd("polars-over", _plugin_over),
    _stateful(
        "polars-smooth",
        lambda table, smoother: sp.smooth(pl.DataFrame(table), smoother)["x_smooth"].to_list(),
    ),
    FrontEnd(
        "polars-stream",
        lambda table, options: _stream(
            table, spfilter.KeyedLowPass("x", **roles(table), **options)
        ),
        lambda table, path: _stream(table, spfilter.KeyedLowPass.load(path), path),
        sorts=False,
    ),
    FrontEnd("command", _new_command, lambda table, path: _command(table, ["--state", str(path)])),
    FrontEnd("beam", _beam, share=0.1, gaps=_BEAM_GAPS),
]
