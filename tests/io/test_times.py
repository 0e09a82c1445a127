"""Dates and times as people write them."""

import datetime as dt
import zoneinfo
from pathlib import Path

import polars as pl
import pytest
import tzdata

FLAGS = "--time t --value x"
BRUSSELS = f"{FLAGS} --timezone Europe/Brussels"


def column(*cells):
    return "t;x\n" + "".join(f"{cell};1\n" for cell in cells)


def night(clocks):
    """Rows of the night in which Brussels has 02:00 to 03:00 twice, each like a02:30 with a key."""
    return "k;t;x\n" + "".join(f"{c[:-5] or 'a'};2023-10-29 {c[-5:]};1\n" for c in clocks.split())


def utc_clocks(result):
    return " ".join(time[11:16] for time in result.times())


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("2024-01-31", "2024-01-31 00:00:00"),
        ("2024-01", "2024-01-01 00:00:00"),
        ("2024/1/31 9:05", "2024-01-31 09:05:00"),
        ("2024-01-31 13:05:07,123456789", "2024-01-31 13:05:07.123456789"),
        ("2024-01-31_13-05-07", "2024-01-31 13:05:07"),
        ("20240131T130507Z", "2024-01-31 13:05:07Z"),
        ("2024-01-31 13:05:07 +0530", "2024-01-31 07:35:07Z"),
        ("2024-01-31 13:05:07 -0500 EST", "2024-01-31 18:05:07Z"),
        ("2024-01-31 13:05 UTC", "2024-01-31 13:05:00Z"),
        ("2024-07-31 13:05 CEST", "2024-07-31 11:05:00Z"),
        ("2024-01-31T13:05:07+01:00[Europe/Paris]", "2024-01-31 12:05:07Z"),
        ("2024-01-31 24:00", "2024-02-01 00:00:00"),
        ("31/01/2024 13:05", "2024-01-31 13:05:00"),
        ("31.1.2024 13.05.07", "2024-01-31 13:05:07"),
        ("31-01-99", "1999-01-31 00:00:00"),
        ("1/31/99 1:05 PM", "1999-01-31 13:05:00"),
        ("1/31/2024, 12:05:07\u202fAM", "2024-01-31 00:05:07"),
        ("01/31/2024 12:05 p.m.", "2024-01-31 12:05:00"),
        ("1/31/2024 1 PM", "2024-01-31 13:00:00"),
        ("05/05/2024", "2024-05-05 00:00:00"),
        ("13:05 31/01/2024", "2024-01-31 13:05:00"),
        ("2 Jan 2024", "2024-01-02 00:00:00"),
        ("02-JAN-24 13:05", "2024-01-02 13:05:00"),
        ("January 2nd, 2024 at 1:05pm", "2024-01-02 13:05:00"),
        ("2. März 2024 13:05", "2024-03-02 13:05:00"),
        ("2 août 2024", "2024-08-02 00:00:00"),
        ("Tue Jan  2 13:05:07 2024", "2024-01-02 13:05:07"),
        ("Tue, 02 Jan 2024 13:05:07 GMT", "2024-01-02 13:05:07Z"),
        ("Tue Jan 02 2024 13:05:07 GMT+0100 (Central European Time)", "2024-01-02 12:05:07Z"),
        ("02/Jan/2024:13:05:07 -0800", "2024-01-02 21:05:07Z"),
        ("2024年1月2日 13:05", "2024-01-02 13:05:00"),
    ],
)
def test_each_spelling_of_a_time(run, cell, time):
    assert run(column(cell, "NA"), FLAGS).times() == [time, None]


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-02-30", "31/02/2024", "13/13/2024", "2024-01-31 25:00", "2024-01-31 24:30"),
        *("2024-01-31 10:60", "2024-01-31 13:05 PM", "2024-01-31 10:3", "31/01/202", "Jan 31"),
        *("2024-01-31 10:00 IST", "2024-01-31 10:00 - 11:00", "2024-01-31 10:00-11:00", "soon"),
        *("9999-12-31", "2024-01-31 10:00 to 2024-01-31 11:00"),
    ],
)
def test_what_is_no_time_is_refused(run, refused, cell):
    text = column("2024-01-01", cell, "2024-01-02")
    refused(text, FLAGS, "line 3", repr(cell))


