"""Vector instructions, for where a compiler's own loops would spend their time on set-up."""

import contextlib
from functools import cache
from math import prod
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

CACHE_LINE = 8  # floats, which is also the widest vector


@cache
def processor() -> tuple[str, str]:
    """Its name and its features."""
    features = ""
    with contextlib.suppress(RuntimeError):  # LLVM cannot tell them on every system
        features = binding.get_host_cpu_features().flatten()
    return binding.get_host_cpu_name(), features


def vector_width() -> int:
    return 8 if "+avx512f" in processor()[1] else 4


def whole_lines(count: int) -> int:
    return -(-count // CACHE_LINE) * CACHE_LINE


def aligned_zeros(*shape: int) -> np.ndarray:
    """An array in which no vector straddles two cache lines, if a row is a whole number of them."""
    room = np.zeros(prod(shape) + CACHE_LINE)
    start = -(room.ctypes.data // 8) % CACHE_LINE
    return room[start : start + prod(shape)].reshape(shape)


def splat(builder: Any, vector: Any, number: Any) -> Any:
    first = builder.insert_element(vector(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


class Lanes:
    """A number or a vector in LLVM's code, whose operators write instructions. A product may fuse with a sum."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    def _like(self, other: Any) -> Any:
        kind = self.value.type
        if isinstance(other, Lanes):
            return other.value
        return kind([other] * kind.count) if isinstance(kind, ir.VectorType) else kind(other)

    def _with(self, instruction: str, other: Any) -> "Lanes":
        options = {"flags": ["contract"]} if instruction.startswith("f") else {}
        return Lanes(self.builder, getattr(self.builder, instruction)(self.value, self._like(other), **options))

    def _read_as(self, element: Any) -> "Lanes":
        kind = self.value.type
        kind = ir.VectorType(element, kind.count) if isinstance(kind, ir.VectorType) else element
        return Lanes(self.builder, self.builder.bitcast(self.value, kind))

    def __add__(self, other: Any) -> "Lanes":
        return self._with("add" if isinstance(other, int) else "fadd", other)

    def __sub__(self, other: Any) -> "Lanes":
        return self._with("fsub", other)

    def __mul__(self, other: Any) -> "Lanes":
        return self._with("fmul", other)

    def __truediv__(self, other: Any) -> "Lanes":
        return self._with("fdiv", other)

    def __lshift__(self, places: int) -> "Lanes":
        return self._with("shl", places)

    def __rshift__(self, places: int) -> "Lanes":
        return self._with("lshr", places)

    def __and__(self, mask: int) -> "Lanes":
        return self._with("and_", mask)

    def sum(self) -> Any:
        """Of its lanes, as a number."""
        total, count = self, self.value.type.count
        while count := count // 2:
            masks = (ir.VectorType(ir.IntType(32), count)(list(range(first, first + count))) for first in (0, count))
            low, high = (Lanes(self.builder, self.builder.shuffle_vector(total.value, total.value, m)) for m in masks)
            total = low + high
        return self.builder.extract_element(total.value, ir.IntType(32)(0))

    def bits(self) -> "Lanes":
        return self._read_as(ir.IntType(64))

    def as_float(self) -> "Lanes":
        return self._read_as(ir.DoubleType())

    def unless(self, left: "Lanes", comparison: str, right: float, then: Any) -> "Lanes":
        holds = self.builder.fcmp_ordered(comparison, left.value, self._like(right))
        return Lanes(self.builder, self.builder.select(holds, self._like(then), self.value))


def vector_at(builder: Any, data: Any, position: Any, width: int) -> Any:
    return builder.bitcast(builder.gep(data, [position]), ir.VectorType(ir.DoubleType(), width).as_pointer())


def load(builder: Any, data: Any, position: Any, width: int) -> Lanes:
    return Lanes(builder, builder.load(vector_at(builder, data, position, width), align=8))


@intrinsic
def use_widest_vectors(context: Any) -> Any:
    """In the calling kernel's loops. Left alone, LLVM uses half the width that recent Intel processors have."""

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')  # llvmlite has no name for it
        return context.get_dummy_value()

    return types.void(), generate
