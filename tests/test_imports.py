import subprocess
import sys

import pytest


@pytest.mark.parametrize("package", ["spfilter", "spfilter_cli"])
def test_an_import_loads_no_other_engine(package):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert package in loaded
    assert not loaded & {"apache_beam", "matplotlib", "pandas", "polars"}
