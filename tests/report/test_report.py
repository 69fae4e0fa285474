"""The report: what it shows, what it says it lacks, and that users' text stays text."""

import base64
import re
from concurrent.futures import ThreadPoolExecutor
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr
from helpers import posterior_of
from pandas.testing import assert_frame_equal
from scipy import stats

import nkbayes as nk
from nkbayes.bayes import compat
from nkbayes.bayes.priors import with_priors
from nkbayes.cli import main
from nkbayes.models.published import published
from nkbayes.report.about_the_run import AboutTheRun
from nkbayes.report.computing import Computing, Request
from nkbayes.report.contents import Report
from nkbayes.report.page import render
from nkbayes.runs.saved import assemble

MARKUP = '<script>alert("{}")</script> & $\\oops$ {{{{ 7 * 7 }}}}'
NAMES = {kind: MARKUP.format(kind) for kind in ("model", "parameter", "shock", "series", "derived")}
NAMES["parameter"] = NAMES["parameter"].replace("/", "")  # which a saved run cannot hold
OWN_TAGS = "html head meta title style body h1 h2 h3 nav a div p section article img ul li small"
TABLE_TAGS = "table thead tbody tr th td"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts += [data.strip()] * bool(data.strip())

    def after(self, text, count=1):
        position = self.texts.index(text) + 1
        return self.texts[position : position + count]


def oddly_named(m):
    rho = m.parameter(NAMES["parameter"], 0.6, "(-1, 1)")
    x = m.variable("x", steady=0)
    m.equation("x", x, m.shock(NAMES["shock"], persistence=rho, sd=0.5))
    m.observe(NAMES["series"], 2 + x, error_sd=0.2)
    m.derived(NAMES["derived"], 10 * rho)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    priors = {NAMES["parameter"]: {"distribution": "beta", "mean": 0.5, "sd": 0.2}}
    model = nk.Model(oddly_named, name=NAMES["model"], priors=priors, solver="perturbation1")
    objective = nk.Objective(model, model.solve().simulate(40, seed=1, measurement_errors=True))
    return posterior_of(objective, **{NAMES["parameter"]: [0.3, 0.4, 0.5, 0.6, 0.7]})


@pytest.fixture(scope="module")
def page(run):
    return Page(Report(run, 5).html())


@pytest.fixture(scope="module")
def folder(small_objective, tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    nk.save_run(posterior_of(small_objective, rho=[0.3, 0.5, 0.6, 0.7, 0.8]), folder)
    return folder


def test_users_names_stay_text(page):
    assert {tag for tag, _ in page.tags} <= {*OWN_TAGS.split(), *TABLE_TAGS.split()}
    for name in NAMES.values():
        assert any(name in text for text in page.texts)
    images = [attributes for tag, attributes in page.tags if tag == "img"]
    assert all(set(image) == {"src", "alt"} for image in images)
    assert images[-1]["alt"] == f"Shock {NAMES['shock']}"


def test_the_page_asks_for_nothing_outside_itself(page):
    assert all(attributes["href"].startswith("#") for _, attributes in page.tags if "href" in attributes)
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) == 6  # priors, moments, traces, fit, innovations, one shock
    for source in sources:
        assert base64.b64decode(source.removeprefix("data:image/png;base64,")).startswith(b"\x89PNG")


def test_figures_are_the_posteriors(page):
    assert page.after(NAMES["derived"], 2) == ["5", "3.2 to 6.8"]
    assert float(page.after("sd", 2)[1]) == pytest.approx(0.5 / np.sqrt(1 - 0.5**2), abs=0.005)


def test_sections_say_what_they_lack(page):
    assert "m.discount_factor" in page.after("Through history; By cause; Each shock's share")[0]
    assert "only one shock" in page.after("One shock switched off at a time")[0]
    assert any(text.startswith("No figures are published") for text in page.texts)
    assert any("NOT converged" in text for text in page.texts)


def test_it_opens_with_the_verdict_and_the_estimates_and_diagnostics_follow(page):
    assert page.texts[page.texts.index("Estimates") - 1].startswith("The chains have NOT converged")
    order = ["Parameters", "Means and standard deviations", "Convergence"]
    assert sorted(order, key=page.texts.index) == order
    prior = stats.beta(2.625, 2.625).ppf([0.05, 0.95])
    assert page.after(NAMES["parameter"], 3) == ["0.5", "0.32 to 0.68", "{:.4g} to {:.4g}".format(*prior)]


def run_of_ones_own(objective, **variables):
    """Four well-mixed chains of 500 draws, with a user's variables added. Those of three dimensions have two sides."""
    rng, problem = np.random.default_rng(0), with_priors(objective)
    draws = {name: rng.normal(objective.parameters[name], 1e-3, (4, 500)) for name in problem.priors} | variables
    coords = {"chain": range(4), "draw": range(500), "side": ["left", "right"]}
    group = xr.Dataset({name: (list(coords)[: each.ndim], each) for name, each in draws.items()}, coords)
    return AboutTheRun(assemble(problem, {"posterior": group}, {}))


