"""Rust allows modules to import each other in a circle, so this checks that none do."""

import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

SOURCE = Path(__file__).parents[2] / "native" / "src"
FOLDERS = [SOURCE, *(path for path in SOURCE.rglob("*") if path.is_dir())]


def imported(module, prefix):
    """The names after `prefix::` in a file, or in all the files of a folder."""
    files = module.rglob("*.rs") if module.is_dir() else [module]
    # In an inline module, `super` is the file itself.
    code = "".join(re.split(r"^mod \w+ \{", file.read_text(), flags=re.M)[0] for file in files)
    found = re.findall(rf"(?<![\w$]){prefix}::(\w+|\{{[^}}]*\}})", code)
    return {name for names in found for name in re.findall(r"\w+", names)}


@pytest.mark.skipif(not SOURCE.exists(), reason="only the wheel is here")
@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_imports_point_one_way(folder):
    modules = {path.stem: path for path in folder.iterdir() if path.stem not in ("lib", "mod")}
    absolute = "::".join(["crate", *folder.relative_to(SOURCE).parts])
    graph = {
        name: imported(path, absolute if path.is_dir() else f"(?:super|{absolute})") - {name}
        for name, path in modules.items()
    }
    # A name from the folder's own mod.rs would make a circle with it.
    assert set().union(*graph.values()) <= modules.keys()
    TopologicalSorter(graph).prepare()
