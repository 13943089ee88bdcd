"""A Numba intrinsic from a generated function.

Numba's own front end takes about a millisecond for each operation and leaves vectorising to chance.
The writer's language is small enough to lower directly: floats are vectors, whole numbers are
shared by all lanes, and a product that is added on the same line is fused with the sum.
A tuple of vectors is one wider vector.
"""

import ast
import inspect
import operator
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from kernels.simd.functions import FUNCTIONS
from kernels.simd.lanes import BIT, DOUBLE, INT, Lanes, constant
from kernels.simd.memory import ARGUMENTS, Memory

_ON_LANES: dict[type, Callable[..., Lanes]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.USub: operator.neg,
    ast.Invert: operator.invert,
}
_ON_INDICES = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.USub: "neg", ast.Not: "not_"}
_RELATIONS = {ast.Lt: "<", ast.LtE: "<=", ast.Eq: "=="}
_NUMBERED = re.compile(r"[ivx]\d+")  # the writer's counters, values and variables


def lanewise(width: int, optimise: bool) -> Callable[[Callable[..., None]], Any]:
    def decorate(function: Callable[..., None]) -> Any:
        def emit(context: Any, builder: ir.IRBuilder, signature: Any, args: list[ir.Value]) -> ir.Value:
            arrays = zip(signature.args[:-1], args[:-1], strict=True)
            pointers = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
            kernel = _Program(builder.module, width, optimise).define(_body(function), {})
            builder.call(kernel, [*pointers, args[-1]])
            return context.get_dummy_value()

        @intrinsic
        def lowered(
            typing: Any,
            columns: Any,
            settings: Any,
            results: Any,
            work: Any,
            numbers: Any,
            indices: Any,
            count: Any,
        ) -> Any:
            return types.void(columns, settings, results, work, numbers, indices, count), emit

        return lowered

    return decorate


def _body(function: Callable[..., None]) -> list[ast.stmt]:
    tree = ast.parse(inspect.getsource(inspect.getmodule(function)))  # type: ignore[arg-type]
    return next(n.body for n in tree.body if isinstance(n, ast.FunctionDef) and n.name == function.__name__)


@dataclass
class _Program:
    """The kernel and its subroutines, each of which takes the outer names that it reads as arguments."""

    module: ir.Module
    width: int
    optimise: bool
    bodies: dict[str, list[ast.stmt]] = field(default_factory=dict)
    outer_names: dict[str, list[str]] = field(default_factory=dict)
    functions: dict[str, ir.Function] = field(default_factory=dict)

    def declare(self, name: str, body: list[ast.stmt]) -> None:
        names = [n for statement in body for n in ast.walk(statement) if isinstance(n, ast.Name)]
        read = {outer for n in names for outer in self.outer_names.get(n.id, [n.id])}
        own = {n.id for n in names if isinstance(n.ctx, ast.Store)}
        self.bodies[name], self.outer_names[name] = body, sorted(filter(_NUMBERED.fullmatch, read - own))

    def define(self, body: list[ast.stmt], outer: dict[str, ir.Value]) -> ir.Function:
        signature = ir.FunctionType(ir.VoidType(), [*ARGUMENTS.values(), *(x.type for x in outer.values())])
        target = ir.Function(self.module, signature, self.module.get_unique_name("lanes"))
        target.linkage = "internal"
        target.attributes.add("noinline")  # or Numba's wrappers would each compile a copy
        if not self.optimise:
            target.attributes.add("optnone")
        for pointer in target.args[: len(ARGUMENTS) - 1]:
            pointer.add_attribute("noalias")
        for part in body:
            if isinstance(part, ast.FunctionDef):
                self.declare(part.name, part.body)
        body = [statement for statement in body if not isinstance(statement, ast.FunctionDef)]
        builder = ir.IRBuilder(target.append_basic_block())
        lowering = _Lowering(builder, self, _plain_values(body, self.outer_names))
        for name, value in zip(["count", *outer], target.args[len(ARGUMENTS) - 1 :], strict=True):
            lowering.store(name, value)
        lowering.block(body)
        builder.ret_void()
        return target


