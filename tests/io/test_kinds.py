"""Each kind of export gives its right values, from the command and from Python."""

import datetime as dt
import json
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pyarrow as pa
import pytest

from spfilter import DataError, OptionError, lowpass
from spfilter_io import read, scan

INPUTS = Path(__file__).with_name("inputs")
HOURLY = {"half_life": "1h"}
KINDS = {
    "mixed_times.csv": ({"time": "t"}, {"half_life": 10}),
    "unpadded_hhmm.csv": ({"time": ["year", "doy", "hhmm"], "time_format": "%Y %j %H%M"}, HOURLY),
    "compact_stamps.csv": ({"time": "stamp", "time_format": "%Y%m%d%H%M"}, HOURLY),
    "objects.json": ({"time": "when"}, HOURLY),
    "arrays.json": ({"values": "2", "time": "1", "time_unit": "ms"}, HOURLY),
    "nested.jsonl": ({"values": "payload.x", "time": "when"}, HOURLY),
    "types_and_units.csv": ({"time": "1"}, HOURLY),
    "two_name_rows.csv": ({"values": "Air x", "time": "when"}, HOURLY),
    "colon_stamps.csv": ({"time": "when"}, HOURLY),
    "five_columns.csv": ({"time": ["YY", "MM", "DD", "hh", "mm"]}, HOURLY),
    "intervals.csv": ({"time": "when"}, HOURLY),
    "scope.csv": ({}, {"alpha": 0.5}),
    "tabs_with_text.txt": ({"values": "5", "time": "2"}, HOURLY),
    "units.csv": ({"time": "when"}, HOURLY),
    "currency.csv": ({"time": "when"}, HOURLY),
    "mixed_units.csv": ({"time": "when"}, HOURLY),
}
NAMES_READ = {
    "arrays.json": ("column_2", "column_1"),
    "types_and_units.csv": ("x", "column_1"),
    "tabs_with_text.txt": ("column_5", "column_2"),
    "unpadded_hhmm.csv": ("x", "year + doy + hhmm"),
    "five_columns.csv": ("x", "YY + MM + DD + hh + mm"),
}


def check(command, path, name):
    reading, rate = KINDS[name]
    reading = {"values": "x"} | reading
    expected = [0, 4, 6, 7.998046875] if name == "unpadded_hhmm.csv" else [0, 4, 6]
    flags = [
        f"--{'value' if option == 'values' else option.replace('_', '-')}={one}"
        for option, given in (reading | rate).items()
        for one in (given if isinstance(given, list) else [given])
    ]
    lines = command(["smooth", path, *flags]).out.splitlines()[1:]
    assert [float(line.rpartition(",")[2]) for line in lines] == pytest.approx(expected)

    table = read(path, **reading)
    assert scan(path, **reading).read_all() == table
    value, time = NAMES_READ.get(name, (reading["values"], reading.get("time")))
    spelling = {column.lower(): column for column in table.column_names}
    value, time = spelling[value.lower()], time and spelling[time.lower()]
    assert table[value].type == pa.float64()
    assert list(lowpass(table[value], time=time and table[time], **rate)) == pytest.approx(expected)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind(command, name):
    check(command, INPUTS / name, name)


