"""A short, seeded run of fuzzing.py."""

import pytest

from spfilter_io import _source, read
from tests.io import fuzzing


def test_a_damaged_file_is_read_alike_in_any_blocks_or_is_refused(tmp_path):
    were_read = [fuzzing.check(seed, tmp_path) for seed in range(400)]
    # The damage must be light enough to leave the later steps something to do.
    assert 60 < sum(were_read) < 300


@pytest.mark.parametrize("block_bytes", range(9, 20))
def test_a_comment_may_be_cut_by_the_end_of_a_block(tmp_path, block_bytes):
    (path := tmp_path / "in.json").write_text('[\n{"x": 1} // the last\n')
    assert fuzzing.outcome(path, {"values": "x"}, block_bytes) == ([("x", "[1.0]")], 1)


@pytest.mark.parametrize("block_bytes", [9, 18, 1 << 22])
@pytest.mark.parametrize("role", ["values", "by", "time"])
@pytest.mark.parametrize("spellings", ["AB ab AB", "ab AB ab", "Ab ab AB", "AB ab Ab"])
def test_a_field_may_change_its_spelling_back_and_forth(
    tmp_path, monkeypatch, spellings, role, block_bytes
):
    monkeypatch.setattr(_source, "BLOCK_BYTES", block_bytes)
    rows = (f'{{"{name}":{row}}}\n' for row, name in enumerate(spellings.split()))
    (path := tmp_path / "in.jsonl").write_text("".join(rows))
    columns = read(path, **{role: "ab"}).to_pydict().values()
    assert [cells for cells in columns if cells != [None] * 3] == [[0, 1, 2]]


@pytest.mark.parametrize("block_bytes", range(9, 22))
@pytest.mark.parametrize("number", ["9999", "-1.25e+10", "9" * 2000], ids=range(3))
def test_a_stray_number_may_be_cut_by_the_end_of_a_block(tmp_path, number, block_bytes):
    (path := tmp_path / "in.json").write_text(f'[\n{{"x": 1}},\n{number},\n{{"x": 2}},\n')
    rows = fuzzing.outcome(path, {"values": "x", "on_error": "skip"}, block_bytes)
    assert rows == ([("x", "[1.0, 2.0]")], 2)


@pytest.mark.parametrize("block_bytes", [9, 25, 1 << 22])
@pytest.mark.parametrize(
    ("cells", "skipped"),
    [
        ("2 null false", "[2.0, None, None]"),
        ("true null 2", "[None, None, 2.0]"),
        ('2 true "3"', "[2.0, None, 3.0]"),
    ],
)
def test_a_boolean_among_numbers_is_no_reading(tmp_path, cells, skipped, block_bytes):
    (path := tmp_path / "in.jsonl").write_text("".join(f'{{"x": {c}}}\n' for c in cells.split()))
    assert fuzzing.outcome(path, {"values": "x"}, block_bytes) is None
    rows = fuzzing.outcome(path, {"values": "x", "on_error": "skip"}, block_bytes)
    assert rows == ([("x", skipped)], 3)
