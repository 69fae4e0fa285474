"""Work on a real Dask cluster, of two worker processes on loopback."""

import os
import signal
from collections import Counter
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import loky
import numpy as np
import pandas as pd
import pytest
import small_models

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.runs.saved import parameter_draws
from nkbayes.runs.tasks import MOST_RESTARTS, Runner, Task, capacity

SAMPLE = {"draws": 10, "tune": 2, "chains": 2, "seed": 5, "progress": False}
STUDY = {"periods": 40, "replications": 8, "seed": 5, "progress": False}


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None}
    # Even without a dashboard the scheduler serves HTTP, by default on every interface.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(scope="module")
def local_draws(small_objective):
    return parameter_draws(nk.sample(small_objective, cores=1, **SAMPLE))


@pytest.fixture(scope="module")
def local_study():
    return nk.monte_carlo(small_models.autoregression, cores=1, **STUDY)


class Killing(Executor):
    """Logs each start of a task. The first worker to begin the task called `victim` is killed."""

    def __init__(self, client, folder, victim):
        self._client, self._log, self._victim = client, folder / "starts.log", victim
        self._submitted, self._kept = Counter(), {}

    def submit(self, function, task):
        log, doomed = str(self._log), task.name.startswith(self._victim)
        self._submitted[task.name] += 1
        if doomed:
            self._kept = {path: path.stat().st_mtime_ns for path in self._log.parent.rglob("*.npz")}

        def watched(task):
            with open(log, "a") as stream:
                print(task.name, file=stream)
            if doomed and Path(log).read_text().split().count(task.name) == 1:
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return function(task)

        return self._client.get_executor(pure=False).submit(watched, task)

    def check(self):
        starts = Counter(self._log.read_text().split())
        assert [count for name, count in starts.items() if name.startswith(self._victim)] == [2]
        # Dask may repeat a task whose result the dead worker still held, but we never ask for it or save it again.
        assert set(self._submitted.values()) == {1}
        assert self._kept and all(path.stat().st_mtime_ns == saved for path, saved in self._kept.items())


@pytest.mark.slow
def test_chains_survive_a_killed_worker_with_the_same_draws(client, small_objective, local_draws, tmp_path):
    executor = Killing(client, tmp_path, "nuts0-1-0-")
    posterior = nk.sample(small_objective, executor=executor, folder=tmp_path, **SAMPLE)
    executor.check()
    assert parameter_draws(posterior).equals(local_draws)


@pytest.mark.slow
def test_a_study_survives_a_killed_worker_with_the_same_estimates(client, local_study, tmp_path):
    client.wait_for_workers(2, timeout=120)
    executor = Killing(client, tmp_path, "000004")
    study = nk.monte_carlo(small_models.autoregression, executor=executor, folder=tmp_path, **STUDY)
    executor.check()
    assert study.estimates.equals(local_study.estimates) and study.table().equals(local_study.table())


@pytest.mark.slow
def test_commands_run_on_the_scheduler(client, small_objective, local_draws, local_study, tmp_path):
    def run(command):
        before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
        where = ["--model", str(tmp_path / "model.py"), "--out", str(tmp_path), "--scheduler", client.scheduler.address]
        with pytest.raises(SystemExit) as end:
            main([*command, *where, "--seed", "5"])
        assert end.value.code == 0
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) - before

    (tmp_path / "model.py").write_text("from small_models import autoregression")
    assert run(["monte-carlo", "--periods", "40", "--replications", "8"]) == 8
    saved = pd.read_csv(tmp_path / "estimates.csv", dtype=str)
    np.testing.assert_array_equal(saved[list(local_study.estimates)].map(float), local_study.estimates)

    small_objective.data.to_csv(tmp_path / "data.csv")
    options = "--moments none --likelihood-weight 1 --presample 0 --draws 10 --tune 2 --chains 2".split()
    assert run(["fit", "--data", str(tmp_path / "data.csv"), *options]) > 8
    assert parameter_draws(nk.load_run(tmp_path)).equals(local_draws)


class Failing(Executor):
    """Does the task "sound", and ends any other as `fail` says."""

    def __init__(self, fail):
        self._fail, self.failures = fail, 0

    def submit(self, function, task):
        future = Future()
        if task.name == "sound":
            future.set_result(function(task))
        else:
            self.failures += 1
            self._fail(future)
        return future


@pytest.mark.parametrize(
    ("fail", "message", "tries"),
    [
        (lambda future: future.cancel() and future.set_running_or_notify_cancel(), "dropped the task lost", 1),
        (lambda future: future.set_exception(BrokenExecutor()), "task lost died", 1 + MOST_RESTARTS),
    ],
)
def test_a_lost_executor_is_told_plainly_and_finished_work_is_kept(fail, message, tries, tmp_path):
    executor = Failing(fail)
    with pytest.raises(OSError, match=message):
        Runner(executor, tmp_path).gather([Task(name, lambda: {"x": 1}, ()) for name in ("lost", "sound")])
    assert executor.failures == tries and (tmp_path / "sound.npz").exists()


# `capacity` reads private members, since no executor has a public one. Its fallback must not hide that they have moved.


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, ProcessPoolExecutor, loky.ProcessPoolExecutor])
def test_a_pools_size_is_still_in_its_max_workers(kind):
    with kind(loky.cpu_count() + 1) as pool:
        assert capacity(pool) == loky.cpu_count() + 1, f"{kind.__name__}._max_workers has moved"


@pytest.mark.slow
def test_a_dask_executor_still_holds_its_client(client, monkeypatch):
    monkeypatch.setattr(loky, "cpu_count", lambda: 1)
    client.wait_for_workers(2, timeout=120)
    assert capacity(client.get_executor()) == 2, "Dask's ClientExecutor._client has moved"
