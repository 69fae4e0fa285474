"""How every Numba kernel is compiled, and kept on disk.

Numba's own cache fails on a damaged file, can mix up entries that two processes write at once, and misses
changes to a kernel's callees. Here each entry is one file, named by all that it depends on, with a checksum.
Whatever goes wrong with it, the kernel is compiled again.

All that the package uses of Numba's private parts is in this module.
"""

import contextlib
import hashlib
import inspect
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, compiler, serialize

from nkbayes.support.storage import cache_folder, write_atomically

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
# Their plain functions end up in kernels all the same.
_CODE_GENERATORS = tuple(f"nkbayes.numerics.{name}" for name in ("simd", "fours", "elementary", "lapack", "stages"))


@cache
def _sources(module: str) -> frozenset[bytes]:
    """Digests of a module, and of each module that it takes compiled functions from."""
    digests = {hashlib.sha256(inspect.getsource(sys.modules[name]).encode()).digest() for name in (module, __name__)}
    for value in vars(sys.modules[module]).values():
        home = getattr(value, "__module__", None)
        if home != module and (isinstance(value, numba.core.dispatcher.Dispatcher) or home in _CODE_GENERATORS):
            digests |= _sources(home)
    return frozenset(digests)


class _Cache(caching.NullCache):
    def __init__(self, function: Callable[..., Any], variant: str) -> None:
        self._function, self._variant = function, variant

    def _path(self, signature: Any, codegen: Any) -> Path:
        module, name = self._function.__module__, self._function.__name__
        parts = (
            module,
            name,
            self._variant,
            str(signature),
            sorted(_sources(module)),
            codegen.magic_tuple(),
            numba.__version__,
            sys.version,
        )
        return cache_folder("kernels") / f"{name}-{hashlib.sha256(repr(parts).encode()).hexdigest()[:24]}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            if payload := read_checked(self._path(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(payload))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            if not compiled.library.has_dynamic_globals:  # addresses that hold in this process only
                write_checked(self._path(signature, compiled.codegen), serialize.dumps(compiled._reduce()))


def read_checked(path: Path) -> bytes | None:
    with contextlib.suppress(OSError):
        content = path.read_bytes()
        if content[:32] == _checksum(path, content[32:]):
            return content[32:]
    return None


def write_checked(path: Path, payload: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, _checksum(path, payload) + payload)


def _checksum(path: Path, payload: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + payload).digest()


def kernel(function: Callable[..., Any], variant: str = "", **options: Any) -> Any:
    """Compile on first use.

    Kernels release the GIL, and give inf or NaN where Python would raise. They may fuse a multiplication
    with an addition, but take no other liberty with floating point, so their callers can test for NaN.
    A closure names what it closes over in `variant`.
    """
    compiled = numba.njit(**_OPTIONS | {"no_cfunc_wrapper": True} | options)(function)
    compiled._cache = _Cache(function, variant)
    return compiled


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel for the inside of a hot loop. It cannot allocate, and so need not count references to arrays."""
    return kernel(function, _nrt=False)


def addressed_kernel(function: Callable[..., Any], allocates: bool, variant: str = "") -> Callable[[Any], int]:
    """For each signature, the address of the compiled function. An entry for Python would be slow to compile."""
    compiled = kernel(function, variant, _nrt=allocates, no_cpython_wrapper=True, no_cfunc_wrapper=False)

    def address(signature: Any) -> int:
        compiled.compile(signature)
        return numba.types.CompileResultWAP(compiled.overloads[signature.args]).__wrapper_address__()

    return address
