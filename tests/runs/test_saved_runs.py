"""Saved runs: they open later, resume exactly, and are never lost or overwritten unasked."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr
from helpers import ROOT
from numpy.testing import assert_allclose

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.runs.saved import FORMAT, parameter_draws, problem_of, record_of

SAVED = sorted((Path(__file__).parent / "saved").glob("format-*/*"))
SHORT = {"seed": 1, "chains": 2, "tune": 4, "cores": 1, "progress": False}


def test_runs_of_every_format_are_kept():
    assert {run.parent.name for run in SAVED} == {f"format-{n + 1}" for n in range(FORMAT)}


@pytest.mark.parametrize("run", SAVED, ids=lambda run: f"{run.parent.name}-{run.name}")
def test_a_run_saved_by_an_earlier_release_opens_whole(run):
    posterior = nk.load_run(run)
    groups, (objective, priors) = compat.groups_of(posterior), problem_of(posterior)
    assert list(groups["posterior"]) == list(priors) == objective.parameter_names
    assert record_of(posterior)["sampler"]["seed"] == 1
    last = objective.evaluate(parameter_draws(posterior).iloc[-1].to_dict())
    assert_allclose(
        groups["log_likelihood"]["observables"][-1, -1], last.log_likelihood_by_period[objective.periods], rtol=1e-6
    )
    assert groups["sample_stats"]["objective"][-1, -1] == pytest.approx(last.objective, rel=1e-6)
    assert compat.imported("arviz").from_netcdf(run / "posterior.nc").posterior.sizes["chain"] == 2
    assert len(nk.Results(run, draws=2).history().table()) == len(objective.data) * len(objective.model.observables)


@pytest.mark.parametrize("name", ["resumable-nuts", "resumable-emulator", "resumable-with-tasks"])
def test_a_run_of_an_earlier_releases_sampler_keeps_its_draws_and_gets_more(name, tmp_path):
    folder = shutil.copytree(Path(__file__).parent / "saved" / "format-2" / name, tmp_path / "run")
    before = nk.load_run(folder)
    objective = problem_of(before).objective
    for draws in (20, 25, 60):
        after = nk.sample(objective, draws=draws, folder=folder, resume=True, cores=1, progress=False)
        assert parameter_draws(after).query("draw < 20").equals(parameter_draws(before))
        assert all(group.sizes.get("draw", draws) == draws for group in compat.groups_of(after).values())
    old, new = (parameter_draws(after).query(which)["rho"].round(8) for which in ("draw < 20", "draw >= 20"))
    assert not new.isin(old).any()
    assert record_of(nk.load_run(folder))["sampler"]["method"] == record_of(before)["sampler"]["method"]
    last = objective.evaluate(parameter_draws(after).iloc[-1].to_dict())
    assert compat.groups_of(after)["sample_stats"]["objective"][-1, -1] == pytest.approx(last.objective)


def test_an_extended_run_equals_a_long_one_and_refuses_other_inputs(small_objective, tmp_path):
    nk.sample(small_objective, draws=7, folder=tmp_path, **SHORT)
    extended = nk.sample(small_objective, draws=60, folder=tmp_path, resume=True, cores=1, progress=False)
    assert parameter_draws(extended).equals(parameter_draws(nk.sample(small_objective, draws=60, **SHORT)))

    saved = (tmp_path / "posterior.nc").read_bytes()
    resume = {"folder": tmp_path, "resume": True, "progress": False}
    attempts = {
        "other data": lambda: nk.sample(small_objective.replace(data=small_objective.data * 1.0001), **resume),
        "other priors": lambda: nk.sample(
            small_objective, {"mean": {"distribution": "normal", "mean": 0, "sd": 1}}, **resume
        ),
        "other model": lambda: nk.sample(
            small_objective.replace(model=small_objective.model.with_parameters({"rho": 0.1})), **resume
        ),
        "other scale": lambda: nk.sample(small_objective.replace(scale=2), **resume),
        "other seed": lambda: nk.sample(small_objective, seed=2, **resume),
        "cannot shorten": lambda: nk.sample(small_objective, draws=10, **resume),
        "already holds a run": lambda: nk.sample(small_objective, folder=tmp_path, progress=False),
        "Choose another folder": lambda: nk.save_run(extended, tmp_path),
    }
    for message, attempt in attempts.items():
        with pytest.raises(nk.InputError, match=message):
            attempt()
    assert (tmp_path / "posterior.nc").read_bytes() == saved


def test_a_full_disk_and_a_damaged_block_lose_nothing_else(small_objective, tmp_path, monkeypatch):
    writes = iter(range(12))

    def fsync_until_full(descriptor):
        if next(writes, None) is None:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space left.*npz"):
        patch.setattr(os, "fsync", fsync_until_full)
        nk.sample(small_objective, draws=120, folder=tmp_path, **SHORT)
    assert not list(tmp_path.rglob("*.partial"))
    (damaged,) = tmp_path.rglob("nuts2-0-*.npz")
    damaged.write_bytes(damaged.read_bytes()[:200])
    resumed = nk.sample(small_objective, folder=tmp_path, resume=True, cores=1, progress=False)
    assert parameter_draws(resumed).equals(parameter_draws(nk.sample(small_objective, draws=120, **SHORT)))


@pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
@pytest.mark.slow
def test_fit_carries_on_after_ctrl_c_and_kill_9(small_objective, tmp_path):
    script, data, out = tmp_path / "model.py", tmp_path / "data.csv", tmp_path / "run"
    script.write_text("from small_models import autoregression as model")
    small_objective.data.to_csv(data)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT / "tests"), *sys.path])}
    fit = [sys.executable, "-m", "nkbayes", "fit", "--out", out]

    def blocks():
        return {path: path.stat().st_mtime_ns for path in out.rglob("nuts0-*.npz")}

    def stop(arguments, how):
        wanted, deadline = len(blocks()) + 1, time.monotonic() + 300
        process = subprocess.Popen(
            [*fit, *arguments],
            env=environment,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's background jobs ignore it
        )
        while len(blocks()) < wanted and process.poll() is None and time.monotonic() < deadline:
            time.sleep(0.02)
        os.killpg(process.pid, how)
        return process.communicate()[1], process.returncode

    start = [
        "--model",
        script,
        "--data",
        data,
        "--moments",
        "none",
        "--draws",
        "250",
        "--tune",
        "4",
        "--chains",
        "2",
        "--cores",
        "2",
    ]
    messages, status = stop(start, signal.SIGINT)
    assert (status, "Traceback" in messages, "--resume" in messages) == (130, False, True), messages
    assert stop(["--resume", "--cores", "1"], signal.SIGKILL)[1] == -signal.SIGKILL
    kept = blocks()
    assert not (out / "posterior.nc").exists()

    subprocess.run([*fit, "--resume", "--cores", "1"], env=environment, check=True, capture_output=True)
    assert kept.items() < blocks().items()
    unbroken = nk.sample(nk.Objective(small_objective.model, data, moments="none"), draws=250, **SHORT)
    assert parameter_draws(nk.load_run(out)).equals(parameter_draws(unbroken))


def test_what_is_not_a_run_is_refused(tmp_path):
    with pytest.raises(nk.InputError, match="no finished run"):
        nk.load_run(tmp_path)
    (tmp_path / "posterior.nc").write_bytes((SAVED[0] / "posterior.nc").read_bytes()[:5000])
    with pytest.raises(nk.InputError, match="damaged"):
        nk.load_run(tmp_path)
    future = xr.Dataset({"x": 1.0}, attrs={"nkbayes_format": 99, "nkbayes_record": "{}"})
    xr.DataTree.from_dict({"posterior": future}).to_netcdf(tmp_path / "future.nc", engine="h5netcdf")
    with pytest.raises(nk.InputError, match="format 99.*newer"):
        nk.load_run(tmp_path / "future.nc")