def _no_unrolling(module: ir.Module) -> ir.MDValue:
    """Generators unroll what is worth it; more only lengthens compilation."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.disable")])
    loop = ir.MDValue(module, [], name=str(len(module.metadata)))
    loop.operands = (loop, hint)  # LLVM knows a loop's node by this reference to itself
    return loop


def _plain_values(body: list[ast.stmt], outer_names: dict[str, list[str]]) -> set[str]:
    """Names that are set once and used only further down the same block.

    They need no stack slot, and LLVM takes quadratic time to remove thousands of those.
    """
    plain: set[str] = set()
    others: set[str] = set()

    def visit(statements: list[ast.stmt], outer: set[str]) -> None:
        visible = set(outer)
        for statement in statements:
            header = [getattr(statement, part, None) for part in ("test", "iter")]
            nested = getattr(statement, "body", [])
            for part in filter(None, header) if nested else [statement]:
                read = (n for n in ast.walk(part) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Load))
                others.update(x for n in read for x in outer_names.get(n.id, [n.id]) if x not in visible)
            if nested:
                visit(nested, visible)
            elif isinstance(statement, ast.Assign) and isinstance(target := statement.targets[0], ast.Name):
                (others if target.id in plain else plain).add(target.id)
                visible.add(target.id)

    visit(body, set())
    return plain - others


class _Lowering:
    def __init__(self, builder: ir.IRBuilder, program: _Program, plain: set[str]) -> None:
        self.builder, self.program, self.width = builder, program, program.width
        self.plain: dict[str, Any] = dict.fromkeys(plain)
        self.memory = Memory(builder, self.width)
        self.variables: dict[str, ir.Value] = {}
        self.loop_exits: list[ir.Block] = []

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Assign(targets=[ast.Name(id=name)], value=value):
                self.store(name, self.value(value))
            case ast.Assign(targets=[ast.Subscript(slice=index)], value=value):
                self.builder.store(self.value(value).value, self.memory.slot(self.value(index)))
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=value):
                whole = self.value(value)
                for i, target in enumerate(targets):
                    slot = self.memory.slot(self.value(target.slice))  # type: ignore[attr-defined]
                    self.builder.store(whole.part(i, self.width).value, slot)
            case ast.Expr(value=ast.Call(func=ast.Name(id=name), args=[])):
                self.call(name)
            case ast.Expr(value=value):
                self.value(value)
            case ast.If(test=test, body=body):
                with self.builder.if_then(self.value(test)):
                    self.block(body)
            case ast.While(body=body):
                self.loop(lambda: BIT(1), lambda: self.block(body))
            case ast.For(
                target=ast.Name(id=name), iter=ast.Call(func=ast.Name(id=kind), args=args), body=body
            ):
                visit = self.over_range if kind == "range" else self.over_lanes
                visit(name, body, *map(self.value, args))
            case ast.Break():
                self.builder.branch(self.loop_exits[-1])
            case ast.Pass():
                pass
            case _:
                raise NotImplementedError(ast.unparse(node))

    def call(self, name: str) -> None:
        program = self.program
        loaded = {outer: self.load(outer) for outer in program.outer_names[name]}
        values = {outer: x.value if isinstance(x, Lanes) else x for outer, x in loaded.items()}
        if name not in program.functions:
            program.functions[name] = program.define(program.bodies[name], values)
        shared = self.builder.function.args[: len(ARGUMENTS)]
        self.builder.call(program.functions[name], [*shared, *values.values()])

    def loop(self, goes_on: Callable[[], ir.Value], body: Callable[[], None]) -> None:
        b = self.builder
        head, inside, after = (b.append_basic_block(name) for name in ("head", "inside", "after"))
        b.branch(head)
        b.position_at_end(head)
        b.cbranch(goes_on(), inside, after)
        b.position_at_end(inside)
        self.loop_exits.append(after)
        body()
        self.loop_exits.pop()
        b.branch(head).set_metadata("llvm.loop", _no_unrolling(b.module))
        b.position_at_end(after)

    def over_range(
        self, name: str, body: list[ast.stmt], start: ir.Value, stop: ir.Value, step: ir.Value
    ) -> None:
        def iterate() -> None:
            self.block(body)
            self.store(name, self.builder.add(self.load(name), step))

        self.store(name, start)
        self.loop(lambda: self.builder.icmp_signed("<", self.load(name), stop), iterate)

    def over_lanes(self, name: str, body: list[ast.stmt], mask: Lanes) -> None:
        b, pending = self.builder, f"{name}.pending"

        def iterate() -> None:
            bits = self.load(pending)
            self.store(name, self.memory.lowest_bit(bits))
            self.store(pending, b.and_(bits, b.sub(bits, INT(1))))
            self.block(body)

        self.store(pending, self.memory.lane_bits(mask))
        self.loop(lambda: b.icmp_signed("!=", self.load(pending), INT(0)), iterate)

    def store(self, name: str, value: Any) -> None:
        if name in self.plain:
            self.plain[name] = value
            return
        value = value.value if isinstance(value, Lanes) else value
        if name not in self.variables:
            self.variables[name] = cgutils.alloca_once(self.builder, value.type)
        self.builder.store(value, self.variables[name])

    def load(self, name: str) -> Any:
        if name in self.plain:
            return self.plain[name]
        value = self.builder.load(self.variables[name])
        return value if value.type == INT else Lanes(self.builder, value)

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Name(id=name):
                return self.load(name)
            case ast.Constant(value=bool() as truth):
                return Lanes(self.builder, constant(BIT, int(truth), self.width))
            case ast.Constant(value=int() as whole):
                return INT(whole)
            case (
                ast.Constant(value=float() as x)
                | ast.Call(func=ast.Name(id="float"), args=[ast.Constant(value=x)])
            ):
                return Lanes(self.builder, constant(DOUBLE, float(x), self.width))  # type: ignore[arg-type]
            case ast.Subscript(slice=index):
                return Lanes(self.builder, self.builder.load(self.memory.slot(self.value(index))))
            case ast.Tuple(elts=parts):
                joined = list(map(self.value, parts))
                while len(joined) > 1:
                    joined = list(map(Lanes.joined, joined[::2], joined[1::2]))
                return joined[0]
            case ast.Call(func=ast.Name(id=name), args=args):
                return (FUNCTIONS.get(name) or getattr(self.memory, name))(*map(self.value, args))
            case ast.Compare(left=left, ops=[relation], comparators=[right]):
                return self.value(left).compare(_RELATIONS[type(relation)], self.value(right))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                return self.sum(node)
            case ast.BinOp(left=left, op=op, right=right):
                return self.operation(op, self.value(left), self.value(right))
            case ast.UnaryOp(op=op, operand=operand):
                return self.operation(op, self.value(operand))
        raise NotImplementedError(ast.unparse(node))

    def sum(self, node: ast.BinOp) -> Any:
        subtracts = isinstance(node.op, ast.Sub)
        for product, term in ((node.right, node.left), (node.left, node.right)):
            if isinstance(product, ast.BinOp) and isinstance(product.op, ast.Mult):
                c, a, b = self.value(term), self.value(product.left), self.value(product.right)
                if isinstance(c, Lanes):
                    if product is node.right:
                        return (-a if subtracts else a).times_plus(b, c)
                    return a.times_plus(b, -c if subtracts else c)
                both = (c, self.builder.mul(a, b))
                return self.operation(node.op, *(both if product is node.right else reversed(both)))
        return self.operation(node.op, self.value(node.left), self.value(node.right))

    def operation(self, op: ast.AST, *operands: Any) -> Any:
        if isinstance(operands[0], Lanes):
            return _ON_LANES[type(op)](*operands)
        return getattr(self.builder, _ON_INDICES[type(op)])(*operands)
