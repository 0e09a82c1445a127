"""What is refused, and that a refusal changes nothing."""

import json
import os
import shutil

import pytest

import spfilter_io
from spfilter import DataError, InputTypeError, KeyedLowPass, LateDataError, OptionError, StateError
from spfilter_io import Monitor, ReadOptions, StateMismatchError
from tests.io.update.lake import contents, day, new_filter, readings


@pytest.fixture
def built(lake):
    lake.write_days(range(3))
    lake.update(new_filter())
    return lake


def refuses(lake, kind, words, *smoother, **arguments):
    before = contents(lake.dest)
    with pytest.raises(kind, match=words):
        lake.update(*smoother, **arguments)
    assert contents(lake.dest) == before


@pytest.mark.parametrize(
    "arguments",
    [
        {"tau": "2d"},
        {"smoother": new_filter(tau="1d", repeats="skip")},
        {"smoother": KeyedLowPass("x", time="t", tau="1d")},
        {"by": ["k", "x"]},
        {"suffix": "_slow"},
        {"reset_after": "1h"},
        {"partition": "1h"},
        {"format": "jsonl"},
        {"reading": ReadOptions(na=["0.1"])},
    ],
    ids=str,
)
def test_other_settings_need_a_rebuild(built, arguments):
    refuses(built, StateMismatchError, "was built with .*rebuild=True", **arguments)
    assert built.update(rebuild=True, **arguments).files_read == 3
    assert built.update().files_read == built.update(**arguments).files_read == 0


def test_the_same_settings_may_be_spelt_otherwise(built):
    report = built.update(values="3", by="K", tau="24h", missing=None, partition="24h")
    assert report.partitions_written == 0


def test_the_starting_state_is_kept_and_must_stay_the_same(lake):
    smoother = new_filter()
    smoother.smooth(readings((0, "a", 100.0)))
    state = smoother.state()
    lake.write_days([1])
    lake.update(smoother)
    assert smoother.state() == state
    lake.write_days([0])
    lake.update()
    lake.check(smoother)
    refuses(lake, OptionError, "another starting state", new_filter())
    lake.update(tau="2h", rebuild=True)
    lake.check(smoother.copy(tau="2h"))
    lake.write("old.parquet", day(-1))
    refuses(lake, LateDataError, r"old\.parquet: row 1 is late")


def test_a_rebuild_that_fails_changes_nothing(built):
    built.write("again.parquet", day(2))
    built.update()
    refuses(built, DataError, "repeats a time", repeats="raise", partition="1h", rebuild=True)
    assert built.update().files_read == 0


@pytest.mark.parametrize(
    "name", ["notes.txt", "period=2024-06-01/mine.parquet", "period=2030-01-01/data.parquet"]
)
@pytest.mark.parametrize("rebuild", [False, True])
def test_a_foreign_file_is_refused_and_kept(built, name, rebuild):
    (built.dest / name).parent.mkdir(exist_ok=True)
    (built.dest / name).write_text("mine")
    refuses(built, OptionError, f"holds {name}, which update has no record", rebuild=rebuild)


def test_a_wrong_first_call_leaves_nothing_behind(lake):
    refuses(lake, OptionError, "no file to read", new_filter())
    lake.write_days([0])
    refuses(lake, OptionError, "`values`")
    refuses(lake, OptionError, "`time` is needed", KeyedLowPass("x", alpha=0.5))
    refuses(lake, OptionError, "whole seconds", new_filter(), partition="1ms")
    refuses(lake, OptionError, "months", new_filter(), partition="1mo")
    refuses(lake, InputTypeError, "KeyedLowPass", "x")
    assert not lake.dest.exists()
    lake.dest.write_text("mine")
    refuses(lake, OptionError, "is a file", new_filter())
    lake.dest = lake.raw
    refuses(lake, OptionError, "no record", new_filter())
    assert [path.name for path in lake.raw.iterdir()] == ["000.parquet"]


def test_an_empty_or_missing_source_never_empties_the_output(built):
    shutil.rmtree(built.raw)
    refuses(built, OptionError, "no file to read")
    built.write("_SUCCESS", "")
    refuses(built, OptionError, "no file to read", rebuild=True)
    built.write("a.parquet", readings())
    refuses(built, DataError, "no rows")


def test_skipping_every_time_is_refused(lake):
    lake.write("a.csv", "t,k,x\n2024-06-01,a,1\n")
    skipping = ReadOptions(on_error="skip", time_format="%d.%m.%Y")
    refuses(lake, DataError, "no row with a time", new_filter(), reading=skipping)


@pytest.mark.parametrize("pattern", ["", "**/*.parquet", "**"])
def test_an_output_inside_the_source_is_not_read(lake, pattern):
    lake.write_days(range(2))
    for _ in range(2):
        assert spfilter_io.update(lake.raw / pattern, lake.raw / "out", new_filter()).files == 2


def test_the_output_cannot_be_its_own_source(built):
    built.raw = built.dest / "period=2024-06-01"
    refuses(built, OptionError, "does not lie in the output")


class During(Monitor):
    def __init__(self, action):
        self.action = action

    def on_start(self, *, live):
        self.action()


def test_a_second_run_is_locked_out(built):
    second = During(lambda: refuses(built, StateError, "in use by another run", wait=0))
    built.update(monitor=second)


def test_a_file_that_changes_while_it_is_read_is_refused(built):
    built.write_days([3])
    # The new contents have the same size, and may come within the same tick of the clock.
    os.utime(built.raw / "003.parquet", (0, 0))
    rewrite = During(lambda: built.write("003.parquet", day(4)))
    refuses(built, DataError, "changed while it was being read", monitor=rewrite)


def test_a_damaged_or_newer_manifest_is_refused(built):
    path = built.dest / "_spfilter/manifest.json"
    fields = json.loads(path.read_text())
    path.write_text(json.dumps(fields | {"format_version": 3}))
    refuses(built, StateError, "newer spfilter")
    path.write_text(json.dumps(fields)[:-9])
    refuses(built, StateError, "damaged")


def test_a_lost_filter_can_be_given_again(built):
    for path in built.dest.glob("_spfilter/*.state"):
        path.unlink()
    refuses(built, StateError, "lost its filter.*rebuild")
    built.update(new_filter(), rebuild=True)
    built.check(new_filter())
