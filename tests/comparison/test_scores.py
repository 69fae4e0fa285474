"""Scores against exact refits. With one parameter, a posterior on a grid is exact and costs nothing."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.image import imread
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main
from nkbayes.comparison import scores
from nkbayes.comparison.leave_future_out import Cost, LeaveFutureOut
from nkbayes.comparison.table import comparison_of
from nkbayes.core.model import blueprint_of
from nkbayes.runs import saved
from nkbayes.sampling import route
from nkbayes.support.progress import Progress

QUIET = {"cores": 1, "progress": False}
SHORT = {"chains": 2, "tune": 10, "draws": 150}
PINNED = {"parameters": {"mean": 0.3}}  # in place of the calibration
PRESAMPLE = 2
GRID = np.linspace(0.02, 8, 4000)
PRIOR = stats.lognorm(0.5, scale=1.0)


def _noise(m):
    """Independent normals. Their s.d. is estimated, and their mean is calibrated to the sample's."""
    mean = m.parameter("mean", 0.0, from_data=m.sample_mean("x"))
    x = m.variable("x", steady=mean)
    m.equation("x", x, mean + m.shock("e", sd=m.parameter("sigma", 1.0, "[0, inf)")))
    m.observe("x")


noise = nk.Model(
    _noise, solver="perturbation1", priors={"sigma": {"distribution": "lognormal", "median": 1, "log_sd": 0.5}}
)
X = np.random.default_rng(3).normal(0.5, 1, 30) * np.repeat([0.6, 1.5], [22, 8])  # the last two years are wilder
DATA = pd.DataFrame({"x": X}, pd.period_range("2000Q1", periods=len(X), freq="Q"))


def long_run_variance(series):
    z = series - series.mean()
    return (z @ z + 2 * sum((1 - lag / 4) * z[lag:] @ z[:-lag] for lag in (1, 2, 3))) / len(z)


def exact(size, sigma=GRID, moments="M", likelihood_weight=None, scale=1.0, parameters=None):
    """The log posterior from the first `size` quarters, every quarter's log density, and the likelihood's weight."""
    x = X[:size]
    mean = parameters["mean"] if parameters else x.mean()
    log_density = stats.norm.logpdf(X[:, None], mean, sigma)
    distance = (x.mean() - mean) ** 2 / long_run_variance(x)
    distance += (np.mean(x**2) - mean**2 - sigma**2) ** 2 / long_run_variance(x**2)
    weight = scale * (1 / (size - PRESAMPLE) if likelihood_weight is None else likelihood_weight)
    objective = weight * log_density[PRESAMPLE:size].sum(axis=0) - scale * size / 2 * distance * (moments == "M")
    return objective + PRIOR.logpdf(sigma), log_density, weight


def predictive(log_posterior, log_density):
    return logsumexp(log_posterior + log_density, axis=-1) - logsumexp(log_posterior, axis=-1)


def exact_loo(**options):
    log_posterior, log_density, weight = exact(len(X), **options)
    return predictive(log_posterior - weight * log_density[PRESAMPLE:], log_density[PRESAMPLE:])


def exact_lfo(quarters, **options):
    windows = {size: exact(size, **options) for size in range(len(X) - quarters, len(X))}
    return np.array([predictive(posterior, density[size]) for size, (posterior, density, _) in windows.items()])


def objective_of(data=DATA, **options):
    return nk.Objective(noise, data, **{"presample": PRESAMPLE} | options)