def test_a_vector_of_the_users_own_pymc_model_is_checked_entry_by_entry(small_objective):
    hyper = np.random.default_rng(1).normal([0, 10], 1, (4, 500, 2))
    hyper[0, :, 1] += 3  # one chain is elsewhere
    run = run_of_ones_own(small_objective, hyper=hyper)
    assert "NOT converged" in run.verdict
    assert re.fullmatch(r"R-hat is above 1.01 for hyper\[right\] \([\d.]+\)\.", run.convergence("").facts[0])
    assert compat.summary(run.posterior).loc["hyper[right]", "5%"] == np.quantile(hyper[..., 1], 0.05)


@pytest.mark.parametrize("value", [0.0, 0.1, np.nan])
def test_a_constant_of_the_users_own_is_named_and_not_checked(small_objective, value):
    run = run_of_ones_own(small_objective, spread=np.random.default_rng(1).normal([value, 1], [0, 1], (4, 500, 2)))
    assert run.verdict.startswith("The chains have converged")
    assert run.convergence("").facts == ["Note: The same in every draw, and so not checked: spread[left]."]


@pytest.mark.parametrize("stuck", [{"rho": [0.5] * 4}, {"hyper": [0.1, 0.2, 0.3, 0.4]}])
def test_chains_that_never_move_still_fail(small_objective, stuck):
    ((name, starts),) = stuck.items()
    run = run_of_ones_own(small_objective, **{name: np.repeat(starts, 500).reshape(4, 500)})
    assert "NOT converged" in run.verdict and "not checked" not in " ".join(run.convergence("").facts)


def forward_looking(m):
    """Indeterminate for a above 1."""
    x = m.variable("x", steady=0)
    m.equation("x", x, m.parameter("a", 0.5) * m.expect(m.lead(x)) + m.shock("z", persistence=0.5, sd=1))
    m.observe("x", error_sd=0.1)


@pytest.mark.parametrize("method, options", [("impulse_responses", {"shock": "z"}), ("moments", {})])
def test_results_in_parts_are_those_of_all_draws_at_once(method, options):
    model = nk.Model(
        forward_looking, solver="perturbation2", priors={"a": {"distribution": "normal", "mean": 1, "sd": 1}}
    )
    objective = nk.Objective(model, model.solve().simulate(40, seed=1))
    results = nk.Results(posterior_of(objective, a=[0.3, 1.5, 0.6, 0.7, 1.2]))  # one part has no value at all
    with ThreadPoolExecutor(3) as pool:
        found = Computing(results, 5, {"it": Request(method, options)}, pool).result("it")
    assert_frame_equal(found.table(), getattr(results, method)(**options).table())
    assert found.notes == ["2 of 5 draws have no value, and are left out."]


def test_the_command_writes_the_page(folder):
    with pytest.raises(SystemExit, match="0"):
        main(["report", str(folder), "--draws", "2"])
    assert "Euler errors" in Page((folder / "report.html").read_text(encoding="utf-8")).texts


def test_only_an_earlier_report_is_replaced(folder, tmp_path, capsys):
    path = tmp_path / "index.html"
    arguments = ["report", str(folder), "--draws", "1", "--out", str(path)]
    path.write_text("<p>My home page</p>")
    with pytest.raises(SystemExit, match="2"):
        main(arguments)
    assert "not an earlier report" in capsys.readouterr().err
    assert path.read_text() == "<p>My home page</p>"
    path.write_text(render("An earlier report", "", []), encoding="utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(arguments)
    assert "Euler errors" in path.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["{}/nowhere"], "no finished run"),
        (["{}", "--out", "{}/posterior.nc"], "must name an HTML file"),
        (["{}", "--benchmarks", "{}/absent.csv"], "absent.csv"),
        (["{}", "--draws", "0"], "--draws"),
    ],
)
def test_mistakes_get_a_message(folder, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main(["report", *(argument.format(folder) for argument in arguments)])
    assert message in capsys.readouterr().err


def test_published_figures_go_by_model_moments_and_solver():
    assert published("andreasen2024", "CS + M", "projection")[1] == "M+CS"
    assert published("andreasen2024", "none", "projection")[1] == "none"
    assert published("andreasen2024", "CS", "projection") is None
    assert published("andreasen2024", "M+CS", "perturbation2") is None


@pytest.mark.slow
def test_the_baselines_tables_stand_beside_the_published_ones(baseline_objective, monkeypatch):
    for module in ("computing", "about_the_run"):  # drawing is most of the time
        monkeypatch.setattr(f"nkbayes.report.{module}.encoded", lambda figure: "")
    page = Page(Report(posterior_of(baseline_objective, chi=[5.82, 5.83]), 2).html())
    assert not any(text.startswith("Not shown") for text in page.texts)
    assert {"-11.460 (6.214)", "-2.39 (-4.09, -0.70)", "18.57", "2.81", "88.92", "0.820"} <= set(page.texts)
