"""What holds for the package as a whole: its released interface, and the rules of its layout that no linter has."""

import ast
import json

from helpers import ROOT
from surface import RELEASED, surface

SOURCES = sorted((ROOT / "nkbayes").rglob("*.py"))


def test_every_released_name_argument_and_flag_is_still_there():
    released, today = json.loads(RELEASED.read_text()), surface()
    assert len(released) > 100 and not released.keys() - today.keys()
    for name, arguments in released.items():
        for argument, then in arguments.items():
            now = today[name].get(argument)
            assert now and now["optional"] >= then["optional"] and then["position"] in (None, now["position"]), (
                name,
                argument,
            )
    for name, arguments in today.items():
        assert name in released and arguments.keys() <= released[name].keys(), f"{name} is new: run tests/surface.py"


def test_no_module_imports_anothers_private_name():
    private = [
        (path.name, alias.name)
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom)
        for alias in node.names
        if alias.name.startswith("_")
    ]
    assert not private


def test_no_two_modules_differ_by_a_plural():
    names = {path.stem for path in SOURCES}
    assert not names & {f"{name}s" for name in names}


def test_each_package_states_its_job_and_has_its_tests():
    for path in (ROOT / "nkbayes").glob("*/__init__.py"):
        assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8")))
        assert any((ROOT / "tests" / path.parent.name).glob("test_*.py")), path.parent.name
