"""The emulator speeds the walkers up, and has no say in where they end."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from ridge_posterior import peaks_objective, ridge_objective, thin_objective
from scipy import stats

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors
from nkbayes.runs.saved import parameter_draws, record_of
from nkbayes.runs.tasks import InProcess, Runner, joined, rows_of
from nkbayes.sampling import findings, learning, methods
from nkbayes.sampling.emulator import Emulator, emulate, excesses
from nkbayes.sampling.frame import PriorFrame
from nkbayes.sampling.learning import learn
from nkbayes.sampling.moves import glide
from nkbayes.sampling.target import Target
from nkbayes.sampling.tempering import Population, fresh_population
from nkbayes.sampling.training import trained
from nkbayes.sampling.walkers import Walk
from nkbayes.support.progress import Progress

QUIET = {"cores": 1, "progress": False}


def walk_on(objective, tune):
    """And the emulator's own draws, solved."""
    frame = PriorFrame(with_priors(objective))
    emulator = learn(frame, tune, 1, Runner(InProcess()), Progress(False)).emulator
    population = Population.of(fresh_population(emulator, 300, InProcess(), [2]))
    solved = Target(frame).solve(population.scores)
    return Walk(frame, emulator, population, float(np.median(excesses(emulator, solved))), 1.0), solved


@pytest.fixture(scope="module")
def thin():
    return walk_on(thin_objective().replace(likelihood_weight=None), 20)


def shifted(emulator, widths):
    last = emulator.gaps[-1].copy()
    last[-1, 0] += widths
    return emulator._replace(gaps=(*emulator.gaps[:-1], last))


def test_it_learns_a_thin_ridge_from_the_prior_and_the_draws_are_from_the_known_posterior(thin):
    walk, solved = thin
    assert excesses(walk.emulator._replace(strength=1.0), solved).std() < 0.3 * solved["log_density"].std()
    draws = walk.advance(solved, 3, [0])
    assert draws["acceptance_rate"].mean() > 0.7
    # On so thin a ridge b = mean / a, and integrating across it leaves a factor 1 / a.
    a, mean = np.linspace(0.5, 3, 2000), walk.frame.evaluator.measurement.values.mean()
    density = stats.gamma.pdf(a, 1 / 0.09, scale=0.09) * stats.norm.pdf(mean / a, 1, 0.3) * (mean / a < 2) / a
    shares = np.interp(draws["theta"][:, 0], a, np.cumsum(density) / density.sum())
    assert stats.kstest(shares, "uniform").pvalue > 0.01


@pytest.mark.parametrize("terms", [1, 17], ids=["squares", "spans"])
def test_its_gradient_is_that_of_its_density(thin, terms):
    emulator, start = thin[0].emulator, thin[1]["scores"][0]
    level = emulator.ceiling - 1
    emulator = emulator._replace(terms=terms, reach=3.0, slack=0.3, strength=0.7, power=0.1, ceiling=level)
    changes = [emulate(emulator, start + step)[0] - emulate(emulator, start - step)[0] for step in 1e-3 * np.eye(3)]
    assert_allclose(emulate(emulator, start)[1], np.array(changes) / 2e-3, rtol=0.01, atol=0.02)


def with_steps(walk, factor):
    dynamics = walk.population.dynamics
    dynamics = dynamics._replace(step_size=factor * dynamics.step_size, length=factor * dynamics.length)
    return walk._replace(population=walk.population._replace(dynamics=dynamics))


def test_steps_that_are_far_too_long_count_as_divergent(thin):
    walk, walkers = thin[0], rows_of(thin[1], np.s_[:10])
    assert with_steps(walk, 1000).advance(walkers, 2, [0])["diverging"].all()
    assert not walk.advance(walkers, 2, [0])["diverging"].any()


def drift(before, after):
    """Of the squared deviations, in standard errors."""
    change = (np.array(after) - before.mean(axis=0)) ** 2 - (before - before.mean(axis=0)) ** 2
    return np.abs(change.mean(axis=0) / stats.sem(change)).max()


