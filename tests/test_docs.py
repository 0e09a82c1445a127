"""Every code block in the README and the manual is run. docs/contributing.md lists the marks."""

import re
import subprocess
import sys

import pytest

from pipelines import sample_data
from tests.contract.engines import manual_adapter
from tests.manual import PAGES, ROOT, blocks, environment


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def is_run(page, block):
    if block.runs_with_page or block.language == "text":
        return True
    if not block.mark.startswith("run by "):
        return False
    runner = ROOT / block.mark.removeprefix("run by ")
    if not runner.parent.exists() and runner.parent.name == ".ci":
        pytest.skip("this copy of the tests has no CI script")
    code = runner.read_text(encoding="utf-8")
    if runner.suffix == ".py":
        return f'"{page.name}"' in code
    return {line.split("#")[0].strip() for line in block.code.splitlines()} <= {*code.splitlines()}


@each(PAGES)
def test_something_runs_every_block(page):
    idle = [block.line for block in blocks(page) if not is_run(page, block)]
    assert not idle, f"nothing runs the lines {idle}"


@pytest.mark.parametrize(
    ("text", "run"),
    [
        ("```python\nx\n```", True),
        ("1. Step\n\n    ```sh\n    x\n    ```", True),
        ("```bash\nx\n```", False),
        ("```\nx\n```", False),
        ("<!-- not run -->\n```python\nx\n```", False),
        ("<!-- run by tests/oracle.py -->\n```python\nx\n```", False),
    ],
)
def test_a_block_that_nothing_runs_is_noticed(text, run, tmp_path):
    page = tmp_path / "page.md"
    page.write_text(f"{text}\n")
    assert [is_run(page, block) for block in blocks(page)] == [run]


def run_page(page, folder):
    return subprocess.run(
        [sys.executable, "-P", ROOT / "tests" / "manual.py", page],
        cwd=folder,
        env=environment(),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=600,
    )


@each([page for page in PAGES if any(block.runs_with_page for block in blocks(page))])
def test_the_examples_run_and_print_what_the_page_shows(page, tmp_path):
    sample_data.write(tmp_path / "readings.csv")
    run = run_page(page, tmp_path)
    assert run.returncode == 0, run.stdout[-5000:]
    for block in blocks(page):
        if block.mark == "printed":
            assert block.code in run.stdout


@pytest.mark.parametrize("block", ["```python\n{}\n```", '```sh\npython -c "{}"\n```'])
def test_an_example_that_warns_fails(block, tmp_path, monkeypatch):
    monkeypatch.delenv("SPFILTER_EXAMPLE_WARNINGS", raising=False)
    page = tmp_path / "page.md"
    page.write_text(block.format("import warnings; warnings.warn('old', DeprecationWarning)"))
    run = run_page(page, tmp_path)
    assert run.returncode != 0
    assert "DeprecationWarning: old" in run.stdout


def test_each_picture_is_shown_once():
    pictures = [
        (page.parent / path).resolve()
        for page in PAGES
        for path in re.findall(r"!\[.*\]\((.*)\)", page.read_text(encoding="utf-8"))
    ]
    assert sorted(pictures) == sorted((ROOT / "docs").resolve().rglob("*.png"))


@pytest.mark.parametrize("name", ["smooth_columns", "ThreadedJob"])
def test_an_adapter_in_the_manual_is_short(name):
    assert len(manual_adapter(name)[1].splitlines()) < 60
