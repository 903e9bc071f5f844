"""Workers, Dask and Ctrl-C. The cluster is two processes on loopback."""

import os
import signal
import threading
import time
from functools import partial

import joblib
import pytest
from distributed import Client, LocalCluster, get_task_stream
from pandas.testing import assert_frame_equal
from sklearn.ensemble import RandomForestClassifier
from threadpoolctl import threadpool_info, threadpool_limits

from dowhy_amw.core import bootstrap
from dowhy_amw.core.runner import Runner, Stream
from tests.helpers import amw


@pytest.fixture(autouse=True)
def two_threads():
    """The suite runs on one thread, which would hide a limit that is not set or not lifted."""
    with threadpool_limits(2):
        yield


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


class Traveller:
    """Data that write down each process in which they are unpacked."""

    def __init__(self, log):
        self.log = log

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as file:
            file.write(f"{os.getpid()}\n")

    def __call__(self, rng):
        time.sleep(0.02)
        return os.getpid()


def mean_effect_or_death(marker, caller, terms):
    """The first worker to come here after ten draws dies."""
    if os.getpid() != caller:
        with marker.open("a") as file:
            file.write(".")
            position = file.tell()
        if position >= 10 and not marker.with_suffix(".dead").exists():
            marker.with_suffix(".dead").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
    return terms.effect()


# A score from ten trees is too rough to balance the arms, and is rightly warned of.
@pytest.mark.filterwarnings("ignore:Matching left")
@pytest.mark.parametrize("options", [{}, {"propensity_model": RandomForestClassifier(10)}])
@pytest.mark.slow
def test_dask_gives_the_serial_answer(frame, client, options):
    serial = amw(frame, num_simulations=60, **options)
    with joblib.parallel_config(backend="dask", client=client):
        spread = amw(frame, num_simulations=60, **options)
        table = spread.tidy()
    assert_frame_equal(table, serial.tidy(), rtol=1e-10)
    assert_frame_equal(spread.k_selection, serial.k_selection, rtol=1e-10)


@pytest.mark.slow
def test_flexible_folds_and_repeats_run_on_dask(frame, client):
    options = {"preset": "flexible", "cross_fit_repeats": 2}
    with joblib.parallel_config(backend="dask", client=client), get_task_stream(client) as stream:
        spread = amw(frame, **options).tidy()
    assert_frame_equal(spread, amw(frame, **options).tidy(), rtol=1e-10)
    # Which worker takes a repeat is up to Dask, and one may take both.
    assert sum("run_batch" in str(task["key"]) for task in stream.data) >= 2


def test_each_dask_worker_receives_the_data_once(client, tmp_path):
    log = tmp_path / "arrivals"
    with joblib.parallel_config(backend="dask", client=client):
        workers = Runner(0, n_jobs=None).repeat(Traveller(log), 150, Stream.BOOTSTRAP).values
    assert set(workers) == set(client.run(os.getpid).values())
    arrivals = [int(pid) for pid in log.read_text().split()]
    assert [arrivals.count(pid) for pid in set(workers)] == [1, 1]


def test_a_worker_killed_midway_changes_nothing(frame, client, tmp_path):
    analysis = amw(frame, k=5, num_simulations=100)._analysis
    statistic = partial(mean_effect_or_death, tmp_path / "draws", os.getpid())
    with joblib.parallel_config(backend="dask", client=client):
        spread = analysis.bootstrap(statistic)
    assert (tmp_path / "draws.dead").exists()
    assert spread == pytest.approx(analysis.bootstrap(statistic), rel=1e-10)


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.slow
def test_ctrl_c_stops_the_draws_and_leaves_the_result_usable(frame, monkeypatch, n_jobs):
    expected = amw(frame, k=5, num_simulations=1000).conf_int()
    result, draws = amw(frame, k=5, num_simulations=1000, n_jobs=n_jobs), []
    draw, limits, lock = bootstrap.bootstrap_counts, threadpool_info(), threading.Lock()

    def interrupted(*arguments):
        with lock:
            draws.append(None)
            if len(draws) == 30:
                signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        time.sleep(0.005)
        return draw(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(bootstrap, "bootstrap_counts", interrupted)
        # A test run started in the background inherits an ignored SIGINT.
        before = signal.signal(signal.SIGINT, signal.default_int_handler)
        with pytest.raises(KeyboardInterrupt):
            result.conf_int()
        signal.signal(signal.SIGINT, before)
        time.sleep(0.2)
    assert len(draws) < 60
    assert threadpool_info() == limits
    assert result.conf_int() == expected


def test_the_bar_shows_before_a_long_first_task_ends(monkeypatch, capsys):
    monkeypatch.setattr("dowhy_amw.core.runner._PROGRESS_DELAY_SECONDS", 0.01)

    def waits_for_the_bar(index):
        for _ in range(500):
            if "Cross-fitting" in capsys.readouterr().err:
                return True
            time.sleep(0.01)
        return False

    assert Runner(0, progress=True).map(waits_for_the_bar, [0], Stream.FOLDS) == [True]