def exact_run(draws=2000, seed=None, with_log_likelihood=True, **options):
    """Draws at the exact posterior's quantiles, shuffled. With a seed, independent draws."""
    log_posterior = exact(len(X), **options)[0]
    mass = np.exp(log_posterior - logsumexp(log_posterior))
    rng = np.random.default_rng(seed or 0)
    levels = rng.permutation((np.arange(draws) + 0.5) / draws) if seed is None else rng.random(draws)
    sigma = np.interp(levels, np.cumsum(mass) - mass / 2, GRID)
    groups = {"posterior": xr.Dataset({"sigma": (("chain", "draw"), sigma.reshape(2, -1))})}
    if with_log_likelihood:
        terms = exact(len(X), sigma, **options)[1][PRESAMPLE:].T.reshape(2, draws // 2, -1)
        groups["log_likelihood"] = xr.Dataset({"observables": (("chain", "draw", "quarter"), terms)})
    coordinates = {"chain": [0, 1], "draw": np.arange(draws // 2)}
    groups = {name: group.assign_coords(coordinates) for name, group in groups.items()}
    return saved.assemble(with_priors(objective_of(**options)), groups, {"method": "external"})


def column(table, name):
    """ArviZ 0 names some columns after the method."""
    return table[name if name in table else f"{name}_loo"]


VARIANTS = {
    "shrunk": {},
    "unshrunk": {"moments": "none"},
    "scaled": {"moments": "none", "likelihood_weight": 0.1, "scale": 3.0},
    "bayes": {"moments": "none", "likelihood_weight": 1.0},
}


@pytest.fixture(scope="module")
def posteriors():
    # At full weight the ratios of the wildest quarter have k = 0.65, and converge slowly.
    return {name: exact_run(20_000 if name == "bayes" else 2000, **options) for name, options in VARIANTS.items()}


@pytest.fixture(scope="module")
def table(posteriors):
    return nk.compare(posteriors, **QUIET)


@pytest.mark.parametrize("name", VARIANTS)
def test_leave_one_out_equals_exact_refits(table, name):
    expected = exact_loo(**VARIANTS[name])
    assert_allclose(table.by_quarter.loc[name, "elpd"], expected, atol=0.02)
    assert column(table, "elpd")[name] == pytest.approx(expected.sum(), abs=0.03)
    assert table.loc[name, "se"] == pytest.approx(np.sqrt(len(expected) * expected.var()), rel=0.01)
    assert table.by_quarter.loc[name].index.equals(DATA.index[PRESAMPLE:])


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_plain_loo_is_right_only_where_the_likelihood_has_weight_one(posteriors, table):
    def plain(name):
        result = compat.imported("arviz").loo(posteriors[name], pointwise=True)
        return (result.elpd, result.p) if compat.is_arviz_1() else (result.elpd_loo, result.p_loo)

    assert plain("bayes") == pytest.approx((column(table, "elpd")["bayes"], column(table, "p")["bayes"]), abs=1e-3)
    assert plain("unshrunk")[0] < exact_loo(moments="none").sum() - 20


def test_the_table_is_arvizs_and_both_plots_take_it(table):
    totals = pd.Series({name: exact_loo(**options).sum() for name, options in VARIANTS.items()})
    assert list(table.index) == list(totals.sort_values(ascending=False).index)
    assert_allclose(table["elpd_diff"].abs(), totals.max() - totals[table.index], atol=0.05)
    gaps = exact_loo(**VARIANTS[table.index[0]]) - exact_loo(**VARIANTS[table.index[-1]])
    assert table["dse"].iloc[-1] == pytest.approx(np.sqrt(len(gaps) * gaps.var()), rel=0.03)
    assert table["weight"].sum() == pytest.approx(1)
    assert not any(note.startswith(f"{table.index[-1]}: Its distance") for note in table.notes)
    assert compat.imported("arviz").plot_compare(table) is not None
    totals_panel, paths = table.plot().axes
    assert [label.get_text() for label in totals_panel.get_yticklabels()] == list(table.index)
    assert paths.lines[-1].get_ydata()[-1] == pytest.approx(-abs(table["elpd_diff"].iloc[-1]))
    assert pickle.loads(pickle.dumps(table)).by_quarter.equals(table.by_quarter)


def test_stacking_weights_survive_scores_too_low_to_exponentiate():
    def variant(values):
        result = scores.Scores()
        pairs = zip(DATA.index, values, strict=False)
        result.add({quarter: scores.score(np.zeros((2, 20)), np.full((2, 20), value), 1.0) for quarter, value in pairs})
        return result

    # Each wins its quarters outright, so its weight is its share of them.
    wins = np.arange(20) < 15
    variants = {"a": np.where(wins, -900.0, -3000.0), "b": np.where(wins, -2000.0, -1000.0), "c": np.full(20, -9e4)}
    table = comparison_of({name: variant(values) for name, values in variants.items()}, "loo")
    assert_allclose(table["weight"], [0.75, 0.25, 0], atol=1e-3)
    assert_allclose(column(table, "elpd"), [values.sum() for values in variants.values()])


def test_mcse_is_the_spread_of_the_score_over_repeated_runs():
    rng, totals, errors = np.random.default_rng(0), [], []
    for _ in range(60):
        theta = np.repeat(rng.standard_normal((2, 100)), 4, axis=1)  # chains that move at every fourth draw
        each = scores.Scores()
        densities = [stats.norm.logpdf(y, 0.3 * theta) for y in (0.5, 1.0, 2.0)]  # whose errors go together
        each.add({DATA.index[t]: scores.score(-0.2 * density, density, 0.25) for t, density in enumerate(densities)})
        totals.append(each.by_quarter["elpd"].sum())
        errors.append(np.sqrt(each.variance))
    assert np.mean(errors) == pytest.approx(np.std(totals), rel=0.2)


def test_a_score_that_rests_on_few_draws_is_flagged_though_its_weights_are_fine():
    theta, y, sd = np.random.default_rng(0).standard_normal((4, 500)), 5.0, 0.3
    density = stats.norm.logpdf(y, theta, sd)
    far = scores.score(-density / 230, density, 1.0)
    assert far.pareto_k < 0.7 < far.score_k and far.score_draws < 3
    assert far.drift > 0 and far.elpd < stats.norm.logpdf(y, 0, np.hypot(1, sd)) - 1
    near = scores.score(np.zeros(theta.shape), stats.norm.logpdf(0.5, theta), 1.0)
    assert near.score_k < 0.7 and near.score_draws > 1000 and near.drift < 1e-3

    variants = {"far": scores.Scores(), "near": scores.Scores()}
    variants["far"].add({DATA.index[0]: far})
    variants["near"].add({DATA.index[0]: near})
    table = comparison_of(variants, "loo")
    assert table["warning"].to_dict() == {"near": False, "far": True}
    assert table["high_score_k"].to_dict() == {"near": 0, "far": 1}
    assert "far: In 1 of 1 quarters the score rests on a few draws" in repr(table)


def test_a_run_without_log_likelihoods_gets_them_and_drops_unsolvable_draws(tmp_path):
    bare = compat.groups_of(exact_run(200, with_log_likelihood=False))["posterior"].drop_attrs()
    nk.save_run(compat.from_groups({"posterior": bare}), tmp_path / "bare", objective_of())
    broken = bare.copy(deep=True)
    broken["sigma"][0, 0] = -1.0
    nk.save_run(compat.from_groups({"posterior": broken}), tmp_path / "broken", objective_of())
    table = nk.compare({"whole": exact_run(200), "bare": tmp_path / "bare", "broken": tmp_path / "broken"}, **QUIET)
    elpd = table.by_quarter["elpd"]
    assert_allclose(elpd["bare"], elpd["whole"], rtol=1e-8)
    assert_allclose(elpd["broken"], elpd["whole"], atol=0.02)
    assert "broken: 1 of 200 draws have no solution, and are left out." in table.notes
    assert sum("within the Monte Carlo error" in note for note in table.notes) == 2


@pytest.mark.parametrize("options", [{}, {"method": "lfo", "quarters": 1, "draws": 300}])
def test_a_run_that_fails_on_divergences_alone_is_named(posteriors, options):
    groups = compat.groups_of(posteriors["unshrunk"])
    groups["sample_stats"] = (groups["posterior"]["sigma"].draw % 10 == 0).to_dataset(name="diverging")
    table = nk.compare({"sound": posteriors["shrunk"], "divergent": compat.from_groups(groups)}, **options, **QUIET)
    (note,) = (note for note in table.notes if "has not converged" in note)
    assert note.startswith("divergent: The run has not converged. 10.0% of the trajectories diverged")


def test_runs_that_predict_different_things_are_refused(posteriors):
    def other(objective):
        return saved.assemble(
            with_priors(objective), {"posterior": compat.groups_of(posteriors["shrunk"])["posterior"]}, {}
        )

    def twice(m):
        _noise(m)
        m.observe("y", m.shock("u", sd=1))

    wider = nk.Model(twice, solver="perturbation1", priors=blueprint_of(noise).priors)
    revised, gap = DATA.copy(), DATA.copy()
    revised.loc["2001Q2", "x"], gap.loc["2003Q1", "x"] = 7.0, np.nan
    differences = {
        "differ in 1 of 30 values, first in x in 2001Q2: .* and 7.0": objective_of(revised),
        "x in 2003Q1: .* and missing": objective_of(gap),
        "different quarters: 2000Q1 to 2007Q2, and 2000Q1 to 2007Q1": objective_of(DATA[:-1]),
        "count different periods: 2000Q3 to 2007Q2, and 2001Q1 to": objective_of(presample=4),
        "only the second observes y": nk.Objective(wider, DATA.assign(y=X[::-1]), presample=PRESAMPLE),
    }
    for message, objective in differences.items():
        with pytest.raises(nk.InputError, match=f"'a' and 'b' cannot be compared.*{message}"):
            nk.compare({"a": posteriors["shrunk"], "b": other(objective)}, **QUIET)


def test_mistakes_are_named(posteriors, tmp_path):
    one = posteriors["shrunk"]
    mistakes = {
        "two or more runs, not 1": ({"a": one}, {}),
        "Give two or more runs": (one, {}),
        "need names": ([one, one], {}),
        "given twice": ([tmp_path, tmp_path], {}),
        "Run 'b': There is no finished run": ({"a": one, "b": tmp_path}, {}),
        "Run 'b': This is not a posterior": ({"a": one, "b": 3}, {}),
        "Did you mean 'lfo'": (posteriors, {"method": "lfo-cv"}),
        "takes no `quarters`": (posteriors, {"quarters": 4}),
        "draws must be a whole number": (posteriors, {"draws": 0}),
        "at most 27 can be scored": (posteriors, {"method": "lfo", "quarters": 28}),
        "up to 2000Q3, so at most 26 quarters": (posteriors, {"method": "lfo", "quarters": 27}),
        "Did you mean 'draws'": (posteriors, {"method": "lfo", "sampling": {"draw": 5}}),
        "chains must be a whole number": (posteriors, {"method": "lfo", "sampling": {"chains": 0}}),
    }
    for message, (sources, options) in mistakes.items():
        with pytest.raises(nk.InputError, match=message):
            nk.compare(sources, **options, **QUIET)


def test_leave_future_out_by_reweighting_equals_exact_window_posteriors():
    options = {"calibrated": {}, "pinned": PINNED}
    posteriors = {name: exact_run(300, **each) for name, each in options.items()}
    table = nk.compare(posteriors, method="lfo", quarters=4, sampling=SHORT, **QUIET)
    assert not table["refits"].any()
    for name, each in options.items():
        assert table.by_quarter.loc[name].index.equals(DATA.index[-4:])
        assert_allclose(table.by_quarter.loc[name, "elpd"], exact_lfo(4, **each), atol=0.005)
    # The full sample's calibration would have shown.
    leaky = exact_lfo(4, parameters={"mean": X.mean()})
    assert np.abs(leaky - exact_lfo(4)).max() > 0.1


WALKERS = {"shrunk": PINNED | {"scale": 4.0}, "unshrunk": PINNED | {"moments": "none"}}


@pytest.fixture(scope="module")
def walked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs")
    for name, options in WALKERS.items():
        nk.save_run(exact_run(300, **options), folder / name)
    folders = [folder / name for name in WALKERS]
    return folders, nk.compare(folders, method="lfo", quarters=10, sampling=SHORT, **QUIET)


def test_leave_future_out_refits_where_reweighting_fails(walked):
    folders, table = walked
    assert 0 < table.loc["shrunk", "refits"] < 10 and table.loc["unshrunk", "refits"] == 0
    assert not table["high_k"].any()
    for name, options in WALKERS.items():
        found, expected = table.by_quarter.loc[name], exact_lfo(10, **options)
        sound = found["score_k"] < scores.good_k(300)
        assert sound.sum() >= 7
        assert_allclose(found["elpd"][sound], expected[sound], rtol=0.05, atol=0.05)
        assert abs(found["elpd"].sum() - expected.sum()) < 3 * table.loc[name, "mcse"]

    refitted = table.by_quarter.loc["shrunk"].query("refit").index
    refits = sorted(folders[0].glob("leave-future-out/*/to-*"))
    assert [saved.problem_of(nk.load_run(refit)).objective.data.index[-1] + 1 for refit in refits] == list(refitted)


@pytest.mark.parametrize("expected", [0, 9])
def test_progress_counts_refits_by_their_cost_however_many_were_forecast(walked, expected, monkeypatch):
    folders, table = walked
    shown = []
    monkeypatch.setattr(LeaveFutureOut, "cost", lambda *_: Cost(expected, 0, 1000.0, 10.0))
    monkeypatch.setattr(Progress, "__exit__", lambda progress, *_: shown.append(progress._status()))
    nk.compare(folders, method="lfo", quarters=10, sampling=SHORT, **QUIET)
    work = 1000 * table["refits"].sum() + 2 * 10
    assert shown[-1] == f"{work:,} of {work:,} forecast core-seconds"


def test_an_interrupted_comparison_resumes_on_another_executor_to_the_same_result(walked, tmp_path, capsys):
    folders, unbroken = walked

    class Counting(ThreadPoolExecutor):
        def __init__(self, interrupt_at=None):
            super().__init__(1)
            self.names, self.interrupt_at = [], interrupt_at

        def submit(self, function, task):
            if task.name == self.interrupt_at:
                raise KeyboardInterrupt
            self.names.append(task.name)
            return super().submit(function, task)

    options = {"method": "lfo", "quarters": 10, "sampling": SHORT, "folder": tmp_path}
    with Counting("nuts0-0-0-50") as first, pytest.raises(KeyboardInterrupt):
        nk.compare(folders, executor=first, **options)
    told = capsys.readouterr().err
    assert 0 <= told.index("core-minutes") < told.index("shrunk: sampling the posterior")
    with Counting() as second, Counting() as third:
        for executor in (second, third):
            assert nk.compare(folders, executor=executor, **options).by_quarter.equals(unbroken.by_quarter)
    assert first.names.count("mode") + second.names.count("mode") == unbroken["refits"].sum()
    assert third.names == []


def test_the_command_saves_tables_and_a_plot_with_names_as_text(posteriors, tmp_path, capsys, monkeypatch):
    def command(*arguments):
        with pytest.raises(SystemExit) as end:
            main(["compare", *arguments])
        return end.value.code, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(route, "sample", None)  # none of this may refit
    odd = "=$\\b$<i>"
    nk.save_run(posteriors["shrunk"], "plain")
    nk.save_run(posteriors["unshrunk"], odd)
    status, printed, _ = command("plain", odd, "--out", "out")
    assert status == 0 and odd in printed
    saved = pd.read_csv("out/loo.csv", index_col="variant")
    assert column(saved, "elpd")["'" + odd] == pytest.approx(exact_loo(moments="none").sum(), abs=0.03)
    assert set(pd.read_csv("out/loo-by-quarter.csv")["variant"]) == {"plain", "'" + odd}
    assert imread("out/loo.png").std() > 0
    assert "<i>" not in nk.compare(["plain", odd], **QUIET)._repr_html_()

    status, printed, told = command("plain", odd, "--method", "lfo", "--draws", "100", "--dry-run", "--cores", "1")
    assert (status, printed) == (0, "") and "over 14 quarters should take roughly" in told
    for arguments in (["plain"], ["plain", "absent"], ["plain", odd, "--quarters", "4"]):
        status, _, told = command(*arguments)
        assert status == 2 and told.startswith("Error: ")


@pytest.mark.slow
def test_variants_and_refits_run_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    for name, options in WALKERS.items():
        nk.save_run(exact_run(300, **options), tmp_path / name)

    def fit(name, **where):
        return saved.parameter_draws(
            nk.sample(objective_of(**WALKERS[name]), seed=1, chains=2, tune=4, draws=9, **where)
        )

    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        options = ["--method=lfo", "--quarters=5", "--refit-draws=75", f"--scheduler={cluster.scheduler_address}"]
        with pytest.raises(SystemExit, match="0"):
            main(["compare", *(str(tmp_path / name) for name in WALKERS), f"--out={tmp_path}", *options])
        on_cluster = {"executor": client.get_executor(pure=False), "progress": False}
        with ThreadPoolExecutor() as threads:
            together = list(threads.map(lambda name: fit(name, folder=tmp_path / "new" / name, **on_cluster), WALKERS))

    found = pd.read_csv(tmp_path / "lfo-by-quarter.csv", index_col="variant").loc["shrunk"]
    assert found["refit"].any()
    assert_allclose(found["elpd"], exact_lfo(5, **WALKERS["shrunk"]), rtol=0.05)
    assert together[0].equals(fit("shrunk", **QUIET))


@pytest.mark.slow
def test_a_run_from_pymcs_own_sampler_is_scored(posteriors, tmp_path):
    pm, objective = compat.imported("pymc"), objective_of()
    with nk.pymc_model(objective):
        drawn = pm.sample(150, tune=100, chains=2, cores=1, random_seed=1, progressbar=False)
        nk.save_run(drawn, tmp_path / "bare", objective)
        pm.compute_log_likelihood(drawn, progressbar=False)
        nk.save_run(drawn, tmp_path / "whole", objective)
    table = nk.compare([tmp_path / "bare", tmp_path / "whole"], **QUIET)
    assert_allclose(table.by_quarter.loc["bare", "elpd"], table.by_quarter.loc["whole", "elpd"], rtol=1e-8)
    assert abs(column(table, "elpd")["bare"] - exact_loo().sum()) < 4 * table.loc["bare", "mcse"]