def test_offsets_may_be_mixed_but_not_left_out(run, refused):
    text = column("2024-01-31T12:00:00+01:00", "2024-01-31 11:30Z", "2024-01-31 07:00 -5")
    assert utc_clocks(run(text, FLAGS)) == "11:00 11:30 12:00"
    refused(text + "2024-01-31 14:00;1\n", FLAGS, "line 5", "--timezone")
    assert utc_clocks(run(text + "2024-01-31 14:00;1\n", BRUSSELS)) == "11:00 11:30 12:00 13:00"


class TestDayOrMonthFirst:
    def test_with_no_clue_it_needs_a_flag(self, run, refused):
        text = column("01/01/2024", "01/02/2024")
        refused(text, f"{FLAGS} --on-error skip", "line 3", "--day-first", "--month-first")
        assert run(text, f"{FLAGS} --day-first").times()[1] == "2024-02-01 00:00:00"
        assert run(text, f"{FLAGS} --month-first").times()[1] == "2024-01-02 00:00:00"

    @pytest.mark.parametrize(("last", "first"), [("13/02/2024", "02-01"), ("02/13/2024", "01-02")])
    def test_the_last_row_or_another_file_decides(self, run, last, first):
        early = ["01/02/2024"] * 3000
        for files in (column(*early, last), {"a": column(*early), "b": column(last)}):
            assert run(files, FLAGS).times()[0] == f"2024-{first} 00:00:00"

    def test_clues_that_disagree_are_refused(self, run, refused):
        text = column(*["13/01/2024"] * 3000, "01/14/2024")
        refused(text, f"{FLAGS} --on-error skip", "line 3002", "'13/01/2024' at in.csv, line 2")
        refused(text, f"{FLAGS} --month-first", "line 2", "not a month-first date")
        files = {"a": column("13/01/2024"), "b": column("01/14/2024")}
        assert run(files, FLAGS).times() == ["2024-01-13 00:00:00", "2024-01-14 00:00:00"]
        refused(files | {"c": column("01/02/2024")}, FLAGS, "c, line 2", "--day-first")

    def test_a_short_year_that_comes_first_is_not_taken_for_the_day(self, run, refused):
        text = column("24/01/30", "24/01/31")
        refused(text, FLAGS, "year first", "--time-format")
        assert run(text, f"{FLAGS} --time-format %y/%m/%d").times()[0] == "2024-01-30 00:00:00"
        assert run(column("30/01/24", "31/01/24"), FLAGS).times()[0] == "2024-01-30 00:00:00"

    @pytest.mark.parametrize("pipe", [False, True])
    @pytest.mark.parametrize("cell", ["24/01/30", "24/01/15", "15.01.24 10:00"])
    def test_nor_is_it_on_one_day_alone(self, run, refused, cell, pipe):
        refused(column(cell), FLAGS, "year first", "--time-format", "--day-first", pipe=pipe)

    def test_unless_the_year_first_would_lie_in_the_future(self, run):
        assert run(column("1/30/24"), FLAGS).times() == ["2024-01-30 00:00:00"]
        if dt.datetime.now(dt.UTC).year < 2031:
            assert run(column("31/01/24"), FLAGS).times() == ["2024-01-31 00:00:00"]

    def test_nor_is_it_over_several_files_of_a_day_each(self, refused):
        refused({"a": column("24/01/30"), "b": column("24/01/31")}, FLAGS, "year first")

    def test_a_pipe_goes_by_the_rows_that_have_come(self, run, refused):
        result = run(column("31/01/2024", "01/02/2024"), FLAGS, pipe=True)
        assert result.times()[1] == "2024-02-01 00:00:00"
        refused(column("01/02/2024", "13/02/2024"), FLAGS, "line 2", "--day-first", pipe=True)


