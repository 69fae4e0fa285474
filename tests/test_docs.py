"""The code on every page runs, in order and with short chains, and does what the page says."""

import re
import shlex
import shutil

import pytest
from helpers import ROOT

import nkbayes as nk
from nkbayes.cli import main
from nkbayes.sampling import route

DOCS = ROOT / "docs"
BLOCK = re.compile(r'^```(\w*)(?: title="(.*?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
PAGES = {
    str(path.relative_to(DOCS)): BLOCK.findall(path.read_text(encoding="utf-8")) for path in sorted(DOCS.rglob("*.md"))
}
WITH_CODE = [page for page, blocks in PAGES.items() if any(kind in ("python", "sh") for kind, *_ in blocks)]
PRIOR_SD = {"kappa": 0.10, "phi": 0.40, "rho": 0.15, "sigma": 0.010}


@pytest.fixture
def run_page(tmp_path, monkeypatch):
    import pymc as pm

    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    sample, smc = pm.sample, pm.sample_smc
    monkeypatch.setattr(pm, "sample", lambda **given: sample(**given | {"draws": 50, "tune": 110, "chains": 1}))
    briefly = {"tune": 4, "chains": 1, "cores": 1}
    monkeypatch.setattr(
        pm,
        "sample_smc",
        lambda draws, *rest, **given: smc(draws, *rest, **given) if rest else smc(32, **given | briefly),
    )

    def run(page):
        method = "emulator" if page == "how-to/compare.md" else "nuts"  # only that page needs the evidence
        monkeypatch.setattr(route, "DEFAULTS", route.DEFAULTS | {"draws": 6, "tune": 4, "chains": 2, "method": method})
        names = {"__name__": "__main__"}
        for kind, file, code in PAGES[page]:
            if file:
                (tmp_path / file).write_text(code)
            elif kind == "python":
                exec(code, names)
            elif kind == "sh":
                for line in code.replace("--draws 1000", "--draws 10").splitlines():
                    program, *arguments = shlex.split(line, comments=True)
                    assert program == "nkbayes"
                    with pytest.raises(SystemExit, match="^0$"):
                        main(arguments)
        return names

    return run


def test_every_block_says_whether_it_is_run():
    assert {kind for blocks in PAGES.values() for kind, *_ in blocks} <= {"python", "sh", "toml", "text"}


def test_the_page_lists_the_example():
    assert (ROOT / "examples" / "small_nk.py").read_text(encoding="utf-8").endswith(PAGES["how-to/model.md"][0][2])


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"^::: nkbayes\.(\S+)", (DOCS / "reference" / "python.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    assert set(nk.__all__) <= set(listed)


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_CODE)
def test_a_pages_code_runs(page, run_page, tmp_path, recwarn):
    names = run_page(page)
    assert not [each for each in recwarn if each.category in (nk.DataWarning, nk.DynareNotice)]
    if page == "how-to/model.md":
        assert names["growth"].solve().derived["capital_output"] == pytest.approx(0.36 / (1 / 0.99 - 0.975) / 4)
        assert "Shock policy" in (tmp_path / "runs/small/report.html").read_text(encoding="utf-8")
    if page == "how-to/pymc.md":
        table = names["recovered"]
        assert ((table["mean"] - table["truth"]).abs() < 3 * table["sd"]).all()
        for name in table.index:  # so it is not just a wide prior that covers the truth
            assert table.loc[name, "sd"] < 0.5 * PRIOR_SD[name]
