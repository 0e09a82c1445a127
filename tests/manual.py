"""Finds the code blocks of the README and the manual, and runs a page's in their order.

python tests/manual.py PAGE
"""

import os
import re
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
_BLOCK = re.compile(r"^(?: *<!-- ([^\n]*) -->\n)?( *)(```+|~~~+)([^\n]*)\n(.*?)^\2\3$", re.M | re.S)


class Block(NamedTuple):
    line: int
    language: str
    code: str
    mark: str  # the comment on the line above, if any

    @property
    def runs_with_page(self):
        return self.language in ("python", "sh") and not self.mark


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return [
        Block(text.count("\n", 0, at.start(5)) + 1, at[4], textwrap.dedent(at[5]), at[1] or "")
        for at in _BLOCK.finditer(text)
    ]


def examples(name, test_file):
    """The code of the blocks in docs/NAME that are marked as run by this test file."""
    mark = f"run by {Path(test_file).relative_to(ROOT).as_posix()}"
    found = [block.code for block in blocks(ROOT / "docs" / name) if block.mark == mark]
    assert found, f"{name} has no block that is marked <!-- {mark} -->"
    return found


def environment():
    """Has this Python, and the commands installed with it, first on the path."""
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def run_in_bash(script, folder):
    done = subprocess.run(
        ["bash", "-euc", script], cwd=folder, env=environment(), capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


def run(page):
    """Runs a page as a reader would: one Python session, and a new shell for each command block.

    A warning is an error, here and in any Python that a command starts.
    """
    os.environ["PYTHONWARNINGS"] = action = os.environ.get("SPFILTER_EXAMPLE_WARNINGS", "error")
    warnings.simplefilter(action)
    # The page is the main module, so that its classes can be pickled.
    session = sys.modules["__main__"] = ModuleType("__main__")
    for block in blocks(page):
        if not block.runs_with_page:
            continue
        if block.language == "sh":
            subprocess.run(["bash", "-euo", "pipefail", "-c", block.code], check=True)
        else:
            # The padding makes a traceback give the page's own line numbers.
            exec(compile("\n" * (block.line - 1) + block.code, page, "exec"), vars(session))


if __name__ == "__main__":
    run(Path(sys.argv[1]))
