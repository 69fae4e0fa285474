import runpy
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import small_models
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.core.solution import economy_of
from nkbayes.frequentist import monte_carlo, replication
from nkbayes.frequentist.study import Study
from nkbayes.statespace.simulation import burn_in

MODEL = small_models.autoregression
QUICK = {"periods": 40, "replications": 3, "estimate": ["mean"], "seed": 1, "cores": 1, "progress": False}


def test_a_study_of_white_noise_is_its_plain_twin():
    options = QUICK | {"replications": 40, "moments": "none", "presample": 0, "lags": 0}
    study, variance = nk.monte_carlo(MODEL, {"rho": 0, "mean": 3}, **options), 0.5**2 + 0.2**2
    settling = burn_in(economy_of(MODEL.solve({"rho": 0})).space)
    streams = (np.random.default_rng([1, number]) for number in range(40))
    samples = np.array([rng.normal(3, 0.5, settling + 40)[settling:] + rng.normal(0, 0.2, 40) for rng in streams])
    means = samples.mean(axis=1)
    np.testing.assert_allclose(study.estimates["mean"], means, atol=0.015 * np.sqrt(variance / 40))

    row, t = study.table().iloc[0], (means - 3) / samples.std(axis=1) * np.sqrt(40)
    assert row[["bias", "sd"]].tolist() == pytest.approx([means.mean() - 3, means.std(ddof=1)], abs=2e-4)
    assert row["rejection"] == np.mean(np.abs(t) > 1.96)
    gain = 0.5**2 / variance
    state_error = np.sqrt(gain * 0.2**2 + gain**2 * variance / 40)
    assert study.summary()["state_rmse"].item() == pytest.approx(state_error, rel=0.04)


def test_simulation_errors_are_the_spread_over_repeated_studies():
    rng, truth = np.random.default_rng(0), pd.Series({"a": 2.0, "b": -1.0})
    index = pd.MultiIndex.from_product([[0.0], range(200)], names=["shrinkage", "replication"])
    fits = pd.DataFrame({"converged": True, "state_rmse": 1.0}, index)
    figures = []
    for _ in range(120):
        estimates = pd.DataFrame(rng.gamma(4, 0.25, (200, 2)) + [1.5, -2.3], index, truth.index)
        study = Study(truth, estimates, 0 * estimates + 0.5, fits, 200, 0)
        figures.append(pd.concat([study.table().iloc[0], study.summary().iloc[0]]))
    figures = pd.DataFrame(figures)
    expected = {"bias": 0.5, "sd": 0.5, "rmse": 0.5**0.5, "rmsb": 0.17**0.5, "relative_rmsb": 0.07625**0.5}
    assert figures[list(expected)].mean().to_dict() == pytest.approx(expected, rel=0.02)
    for name in (*expected, "rejection"):
        assert figures[f"{name}_error"].mean() == pytest.approx(figures[name].std(), rel=0.2)


def test_misspecification_changes_persistence_and_keeps_the_variance():
    solution = MODEL.solve({"rho": 0.9})
    data, states = replication.simulated(solution, ["x"], 20_000, {"z": 0.3}, np.random.default_rng(0))
    z = pd.Series(states[:, 0])
    assert z.autocorr() == pytest.approx(0.3, abs=0.02)
    assert z.std() == pytest.approx(0.5 / np.sqrt(1 - 0.81), rel=0.02)
    assert np.std(data["x"].to_numpy() - z) == pytest.approx(0.2, rel=0.02)

    study = nk.monte_carlo(MODEL, persistence={"z": 0.3}, shrinkage=[5, 0], **QUICK | {"estimate": None})
    table = study.table()
    assert table["bias"][0.0].isna().to_dict() == {"mean": False, "rho": True, "sigma": True}
    assert table["sd"].notna().all() and study.summary()["converged"].tolist() == [3, 3]
    assert "3 replications" in study._repr_html_()


