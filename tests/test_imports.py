import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["spfilter", "spfilter_cli._main", "spfilter_io"])
def test_an_import_loads_no_other_engine(package):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert package in loaded
    assert not loaded & {"apache_beam", "matplotlib", "pandas", "polars"}
    assert not loaded & {"adbc_driver_manager", "deltalake", "duckdb", "sqlite3"}


def test_the_import_rules_cover_every_package():
    rules = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]

    def listed(kind, field):
        contracts = (contract for contract in rules["contracts"] if contract["type"] == kind)
        lines = " ".join(line for contract in contracts for line in contract[field])
        return set(re.findall(r"\w+", lines))

    packages = {"spfilter", *(path.parent.name for path in ROOT.glob("adapters/*/__init__.py"))}
    assert packages <= set(rules["root_packages"])
    assert packages <= listed("layers", "layers")
    assert packages <= listed("acyclic_siblings", "ancestors")
    assert packages <= listed("protected", "protected_modules")


def test_plain_csv_is_written_without_polars(tmp_path):
    (tmp_path / "in.csv").write_text("k,t,x\na,2024-01-31 08:00,1.5\n")
    call = "smooth_files('in.csv', 'out.csv', values='x', by='k', time='t', tau='1h')"
    code = f"import sys, spfilter_io; spfilter_io.{call}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
    assert not {"pandas", "polars"} & {*loaded}
