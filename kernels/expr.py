"""Expression graphs. Equal expressions are one object, so shared work is found by identity."""

import operator
import threading
import weakref
from collections.abc import Callable, Container, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from kernels.attachments import Lookup as Lookup
from kernels.attachments import Routine as Routine
from kernels.names import bit, decoded
from kernels.operations import COMPARISONS as COMPARISONS
from kernels.operations import CONDITIONS as CONDITIONS
from kernels.operations import FUNCTIONS as FUNCTIONS
from kernels.operations import NUMPY as NUMPY

Operand: TypeAlias = "Expr | float"

_CONSTANTS = ("number", "truth")
_PLAIN: dict[str, Callable[..., float]] = {"add": operator.add, "mul": operator.mul, "neg": operator.neg}
_OPAQUE = ("call", "convolution")
_LARGEST_EXPANDED_POWER = 64


class Expr:
    """A node: an operation on `args`, or a leaf with a `value`.

    Leaves are numbers, truths, symbols (the user's names), locals (a writer's names), and attached
    objects: the curve, table or routine that is the first argument of a lookup, gather or call.
    `==` is identity; use `equal` for a comparison inside an expression.
    """

    __slots__ = ("__weakref__", "args", "bits", "op", "value")
    __array_ufunc__ = None  # so that NumPy scalars defer to the operators below

    op: str
    args: tuple["Expr", ...]
    value: Any
    bits: int  # one for each of its symbols; `bits & bits_of(names)` is the quick way to ask about many nodes

    @property
    def symbols(self) -> frozenset[str]:
        return decoded(self.bits)

    def __add__(self, other: Operand) -> "Expr":
        return apply("add", self, other)

    def __radd__(self, other: Operand) -> "Expr":
        return apply("add", other, self)

    def __sub__(self, other: Operand) -> "Expr":
        return apply("sub", self, other)

    def __rsub__(self, other: Operand) -> "Expr":
        return apply("sub", other, self)

    def __mul__(self, other: Operand) -> "Expr":
        return apply("mul", self, other)

    def __rmul__(self, other: Operand) -> "Expr":
        return apply("mul", other, self)

    def __truediv__(self, other: Operand) -> "Expr":
        return apply("div", self, other)

    def __rtruediv__(self, other: Operand) -> "Expr":
        return apply("div", other, self)

    def __pow__(self, other: Operand) -> "Expr":
        return apply("pow", self, other)

    def __neg__(self) -> "Expr":
        return apply("neg", self)

    def __abs__(self) -> "Expr":
        return apply("abs", self)

    def __lt__(self, other: Operand) -> "Expr":
        return apply("lt", self, other)

    def __le__(self, other: Operand) -> "Expr":
        return apply("le", self, other)

    def __gt__(self, other: Operand) -> "Expr":
        return apply("lt", other, self)

    def __ge__(self, other: Operand) -> "Expr":
        return apply("le", other, self)

    def __and__(self, other: "Expr") -> "Expr":
        return apply("and", self, other)

    def __or__(self, other: "Expr") -> "Expr":
        return apply("or", self, other)

    def __invert__(self) -> "Expr":
        return apply("not", self)

    def __bool__(self) -> bool:
        raise TypeError("an expression has no truth value; use where()")

    def __repr__(self) -> str:
        return f"{self.op}({', '.join(map(repr, self.args))})" if self.args else str(self.value)


class _Entry(weakref.ref[Expr]):
    """A weak entry. WeakValueDictionary's own would take half the time of building a large graph."""

    __slots__ = ("key",)
    key: tuple[Any, ...]


_interned: dict[tuple[Any, ...], _Entry] = {}
_interning = threading.RLock()  # a node can be collected while its thread makes another


def _forget(
    entry: _Entry, interned: dict[tuple[Any, ...], _Entry] = _interned, lock: Any = _interning
) -> None:
    with lock:  # bound above, since this also runs while the interpreter exits
        if interned.get(entry.key) is entry:
            del interned[entry.key]


