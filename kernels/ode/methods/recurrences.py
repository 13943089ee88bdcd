"""How each operation's Taylor coefficient follows from those of its arguments and of lower degrees."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.expr import ZERO, Expr, apply, dot, walk, where

_LINEAR = ("add", "sub", "neg")


@dataclass(frozen=True)
class Convolution:
    """The part of a coefficient of degree k that needs only the degrees from 1 to k - 1 of two series."""

    a: Expr
    b: Expr
    is_chain: bool  # whether it comes from the chain rule, which weights a[j] * b[k - j] by j / k

    def of(self, a: Sequence[Expr], b: Sequence[Expr]) -> Expr:
        k = len(a) + 1
        degrees = sorted(range(1, k), key=lambda j: max(j, k - j))  # the newest coefficients are ready last
        if self.is_chain:
            return dot([a[j - 1] * j for j in degrees], [b[k - j - 1] for j in degrees]) * (1 / k)
        if self.a is not self.b:
            return dot([a[j - 1] for j in degrees], [b[k - j - 1] for j in degrees])
        halves = [j for j in degrees if 2 * j < k]
        doubled = 2 * dot([a[j - 1] for j in halves], [a[k - j - 1] for j in halves])
        return doubled if k % 2 else doubled + a[k // 2 - 1] * a[k // 2 - 1]


class Recurrences:
    """The Taylor recurrences of the nodes in the rates, and of those in their functions' derivatives."""

    def __init__(self, rates: list[Expr], varying: int) -> None:
        self._varying = varying
        # Beside its convolutions, a coefficient is the sum of its arguments' times factors of degree 0.
        self._slopes: dict[Expr, list[tuple[Expr, Expr]]] = {}
        self._convolved: dict[Expr, list[Convolution]] = {}
        self._nodes: dict[Expr, None] = {}
        factors: list[Expr] = []
        pending = rates
        while fresh := list(walk(pending, skip=self._nodes)):
            self._nodes |= dict.fromkeys(fresh)
            pending = []
            for node in fresh:
                if node.args and node.bits & varying and node.op not in _LINEAR:
                    factors += self._analyse(node)
                    pending += [convolution.b for convolution in self._convolved[node]]
        self.factors = list(dict.fromkeys(factors))
        self.convolutions = list(dict.fromkeys(each for own in self._convolved.values() for each in own))

    def first(self, leaves: Mapping[str, Expr]) -> dict[Expr, Expr]:
        """Return the value of every node and factor."""
        of: dict[Expr, Expr] = {}
        for node in [*self._nodes, *walk(self.factors, skip=self._nodes)]:
            args = [of[arg] for arg in node.args]
            if node.op == "div":
                of[node] = args[0] * (1 / args[1])  # the higher degrees need that reciprocal too
            else:
                of[node] = apply(node.op, *args) if args else leaves[node.value] if node.bits else node
        return of

    def later(
        self, leaves: Mapping[str, Expr], factors: Mapping[Expr, Expr], convolved: Mapping[Convolution, Expr]
    ) -> dict[Expr, Expr]:
        """Return every node's coefficient of one degree above 0."""
        of: dict[Expr, Expr] = {}
        for node in self._nodes:
            if not node.bits & self._varying:
                of[node] = ZERO
            elif not node.args:
                of[node] = leaves[node.value]
            elif node.op in _LINEAR:
                of[node] = apply(node.op, *[of[arg] for arg in node.args])
            elif node.op == "where":
                of[node] = where(factors[node.args[0]], of[node.args[1]], of[node.args[2]])
            else:
                value = ZERO  # as it stays for a node that is constant between jumps
                for convolution in self._convolved[node]:
                    value += convolved[convolution]
                for arg, slope in self._slopes[node]:
                    value += factors[slope] * of[arg]
                is_quotient = node.op == "div"
                of[node] = (of[node.args[0]] - value) * factors[1 / node.args[1]] if is_quotient else value
        return of

    def _analyse(self, node: Expr) -> list[Expr]:
        """Note the node's terms, and give its factors."""
        a, b = node.args[0], node.args[-1]
        if node.op == "mul":
            slopes, pairs = [(a, 2 * a)] if a is b else [(b, a), (a, b)], [(a, b)]
        elif node.op == "div":
            slopes, pairs = [(b, node)], [(node, b)]
        else:
            slopes = pairs = _partials(node)
        varying, is_chain = self._varying, node.op not in ("mul", "div")
        self._slopes[node] = [pair for pair in slopes if pair[0].bits & varying]
        self._convolved[node] = [
            Convolution(x, y, is_chain) for x, y in pairs if x.bits & varying and y.bits & varying
        ]
        others = [1 / b] if node.op == "div" else [a] if node.op == "where" else []
        return [*(slope for _, slope in self._slopes[node]), *others]


def _partials(node: Expr) -> list[tuple[Expr, Expr]]:
    """Return each argument of a function, with the function's derivative by it."""
    a = node.args[0]
    match node.op:
        case "exp":
            slopes = [node]
        case "log":
            slopes = [1 / a]
        case "sqrt":
            slopes = [0.5 / node]
        case "sin":
            slopes = [apply("cos", a)]
        case "cos":
            slopes = [-apply("sin", a)]
        case "tanh":
            slopes = [1 - node * node]
        case "atan":
            slopes = [1 / (1 + a * a)]
        case "log10":
            slopes = [(1 / math.log(10)) / a]
        case "lookup":
            slopes = [ZERO, a.value.slope(node.args[1])]
        case "pow":
            slopes = [node.args[1] * (node / a), node * apply("log", a)]
        case "call":
            raise NotImplementedError("a routine has no Taylor series")
        case _:
            return []
    return list(zip(node.args, slopes, strict=True))