def test_trajectories_that_need_shorter_steps_keep_the_emulators_draws(thin):
    walk, rng = with_steps(thin[0], 3), np.random.default_rng(0)
    before = fresh_population(walk.emulator, 1500, InProcess(), [3])["scores"]
    after, refined = before, 0
    for _ in range(4):
        moves = [glide(walk.emulator, walk.population.dynamics, start, 1.0, rng) for start in after]
        refined += sum(
            move.scores is not start and not move.acceptance for move, start in zip(moves, after, strict=True)
        )
        after = [move.scores for move in moves]
    assert refined > 500
    assert drift(before, after) < 3


@pytest.mark.slow
def test_a_wrong_emulator_leaves_exact_draws_exact():
    """Cubed, it is far too narrow. Walkers on it would mix slowly, so each of many exact draws gets a few moves."""
    walk, solved = walk_on(ridge_objective(), 12)
    cubed = walk.emulator._replace(strength=3.0)
    population = Population.of(fresh_population(cubed, 200, InProcess(), [1]))
    wrong = Walk(walk.frame, cubed, population, float(np.median(excesses(cubed, solved))), 1.0)
    rng, x = np.random.default_rng(0), walk.frame.evaluator.measurement.values
    scores = rng.normal(size=(30_000, 3))
    a, b, sigma = walk.frame.parameters(scores).T
    likelihood = np.exp(stats.norm.logpdf(x, a * b, sigma).sum(axis=0))
    before = scores[rng.random(len(scores)) < likelihood / likelihood.max()][:500]
    assert len(before) == 500

    draws = wrong.advance(Target(walk.frame).solve(before), 5, [0])
    assert draws["n_steps"].min() == 5 and draws["n_steps"].max() > 3 * 5
    assert (draws["scores"] != before).any(axis=1).mean() > 0.7
    assert drift(before, draws["scores"]) < 3
    unchecked = before
    for _ in range(5):
        unchecked = [glide(cubed, population.dynamics, start, 1.0, rng).scores for start in unchecked]
    assert drift(before, unchecked) > 6


