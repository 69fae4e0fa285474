"""Stages: compiled functions that work in place, and calls of them whose arguments are fixed once.

A `Call` is a row of 64-bit words: where to jump, then each argument's address and shape, or its value. Compiled code
can `invoke` any such row by its address. So a list of calls runs without Python and without the GIL, and a stage can
be handed other stages without their being compiled into it again.

A stage returns 0, or a positive status that says what went wrong. It passes on a negative one from a call.
"""

import ctypes
import struct
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from nkbayes.numerics.kernel import addressed_kernel

RAISED = -1  # the status of a Python function that raised an exception
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)
_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, bool: types.boolean, float: types.float64}


def _word_at(builder: Any, address: Any, position: int) -> Any:
    return builder.load(builder.gep(builder.inttoptr(address, _WORD.as_pointer()), [_WORD(position)]))


def _jump(builder: Any, address: Any, arguments: list[Any]) -> Any:
    kind = ir.FunctionType(_WORD, [argument.type for argument in arguments])
    return builder.call(builder.inttoptr(address, kind.as_pointer()), arguments)


@intrinsic
def invoke(context: Any, call: Any) -> Any:
    """In a kernel: run a `Call`, which arrives there as an integer, and give its status."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _jump(builder, _word_at(builder, arguments[0], 0), arguments)

    return types.int64(types.int64), generate


@intrinsic
def floats_at(context: Any, address: Any, count: Any) -> Any:
    """In a kernel: the vector that lies at an address."""
    vector = types.float64[::1]
    return vector(types.int64, types.int64), lambda context, builder, _, words: _read(
        context, builder, vector, iter(words)
    )


def _read(context: Any, builder: Any, kind: Any, words: Any) -> Any:
    """The next argument, from the words that `_pack` wrote."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_read(context, builder, member, words) for member in kind])
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    if not isinstance(kind, types.Array):
        return context.cast(builder, next(words), types.int64, kind)
    place = cgutils.alloca_once(builder, context.get_value_type(kind))
    array = context.make_array(kind)(context, builder, ref=place)
    data, shape = builder.inttoptr(next(words), array.data.type), [next(words) for _ in range(kind.ndim)]
    strides = [_WORD(kind.dtype.bitwidth // 8 if kind.dtype != types.boolean else 1)]
    for size in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], size))
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None)
    return builder.load(place)


def _pack(argument: Any, words: list[int]) -> Any:
    """Add the argument's words, and return a key for its type."""
    kind = type(argument)
    if kind is np.ndarray:
        if not (argument.flags.c_contiguous and argument.ndim):
            raise TypeError("A stage takes contiguous arrays only.")
        words += (argument.ctypes.data, *argument.shape)
        return argument.dtype, argument.ndim
    if isinstance(argument, tuple):
        return kind, tuple([_pack(member, words) for member in argument])
    if isinstance(argument, float):
        words += struct.unpack("q", struct.pack("d", argument))
        return float
    words.append(argument.address if isinstance(argument, Call) else int(argument))
    return bool if kind is bool else int


def _type_of(key: Any) -> Any:
    if key in _SCALARS:
        return _SCALARS[key]
    if isinstance(key[0], np.dtype):
        return types.Array(numba.from_dtype(key[0]), key[1], "C")
    return types.BaseTuple.from_types([_type_of(member) for member in key[1]], key[0])


@cache
def _entry_for(kinds: tuple[Any, ...]) -> tuple[int, Any]:
    """The address of a function that reads such arguments from a call's words, and jumps to its stage."""

    @intrinsic
    def unpack_and_jump(context: Any, call: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            words = (_word_at(builder, arguments[0], position) for position in range(1, 2**31))
            return _jump(builder, next(words), [_read(context, builder, kind, words) for kind in kinds])

        return types.int64(types.int64), generate

    def entry(call: int) -> int:
        return unpack_and_jump(call)

    compiled = addressed_kernel(entry, False, repr(kinds))
    return compiled(types.int64(types.int64)), compiled


_python_entry = cache(_ENTRY)
_raised: dict[int, BaseException] = {}  # by thread: in a Python stage, however deep, until its outermost call ends


class Call:
    """A stage with its arguments, which it keeps alive. Calling it gives the status."""

    def __init__(self, words: list[int], arguments: Any) -> None:
        self._words, self.arguments = (ctypes.c_int64 * len(words))(*words), arguments
        self.address = ctypes.addressof(self._words)

    def __call__(self) -> int:
        status = _python_entry(self._words[0])(self.address)
        if _raised and threading.get_ident() in _raised:
            raise _raised.pop(threading.get_ident())
        return status


class Stage:
    """Its arguments are contiguous arrays, numbers, calls, and tuples of those. It is compiled on first use."""

    def __init__(self, function: Callable[..., int], allocates: bool = False) -> None:
        self.function, self._compile = function, addressed_kernel(function, allocates)
        self._addresses: dict[Any, tuple[int, int]] = {}

    def bound(self, *arguments: Any) -> Call:
        words = [0, 0]
        key = _pack(arguments, words)
        if key not in self._addresses:
            kinds = tuple(map(_type_of, key[1]))
            self._addresses[key] = _entry_for(kinds)[0], self._compile(types.int64(*kinds))
        words[:2] = self._addresses[key]
        return Call(words, arguments)

    def __call__(self, *arguments: Any) -> int:
        return self.bound(*arguments)()


class _PythonCall(Call):
    def __init__(self, function: Callable[..., int], arguments: Any) -> None:
        super().__init__([ctypes.cast(_call_back, ctypes.c_void_p).value or 0, id(self)], arguments)
        self.function = function


@_ENTRY
def _call_back(address: int) -> int:
    try:
        call: Any = ctypes.py_object.from_address(address + 8).value
        with np.errstate(all="ignore"):
            return call.function(*call.arguments) or 0
    except BaseException as error:  # it cannot pass through compiled code
        _raised.setdefault(threading.get_ident(), error)
        return RAISED


class PythonStage(Stage):
    """For what is rare, and not worth compiling. It takes the GIL, can have any arguments, and may raise."""

    def __init__(self, function: Callable[..., int]) -> None:
        self.function = function

    def bound(self, *arguments: Any) -> Call:
        return _PythonCall(self.function, arguments)


stage, python_stage = Stage, PythonStage
allocating_stage = partial(Stage, allocates=True)  # only this kind may make arrays, or call a kernel that does