RESAVED = {
    "other separator": lambda text: text.translate(str.maketrans(",;", ";,")),
    "tabs": lambda text: re.sub("[,;]", "\t", text),
    "capital names": lambda text: re.sub(r"\b(x|when|Air|Volt)\b", lambda m: m[0].upper(), text),
    "other dates": lambda text: re.sub(r"2024-03-05 |25\.03\.2024 ", "5 Mar 2024 ", text),
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n"),
    "title": lambda text: "Export of logger 7\n\n" + text,
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "quoted": lambda text: re.sub(r"[^,;\n]+", r'"\g<0>"', text),
}


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("name", [name for name in KINDS if name.endswith(".csv")])
def test_each_table_reads_alike_when_saved_in_another_way(command, name, way):
    Path(name).write_bytes(RESAVED[way]((INPUTS / name).read_text()).encode())
    check(command, name, name)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("line_protocol.txt", "x", "is InfluxDB line protocol.*format..?influx"),
        ("line_protocol.txt", "2", "is InfluxDB line protocol"),
        ("lists.jsonl", "readings.x", r"lies in the list 'readings'.*jq -c '.readings = "),
        ("lists.jsonl", "x", "lies in the list 'readings'"),
        ("lists.jsonl", "readings", "'readings' is a list.*explode"),
        ("nested.jsonl", "payload", "holds objects; name a field in it, like 'payload.x'"),
    ],
)
def test_what_is_no_table_is_refused_by_name(command, name, value, words):
    assert re.search(
        words, command(["smooth", INPUTS / name, "--value", value, "--alpha=1"], 1).err
    )
    with pytest.raises(DataError, match=words):
        read(INPUTS / name, values=value)


@pytest.mark.parametrize("pipe", [False, True])
def test_line_protocol_is_told_from_a_title_like_it(run, refused, pipe):
    points = '# DML\nmy\\ room on=true,note="a, b",x=1i 5\nroom,site=a x=-1e3 6\n'
    refused(points, "--value x", "line protocol", pipe=pipe)
    assert run("Run id=5\nt,x\n1,2\n", "--value x", pipe=pipe).values == [2]


def test_read_advises_the_format_of_stamps():
    with pytest.raises(OptionError, match='give `time_format="%Y%m%d%H%M"`'):
        read(INPUTS / "compact_stamps.csv", values="x", time="stamp")


@pytest.mark.parametrize(
    ("text", "flags", "columns"),
    [
        (",Air,,Soil,\nt,x,y,x,y\n1,2,3,4,5\n", "--value 'soil y'", "t,Air x,Air y,Soil x,Soil y"),
        (",Air,Soil,\nt,x,x,note\n1,2,5,a\n", "--value 'Soil x'", "t,Air x,Soil x,note"),
        ("Time,Air\nt,x\n1,5\n", "--value 'Air x' --time t", "t,Air x"),
        (",Air,Air\n,x,y\nt,,\n1,2,5\n", "--value 'Air y' --time t", "t,Air x,Air y"),
        ("t,Soil,Soil\n,10,20\n1,2,5\n", "--value 'Soil 20' --header 1", "t,Soil 10,Soil 20"),
        (",Air\nt,x\ns,°C\n1,5\n", "--value 'Air x' --time t", "t,Air x"),
        ("t,x\ndatetime,float64\ns,°C\n1,5\n", "--value x", "t,x"),
        ("t,x,y,z\n,Raw,Raw,State\n1,5,2,on\n", "--value x --value y --time t", "t,x,y,z"),
    ],
)
@pytest.mark.parametrize("pipe", [False, True])
def test_several_header_rows(run, text, flags, columns, pipe):
    table = run(text, flags, pipe=pipe).table
    names = columns.split(",")
    assert table.columns[: len(names)] == names
    assert table[:, len(names)].to_list() == [5]


@pytest.mark.parametrize("end", [",\n", "\n"])
def test_a_long_oscilloscope_export(run, refused, end):
    head = "X,CH1,Start,Increment,\nSequence,Volt,-1.0e-03,1.0e-06\n"
    rows = "".join(f"{n},{n}.5{end}" for n in range(2000))
    result = run(head + rows, "--value CH1 --time X")
    assert result.values == [n + 0.5 for n in range(2000)]
    assert result.table["Start"].null_count() == 2000
    assert run("Start,x,n\n-1e-3,Volt,Sequence\n,5,0\n", "--value x").values == [5]
    refused(head + rows + f"2000\n{rows}", "--value CH1", "line 2003", "1 cell ")


