"""What the code imports is what pyproject.toml declares."""

import ast
import re
import sys
import tomllib

import pytest
from helpers import ROOT

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
EXTRAS = PROJECT["optional-dependencies"]
# Modules that a requirement of another name brings. ArviZ 1 is a bundle, and ArviZ 0 has no arviz_stats to declare.
BROUGHT_BY = {"arviz_stats": "arviz", "distributed": "dask"}
# The package's own modules that may need an extra
NEED_AN_EXTRA = {"bayes/jax.py": "jax", "cli/options.py": "dask"}
NEVER_IMPORTED = {"h5py"}  # h5netcdf needs it, but no longer brings it


def names_in(requirements):
    return {re.match(r"[\w.-]+", each)[0].lower().replace("-", "_") for each in requirements}


def _modules(node):
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, level=0):
            return [module]
        case ast.Call(
            ast.Name("imported" | "import_module") | ast.Attribute(attr="imported" | "import_module"),
            [ast.Constant(name)],
        ):
            return [name]
    return []


def imported_by(path):
    """Packages from outside, wherever in the file they are imported."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    packages = {module.partition(".")[0] for node in ast.walk(tree) for module in _modules(node)}
    return {BROUGHT_BY.get(name, name) for name in packages - sys.stdlib_module_names - {"nkbayes"}}


def test_the_package_declares_all_that_it_imports_and_no_more():
    declared, used = names_in(PROJECT["dependencies"]), set()
    for path in (ROOT / "nkbayes").rglob("*.py"):
        name, packages = path.relative_to(ROOT / "nkbayes").as_posix(), imported_by(path)
        assert not packages - declared - names_in(EXTRAS.get(NEED_AN_EXTRA.get(name), [])), name
        used |= packages
    assert declared - used <= NEVER_IMPORTED


@pytest.mark.parametrize("folder", ["tests", "benchmarks", "examples", "notebooks", "docs", "data"])
def test_the_scripts_import_only_what_some_extra_declares(folder):
    declared = names_in(PROJECT["dependencies"]).union(*map(names_in, EXTRAS.values()))
    scripts = list((ROOT / folder).rglob("*.py"))
    own = {path.stem for path in [*scripts, *(ROOT / "tests").glob("*.py")]}
    assert scripts and not {name for path in scripts for name in imported_by(path)} - declared - own


def test_every_dependency_has_a_lowest_version():
    assert all(">=" in each for each in PROJECT["dependencies"])
