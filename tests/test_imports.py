import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("package", "absent"),
    [
        ("spfilter", {"apache_beam", "matplotlib", "pandas", "polars"}),
        ("spfilter_cli", {"apache_beam", "matplotlib", "pandas"}),
    ],
)
def test_an_import_loads_no_other_engine(package, absent):
    code = f"import sys, {package}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert package in loaded
    assert not loaded & absent