@pytest.mark.parametrize(
    ("cell", "flags", "time"),
    [
        ("20240131", "--time-format %Y%m%d", "2024-01-31 00:00:00"),
        ("2024 031 1305.5", "--time-format '%Y %j %H%M.%f'", "2024-01-31 13:05:00.500"),
        ("31|01|24 13+0100", "--time-format '%d|%m|%y %H%z'", "2024-01-31 12:00:00Z"),
        ("45322,5451388889", "--time-format excel", "2024-01-31 13:05:00"),
        ("2024-01-31 13:05", "--timezone UTC-08:00", "2024-01-31 21:05:00Z"),
        ("2024-07-31 13:05", "--timezone America/New_York", "2024-07-31 17:05:00Z"),
    ],
)
def test_flags_for_the_rest(run, cell, flags, time):
    assert run(column(cell), f"{FLAGS} {flags}").times() == [time]


@pytest.mark.parametrize(
    ("cells", "times"),
    [(["0,5", "1,25"], [0.5, 1.25]), (["1706706300123456789", "-"], [1706706300123456789, None])],
)
def test_numeric_times_stay_exact(run, cells, times):
    assert run(column(*cells), FLAGS).table["t"].to_list() == times


def test_the_summary_shows_what_a_unit_made_of_the_numbers(run):
    said = run(column("1706706300", "1706709900"), f"{FLAGS} --time-unit s").said
    assert "from 2024-01-31 13:05:00 to 2024-01-31 14:05:00 UTC" in said


def test_numbers_that_may_be_dates_get_a_hint(command):
    pl.DataFrame({"t": [20240131], "x": [1]}).write_csv("in.csv")
    assert "--time-format %Y%m%d" in command(f"smooth in.csv {FLAGS} --tau 1d", 2).err


def test_a_date_and_a_time_in_two_columns(run, refused):
    text = "d;c;x\n31/01/2024;1:05 PM;1\n01/02/2024;;2\n"
    result = run(text, "--time d --time c --value x")
    assert result.table["d"].to_list() == ["31/01/2024", "01/02/2024"]
    assert result.times("d + c") == ["2024-01-31 13:05:00", None]
    refused(text, "--time c --value x", "line 2", "no date", "another --time")


class TestNumbersInColumns:
    @staticmethod
    def table(names, *rows):
        flags = "--value x " + " ".join(f"--time {name}" for name in names.split())
        return f"{names} x\n".replace(" ", ",") + "".join(
            f"{row} 1\n".replace(" ", ",") for row in rows
        ), flags

    @pytest.mark.parametrize("skip", ["", "--on-error skip"])
    @pytest.mark.parametrize(
        ("names", "rows", "pattern"),
        [
            ("year doy hour minute", ["2024 5 10 20"], "%Y %j %H %M"),
            ("year DayOfYear hour", ["2024 5 10"], "%Y %j %H"),
            ("year Day_RTM hhmm s", ["2024 5 30 0"], "--time-format"),
            ("year day month hour", ["2024 5 10 20"], "--time-format"),
            ("a b c d e", ["2024 5 10 20 0", "2024 5 24 0 0"], "%Y %m %d %H %M"),
            ("a b c d e", ["2024 5 10 20 30"], "%Y %j %H %M %S"),
            ("a b c d", ["2024 12 23 20", "2024 13 0 20"], "%Y %j %H %M"),
            ("a b c d", ["2024 5 0 0", "2024 5 30 0"], "--time-format"),
            ("a b c d", ["2024 5 10 20"], "%Y %m %d %H"),
            ("a b c d", ["2024 123 10 20"], "%Y %j %H %M"),
        ],
    )
    def test_the_second_is_not_taken_for_a_month_on_trust(
        self, refused, names, rows, pattern, skip
    ):
        data, flags = self.table(names, *rows)
        refused(data, f"{flags} {skip}", "line 2", "may not have the month", pattern)

    @pytest.mark.parametrize(
        ("names", "rows", "first"),
        [
            ("YEAR MO DY HR", ["2024 5 10 20"], "2024-05-10 20:00:00"),
            ("y obs_month d h n s", ["2024.0 5.0 10.0 20.0 1.0 2.5"], "2024-05-10 20:01:02.500"),
            ("a b c", ["2024 5 10"], "2024-05-10 00:00:00"),
        ],
    )
    def test_where_the_second_is_taken_for_the_month(self, run, names, rows, first):
        result = run(*self.table(names, *rows))
        assert result.times(names.replace(" ", " + "))[0] == first
        assert "times from year, month, day" in result.said