def test_a_study_is_kept_extended_and_guarded(tmp_path, monkeypatch):
    whole = nk.monte_carlo(MODEL, **QUICK | {"replications": 5})
    nk.monte_carlo(MODEL, folder=tmp_path, **QUICK)
    (tmp_path / "replications" / "000001.npz").write_bytes(b"cut off")
    redone = []
    monkeypatch.setattr(monte_carlo, "replicate", lambda d, n: redone.append(n) or replication.replicate(d, n))
    extended = nk.monte_carlo(MODEL, folder=tmp_path, resume=True, **QUICK | {"replications": 5, "seed": None})
    assert redone == [1, 3, 4] and extended.estimates.equals(whole.estimates)

    with pytest.raises(nk.InputError, match="already holds a study"):
        nk.monte_carlo(MODEL, folder=tmp_path, **QUICK)
    with pytest.raises(nk.InputError, match="other parameters, seed"):
        nk.monte_carlo(MODEL, {"rho": 0.1}, folder=tmp_path, resume=True, **QUICK | {"seed": 2})
    with pytest.raises(nk.InputError, match="other calibrated"):
        nk.monte_carlo(MODEL, folder=tmp_path, resume=True, calibrated=True, **QUICK)
    other = nk.monte_carlo(MODEL, folder=tmp_path, overwrite=True, **QUICK | {"seed": 2})
    assert not np.isin(other.estimates, whole.estimates).any() and len(list(tmp_path.glob("*/*.npz"))) == 3
    (tmp_path / "study.json").write_text("[1")
    with pytest.raises(nk.InputError, match="damaged"):
        nk.monte_carlo(MODEL, folder=tmp_path, resume=True, **QUICK)


def test_a_slow_replication_is_awaited_when_time_is_up(monkeypatch):
    time_is_up = threading.Event()

    def first_is_slow(design, number):
        if number == 4:
            time_is_up.set()
        assert number or time_is_up.wait(60)
        return replication.replicate(design, number)

    monkeypatch.setattr(monte_carlo, "replicate", first_is_slow)
    monkeypatch.setattr(monte_carlo, "time", SimpleNamespace(monotonic=lambda: 61.0 * time_is_up.is_set()))
    with ThreadPoolExecutor(2) as threads:
        study = nk.monte_carlo(MODEL, minutes=1, executor=threads, **QUICK | {"replications": 50, "cores": None})
    assert study.estimates.equals(nk.monte_carlo(MODEL, **QUICK | {"replications": 5}).estimates)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"persistence": {"Z": 0.5}}, "Did you mean 'z'"),
        ({"persistence": {"z": 1}}, "just below 1"),
        ({"replications": 1}, "at least 2"),
        ({"minutes": 0}, "minutes"),
        ({"shrinkage": []}, "at least one"),
        ({"moment": "M"}, "Did you mean 'moments'"),
        ({"resume": True}, "folder"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(nk.InputError, match=message):
        nk.monte_carlo(MODEL, **QUICK | options)


def test_the_command_is_the_function(tmp_path, capsys):
    (tmp_path / "model.py").write_text("from small_models import autoregression")
    options = "--periods 40 --replications 2 --cores 1 --lambda 0 --lambda 9 --fix rho=0.3 --bound sigma=0,0.4"
    with pytest.raises(SystemExit) as end:
        main(["monte-carlo", "--model", str(tmp_path / "model.py"), "--out", str(tmp_path), *options.split()])
    assert end.value.code == 0 and "2 replications from seed 1" in capsys.readouterr().out
    same = QUICK | {
        "replications": 2,
        "estimate": ["mean", "sigma"],
        "shrinkage": [0, 9],
        "bounds": {"sigma": (0, 0.4)},
    }
    saved = pd.read_csv(tmp_path / "estimates.csv")
    np.testing.assert_allclose(saved[["mean", "sigma"]], nk.monte_carlo(MODEL, {"rho": 0.3}, **same).estimates)
    assert saved["sigma"].max() == pytest.approx(0.4)


@pytest.mark.slow
def test_the_studys_model_is_the_baseline_reduced(baseline):
    reduced = runpy.run_path(str(ROOT / "benchmarks" / "monte_carlo.py"))["model"]
    calibration = {"alpha": -100, "beta": 0.9925, "varphi": 0.075, "eta": 6, "mu_ss": 1.0055}
    omitted = dict.fromkeys(["b", "kappa_w", "sigma_d", "sigma_n", "sigma_pi"], 0)
    full = baseline.solve(reduced.parameters | calibration | omitted, solver="perturbation3").summary()
    ours = reduced.solve().summary()
    np.testing.assert_allclose(ours, full.loc[ours.index], rtol=1e-6, atol=1e-8)


def test_samples_hold_the_series_that_a_models_own_moments_need():
    def equations(m):
        m.parameter("unused", 1.0)
        m.discount_factor(0.99 * np.exp(-m.shock("z", persistence=0.8, sd=0.01)))
        m.equation("idle", m.variable("y", steady=0), 0)
        m.observe("yield_2y", error_sd=0.1)

    model = nk.Model(equations, solver="perturbation1", objective={"moments": "CS"})
    assert "yield_1y" in monte_carlo.template_for(model, None, 60, {}).data
