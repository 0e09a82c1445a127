"""Delimiters, headers, and the lines around the rows."""

import polars as pl
import pytest

NAMES = "--by k --time t --value x"
POSITIONS = "--by 1 --time 2 --value 3"
ROWS = "007,2024-01-31 10:00:00,1.5\nNA,2024-01-31 11:00:00,-2\n007,2024-01-31 12:00:00,3.25\n"
CLEAN = "k,t,x\n" + ROWS
FIRST, SECOND, THIRD = ROWS.splitlines(keepends=True)
# More than the sample that the layout is judged by, and than a block.
MANY = "".join(f"a,{number},1\n" for number in range(3000))

FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "single spaces": CLEAN.replace(",", " "),
    "wide gaps": CLEAN.replace(",", "    "),
    "aligned": (
        "k    t                       x\n---  -------------------  ----\n"
        "007  2024-01-31 10:00:00   1.5\nNA   2024-01-31 11:00:00    -2\n"
        "007  2024-01-31 12:00:00  3.25\n"
    ),
    "space after commas": CLEAN.replace(",", ", "),
    "quotes after spaces": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "sep line": "sep=:\n" + CLEAN.replace(":00:00", "").replace(",", ":"),
    "no last line end": CLEAN[:-1],
    "delimiter after each line": CLEAN.replace("\n", ",\n"),
    "delimiter after rows": "k,t,x\n" + ROWS.replace("\n", ",,\n"),
    "delimiter after header": "k,t,x,\n" + ROWS,
    "title": '"Plot Title: x, t and k"\n\n' + CLEAN,
    "title with a stray quote": '"5 inch pipe\n' + CLEAN,
    "padded title": "Report,,\n,,\n" + CLEAN,
    "details": "Serial,12345\nExported,2024-02-01\n\n" + CLEAN,
    "details as wide as the table": "Site,Home,\nStart,2024-01-31,\n" + CLEAN,
    "group names": "Meter,,Readings\n" + CLEAN,
    "units": "k,t,x\n,UTC+1,°C\n" + ROWS,
    "dash for a unit": "k,t,x\n,,-\n" + ROWS,
    "campbell": '"TOA5","Site","CR1000","7"\n"k","t","x"\n"","TS","V"\n"","","Avg"\n' + ROWS,
    "header as a comment": "# made by a logger\n# k,t,x\n" + ROWS,
    "comments": f"# one\nk,t,x\n{FIRST}# a, b, c\n// d\n{SECOND}{THIRD}# end\n",
    "blank rows": f"\nk,t,x\n\n{FIRST}  \n,,\n{SECOND}{THIRD},,\n\n",
    "header again": f"Logger\nk,t,x\n,s,V\n{FIRST}Logger\nk,t,x\n,s,V\n{SECOND}K,T,X\n{THIRD}",
    "totals": CLEAN + "Total,,2.75\n",
    "statistics": CLEAN + "\nMin,,-2\nSpread,,5.25\n",
    "prose footer": CLEAN + "3 rows exported\nMade by Logger 2.0,,\n",
    "fenced": f"```csv\n{CLEAN}```\n",
    "padding after power loss": f"k,t,x\n{FIRST}\0\0\0{SECOND}{THIRD}\0\0\0\0",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("flags", [NAMES, POSITIONS], ids=["names", "positions"])
@pytest.mark.parametrize("pipe", [False, True], ids=["file", "pipe"])
def test_each_form_gives_the_clean_table(run, form, flags, pipe):
    result = run(FORMS[form], flags, pipe=pipe)
    assert result.table.columns == ["k", "t", "x", "x_smooth"]
    assert result.table["k"].to_list() == ["007", "NA", "007"]
    assert result.times() == [f"2024-01-31 {hour}:00:00" for hour in (10, 11, 12)]
    assert result.values == [1.5, -2, 3.25]


