"""xlsx."""

import datetime as dt
import itertools
import lzma

import pytest
import xlsxwriter

from tests.io.test_kinds import INPUTS

BOOK = {"in.xlsx": None}
FORMATS = {dt.datetime: "dd/mm/yyyy hh:mm", dt.date: "dd/mm/yyyy", dt.time: "hh:mm"}


def save(options=None, **sheets):
    with xlsxwriter.Workbook("in.xlsx", options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    style = FORMATS.get(type(cell))
                    sheet.write(row, column, cell, style and book.add_format({"num_format": style}))


@pytest.mark.parametrize("options", [None, {"date_1904": True}])
def test_a_sheet_with_a_title_units_and_totals(run, options):
    rows = [
        ["Readings"],
        [],
        ["k", "t", "x"],
        [None, None, "°C"],
        ["007", dt.datetime(2024, 2, 1, 13, 5, 7), 1.234],
        [7, dt.datetime(2024, 2, 1, 14), 1.23456789012345e-7],
        ["NA", dt.datetime(2024, 2, 1, 15), "n/a"],
        ["Total", None, 1.234],
    ]
    save(options, Data=rows)
    result = run(BOOK, "--by k --time t --value x")
    assert result.table["k"].to_list() == ["007", "7", "NA"]
    assert result.times()[0] == "2024-02-01 13:05:07"
    assert result.values == [1.234, 1.23456789012345e-7, None]


def test_a_date_and_a_time_in_two_cells(run):
    save(Data=[["d", "c", "x"], [dt.date(2024, 2, 1), dt.time(13, 5), 1]])
    assert run(BOOK, "--time d --time c --value x").times("d + c") == ["2024-02-01 13:05:00"]


def test_an_error_names_the_row_of_the_sheet(refused):
    save(Data=[[], [], [None, "x"], [None, 1], [None, "warm"], [None, 2]])
    refused(BOOK, "--value x", "in.xlsx, line 5", "'warm'")


def test_a_true_number_is_not_read_by_the_mark_of_text_beside_it(run, refused):
    save(Data=[["x"], ["2,5"], [1.234]])
    refused(BOOK, "--value x", "line 3", "1.234")
    save(Data=[["x"], [1.5], ["2,5"], [1234]])
    assert run(BOOK, "--value x").values == [1.5, 2.5, 1234]


def test_the_sheet_is_the_one_with_the_columns_or_the_one_named(run, refused):
    save(Empty=[], Notes=[["Read me"]], May=[["x"], [5]])
    assert run(BOOK, "--value x").values == [5]
    refused(BOOK, "--value y", "--sheet", "'Notes', 'May'", status=2)
    save(May=[["x"], [5]], June=[["x"], [6]])
    refused(BOOK, "--value x", "--sheet", "'May', 'June'")
    assert run(BOOK, "--value x --sheet june").values == [6]
    assert run(BOOK, "--value x --sheet 2").values == [6]
    refused(BOOK, "--value x --sheet Jun", "did you mean 'June'", status=2)


def test_text_with_the_name_of_a_workbook_is_read_as_text(run):
    assert run({"in.xls": "t\tx\n1\t5\n"}, "--value x").values == [5]


def test_a_damaged_workbook_is_named(refused):
    refused({"in.xlsx": b"PK\x03\x04 and no more"}, "--value x", "in.xlsx cannot be read")


def test_a_far_cell_is_refused_before_room_is_made_for_it(refused):
    with xlsxwriter.Workbook("in.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write("A1", "x")
        sheet.write("XFD1048576", 1)
    refused(BOOK, "--value x", "limit of 20,000,000 cells")


def save_hours(hours, styles, options=None):
    """Away from the corner of the sheet, and under a true date."""
    with xlsxwriter.Workbook("in.xlsx", options) as book:
        sheet = book.add_worksheet()
        sheet.write("C2", dt.date(2024, 2, 1), book.add_format({"num_format": "dd/mm/yyyy"}))
        sheet.write_row("B4", ["x", "t"])
        for row, (hour, style) in enumerate(zip(hours, itertools.cycle(styles)), 4):
            sheet.write(row, 1, 1)
            sheet.write(row, 2, hour / 24, book.add_format({"num_format": style}))


@pytest.mark.parametrize("options", [None, {"date_1904": True}])
@pytest.mark.parametrize("style", ["[h]:mm:ss", "[hh]:mm", "[mm]:ss.0", "[s]", "[Red][h]:mm", 46])
def test_an_elapsed_time_is_no_date(run, refused, style, options):
    hours = [30, 24, 10_000.5, 1500 + 1 / 7200, -6]
    save_hours(hours, [style], options)
    written = ["30:00:00", "24:00:00", "10000:30:00", "1500:00:00.500", "-06:00:00"]
    assert run(BOOK, "--value x").table["t"].to_list() == written
    lengths = [dt.timedelta(hours=hour) for hour in hours]
    assert run(BOOK, "--value x --time t").table["t"].to_list() == lengths
    refused(BOOK, "--value t", "line 5", "'30:00:00'", "number of seconds")


@pytest.mark.parametrize(
    ("hours", "styles"),
    [([1, 2], ["[mm]:ss"]), ([23, 30], ["h:mm:ss", "[h]:mm:ss"]), ([0, 30], ["mm:ss"])],
)
def test_elapsed_times_may_be_short_or_shown_as_a_clock(run, hours, styles):
    save_hours(hours, styles)
    lengths = [dt.timedelta(hours=hour) for hour in hours]
    assert run(BOOK, "--value x --time t").table["t"].to_list() == lengths


@pytest.mark.parametrize("options", [None, {"date_1904": True}])
def test_early_dates_and_times_of_day_are_not_elapsed(run, refused, options):
    save(options, Data=[["d", "c", "x"], [dt.date(1904, 1, 5), dt.time(13, 5), 1]])
    assert run(BOOK, "--time d --time c --value x").times("d + c") == ["1904-01-05 13:05:00"]
    refused(BOOK, "--time c --value x", "has no date")


def test_a_merged_key_or_date_holds_for_all_its_rows(run):
    with xlsxwriter.Workbook("in.xlsx") as book:
        book.add_worksheet("Notes").write("A1", "Read me")
        sheet = book.add_worksheet("Data")
        sheet.write_row("B2", ["k", "d", "c", "x", "two\nlines"])
        sheet.merge_range("B3:B4", "roof")
        sheet.merge_range("B5:B6", "yard")
        sheet.merge_range("C3:C7", "2024-01-31")
        sheet.write_column("D3", [f"1{hour}:00" for hour in range(5)])
        sheet.write_column("E3", [1, 2, 3, 4, 5])
    result = run(BOOK, "--by k --time d --time c --value x")
    assert result.table["k"].to_list() == ["roof", "roof", "yard", "yard", None]
    assert result.times("d + c") == [f"2024-01-31 1{hour}:00:00" for hour in range(5)]


@pytest.mark.parametrize(("options", "serial"), [(None, 45322.5), ({"date_1904": True}, 43860.5)])
def test_serial_dates_count_from_the_workbooks_own_day(run, options, serial):
    save(options, Data=[["t", "x"], [serial, 1]])
    assert run(BOOK, "--time t --value x --time-format excel").times() == ["2024-01-31 12:00:00"]


def old_workbook(name):
    return lzma.decompress((INPUTS / f"{name}.xls.xz").read_bytes())


def test_both_hold_in_the_old_format(run, refused):
    data = old_workbook("merged_1904")
    result = run({"in.xls": data}, "--by k --time t --value x --time-format excel")
    assert result.table["k"].to_list() == ["roof"] * 3
    assert result.times()[0] == "2024-03-05 00:00:00"
    refused({"in.xls": data[:700]}, "--value x", "in.xls cannot be read as a workbook")
