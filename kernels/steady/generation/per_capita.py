"""Rates during an outbreak, as sums of each infected state times its present effect per head.

beta S I / N gives beta S / N with today's N, in which the infected count too. So the reproduction
number is 1 where a single infected state peaks, and at every endemic equilibrium.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.calculus import sparse_jacobian
from kernels.expr import (
    CONDITIONS,
    ONE,
    ZERO,
    Expr,
    Without,
    apply,
    bits_of,
    dot,
    replace,
    substitute,
    symbol,
    walk,
    where,
)
from kernels.steady.linearisation import Linearisation, amount
from kernels.steady.monomials import differences

_TRACE = 1e-100  # of infection, so that guards take their positive side and ratios have their limits
_CANCELLING = ("add", "sub", "log")


@dataclass(frozen=True, eq=False)
class _Part:
    form: Expr = ZERO  # linear in the amounts
    vanishes: bool = False  # whether it is in proportion to infection, and has no constant term
    grows: bool = False  # whether it is infection, or a sum that has infection as a term

    @property
    def rank(self) -> int:
        return self.vanishes + self.grows


def per_capita(rhs: Mapping[str, Expr], infected: Sequence[str], new: Mapping[str, Expr]) -> Linearisation:
    """Return F and V in all the states. Imports, and meetings of different infected states, do not count."""
    entries = {i: new[name] for i, name in enumerate(infected) if name in new}
    losses = differences([new.get(name, ZERO) for name in infected], [rhs[name] for name in infected])
    forms = _Splitter(infected)([*entries.values(), *losses])
    forms = substitute(forms, {name: symbol(name) + _TRACE for name in infected})
    transitions = sparse_jacobian(forms[len(entries) :], [amount(j).value for j in range(len(infected))])
    return Linearisation(tuple(infected), dict(zip(entries, forms, strict=False)), transitions)


class _Splitter:
    def __init__(self, infected: Sequence[str]) -> None:
        self._bits = bits_of(infected)
        self._parts = {symbol(name): _Part(amount(j), True, True) for j, name in enumerate(infected)}
        self._at_zero = dict.fromkeys(self._parts, ZERO)

    def __call__(self, roots: Sequence[Expr]) -> list[Expr]:
        for node in walk(roots, skip=Without(self._bits)):
            if node.args:
                self._at_zero[node] = apply(node.op, *(self._at_zero.get(arg, arg) for arg in node.args))
                part = self._parts[node] = self._split(node, [self._part(arg) for arg in node.args])
                if part.vanishes:
                    self._at_zero[node] = ZERO
        return [self._part(root).form for root in roots]

    def _part(self, node: Expr) -> _Part:
        return self._parts.get(node) or _Part(vanishes=node is ZERO)

    def _split(self, node: Expr, parts: list[_Part]) -> _Part:
        a, b, is_zero = parts[0], parts[-1], self._at_zero[node] is ZERO
        match node.op:
            case "mul":
                return self._product(node, a, b)
            case "div":
                return _Part(a.form / node.args[1], a.vanishes, a.grows)
            case "neg":
                return _Part(-a.form, a.vanishes, a.vanishes)
            case "add" | "sub" if not is_zero or (a.vanishes and b.vanishes):
                grows = a.grows or (b.grows and node.op == "add")
                return _Part(apply(node.op, a.form, b.form), is_zero, grows)
            case "where" if parts[1].vanishes == b.vanishes or not node.args[0].bits & self._bits:
                a = parts[1]
                return _Part(
                    where(node.args[0], a.form, b.form), a.vanishes and b.vanishes, a.grows or b.grows
                )
            case "min" | "where" | "pow":  # a ceiling or a power
                is_zero = any(part.vanishes and part.grows for part in parts[: 1 if node.op == "pow" else 3])
            case "max":
                is_zero |= ZERO in node.args and (a.grows or b.grows)
        return self._secant(node) if is_zero and node.op not in CONDITIONS else _Part()

    def _product(self, node: Expr, a: _Part, b: _Part) -> _Part:
        left, right = node.args
        if a.rank != b.rank:
            part, other = (a, right) if a.rank > b.rank else (b, left)
            return _Part(other * part.form, part.vanishes, part.grows)
        both = a.form * right + left * b.form
        if not a.vanishes:
            return _Part(both, False, a.grows)
        return _Part(0.5 * both if left.bits & self._bits == right.bits & self._bits else ZERO, True, True)

    def _secant(self, node: Expr) -> _Part:
        """Write the node as a multiple of the infection that goes into it."""
        inner, stack = {}, list(node.args)
        while stack:
            arg = stack.pop()
            if arg.bits & self._bits and arg.op not in CONDITIONS and arg not in inner:
                inner[arg] = self._parts[arg].rank == 2
                stack += () if inner[arg] else arg.args
        causes = [arg for arg, is_cause in inner.items() if is_cause]
        if not causes:
            return _Part()
        slopes, is_accurate = [ONE] * len(causes), abs(node) > 0
        if node.op in _CANCELLING:
            names = [f"cause {k}" for k in range(len(causes))]
            [row] = sparse_jacobian(
                replace([node], dict(zip(causes, map(symbol, names), strict=True))), names
            )
            slopes = substitute([row.get(k, ZERO) for k in range(len(names))], dict.fromkeys(names, ZERO))
            is_accurate = abs(node) > 1e-8 * abs(node.args[0])
        ratio = where(is_accurate, node / dot(slopes, causes), float(node.op in _CANCELLING))
        return _Part(ratio * dot(slopes, [self._parts[cause].form for cause in causes]), True, True)