def test_typed_dates_and_times_are_joined_and_placed_too(run):
    when = dt.datetime(2024, 1, 31, 13, 5)
    pl.DataFrame({"d": when.date(), "c": when.time(), "t": when, "x": 1}).write_parquet("in.pq")
    for times, name in (("--time d --time c", "d + c"), ("--time t", "t")):
        result = run({"in.pq": None}, f"{times} --value x --timezone Europe/Brussels")
        assert result.times(name) == ["2024-01-31 12:05:00Z"]


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--time t --timezone Brussels", "did you mean 'Europe/Brussels'"),
        ("--time t --timezone Mars/Olympus", "no time zone"),
        ("--time t --time-format YYYY-MM-DD", "no % directive"),
        ("--time t --time-format %Q", "--time-format"),
        ("--time t --time-format '%F %I:%M'", "--time-format"),
        ("--time t --time-format '%Y %H:%M %p'", "%I and %p"),
        ("--time t --time-unit s --timezone UTC", "leave out --timezone"),
        ("--time t --repeated-hour first", "needs --timezone"),
        ("--day-first", "needs --time"),
    ],
)
def test_a_wrong_flag_is_a_wrong_call(refused, flags, words):
    refused(column("2024-01-31"), f"--value x {flags}", words, status=2)


class TestClockChanges:
    def test_spring_has_no_gap(self, run, refused):
        text = column("2024-03-31 01:30", "2024-03-31 03:00")
        assert utc_clocks(run(text, BRUSSELS)) == "00:30 01:00"
        refused(text + "2024-03-31 02:30;1\n", BRUSSELS, "line 4", "does not exist", "UTC+01:00")

    @pytest.mark.parametrize(
        ("local", "utc"),
        [
            ("01:00 02:00 02:00 03:00", "23:00 00:00 01:00 02:00"),
            ("02:00 02:30 02:00 02:30", "00:00 00:30 01:00 01:30"),
            ("02:10 02:10 02:50 02:20", "00:10 00:10 00:50 01:20"),
            ("a02:00 b02:00 a02:00 b02:00", "00:00 00:00 01:00 01:00"),
            ("a02:40 a02:10 b02:40 b02:10", "00:40 01:10 00:40 01:10"),
            ("03:00 02:00 02:00 01:00", "02:00 01:00 00:00 23:00"),
            ("03:00 02:30 02:00 02:30 02:00", "02:00 01:30 01:00 00:30 00:00"),
            ("02:00 02:00 02:30 02:30", "00:00 01:00 00:30 01:30"),
            ("a02:20 a02:50 a02:10 b02:15 a02:40", "00:20 00:50 01:10 01:15 01:40"),
        ],
    )
    def test_the_order_of_the_rows_tells_the_two_hours_apart(self, run, local, utc):
        assert utc_clocks(run(night(local), f"{BRUSSELS} --by k")) == utc

    @pytest.mark.parametrize(
        "local",
        [
            "01:30 02:30 03:30",
            "02:00 02:00 02:00 02:00",
            "02:40 02:10 02:50 02:20",
            "03:00 01:00 02:30 02:00 04:00 00:00",
        ],
    )
    def test_where_it_does_not_a_flag_is_needed(self, refused, local):
        refused(night(local), BRUSSELS, "comes twice", "--repeated-hour")

    @pytest.mark.parametrize(("which", "utc"), [("first", "00:30"), ("second", "01:30")])
    def test_the_flag_settles_it(self, run, which, utc):
        assert utc_clocks(run(night("02:30"), f"{BRUSSELS} --repeated-hour {which}")) == utc

    def test_the_hour_may_span_blocks_and_files(self, run):
        start = dt.datetime(2023, 10, 28, 23, 50)
        utc = pl.datetime_range(start, start + dt.timedelta(hours=2.5), "5s", eager=True)
        local = utc.dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Brussels")
        cells = local.dt.to_string("%d.%m.%Y %H:%M:%S").to_list()
        result = run({"b": column(*cells[700:]), "a": column(*cells[:700])}, BRUSSELS)
        assert result.table["t"].dt.replace_time_zone(None).to_list() == [*utc[700:], *utc[:700]]

    def test_a_pipe_follows_each_key_as_it_comes(self, run):
        text = night("a02:00 b02:40 a02:00 b02:10 b02:40 a03:00")
        result = run(text, f"{BRUSSELS} --by k", pipe=True)
        assert utc_clocks(result) == "00:00 00:40 01:00 01:10 01:40 02:00"


