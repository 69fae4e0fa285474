"""The emulator speeds the chains up, and has no say in where they end."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from ridge_posterior import ridge_objective, thin_objective
from scipy import stats

import nkbayes as nk
from nkbayes.bayes import compat, emulated_warm_up, findings, sampling, scouts
from nkbayes.bayes.chains import Settings
from nkbayes.bayes.emulated_chain import MOVES_PER_DRAW
from nkbayes.bayes.emulator import emulate, gap_errors, hardness, seen
from nkbayes.bayes.emulator_fit import excesses, lessons_at
from nkbayes.bayes.mode import find_mode
from nkbayes.bayes.priors import with_priors
from nkbayes.bayes.proposals import move
from nkbayes.bayes.runs import parameter_draws, record_of
from nkbayes.bayes.target import Target
from nkbayes.numerics.network import blank_network
from nkbayes.progress import Progress
from nkbayes.tasks import InProcess, Runner, joined

QUIET = {"cores": 1, "progress": False}
SHORT = {"seed": 1, "chains": 2, "tune": 4, **QUIET}


def warmed_up(objective, tune):
    problem, settings = with_priors(objective), Settings(1, tune, 0.8, 1)
    runner = Runner(InProcess())
    return problem, *emulated_warm_up.emulated_warm_up(problem, find_mode(problem), settings, runner, Progress(False))


@pytest.fixture(scope="module")
def thin():
    return warmed_up(thin_objective(), 20)


def test_it_learns_a_thin_ridge_and_the_draws_are_from_the_known_posterior(thin):
    problem, sampler, (start,), trial = thin
    block = sampler.run_block(problem, start, 300, 0)
    assert trial["acceptance_rate"].mean() > 0.7
    as_learnt = sampler.emulator._replace(power=1.0, floor=-np.inf, widening=np.ones(1), fence=np.zeros((3, 3)))
    assert excesses(as_learnt, block).std() < 0.3 * block["log_density"].std()
    # On so thin a ridge b = mean / a, and integrating across it leaves a factor 1 / a.
    a, mean = np.linspace(0.5, 3, 2000), problem.objective.data["x"].mean()
    density = stats.gamma.pdf(a, 1 / 0.09, scale=0.09) * stats.norm.pdf(mean / a, 1, 0.3) * (mean / a < 2) / a
    shares = np.interp(block["theta"][:, 0], a, np.cumsum(density) / density.sum())
    assert stats.kstest(shares, "uniform").pvalue > 0.01


def test_its_gradient_is_that_of_its_density(thin):
    _, (emulator, *_), (start,), _ = thin
    emulator = emulator._replace(fence=np.diag([0.1, 0.2, 0.3]), floor=0.0)
    changes = [emulate(emulator, start + step)[0] - emulate(emulator, start - step)[0] for step in 1e-3 * np.eye(3)]
    assert_allclose(emulate(emulator, start)[1], np.array(changes) / 2e-3, rtol=0.01, atol=0.02)


def test_steps_that_are_too_long_count_as_divergent(thin):
    problem, sampler, (start,), _ = thin
    reckless = sampler._replace(dynamics=sampler.dynamics._replace(step_size=3.0, length=30.0))
    assert reckless.run_block(problem, start, 10, 0)["diverging"].all()
    assert not sampler.run_block(problem, start, 10, 0)["diverging"].any()


def test_a_wrong_emulator_leaves_exact_draws_exact():
    """Cubed, it is far too narrow. Chains on it would mix slowly, so each of many exact draws gets a few moves."""
    problem, sampler, _, trial = warmed_up(ridge_objective(), 12)
    wrong = sampler._replace(emulator=sampler.emulator._replace(power=3.0), highest_rate=3.0)
    wrong = emulated_warm_up._centred(wrong, trial)
    rng, target, x = np.random.default_rng(0), Target(problem), problem.objective.data["x"].to_numpy()[:, None]
    scores = rng.normal(size=(30_000, 3))
    a, b, sigma = np.array([target.parameters(each)[0] for each in scores]).T
    likelihood = np.exp(stats.norm.logpdf(x, a * b, sigma).sum(axis=0))
    before = scores[rng.random(len(scores)) < likelihood / likelihood.max()][:500]
    assert len(before) == 500

    def drift(after):
        """Of the squared deviations, in standard errors."""
        change = (np.array(after) - before.mean(axis=0)) ** 2 - (before - before.mean(axis=0)) ** 2
        return np.abs(change.mean(axis=0) / stats.sem(change))

    draws = joined([wrong.run_block(problem, start, 1, k) for k, start in enumerate(before)])
    after = draws["scores"]
    assert draws["n_steps"].min() == MOVES_PER_DRAW and draws["n_steps"].max() > 3 * MOVES_PER_DRAW
    assert (after != before).any(axis=1).mean() > 0.7
    assert drift(after).max() < 3
    unchecked = before
    for _ in range(MOVES_PER_DRAW):
        unchecked = [move(*wrong[:2], start, 1.0, rng).scores for start in unchecked]
    assert drift(unchecked).max() > 6


def test_a_run_converges_resumes_exactly_and_keeps_its_method(tmp_path):
    objective, options = ridge_objective(), SHORT | {"tune": 12, "method": "emulator"}
    whole = nk.sample(objective, **options)
    assert findings.verdict(whole).startswith("The chains have converged")
    groups = compat.groups_of(whole)
    expected = objective.evaluate(parameter_draws(whole).loc[1, 17].to_dict())
    assert_allclose(groups["log_likelihood"]["observables"][1, 17], expected.log_likelihood_by_period)

    nuts = nk.sample(objective, draws=7, **SHORT)
    assert set(groups["sample_stats"]) == set(compat.groups_of(nuts)["sample_stats"])

    nk.sample(objective, draws=7, folder=tmp_path, **options)
    with pytest.raises(nk.InputError, match="other method"):
        nk.sample(objective, folder=tmp_path, resume=True, method="nuts", **QUIET)
    for path in [*tmp_path.rglob("study*.npz"), *tmp_path.rglob("training*.npz")]:  # which an older run lacks
        path.unlink()
    nk.sample(objective, draws=60, folder=tmp_path, resume=True, **QUIET)
    resumed = nk.load_run(tmp_path)
    assert record_of(resumed)["sampler"]["method"] == "emulator"
    assert parameter_draws(resumed).equals(parameter_draws(whole).query("draw < 60"))


@pytest.fixture
def suited(monkeypatch):
    """An objective that the automatic choice gives to the emulator, small though it is."""
    monkeypatch.setattr(sampling, "LEAST_PARAMETERS", 3)
    monkeypatch.setattr(sampling, "LEAST_TUNE", 4)
    monkeypatch.setattr(emulated_warm_up, "REACHES", (2.4,))
    return ridge_objective().replace(likelihood_weight=None, moments="means")


def test_the_automatic_choice_and_its_way_back_to_nuts(suited, monkeypatch):
    def run(objective, **options):
        posterior = nk.sample(objective, draws=5, **SHORT | options)
        return record_of(posterior)["sampler"], parameter_draws(posterior)

    assert run(suited)[0]["method"] == "emulator"
    assert run(suited.replace(moments="none"))[0]["method"] == "NUTS"
    assert run(suited, tune=3)[0]["method"] == "NUTS"
    assert run(suited.replace(likelihood_weight=1))[0]["method"] == "NUTS"
    with monkeypatch.context() as patch:
        patch.setattr(sampling, "left_the_peak", lambda mode, scores: np.ones(3))
        assert "led away from the peak" in run(suited)[0]["notes"][0]
    monkeypatch.setattr(sampling, "LEAST_KEPT", 1.1)
    record, draws = run(suited)
    assert record["method"] == "NUTS" and "so NUTS took over" in record["notes"][0]
    assert draws.equals(run(suited, method="nuts")[1])
    assert run(suited, method="emulator")[0]["method"] == "emulator"


def test_a_plan_without_a_method_carries_on_with_nuts_and_its_saved_work(suited, tmp_path):
    nk.sample(suited, draws=5, folder=tmp_path, method="nuts", **SHORT)
    assert "method" not in json.loads((tmp_path / "sampler" / "plan.json").read_text())["settings"]
    saved = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}
    assert record_of(nk.sample(suited, folder=tmp_path, resume=True, **QUIET))["sampler"]["method"] == "NUTS"
    assert saved == {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.npz")}


def test_a_place_that_the_emulator_hides_is_named():
    scores = np.random.default_rng(0).normal(size=(400, 2))
    (note,) = findings.emulator_notes(["p", "q"], scores, 8.0 * (scores[:, 1] < -1.3))
    assert "far too low, toward lower q." in note
    assert not findings.emulator_notes(["p", "q"], scores, scores[:, 1])


def shifted(emulator, widths):
    last = emulator.gaps[-1].copy()
    last[-1, 0] += widths / emulator.sizes[0]
    return emulator._replace(gaps=(*emulator.gaps[:-1], last))


def test_hardness_is_alike_on_both_sides_of_a_ridge_that_the_emulator_has_misplaced(thin):
    problem, sampler, _, trial = thin
    right, wrong = sampler.emulator, shifted(sampler.emulator, 3)
    lessons = lessons_at(sampler.target(problem), right, trial["scores"], np.random.default_rng(0))

    def hardnesses(emulator):
        points = zip(lessons["scores"], lessons["gaps"], excesses(emulator, lessons), strict=True)
        return np.array([hardness(emulator, *point) for point in points])

    rise = excesses(wrong, lessons) - excesses(right, lessons)
    assert rise.std() > 1
    assert_allclose(hardnesses(wrong) - hardnesses(right), right.power * right.widening[0] ** 2 * 9 / 2, atol=0.5)


def test_scouts_go_where_the_emulator_is_wrong(thin):
    """It is spoilt by a hidden unit that wakes at high values of the third parameter."""
    problem, sampler, _, trial = thin
    rng, (first, second, *others) = np.random.default_rng(0), sampler.emulator.gaps
    x = seen(sampler.emulator, scouts.roam(problem, sampler, 0.9, 200, [3])["scores"])[:, 2]
    unit = np.array([[0], [0], [5 / x.std()], [-5 * (x.mean() / x.std() + 1.5)]], np.float32)
    layers = [np.hstack([first, unit])]
    for layer in (second, *others[:-1]):  # carry it through
        wider = np.insert(np.pad(layer, ((0, 0), (0, 1))), -1, 0, axis=0)
        wider[-2, -1] = 1
        layers.append(wider)
    layers.append(np.insert(others[-1], -1, 2 / sampler.emulator.sizes[0], axis=0))
    spoilt = sampler._replace(emulator=sampler.emulator._replace(gaps=tuple(layers)))

    def wrong_share(lessons):
        points = zip(lessons["scores"], lessons["gaps"], strict=True)
        return np.mean([abs(gap_errors(spoilt.emulator, *point)[0]) > 1 for point in points])

    roamed, typical = scouts.roam(problem, spoilt, 0.9, 300, [0]), trial["log_density"].mean()
    del roamed["solutions"]
    doubt = scouts.doubted(blank_network((3, *scouts.DOUBT_LAYERS, 1), rng), spoilt.emulator, roamed, typical, rng)
    assert 0 < wrong_share(roamed) < 0.2
    assert wrong_share(scouts.dig(problem, spoilt, roamed, typical, 60, [1])) > 3 * wrong_share(roamed)
    assert wrong_share(scouts.follow_doubt(problem, spoilt, doubt, 0.9, 60, [2])) > 2 * wrong_share(roamed)


def test_anchored_moves_keep_to_the_models_ridge_where_the_emulators_is_wrong(thin):
    """The emulator's ridge is moved by three widths, so that nearly all long moves are refused."""
    problem, sampler, (start,), _ = thin
    objective, emulator = problem.objective, sampler.emulator
    block = sampler._replace(emulator=shifted(emulator, 3), highest_rate=2.0).run_block(problem, start, 300, 0)
    across = emulator.rotation.item() * (block["theta"][:, 0] * block["theta"][:, 1] - objective._targets[0])
    assert block["acceptance_rate"].mean() > 0.3
    assert abs(across.mean()) < 0.2
    assert across.std() == pytest.approx(1, abs=0.12)