@pytest.mark.parametrize(
    ("cell", "time"),
    [
        ("20240305:0010", "2024-03-05 00:10:00"),
        ("20240305:231005", "2024-03-05 23:10:05"),
        ("2024-03-05:2400", "2024-03-06 00:00:00"),
        ("2024-03-04/2024-03-05", "2024-03-05 00:00:00"),
        ("2024-03-05T00:00Z/2024-03-05T01:00Z", "2024-03-05 01:00:00Z"),
        ("2024-03-05T00:00+01:00/2024-03-05T02:00", "2024-03-05 01:00:00Z"),
        ("2024-03-05 00:00-05:00/2024-03-05 01:00-05:00", "2024-03-05 06:00:00Z"),
        ("20240305T000000--20240305T010000", "2024-03-05 01:00:00"),
        ("2024-03-05T00:00:00+00:00/P1DT2H", "2024-03-06 02:00:00Z"),
        ("PT1H/2024-03-05T01:00", "2024-03-05 01:00:00"),
    ],
)
def test_stamps_and_intervals(run, cell, time):
    assert run(f"t,x\n{cell},1\n", "--value x --time t").times() == [time]


@pytest.mark.parametrize("cell", ["2024-03-05/P1M", "2024-03-05T00:00/01:00", "20240305:2510"])
def test_an_end_that_would_take_a_guess_is_refused(refused, cell):
    refused(f"t,x\n{cell},1\n", "--value x --time t", "line 2", cell)


@pytest.mark.parametrize(
    ("cells", "time"),
    [
        ("2024,3,5,7", "2024-03-05 07:00:00"),
        ("2024.0,3.0,5.0,7.0,10.0", "2024-03-05 07:10:00"),
        ("2024,03,05,24,00", "2024-03-06 00:00:00"),
        ("2024,12,31,23,5,7.5", "2024-12-31 23:05:07.500"),
    ],
)
def test_a_time_in_a_column_for_each_number(run, cells, time):
    positions = range(1, cells.count(",") + 2)
    flags = shlex.join(f"--time={at}" for at in positions)
    names = ",".join(["year", "month", "day", "hour", "minute", "second"][: len(positions)])
    result = run(f"{names},x\n{cells},1\n", f"--value {len(positions) + 1} {flags}")
    assert result.times(result.table.columns[-2]) == [time]


def test_elapsed_times_need_their_format(run, refused):
    minutes = range(1900)
    rows = [f"{minute // 60}:{minute % 60:02}:00,1\n" for minute in minutes]
    lengths = [dt.timedelta(minutes=minute) for minute in minutes]
    whole = {"in.csv": "t,x\n" + "".join(rows)}
    halves = {"a.csv": "t,x\n" + "".join(rows[:900]), "b.csv": "t,x\n" + "".join(rows[900:])}
    for files in (whole, halves):
        refused(files, "--value x --time t", "has no date", "--time-format elapsed")
        assert (
            run(files, "--value x --time t --time-format elapsed").table["t"].to_list() == lengths
        )


@pytest.mark.parametrize("title", ['{\n "device": "a",\n "rate": 5\n}', '{"a": 1}\n{"b": 2}'])
def test_json_above_a_table_is_a_title_once_the_delimiter_is_given(run, refused, title):
    text = f"{title}\nt,x\n1,2\n2,3\n"
    refused(text, "--value x", "is JSON", "--delimiter")
    assert run(text, "--value x --delimiter ,").values == [2, 3]


@pytest.mark.parametrize("pipe", [False, True])
def test_a_log_line_in_brackets_starts_no_array(run, pipe):
    files = {"in.jsonl": '[INFO] start\n{"x": 2}\n{"x": 3}\n'}
    assert run(files, "--value x --format jsonl --on-error skip", pipe=pipe).values == [2, 3]