@pytest.mark.parametrize("delimiter", ",;\t| ")
@pytest.mark.parametrize("title", ["", "Export\n\n"])
def test_a_file_with_no_header_keeps_its_first_row(run, delimiter, title):
    result = run(title + ROWS.replace(",", delimiter), POSITIONS)
    assert result.table.columns == ["column_1", "column_2", "column_3", "column_3_smooth"]
    assert result.values == [1.5, -2, 3.25]
    assert "no header" in result.said


@pytest.mark.parametrize(
    ("text", "flags", "values"),
    [
        ("x\n1,5\n2\n", "--value x", [1.5, 2]),
        ("1;2,5\n2;3,5\n", "--value 2", [2.5, 3.5]),
        ("1,5 2,5\n1,75 3,5\n", "--value 1", [1.5, 1.75]),
        ("a,NA\na,2\n", "--value 2", [None, 2]),
        ("1,\n2,\n3,4\n", "--time 1 --value 2", [None, None, 4]),
        ("t,1,2\n2024-01-01,5,6\n", "--time t --value 1", [5]),
        ("0,1\n5,6\n", "--value 1 --header 1", [6]),
        ("k,x\n#1,5\n#2,6\n", "--by k --value x", [5, 6]),
        ("x,t\n#N/A,1\n#2,2\n3,3\n", "--time t --value x", [None, 3]),
        ("k,x\nTotal,1\nL1,2\nTotal,3\n", "--by k --value x", [1, 2, 3]),
        ("k,t,x\nL1,2024-01-01,2\nTotal,2024-01-01,3\n", NAMES, [2, 3]),
        ("k,x\na,2\nTotal,2\n", "--value x --footer 1", [2]),
        ("k,t,x\na,1,2\na,2,3\nTotal,3,5\n", NAMES, [2, 3, 5]),
        ("k,x\na,2\nliving room,3\n", "--value x", [2, 3]),
        ("x\n[kWh]\n1\n", "--value x", [1]),
        ("t,x,event,more\n1,5,Logged,\n2,6\n3,7\n", "--time t --value x", [5, 6, 7]),
        ("t,x,y\n1,5,1\n2,6\n3,7,1\n", "--value y --pad-rows", [1, None, 1]),
        ("t    x    y\n1  1.5  2.5\n2       3.5\n3  1.5\n", "--value x", [1.5, None, 1.5]),
        ("#YY MM mm x\n#yr mo mn m/s\n24 1 3 MM\n24 2 4 5\n", "--value x --na MM", [None, 5]),
        ("| k | x |\n|---|---|\n| a | 1 |\n| b | 2 |\n", "--value x", [1, 2]),
        ('k,"Temp\n(C)"\na,1\n', "--value 'temp (c)'", [1]),
        ('k,x\n5" pipe,1\n"a\nEnd of it",2\n', "--value x", [1, 2]),
        ("t~x\n1~5\n", "--value x --delimiter ~", [5]),
    ],
)  # fmt: skip
def test_rows_are_told_from_what_resembles_them(run, text, flags, values):
    assert run(text, flags).values == values


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        (CLEAN + "007,2024-01-31 13:0", NAMES, ["line 5", "2 cells", "cut short"]),
        (CLEAN + "00", NAMES, ["line 5", "1 cell "]),
        ("k,t,x\nliving room,1,1\nliving ro", NAMES, ["line 3", "1 cell "]),
        ("t,x,event\n1,5.25,\n2,6.25,\n3,7", "--value x", ["line 4", "cut short"]),
        ("t,x,y\n1,5,1\n2,6\n3,7,1\n", "--value x", ["line 3", "--pad-rows"]),
        ("t,x,y,note\n1,5,1,\n2,1,\n3,7,1,\n", "--value x", ["line 3", "3 cells"]),
        ("t,x\n1,5\n2,6,5\n3,7\n", "--value x", ["line 3", "3 cells"]),
        ("t,x\n1,5,5\n2,6,5\n", "--value x", ["line 2", "3 cells"]),
        ("t,x,note\n1,5,\n2,6,5,\n3,7,\n", "--value x", ["line 3", "4 cells"]),
        ("t,x,y,note\n1,5,1,\n2,1,ok\n3,7,1,\n", "--value x", ["line 3", "3 cells"]),
        ("t,x\n1,5\n2\n", "--value 1", ["line 3", "1 cell "]),
        ("k,t,x,\n" + MANY.replace("\n", ",\n") + "a,9,1,5\n", NAMES, ["line 3002", "4 cells"]),
        ('k,t,x\n"a,1,1\na,2,2\n"a",3,3\n', NAMES, ["line 2", "quote"]),
        ("x\nwarm\n1\n", "--value x", ["line 2", "'warm'"]),
        ("x\n1\nsensor fault\n", "--value x", ["line 3", "'sensor fault'"]),
        ("k,t,x\na,1,warm\na,2,1\n", NAMES, ["line 2", "'warm'"]),
        ("a,1,warm\na,2,1\n", POSITIONS, ["line 1", "'warm'"]),
        ("k,t,x\na,1,1\nb,soon,1\n", NAMES, ["line 3", "'soon'"]),
        ("k,t,x\na,1,1\nPower was lost\na,2,1\n", NAMES, ["line 3", "Power was lost"]),
        ("a,1,1\nk,t,x\na,2,1\n", NAMES, ["line 1", "--header 2"]),
        ("t,x,y\n1,2,3\nt,y,x\n2,3,2\n", "--value x --on-error skip", ["line 3", "other columns"]),
        ("t x y\n1 2 3\n2 3\n", "--value x", ["line 3", "NA"]),
    ],
    ids=lambda case: case[-30:] if isinstance(case, str) else "",
)
def test_a_faulty_row_is_never_skipped(refused, text, flags, words):
    refused(text, flags, "in.csv", *words)


