import threading

import pytest

from spfilter_io._sinks.background import Background


def fail():
    raise OSError("the disk is full")


def test_jobs_run_in_order_beside_the_caller():
    done, release = [], threading.Event()
    with Background() as background:
        background.start(lambda: done.append(release.wait(60)))
        release.set()
        background.start(lambda: done.append("second"))
        background.wait()
    assert done == [True, "second"]


@pytest.mark.parametrize("then", [lambda start: None, lambda start: start(int)])
def test_a_failed_job_is_reported_whatever_follows(then):
    def run():
        with Background() as background:
            background.start(fail)
            then(background.start)
            background.wait()

    with pytest.raises(OSError, match="full"):
        run()


def test_no_job_runs_after_one_has_failed():
    done, release = [], threading.Event()

    def run():
        with Background() as background:
            background.start(lambda: release.wait(60) and fail())
            background.start(lambda: done.append("second"))
            background.start(lambda: done.append("third"))
            release.set()
            background.wait()

    with pytest.raises(OSError, match="full"):
        run()
    assert done == []