@pytest.mark.parametrize(
    ("cells", "pattern"),
    [
        (["13.01.2024 00:00-00:15", "13.01.2024 11:00-12:00"], "%d.%m.%Y %H:%M-%H:%M"),
        (["13.01.2024 00:00 - 00:15", "13.01.2024 11:00 - 24:00"], "%d.%m.%Y %H:%M - %H:%M"),
        (["2024-01-13 00:00-01:00", "2024-01-13 11:00-12:00"], "%Y-%m-%d %H:%M-%H:%M"),
        (["2024-01-13 00-01", "2024-01-13 11-12"], "%Y-%m-%d %H-%H"),
    ],
)
def test_a_range_is_no_offset_and_a_format_reads_its_start(run, refused, cells, pattern):
    for pipe in (False, True):
        refused(column(*cells), BRUSSELS, "line 2", "range", "--time-format", pipe=pipe)
    result = run(column(*cells), f"{BRUSSELS} --time-format '{pattern}'")
    assert utc_clocks(result) == "23:00 10:00"


def test_an_offset_that_looks_like_a_range_needs_a_format(run, refused):
    text = column("2024-01-13 03:00-05:00", "2024-01-13 04:00-05:00")
    refused(text, FLAGS, "'%Y-%m-%d %H:%M%z'")
    assert utc_clocks(run(text, f"{FLAGS} --time-format '%Y-%m-%d %H:%M%z'")) == "08:00 09:00"
    assert utc_clocks(run(text.replace(" ", "T"), FLAGS)) == "08:00 09:00"


@pytest.mark.parametrize(
    ("zone", "pattern", "utc"),
    [("UTC", "%Z", "10:00"), ("PST", "%Z", "18:00"), ("UTC", "UTC", "10:00")],
)
def test_a_format_keeps_the_name_of_a_zone(run, zone, pattern, utc):
    flags = f"{BRUSSELS} --time-format '%d-%m-%Y %H:%M {pattern}'"
    assert utc_clocks(run(column(f"13-01-2024 10:00 {zone}"), flags)) == utc


def test_a_name_that_zones_share_needs_flags(run, refused):
    text = column("2024-01-13 10:00 CST")
    refused(text, FLAGS, "several time zones", "--timezone")
    flags = f"{FLAGS} --timezone America/Chicago --time-format '%Y-%m-%d %H:%M CST'"
    assert utc_clocks(run(text, flags)) == "16:00"


def test_one_letter_tells_the_half_of_the_day(run):
    assert utc_clocks(run(column("1/13/24 12:30a", "1/13/24 12:30p"), FLAGS)) == "00:30 12:30"


@pytest.mark.parametrize("zone", ["America/Vancouver", "Australia/Lord_Howe", "Africa/Casablanca"])
def test_local_times_follow_the_newest_table_of_zones(run, zone):
    if tzdata.IANA_VERSION < "2026":
        pytest.skip("the system's table may be the newer")
    with (Path(tzdata.__file__).with_name("zoneinfo") / zone).open("rb") as file:
        rules = zoneinfo.ZoneInfo.from_file(file)
    start = dt.datetime(2026, 1, 1, tzinfo=dt.UTC)
    instants = [start + dt.timedelta(minutes=30 * step) for step in range(48 * 365)]
    cells = (f"{instant.astimezone(rules):%Y-%m-%d %H:%M}" for instant in instants)
    assert run(column(*cells), f"{FLAGS} --timezone {zone}").table["t"].to_list() == instants


def test_a_first_date_that_is_a_bare_clock_can_be_skipped(run):
    text = column("16:00", "2024/03/07", "2024/03/06")
    assert run(text, f"{FLAGS} --on-error skip").values == [None, 1, 1]


def test_keys_are_advised_for_a_repeated_hour_only_if_there_are_none(run):
    assert "--by" in run(night("02:30"), BRUSSELS, 1)
    assert "--by" not in run(night("02:30"), f"{BRUSSELS} --by k", 1)