def test_habits_that_start_late_are_still_handled(run):
    tail = '# note\n\nk,t,x\n,,\n"a\nb",3000,2,\nTotal,,3002\n'
    result = run("k,t,x\n" + MANY + tail, NAMES)
    assert result.values == [1] * 3000 + [2]
    assert "a footer from line 3008, 'Total,,3002'" in result.said
    assert "1 comment line, 2 blank lines, 1 repeated header line, 1 footer line" in result.said


def test_cells_that_span_lines_survive_the_ends_of_blocks(run, refused):
    text = "k,t,x\n" + "".join(f'"one\n# two, ""2""\n",{n},{n}\n' for n in range(1000))
    result = run(text, NAMES)
    assert result.values == list(range(1000))
    assert set(result.table["k"]) == {'one\n# two, "2"\n'}
    refused(text + "a,1000,warm\n", NAMES, "line 3002")


def test_skipping_counts_each_row_once_and_keeps_its_other_cells(run):
    text = "t,x,y\n1,1,1\n2,warm,2\n3,3\nsoon,hot,4\n5,5,5\n"
    result = run(text, "--time t --value x --value y --on-error skip")
    assert result.table["t", "x_smooth", "y_smooth"].rows() == [
        (1, 1, 1),
        (2, None, 2),
        (None, None, None),
        (5, 5, 5),
    ]
    assert "Skipped 3 bad rows" in result.said
    assert "With no time, and so no output: 1 row." in result.said


def test_the_summary_says_what_was_detected_and_counted(run):
    text = "Gas\nt;x\n;m³\n31.01.2024;1,5\n31.01.2024;-\n01.02.2024;2\n".encode("utf-16")
    assert run(text, "--time t --value x").said.splitlines() == [
        "Read in.csv: UTF-16LE; semicolons; column names on line 2; decimal commas; "
        "day-first dates; skipped 1 title line, 1 units row.",
        "Smoothed 3 rows, from 2024-01-31 00:00:00 to 2024-02-01 00:00:00.",
        "Missing readings: x 1.",
        "Repeated in time: 1 row.",
        "Wrote out.parquet.",
    ]


