"""LLVM vectors with Python's operators."""

import functools
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba.core import cgutils

DOUBLE, INT, BIT = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


@functools.lru_cache(maxsize=4096)
def constant(element: ir.Type, value: float, width: int) -> ir.Constant:
    return ir.Constant(ir.VectorType(element, width), [value] * width)


def broadcast(builder: ir.IRBuilder, scalar: ir.Value, width: int) -> ir.Value:
    blank = ir.Constant(ir.VectorType(scalar.type, width), ir.Undefined)
    first = builder.insert_element(blank, scalar, INT(0))
    return builder.shuffle_vector(first, blank, constant(ir.IntType(32), 0, width))


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *args: ir.Value) -> ir.Value:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


@dataclass(frozen=True, eq=False)
class Lanes:
    """A vector of doubles, 64-bit integers or truths. No operation has a fast-math flag."""

    builder: ir.IRBuilder
    value: ir.Value

    def like(self, other: "Lanes | float") -> "Lanes":
        if isinstance(other, Lanes):
            return other
        return self._new(constant(self.value.type.element, other, self.value.type.count))

    def intrinsic(self, name: str, *others: "Lanes | float") -> "Lanes":
        args = [self.value, *(self.like(other).value for other in others)]
        return self._new(
            call(self.builder, f"llvm.{name}.v{self.value.type.count}f64", self.value.type, *args)
        )

    def times_plus(self, factor: "Lanes | float", term: "Lanes | float") -> "Lanes":
        return self.intrinsic("fmuladd", factor, term)

    def select(self, then: "Lanes | float", otherwise: "Lanes") -> "Lanes":
        return self._new(self.builder.select(self.value, otherwise.like(then).value, otherwise.value))

    def reinterpreted(self) -> "Lanes":
        """Doubles as their bits, or bits as doubles."""
        other = INT if self._is_float else DOUBLE
        return self._new(self.builder.bitcast(self.value, ir.VectorType(other, self.value.type.count)))

    def joined(self, other: "Lanes") -> "Lanes":
        """One vector of twice the width."""
        return self._shuffled(other, range(2 * self.value.type.count))

    def part(self, index: int, width: int) -> "Lanes":
        return self._shuffled(self, range(index * width, (index + 1) * width))

    def compare(self, relation: str, other: "Lanes | float") -> "Lanes":
        instruction = self.builder.fcmp_ordered if self._is_float else self.builder.icmp_signed
        return self._new(instruction(relation, self.value, self.like(other).value))

    def __add__(self, other: "Lanes | float") -> "Lanes":
        return self._binary("fadd" if self._is_float else "add", other)

    def __sub__(self, other: "Lanes | float") -> "Lanes":
        return self._binary("fsub" if self._is_float else "sub", other)

    def __mul__(self, other: "Lanes | float") -> "Lanes":
        return self._binary("fmul" if self._is_float else "mul", other)

    def __truediv__(self, other: "Lanes | float") -> "Lanes":
        return self._binary("fdiv", other)

    def __and__(self, other: "Lanes | int") -> "Lanes":
        return self._binary("and_", other)

    def __or__(self, other: "Lanes | int") -> "Lanes":
        return self._binary("or_", other)

    def __xor__(self, other: "Lanes | int") -> "Lanes":
        return self._binary("xor", other)

    def __lshift__(self, other: int) -> "Lanes":
        return self._binary("shl", other)

    def __rshift__(self, other: int) -> "Lanes":
        return self._binary("lshr", other)

    def __lt__(self, other: "Lanes | float") -> "Lanes":
        return self.compare("<", other)

    def __gt__(self, other: "Lanes | float") -> "Lanes":
        return self.compare(">", other)

    def __neg__(self) -> "Lanes":
        return self._new(self.builder.fneg(self.value))

    def __invert__(self) -> "Lanes":
        return self ^ 1

    def __abs__(self) -> "Lanes":
        return self.intrinsic("fabs")

    @property
    def _is_float(self) -> bool:
        return self.value.type.element == DOUBLE

    def _shuffled(self, other: "Lanes", lanes: range) -> "Lanes":
        positions = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
        return self._new(self.builder.shuffle_vector(self.value, other.value, positions))

    def _binary(self, instruction: str, other: Any) -> "Lanes":
        return self._new(getattr(self.builder, instruction)(self.value, self.like(other).value))

    def _new(self, value: ir.Value) -> "Lanes":
        return Lanes(self.builder, value)
