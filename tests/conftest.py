import gc
import os

import pytest

from dowhy_amw.core.runner import Runner
from tests.helpers import DOORS, Host, confounded
from tests.poison import poison_empty_arrays

os.environ.setdefault("MPLBACKEND", "Agg")
# The workers inherit this. They fill every core already, so more threads would only wait.
os.environ.setdefault("OMP_NUM_THREADS", "1")


def pytest_collection_finish():
    poison_empty_arrays()
    # Each full collection would otherwise walk through everything that was imported.
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture
def frame():
    return confounded()


@pytest.fixture
def host(frame):
    return Host(frame)


@pytest.fixture(params=DOORS, ids=["plain", "dowhy", "econml"])
def door(request):
    """Each way to an AMWResult for the ATE of a on y."""
    return request.param


@pytest.fixture
def resampling_runs(monkeypatch):
    """The names of the resampling runs that have started."""
    runs, repeat = [], Runner.repeat

    def recorded(self, task, count, stream):
        runs.append(stream.name)
        return repeat(self, task, count, stream)

    monkeypatch.setattr(Runner, "repeat", recorded)
    return runs


@pytest.fixture
def no_bias_checks(monkeypatch):
    """For simulations that read no warning. The checks change no number, and take most time."""
    monkeypatch.setattr("dowhy_amw.checks.suite.check_bias", lambda *_: ())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    # Only those who have no folder of data may skip, and only for that reason.
    lacks_data = not os.environ.get("DOWHY_AMW_DATA") and "DOWHY_AMW_DATA" in str(report.longrepr)
    if report.skipped and os.environ.get("CI") and not lacks_data:
        report.outcome = "failed"
        report.longrepr = f"A skip is a failure in CI. {report.longrepr}"
    return report