@pytest.mark.parametrize("names", ["ab", "ba"])
def test_repeats_are_counted_by_key_over_blocks_and_files(run, names):
    files = {"a": "k,t,x\nb,7,1\n" + MANY, "b": "k,t,x\nb,7,1\nb,7,1\na,2999,1\nc,2999,1\n"}
    assert "Repeated in time: 3 rows" in run({n: files[n] for n in names}, NAMES).said


def test_a_last_reading_that_may_be_cut_short_is_mentioned(run):
    assert "no line end" in run("t,x\n1,21.5\n2,2", "--value x").said
    assert "no line end" not in run("t,x\n1,21.5\n2,2\n", "--value x").said


@pytest.mark.parametrize("delimiter", "\t;|,")
@pytest.mark.parametrize("header", ["", "n,Date Time,a,dir,x,y\n"])
def test_the_choice_of_columns_never_changes_the_delimiter(run, refused, delimiter, header):
    rows = "1,13-03-2024 00:00,5,N,0,70\n2,13-03-2024 01:00,6,NW,8,71\n"
    text = (header + rows).replace(",", delimiter)
    assert run(text, "--value 5").values == [0, 8]
    refused(text, "--value 4", "'N' in the value", "is not a number")
    refused(text, "--value 4 --time 2", "'N' in the value", "is not a number")
    refused(text, "--value 7", "from 1 to 6", status=2)
    refused(text, "--value x --time Date", "no column", status=2)


def test_a_mark_in_the_titles_or_in_a_cell_is_not_the_delimiter(run):
    titles = "".join(f"Channel {number},5\n" for number in range(9))
    assert run(f"{titles}t\tx\n1\t7\n", "--value x").values == [7]
    assert run("Export, site A\n1;7,5\n2;8,5\n", "--value 2").values == [7.5, 8.5]
    assert run("k,x,tags\na,7,b;3\nb,8,c;4\n", "--value 2").values == [7, 8]
    assert run("1,\t7,\t3\n2,\t8,\t4\n", "--value 2").values == [7, 8]


class TestNewestFirst:
    FALLING = "t,x\n2024-03-05 02:00,8\n2024-03-05 01:00,8\n2024-03-05 00:00,0\n"

    @pytest.mark.parametrize(
        ("text", "flags", "advice"),
        [
            (FALLING, "", "--time t to"),
            ("t,x\n03/01/2024,1\n02/01/2024,1\n01/01/2024,1\n", "", "--time t to"),
            ("d,c,x\n" + FALLING[4:].replace(" ", ","), "", "--time d and then --time c"),
            (
                "k,t,x\n" + "".join(f"{k},Jan {d} 2024,1\n" for k in "ab" for d in (3, 2, 1)),
                "--by k",
                "--time t to",
            ),
        ],
    )
    def test_it_stops_unless_told_to_keep_the_order(self, run, refused, text, flags, advice):
        refused(text, f"--value x {flags}", "backwards", advice, "--keep-order")
        assert len(run(text, f"--value x {flags} --keep-order").values) == text.count("\n") - 1

    def test_typed_dates_too(self, run, refused):
        pl.read_csv(self.FALLING.encode(), try_parse_dates=True).write_parquet("in.parquet")
        refused({"in.parquet": None}, "--value x", "backwards")

    @pytest.mark.parametrize(
        "text",
        [
            FALLING + "2024-03-05 03:00,1\n",
            "t,due,x\n2024-01-01,2025-01-03,1\n2024-01-02,2025-01-02,1\n2024-01-03,2025-01-01,1\n",
            "version,x\n1.2.3,1\n1.2.2,1\n1.2.1,1\n",
        ],
    )
    def test_other_files_go_on(self, run, text):
        assert run(text, "--value x").values[-1] == 1
