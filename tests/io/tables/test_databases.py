"""What all databases do alike."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import spfilter_io
from spfilter import ColumnError, DataError, OptionError, StateError
from tests.io.tables.stores import FILTER, SCHEMA, days, one_pass, outputs, row, update


def smooth(database, inputs=None, **keywords):
    own = database.writing | (database.reading if inputs is None else {})
    given = database.source if inputs is None else inputs
    return spfilter_io.smooth_files(given, database.dest, **FILTER | own | keywords)


class Warnings(spfilter_io.Monitor):
    def __init__(self):
        self.said = []

    def on_warning(self, message):
        self.said.append(message)


def test_smooth_creates_a_table_and_replaces_one_only_if_told(database):
    database.create(rows := days(range(3)))
    smooth(database)
    database.sql("CREATE VIEW dashboard AS SELECT * FROM smoothed")
    with pytest.raises(OptionError, match=r'"smoothed" in .* exists; give `replace=True`'):
        smooth(database, tau="1h")
    assert outputs(database.output()) == one_pass(rows)
    smooth(database, tau="1h", replace=True)
    assert outputs(database.sql("SELECT * FROM dashboard")) == one_pass(rows, tau="1h")
    with pytest.raises(OptionError, match="is also an input"):
        smooth(database, into="readings", replace=True)


def test_a_state_does_not_add_to_a_table_of_other_types(database):
    smooth(database, pa.Table.from_pylist(days([0]), SCHEMA), state="S")
    state = Path("S").read_bytes()
    halves = pa.Table.from_pylist([old | {"id": 0.5} for old in days([1])])
    with pytest.raises(DataError, match="have the column 'id' as"):
        smooth(database, halves, state="S")
    assert (outputs(database.output()), Path("S").read_bytes()) == (one_pass(days([0])), state)


def test_a_state_adds_rows_whose_column_has_no_value(store):
    for day, notes in enumerate([pa.array([1, 2, 3]), pa.nulls(3)]):
        rows = pa.Table.from_pylist(days([day]), SCHEMA).append_column("note", notes)
        smooth(store, rows, state="S")
    assert outputs(store.output()) == one_pass(days([0, 1]))
    assert store.output().sort_by("id")["note"].to_pylist() == [1, 2, 3, None, None, None]


def test_a_query_may_be_the_source(database):
    database.create(rows := days(range(3)))
    query = {"table": None, "query": "SELECT * FROM readings WHERE k = 'a' -- not b?\n;"}
    update(database, database, **query)
    assert outputs(database.output()) == one_pass([old for old in rows if old["k"] == "a"])
    with pytest.raises(OptionError, match="was built with query="):
        update(database, database)


@pytest.mark.parametrize(
    ("keywords", "order"),
    [
        ({"table": "readings"}, [1, 2, 10]),
        ({"table": "readings", "sequence": "K"}, [10, 1, 2]),
        ({"query": "SELECT x, t, id FROM readings"}, [2, 1, 10]),
    ],
)
def test_ties_go_by_the_sequence_or_the_key_or_the_values(database, keywords, order):
    database.create([row(10, 1, "B", 3.0), row(2, 1, "b", 1.0), row(1, 1, "a", 2.0)])
    assert spfilter_io.read(database.source, time="t", **keywords)["id"].to_pylist() == order


def test_names_stay_names(database):
    schema = "main" if database.name == "sqlite" else '"My plant"'
    if database.name != "sqlite":
        database.sql(f"CREATE SCHEMA {schema}")
    table, value = 'Raw "x"; drop table y --', 'it\'s "°C" ? $1'
    source, column = ('"' + name.replace('"', '""') + '"' for name in (table, value))
    database.sql(
        f'CREATE TABLE {schema}.{source} ("Order" timestamp, {column} real)',
        f"INSERT INTO {schema}.{source} VALUES ('2024-01-01 00:00:00', 0), ('2024-01-02', 8)",
    )
    names = {"table": schema.strip('"') + f".{table}", "into": f"{schema}.\"Out.1 'a'\""}
    for _ in range(2):
        spfilter_io.update(
            database.source, database.dest, values=value, time="order", alpha=0.5, **names
        )
    written = database.sql(f"SELECT * FROM {names['into']} ORDER BY 1")
    assert written[f"{value}_smooth"].to_pylist() == [0, 4]


@pytest.mark.parametrize("call", [smooth, lambda own, **keywords: update(own, own, **keywords)])
@pytest.mark.parametrize(
    ("keywords", "kind", "message"),
    [
        ({"table": "reading"}, OptionError, "no table .*; did you mean 'readings'"),
        ({"table": None}, OptionError, "needs `table` or `query`; the tables are 'readings'"),
        ({"query": "SELECT 1"}, OptionError, "give one of them"),
        ({"into": None}, OptionError, "name the table to write with `into`"),
        ({"into": "readings"}, OptionError, "exists"),
        ({"values": "xx"}, ColumnError, "no column 'xx'"),
        ({"sequence": "nope"}, ColumnError, "no column 'nope'"),
        ({"values": "k", "by": None}, DataError, "'a' in the value column 'k'"),
        ({"table": None, "query": "SELECT nope FROM readings"}, Exception, "cannot read .*nope"),
        ({"table": None, "query": "DELETE FROM readings RETURNING *"}, Exception, "cannot read"),
    ],
)
def test_a_wrong_call_gets_one_line_and_changes_nothing(database, call, keywords, kind, message):
    database.create(days([0]))
    with pytest.raises(kind, match=message) as caught:
        call(database, **keywords)
    assert "\n" not in str(caught.value)
    assert (database.tables(), len(database.sql("SELECT * FROM readings"))) == (["readings"], 3)


def test_a_dropped_table_is_made_again_but_another_in_its_place_stays(database):
    database.create(rows := days(range(3)))
    update(database, database)
    for damage in ("DELETE FROM smoothed WHERE id = 4", "DROP TABLE smoothed"):
        database.sql(damage)
        update(database, database)
        assert outputs(database.output()) == one_pass(rows)
    database.sql("DROP TABLE smoothed", "CREATE TABLE smoothed AS SELECT * FROM readings")
    with pytest.raises(OptionError, match="is not as `update` made it"):
        update(database, database, rebuild=True)
    assert database.output().column_names == SCHEMA.names


def test_a_new_column_in_the_source_reaches_every_row(database):
    database.create(days(range(12)))
    update(database, database)
    database.sql("ALTER TABLE readings ADD COLUMN site text DEFAULT 'north'")
    update(database, database, lookback="1d")
    assert database.output()["site"].to_pylist() == ["north"] * 36


def test_a_day_of_deletes_is_a_change_like_any_other(database):
    database.create(days(range(3)))
    update(database, database)
    database.delete([3, 4, 5])
    assert update(database, database).partitions_removed == 1
    assert outputs(database.output()) == one_pass(days([0, 2]))


def test_a_cut_off_by_age_takes_nothing_from_a_partition_that_is_kept(database):
    database.create(rows := days(range(3)))
    update(database, database, removed="keep")
    monitor = Warnings()
    for id in range(5):
        database.delete([id])
        assert update(database, database, monitor=monitor).rows_written == 0
        assert (outputs(database.output()), monitor.said) == (one_pass(rows), [])
    database.insert([row(100, 5, "a", 1.0)])
    update(database, database, monitor=monitor)
    assert "rows of 2024-06-01, which has expired" in monitor.said[0]


def test_lookback_asks_only_about_recent_rows(database):
    database.create(rows := days(range(30)))
    update(database, database)
    old, recent = row(100, 5, "a", 1.0), row(101, 24 * 28, "a", 2.0)
    database.insert([old, recent])
    assert update(database, database, lookback="3d").rows_read == 7
    assert outputs(database.output()) == one_pass([*rows, recent])
    # With no snapshot to start from, older rows are read, and so are checked too.
    database.sql("DELETE FROM _spfilter_smoothed WHERE name <> 'manifest'"
                 f" AND name <> '{manifest(database)['start']}'")  # fmt: skip
    update(database, database, lookback="3d")
    assert outputs(database.output()) == one_pass([*rows, recent, old])


def test_a_row_dated_far_ahead_does_not_move_the_lookback(database):
    database.create(rows := [*days(range(5)), row(100, 24 * 365 * 75, "c", 1.0)])
    update(database, database)
    database.insert([new := row(101, 24 * 5, "a", 2.0)])
    update(database, database, lookback="2d")
    assert outputs(database.output()) == one_pass([*rows, new])


def test_a_new_column_leaves_the_views_and_indexes_of_the_output(database):
    database.create(rows := days(range(2)))
    update(database, database)
    database.sql("CREATE VIEW levels AS SELECT x_smooth FROM smoothed")
    database.sql("CREATE INDEX by_key ON smoothed (k)")
    database.sql("ALTER TABLE readings ADD COLUMN site text DEFAULT 'north'")
    update(database, database)
    assert outputs(database.output()) == one_pass(rows)
    assert set(database.output()["site"].to_pylist()) == {"north"}
    assert len(database.sql("SELECT * FROM levels")) == len(rows)
    database.sql("DROP INDEX by_key")


def manifest(database):
    (data,) = database.sql("SELECT data FROM _spfilter_smoothed WHERE name = 'manifest'")["data"]
    return json.loads(data.as_py())


def test_times_may_be_counts_since_1970(database):
    database.fill(pa.table({"t": [-86_400_000 * 3, -5, 5, 86_400_000 * 9], "x": [0.0, 8, 8, 8]}))
    call = {"by": None, "time_unit": "ms", "tau": None, "alpha": 0.5}
    update(database, database, **call)
    database.sql("UPDATE readings SET x = 4 WHERE t = -5")
    update(database, database, **call)
    assert database.output().sort_by("t")["x_smooth"].to_pylist() == [0, 2, 5, 6.5]


def test_nanoseconds_are_not_cut(database):
    rows = pa.table({"t": pa.array([1], pa.timestamp("ns")), "k": ["a"], "x": [1.0]})
    with pytest.raises(DataError, match="cannot hold the column 't'"):
        smooth(database, rows)
    assert database.tables() == []


def test_a_second_run_waits_and_then_gives_up(database):
    class Second(spfilter_io.Monitor):
        def on_start(self, *, live):
            with pytest.raises(StateError, match="in use by another run"):
                update(database, database, wait=0.1)
            self.has_run = True

    database.create(days([0]))
    update(database, database, monitor=(monitor := Second()))
    assert monitor.has_run


@pytest.mark.parametrize("lost", [[0], [0, 1]])
def test_a_partition_that_expires_while_it_grows_stops_the_run(database, lost):
    database.create(rows := days([0]))
    update(database, database, removed="keep")
    database.delete(lost)
    database.insert(late := [row(9, 22, "a", 5.0)])
    with pytest.raises(DataError, match="both lost the first rows of 2024-06-01 and gained"):
        update(database, database)
    assert outputs(database.output()) == one_pass(rows)
    update(database, database, rebuild=True)
    assert outputs(database.output()) == one_pass(rows[len(lost) :] + late)


def test_a_source_is_not_replaced_under_its_full_name(database):
    database.create(days([0]))
    schema = "public" if database.name == "postgres" else "main"
    with pytest.raises(OptionError, match="is also an input"):
        smooth(database, table=f"{schema}.readings", into="readings", replace=True)


@pytest.mark.parametrize("rows", ["(SELECT 1) AS one, READINGS", '"readings" AS r', "recent"])
def test_a_table_that_the_query_reads_is_not_replaced(database, rows):
    database.create(days([0]))
    database.sql("CREATE VIEW recent AS SELECT * FROM readings WHERE id >= 0")
    query = {"table": None, "query": f"SELECT * FROM {rows} WHERE k = 'a'", "replace": True}
    with pytest.raises(OptionError, match="is also an input"):
        smooth(database, into="readings", **query)
    assert smooth(database, into="reading", **query).rows == 2


def test_a_column_may_widen_after_the_first_rows_were_written(database):
    first, second = (pa.Table.from_pylist(days([day]), SCHEMA) for day in (0, 1))
    pq.write_table(first.append_column("n", pa.array([1, 2, 3])), "1.parquet")
    pq.write_table(second.append_column("n", pa.array([0.5] * 3)), "2.parquet")
    smooth(database, "*.parquet")
    assert outputs(database.output()) == one_pass(days([0, 1]))
    assert sorted(database.output()["n"].to_pylist()) == [0.5, 0.5, 0.5, 1, 2, 3]
    assert database.tables() == ["smoothed"]


def test_a_late_row_that_cannot_be_stored_leaves_nothing(database):
    for day in range(8):
        seen = pa.array([1000, 2000, 3000 + (day == 2)], pa.timestamp("ns"))
        rows = pa.Table.from_pylist(days([day]), SCHEMA).append_column("seen", seen)
        pq.write_table(rows, f"{day}.parquet")
    with pytest.raises(DataError, match="cannot hold the column 'seen'"):
        smooth(database, "*.parquet")
    assert database.tables() == []


def test_a_table_may_have_the_name_of_the_source_in_another_schema(database):
    if database.name == "sqlite":
        pytest.skip("it has one schema")
    database.create(days([0]))
    database.sql("CREATE SCHEMA clean")
    for _ in range(2):
        assert smooth(database, into="clean.readings", replace=True).rows == 3
    with pytest.raises(OptionError, match="is also an input"):
        smooth(database, table="clean.readings", into="clean.readings", replace=True, suffix="_2")
