import os

import pytest
from hypothesis import HealthCheck, settings

from spfilter import SpfilterError
from spfilter_cli import main
from tests.front_ends import FRONT_ENDS

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=int(os.environ.get("SPFILTER_EXAMPLES", 60)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=FRONT_ENDS, ids=lambda front_end: front_end.name)
def front_end(request):
    for part, reason in request.param.gaps:
        if part in request.node.name:
            request.applymarker(pytest.mark.xfail(reason=reason, raises=SpfilterError))
    return request.param


@pytest.fixture
def command(tmp_path, monkeypatch, capfd):
    """Runs the command in a scratch folder, checks its exit status, and gives what it printed."""
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        actual = main(line.split() if isinstance(line, str) else [str(word) for word in line])
        printed = capfd.readouterr()
        assert actual == status, printed.err
        assert "unexpected" not in printed.err
        return printed

    return run
