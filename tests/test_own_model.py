"""The code of docs/own-model.md runs, and does what the page says."""

import re
import shlex
from functools import partial

import pytest
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli import main

PAGE = (ROOT / "docs" / "own-model.md").read_text(encoding="utf-8")
*BLOCKS, SAMPLING = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
COMMANDS = re.findall(r"^nkbayes (.*)", PAGE, re.MULTILINE)
PRIOR_SD = {"kappa": 0.10, "phi": 0.40, "rho": 0.15, "sigma": 0.010}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("own-model")


@pytest.fixture(scope="module")
def names(folder):
    names = {}
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        exec("\n".join(BLOCKS), names)
    return names


def run(command, *more):
    arguments = [str(ROOT / word) if word.startswith("examples/") else word for word in shlex.split(command)]
    with pytest.raises(SystemExit, match="0"):
        main([*arguments, *more])


def test_the_page_lists_the_example_and_every_declaration():
    assert (ROOT / "examples" / "small_nk.py").read_text(encoding="utf-8").endswith(BLOCKS[0])
    for method in vars(nk.Equations):
        assert method.startswith("_") or re.search(rf"`(m\.)?{method}\(", PAGE), method


def test_the_numerical_steady_state_is_the_textbooks(names):
    assert names["growth"].solve().derived["capital_output"] == pytest.approx(0.36 / (1 / 0.99 - 0.975) / 4)


def test_the_example_solves_from_the_command_line(capsys):
    run(COMMANDS[0])
    assert "term_premium_5y" in capsys.readouterr().out


@pytest.mark.slow
def test_the_commands_fit_the_example_and_report_on_it(names, folder, monkeypatch):
    monkeypatch.chdir(folder)
    run(COMMANDS[1], "--draws", "10", "--tune", "10", "--chains", "1", "--cores", "1")
    run(COMMANDS[2], "--draws", "3")
    assert "Shock policy" in (folder / "runs/small/report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_hand_written_model_recovers_the_parameters(names, monkeypatch):
    import pymc as pm

    def briefly(sample, **options):
        return sample(**options | {"draws": 50, "tune": 110, "chains": 1, "progressbar": False})

    monkeypatch.setattr(pm, "sample", partial(briefly, pm.sample))
    exec(SAMPLING, names)
    table = names["recovered"]
    assert ((table["mean"] - table["truth"]).abs() < 3 * table["sd"]).all()
    for name in table.index:  # so it is not just a wide prior that covers the truth
        assert table.loc[name, "sd"] < 0.5 * PRIOR_SD[name]