@pytest.mark.skipif(not shutil.which("jq"), reason="needs jq")
@pytest.mark.parametrize(
    ("text", "values", "time"),
    [
        ('{"t": [1, 2], "x": [5, 6]}', "x", "t"),
        ('{"hourly": {"t": [1, 2], "PM 2": [5, 6]}}', "hourly.PM 2", "hourly.t"),
        ('{"my-rows": [{"t": 1, "x": 5}, {"t": 2, "x": 6}]}', "my-rows.x", "my-rows.t"),
        ("""{"it's": [{"x": 5}, {"x": 6}]}""", "it's.x", None),
        ("[5, 6]", "value", None),
    ],
)
def test_the_advice_for_lists_gives_each_reading_one_row(tmp_path, text, values, time):
    (path := tmp_path / "in.json").write_text(text)
    with pytest.raises(DataError) as refusal:
        read(path, values=values, time=time)
    program = re.search("jq -c '(.*?)'", str(refusal.value))[1]
    path.write_bytes(subprocess.check_output(["jq", "-c", program, path]))
    table = read(path, values=values, time=time)
    assert table[values].to_pylist() == [5, 6]
    assert time is None or table[time].to_pylist() == [1, 2]


@pytest.mark.parametrize(
    ("day", "starts", "first_end"),
    [
        ("2024-03-31", ["01:00", "01:30", "03:00", "03:30"], "00:30"),
        ("2024-10-27", ["02:00", "02:30", "02:00", "02:30", "03:00"], "00:30"),
    ],
)
def test_an_interval_keeps_its_duration_when_the_offset_changes(tmp_path, day, starts, first_end):
    (path := tmp_path / "in.csv").write_text("t\n" + "".join(f"{day}T{s}/PT30M\n" for s in starts))
    first = dt.datetime.fromisoformat(f"{day}T{first_end}Z")
    ends = read(path, time="t", timezone="Europe/Brussels")["t"].to_pylist()
    assert ends == [first + dt.timedelta(minutes=30 * n) for n in range(len(starts))]


def test_an_interval_of_days_ends_at_the_same_local_time(run, refused):
    flags = "--value x --time t --timezone Europe/Brussels"
    assert run("t,x\n2024-03-31/P1D,1\n,2\n", flags).times()[0] == "2024-03-31 22:00:00Z"
    refused("t,x\n2024-03-31/PT9999999H,1\n", flags, "line 2")


def follow_jq(command, name, flags):
    """Does to the file what the error advises. Gives what the error says after that."""
    said = command(f"smooth {name} {flags}", 1).err
    found = re.search(r"jq (?:-c '.*?'|-s \.)", said)
    Path(name).write_bytes(subprocess.check_output([*shlex.split(found[0]), name]))
    return said[found.end() :]


@pytest.mark.skipif(not shutil.which("jq"), reason="needs jq")
class TestAdviceForJq:
    @pytest.mark.parametrize("value", ["x", "data.result.values"])
    def test_prometheus(self, command, value):
        shutil.copy(INPUTS / "prometheus.json", "in.json")
        rest = follow_jq(command, "in.json", f"--value {value} --alpha 1")
        flags = " ".join(re.findall(r"--(?:time|time-unit) \w+", rest))
        assert "value as --value" in rest
        lines = command(
            f"smooth in.json {flags} --value value --by room --half-life 1h"
        ).out.splitlines()
        assert [float(line.rpartition(",")[2]) for line in lines[1:]] == [0, 4, 6]

    @pytest.mark.parametrize(
        ("text", "value"),
        [('{"a": {"rows": [[1, 5], [2, 6]]}}', "a.rows"), ("[1, 5]\n[2, 6]\n", "2")],
    )
    def test_lists_that_are_rows(self, command, text, value):
        Path("in.json").write_text(text)
        follow_jq(command, "in.json", f"--value {value} --alpha 1")
        assert read("in.json", values="2")["column_2"].to_pylist() == [5, 6]

    def test_rows_in_a_field_of_a_document_that_is_too_long(self, command, monkeypatch):
        monkeypatch.setattr("spfilter_io._formats.limits.LINE_BYTES", 500)
        monkeypatch.setattr("spfilter_io._source.BLOCK_BYTES", 100)
        Path("in.json").write_text(json.dumps({"data": [{"x": 5}] * 100}, indent=1))
        follow_jq(command, "in.json", "--value x --alpha 1")
        assert read("in.json", values="x")["x"].to_pylist() == [5] * 100
