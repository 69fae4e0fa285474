"""A bad cache costs time, never a wrong answer or a hang."""

import os
import subprocess
import sys

import casadi as ca
import numba
import numpy as np
import pytest

from nkbayes.numerics.formulas import Formulas
from nkbayes.numerics.kernel import inner_kernel, kernel


def triple(x):
    return 3 * x


def compilations(folder, monkeypatch):
    """How often a new copy of the kernel had to be compiled."""
    monkeypatch.setenv("NKBAYES_CACHE_DIR", str(folder))
    compiled = kernel(triple)
    assert (compiled(2), compiled(0.5)) == (6, 1.5)
    return compiled.stats.cache_misses.total()


def flip_a_bit(content):
    flipped = np.frombuffer(content, np.uint8).copy()
    flipped[len(flipped) // 2] ^= 1
    return flipped.tobytes()


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-50], flip_a_bit])
def test_a_damaged_entry_is_compiled_again_and_mended(tmp_path, monkeypatch, damage):
    assert [compilations(tmp_path, monkeypatch) for _ in range(2)] == [2, 0]
    entry = min((tmp_path / "kernels").iterdir())
    entry.write_bytes(damage(entry.read_bytes()))
    assert [compilations(tmp_path, monkeypatch) for _ in range(2)] == [1, 0]


def test_swapped_entries_are_not_trusted(tmp_path, monkeypatch):
    compilations(tmp_path, monkeypatch)
    first, second = (tmp_path / "kernels").iterdir()
    first.write_bytes(second.read_bytes())
    assert compilations(tmp_path, monkeypatch) == 1


def test_a_cache_that_cannot_be_written_is_done_without(tmp_path, monkeypatch):
    (tmp_path / "file").touch()  # nobody, not even root, can make a folder inside a file
    assert [compilations(tmp_path / "file", monkeypatch) for _ in range(2)] == [2, 2]


def test_processes_can_fill_one_cache_at_once(tmp_path):
    program = "import numpy as n; from nkbayes.numerics.polynomials import basis_of as b;"
    program += "print(b((1,), 3).at(n.array([[2.]])).sum())"
    environment = os.environ | {"NKBAYES_CACHE_DIR": str(tmp_path)}
    for count in (3, 1):
        processes = [
            subprocess.Popen([sys.executable, "-c", program], env=environment, stdout=subprocess.PIPE)
            for _ in range(count)
        ]
        assert [float(process.communicate(timeout=300)[0]) for process in processes] == [15] * count
    assert len(list((tmp_path / "kernels").iterdir())) == 1


def test_numbas_private_parts_are_where_the_package_looks_for_them():
    compiled = numba.njit(lambda x: x)
    compiled(1)
    (result,) = compiled.overloads.values()
    wanted = [(compiled, "_cache"), (result, "_reduce"), (type(result), "_rebuild"), (result, "codegen")]
    missing = [f"{type(owner).__name__}.{name}" for owner, name in wanted if not hasattr(owner, name)]
    assert not missing, f"Numba {numba.__version__} has moved {missing}: mend numerics/kernel.py"
    with pytest.raises(numba.core.errors.NumbaError, match="NRT"):  # the option that forbids allocating
        inner_kernel(lambda n: np.zeros(n).sum())(3)


def test_damaged_machine_code_of_formulas_is_made_again(tmp_path, monkeypatch):
    monkeypatch.setenv("NKBAYES_CACHE_DIR", str(tmp_path))
    a, x = ca.SX.sym("a"), ca.SX.sym("x")
    for _ in range(3):
        assert Formulas(a, [a * x + 1], x)(np.array([2.0]), np.array([[3.0, 4.0]]))[0].tolist() == [[7, 9]]
        (entry,) = (tmp_path / "kernels").glob("formulas-*")
        entry.write_bytes(flip_a_bit(entry.read_bytes()))
