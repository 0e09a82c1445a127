"""Numbers that are written with a unit or a currency."""

import pytest

from tests.io.test_numbers import column


@pytest.mark.parametrize(
    ("cells", "values", "unit"),
    [
        (["21.5 °C", "NA", "-3°C", "\u22121\xa0°C"], [21.5, None, -3, -1], "°C"),
        (["$3,204.4", "-$5", "$-6", "$ 7"], [3204.4, -5, -6, 7], "$"),
        (["1.234 €", "1 234,5 €"], [1234, 1234.5], "€"),
        (["USD 5", "USD 1.5e3"], [5, 1500], "USD"),
        (["4.96%", "5 %"], [4.96, 5], "%"),
        (["3 km/h", "4km/h"], [3, 4], "km/h"),
        (["65.59K", "70K"], [65.59, 70], "K"),
        (["900 W", "1.1 kW", "5e2 mW"], [900, 1100, 0.5], "W"),
        (["1,2 kWh", "900 Wh", "0,003 MWh"], [1.2, 0.9, 3], "kWh"),
    ],
)
def test_the_number_is_read_in_the_first_cells_unit(run, cells, values, unit):
    result = run(column(*cells), "--value x")
    assert result.values == values
    assert f"'x' in {unit}" in result.said


@pytest.mark.parametrize("pipe", [False, True])
@pytest.mark.parametrize(
    ("first", "other"),
    [
        ("21 °C", "70 °F"),
        ("$5", "€5"),
        ("65.59K", "1.2M"),
        ("65.59K", "950"),
        ("1 kB", "900 B"),
        ("5 m", "5 min"),
    ],
)
def test_a_change_of_unit_that_is_not_certain_names_both_cells(refused, first, other, pipe):
    text = column(*[first] * 600, other)
    refused(text, "--value x --on-error skip", "line 602", other, first, "line 2", pipe=pipe)


@pytest.mark.parametrize("pipe", [False, True])
def test_a_unit_after_bare_numbers_is_no_number(refused, pipe):
    refused(column(*["950"] * 900, *["1.2K"] * 900), "--value x", "'1.2K'", pipe=pipe)
    lines = '{"x": 950}\n' * 900 + '{"x": "1.2K"}\n' * 900
    refused({"in.jsonl": lines}, "--value x --format jsonl", "'1.2K'", pipe=pipe)


@pytest.mark.parametrize("head", ["", "t,x\n", "Export\n\nt,x\n"])
def test_readings_with_units_are_rows_and_no_header(run, head):
    assert run(f"{head}a,21.5 °C\nb,22 °C\n", "--value 2").values == [21.5, 22]


def test_files_and_runs_keep_to_one_unit(run, refused):
    watts, kilowatts = column("900 W"), column("1.2 kW")
    assert run({"a": watts, "b": kilowatts}, "--value x").values == [900, 1200]
    run({"a": watts}, "--value x --state s")
    assert run({"b": kilowatts}, "--state s").values == [1200]
    refused({"c": column("5 V")}, "--state s", "'5 V'", "earlier runs, W")


def test_a_merged_state_keeps_the_unit(run, command):
    for key, cell in {"a": "900 W", "b": "5 W", "c": "1 kW"}.items():
        run(f"k,x\n{key},{cell}\n", f"--value x --by k --state {key}")
    assert "'x' in kW" in command("state merge a c -o all", 2).err
    command("state merge a b -o all")
    assert run("k,x\na,1 kW\n", "--state all").values == [1000]