def _node(op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
    key = (op, *map(id, args)) if args else (op, "nan" if value != value else value)
    with _interning:
        entry = _interned.get(key)
        node = None if entry is None else entry()
        if node is None:
            node = Expr()
            node.op, node.args, node.value = op, args, value
            bits = bit(value) if op == "symbol" else 0
            for arg in args:
                bits = bits | arg.bits if bits else arg.bits
            node.bits = bits
            entry = _interned[key] = _Entry(node, _forget)
            entry.key = key
        return node


def number(value: float) -> Expr:
    return _node("number", value=float(value) + 0.0)


def symbol(name: str) -> Expr:
    return _node("symbol", value=name)


def local(text: str) -> Expr:
    return _node("local", value=text)


def attached(thing: Hashable) -> Expr:
    return _node("attached", value=thing)


def as_expr(value: Operand) -> Expr:
    return value if isinstance(value, Expr) else number(value)


ZERO, ONE, TIME = number(0), number(1), symbol("t")
_MINUS_ONE = number(-1)
TRUE, FALSE = _node("truth", value=True), _node("truth", value=False)


def apply(op: str, *operands: Operand) -> Expr:
    """The node for an operation, with constants folded and identities removed."""
    args = tuple([x if isinstance(x, Expr) else number(x) for x in operands])
    if args[0].op in _CONSTANTS and op in NUMPY and all(arg.op in _CONSTANTS for arg in args):
        if op in _PLAIN:
            return number(_PLAIN[op](*[arg.value for arg in args]))
        with np.errstate(all="ignore"):
            value = NUMPY[op](*(arg.value for arg in args))
        return (TRUE if value else FALSE) if value.dtype == bool else number(value)
    simpler = None if op in _OPAQUE else _simplified(op, *args)
    return _node(op, args) if simpler is None else simpler


def _simplified(op: str, a: Expr, b: Expr | None = None, c: Expr | None = None) -> Expr | None:
    if b is None:
        return a.args[0] if op == a.op and op in ("neg", "not") else None
    if op == "add":
        return b if a is ZERO else a if b is ZERO else None
    if op == "mul":
        if a is ZERO or b is ZERO:
            return ZERO
        return (
            b if a is ONE else a if b is ONE else -b if a is _MINUS_ONE else -a if b is _MINUS_ONE else None
        )
    if op == "where":
        return b if a is TRUE or b is c else c if a is FALSE else None
    if op == "pow":
        return _expanded_power(a, b.value) if b.op == "number" else None
    if op == "sub":
        return ZERO if a is b else a if b is ZERO else -b if a is ZERO else None
    if op == "div":
        return a if a is ZERO or b is ONE else None
    if op in ("and", "or"):
        neutral, absorbing = (TRUE, FALSE) if op == "and" else (FALSE, TRUE)
        return b if a is neutral or b is absorbing else a if b is neutral or a is absorbing else None
    return None


def _expanded_power(base: Expr, exponent: float) -> Expr | None:
    """Whole powers become products, which are exact and smooth where the base is zero."""
    if exponent == 0.5:
        return sqrt(base)
    if not exponent.is_integer() or abs(exponent) > _LARGEST_EXPANDED_POWER:
        return None
    if exponent < 0:
        return 1 / base**-exponent
    if exponent == 0:
        return ONE
    half = base ** (exponent // 2)
    return half * half * (base if exponent % 2 else ONE)


def sqrt(x: Operand) -> Expr:
    return apply("sqrt", x)


def gather(table: Lookup, index: Operand) -> Expr:
    """Read each lane's own entry of the table, counted from 0."""
    return apply("gather", attached(table), index)


def call(routine: Routine, *args: Operand) -> Expr:
    return apply("call", attached(routine), *args)


def where(condition: Expr, then: Operand, otherwise: Operand) -> Expr:
    return apply("where", condition, then, otherwise)


def equal(a: Operand, b: Operand) -> Expr:
    return apply("eq", a, b)


def is_finite(x: Expr) -> Expr:
    return abs(x) < np.inf


def larger(a: Operand, b: Operand) -> Expr:
    """One instruction, unlike the `max` of model files; it gives `b` if either is NaN."""
    return where(as_expr(a) > b, a, b)


def smaller(a: Operand, b: Operand) -> Expr:
    """One instruction, unlike the `min` of model files; it gives `b` if either is NaN."""
    return where(as_expr(a) < b, a, b)


def total(terms: Iterable[Operand]) -> Expr:
    return reduce(operator.add, terms, ZERO)


def dot(left: Iterable[Operand], right: Iterable[Operand]) -> Expr:
    return total(as_expr(a) * b for a, b in zip(left, right, strict=True))


def all_of(conditions: Iterable[Expr]) -> Expr:
    return reduce(operator.and_, conditions, TRUE)


def any_of(conditions: Iterable[Expr]) -> Expr:
    return reduce(operator.or_, conditions, FALSE)


def pairwise(combine: Callable[[Expr, Expr], Expr], items: Sequence[Expr]) -> Expr:
    """Reduce as a tree, so that the processor need not wait for one long chain."""
    if len(items) == 1:
        return items[0]
    middle = len(items) // 2
    return combine(pairwise(combine, items[:middle]), pairwise(combine, items[middle:]))


def walk(roots: Iterable[Expr], skip: Container[Expr] = ()) -> Iterator[Expr]:
    """Every node once, after its arguments. Not recursive, since long sums are deep."""
    seen: set[Expr] = set()
    parents: list[Expr] = []
    stack = [iter(list(roots))]
    while True:
        for node in stack[-1]:
            if node not in seen and node not in skip:
                seen.add(node)
                if node.args:
                    parents.append(node)
                    stack.append(iter(node.args))
                    break
                yield node
        else:
            if not parents:
                return
            stack.pop()
            yield parents.pop()


@dataclass(frozen=True)
class Without:
    """The nodes that have none of these symbols, for `walk` to skip."""

    bits: int

    def __contains__(self, node: Any) -> bool:
        return not node.bits & self.bits


def rewrite(roots: Iterable[Expr], change: Callable[[Expr], Expr]) -> list[Expr]:
    """Rebuild from the leaves up; `change` sees each node with its arguments already changed."""
    roots = list(roots)
    new: dict[Expr, Expr] = {}
    for node in walk(roots):
        args = tuple(new[arg] for arg in node.args)
        new[node] = change(node if args == node.args else apply(node.op, *args))
    return [new[root] for root in roots]


def replace(roots: Iterable[Expr], nodes: Mapping[Expr, Expr]) -> list[Expr]:
    """Put other expressions in place of whole nodes, all at once."""
    roots, new = list(roots), dict(nodes)
    for node in walk(roots, skip=nodes):
        new[node] = apply(node.op, *(new[arg] for arg in node.args)) if node.args else node
    return [new[root] for root in roots]


def substitute(roots: Iterable[Expr], values: Mapping[str, Operand]) -> list[Expr]:
    """Put values in place of symbols, all at once."""
    roots, new = list(roots), dict[Expr, Expr]()
    for node in walk(roots, skip=Without(-1)):
        if node.args:
            args = tuple([new.get(arg, arg) for arg in node.args])
            new[node] = node if args == node.args else apply(node.op, *args)
        else:
            new[node] = as_expr(values.get(node.value, node))
    return [new.get(root, root) for root in roots]


def symbols_of(roots: Iterable[Expr]) -> frozenset[str]:
    return decoded(reduce(operator.or_, (root.bits for root in roots), 0))


def bits_of(names: Iterable[str]) -> int:
    with _interning:
        return reduce(operator.or_, map(bit, names), 0)