def test_anchored_moves_keep_to_the_models_ridge_where_the_emulators_is_wrong(thin):
    """The emulator's ridge is moved by three widths, so that nearly all long moves are refused."""
    walk, solved = thin
    draws = walk._replace(emulator=shifted(walk.emulator, 3)).advance(walk.advance(solved, 2, [0]), 1, [1])
    assert len(walk.emulator.steep) == 1
    assert draws["acceptance_rate"].mean() > 0.3
    assert abs(draws["gaps"].mean()) < 0.2
    assert draws["gaps"].std() == pytest.approx(1, abs=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("shaped_by", ["moments", "likelihood"])
def test_two_unequal_peaks_get_their_weights_and_the_evidence_is_that_of_quadrature(shaped_by):
    objective, log_evidence, weight = peaks_objective(shaped_by)
    posterior = nk.sample(objective, seed=1, **QUIET)
    a, attributes = parameter_draws(posterior)["a"], compat.groups_of(posterior)["posterior"].attrs
    assert 0.15 < weight < 0.35 and a.abs().min() > 0.5
    assert (a < 0).mean() == pytest.approx(weight, abs=0.05)
    assert attributes["log_evidence"] == pytest.approx(log_evidence, abs=0.1)
    assert 0 < attributes["log_evidence_error"] < 0.1
    assert findings.verdict(posterior).startswith("The chains have converged")


SPOILERS = {
    "ridge misplaced": lambda emulator: shifted(emulator, 5),
    "too narrow": lambda emulator: emulator._replace(strength=5.0),
    "a peak hidden": lambda emulator: emulator._replace(middle=np.array([0.9, 0.0]), precision=np.diag([80.0, 1.0])),
}


@pytest.mark.slow
@pytest.mark.parametrize("spoiler", SPOILERS)
def test_an_emulator_made_wrong_gives_the_right_answer_or_a_failed_check(spoiler, monkeypatch):
    def spoilt(*arguments):
        learnt = learn(*arguments)
        return learnt._replace(emulator=SPOILERS[spoiler](learnt.emulator))

    monkeypatch.setattr(methods, "learn", spoilt)
    objective, log_evidence, weight = peaks_objective("moments")
    posterior = nk.sample(objective, seed=1, tune=20, draws=256, **QUIET)
    draws, attributes = parameter_draws(posterior), compat.groups_of(posterior)["posterior"].attrs
    is_right = (
        abs((draws["a"] < 0).mean() - weight) < 0.05
        and abs(draws["b"].std() - 1) < 0.1
        and abs(attributes["log_evidence"] - log_evidence) < max(0.1, 3 * attributes["log_evidence_error"])
    )
    assert is_right or "NOT converged" in findings.verdict(posterior)
    if spoiler == "a peak hidden":  # where the populations all agree, so that R-hat cannot tell
        assert not is_right and "hides" in findings.verdict(posterior)


def test_walkers_that_explore_find_the_ridge_that_the_emulator_has_misplaced(thin):
    walk = thin[0]._replace(emulator=shifted(thin[0].emulator, 5))
    draws = Target(walk.frame).solve(fresh_population(walk.emulator, 100, InProcess(), [4])["scores"])
    found = walk.explore(draws, 8, [0])
    assert abs(draws["gaps"].mean()) > 4 and abs(found["end_gaps"].mean()) < 1
    assert len(found["end_scores"]) == 100 and 400 < len(found["gradients"]) <= 800


def test_training_goes_on_until_a_peak_that_was_made_up_is_gone(monkeypatch):
    """The long, last training is spoilt, as when a network bends a false ridge through empty space."""
    spoilt = []

    def training(emulator, lessons, region, steps, seed):
        found = Emulator.of(
            {name: np.asarray(each) for name, each in trained(emulator, lessons, region, steps, seed).items()}
        )
        if steps == int(learning.LAST_STEPS * 7 * 10) and not spoilt:
            spoilt.append(found := shifted(found, 8))
        return found.as_arrays()

    monkeypatch.setattr(learning, "trained", training)
    monkeypatch.setattr(learning, "GOOD_ENOUGH", 2.0)
    walk, solved = walk_on(thin_objective().replace(likelihood_weight=None), 10)
    assert spoilt and np.median(np.abs(solved["gaps"])) < 1.5


def _ends_early(m):
    """The mean would fit best at a = 2, but there is no value beyond 0."""
    a, b = m.parameter("a", -1.0), m.parameter("b", 0.0)
    mean = a + 0.1 * b + 1e-9 * np.sqrt(-a)
    m.equation("x", m.variable("x", steady=mean), mean + m.shock("e", sd=1.0))
    m.observe("x")


@pytest.mark.parametrize("seed", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_emulator_keeps_out_of_a_void_in_which_the_gaps_would_close(seed):
    normal = {"distribution": "normal", "mean": 0, "sd": 1}
    model = nk.Model(_ends_early, solver="perturbation1", priors={"a": normal, "b": normal})
    data = model.solve().simulate(40, seed=0) + 3
    frame = PriorFrame(with_priors(nk.Objective(model, data, moments="means", weights={"mean(x)": 0.1})))
    emulator = learn(frame, 12, seed, Runner(InProcess()), Progress(False)).emulator
    draws = fresh_population(emulator, 300, InProcess(), [2])["scores"]
    assert 0 < np.quantile(draws[:, 0], 0.95) < 0.3  # the wall stands a little beyond the edge, to hide nothing
    without = emulator._replace(void=(*emulator.void[:-1], 0 * emulator.void[-1]))
    assert np.median(fresh_population(without, 300, InProcess(), [2])["scores"][:, 0]) > 0.3

    edge = np.array([0.1, 0.3])
    changes = [emulate(emulator, edge + step)[0] - emulate(emulator, edge - step)[0] for step in 1e-3 * np.eye(2)]
    assert_allclose(emulate(emulator, edge)[1], np.array(changes) / 2e-3, rtol=0.01, atol=0.02)
    assert emulate(emulator, edge)[1][0] < emulate(without, edge)[1][0] - 1


def test_walkers_that_still_drift_fail_their_check(thin):
    walk, solved = thin
    later = walk.advance(solved, 3, [0])

    def problems(first, second):
        draws = joined([{name: each[name] for name in solved} for each in (first, second)])
        draws = rows_of(draws, np.arange(600).reshape(2, -1).T.ravel()) | {"age": np.arange(600) % 2}
        return findings.population_problems(["a", "b", "sigma"], walk.emulator, solved, draws)

    assert not problems(later, walk.advance(later, 3, [1]))
    (problem,) = problems(later, Target(walk.frame).solve(later["scores"] + [0, 0, 0.5]))
    assert "still drifting, toward higher sigma" in problem


@pytest.mark.slow
def test_copies_made_by_resampling_do_not_count_as_effective_draws(monkeypatch):
    """No move is kept, so that there are no more distinct draws than walkers."""

    def refused(self, solve, states, *others, steps=Walk._steps):
        tried = steps(self, solve, states, *others)
        return [step._replace(state=state) for step, state in zip(tried, states, strict=True)]

    monkeypatch.setattr(Walk, "_steps", refused)
    posterior = nk.sample(ridge_objective(), seed=1, tune=10, draws=320, method="emulator", **QUIET)
    distinct = len(parameter_draws(posterior).drop_duplicates())
    assert distinct <= 4 * 32
    assert compat.summary(posterior)["ess_bulk"].max() < 1.3 * distinct
    assert "NOT converged" in findings.verdict(posterior)


def test_a_run_resumes_exactly_and_keeps_its_method(tmp_path):
    objective, options = ridge_objective(), {"seed": 1, "chains": 2, "tune": 8, "method": "emulator", **QUIET}
    whole = nk.sample(objective, draws=70, **options)
    nuts = nk.sample(objective, draws=7, **options | {"method": "auto"})
    assert record_of(nuts)["sampler"]["method"] == "NUTS"
    assert set(compat.groups_of(whole)["sample_stats"]) == set(compat.groups_of(nuts)["sample_stats"])

    nk.sample(objective, draws=7, folder=tmp_path, **options)
    with pytest.raises(nk.InputError, match="other method"):
        nk.sample(objective, folder=tmp_path, resume=True, method="nuts", **QUIET)
    for path in sorted(tmp_path.rglob("*.npz"))[::3]:
        path.unlink()
    nk.sample(objective, draws=70, folder=tmp_path, resume=True, **QUIET)
    resumed = nk.load_run(tmp_path)
    assert record_of(resumed)["sampler"]["method"] == "emulator"
    assert parameter_draws(resumed).equals(parameter_draws(whole))
    evidences = [compat.groups_of(run)["posterior"].attrs["log_evidence"] for run in (resumed, whole)]
    assert evidences[0] == evidences[1]


def test_a_place_where_the_emulator_is_too_low_is_named():
    scores = np.random.default_rng(0).normal(size=(400, 2))
    lessons, draws = [{"scores": scores, "log_density": -(scores**2).sum(axis=1), "failure": np.full(400, -1)}] * 2
    (note,) = findings.emulator_notes(["p", "q"], lessons, draws | {"excess": 8.0 * (scores[:, 1] < -1.3)})
    assert "far too low, toward lower q." in note
    assert not findings.emulator_notes(["p", "q"], lessons, draws | {"excess": scores[:, 1]})


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4, 5, 8, 9])
def test_the_first_networks_do_not_lose_a_peak(seed):
    """On these seeds they do, if a small problem's first rounds are as small as its later ones."""
    frame = PriorFrame(with_priors(peaks_objective("moments")[0]))
    emulator = learn(frame, 40, seed, Runner(InProcess()), Progress(False)).emulator
    draws = frame.parameters(fresh_population(emulator, 300, InProcess(), [2])["scores"])
    assert 0.15 < np.mean(draws[:, 0] < 0) < 0.6
