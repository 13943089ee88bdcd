"""Finds the flows whose jumps an `integral` or an `incidence` counts.

Expressions are compared as they were written, with parameters as names, so that two parameters which
happen to have one value are not confused. Each gets a fingerprint: its value, modulo a prime, when every
name is a random number. Expressions with one fingerprint are equal by algebra alone.
"""

import math
import random
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations

from kernels.expr import ONE, ZERO, Expr, bits_of, number, symbol, walk
from sweep.language._expressions.rows import written_out
from sweep.language._flows import Flow
from sweep.language._grammar import Formula, Mention
from sweep.language._resolve import in_order
from sweep.language._system import System
from sweep.model._outputs import Term

_PRIME = 2**61 - 1
_MOST_COMBINED = 8  # factors of a product, or flows whose rates differ only by such factors

Weights = list[tuple[Flow, Expr]]


@dataclass(frozen=True, eq=False)
class Counted:
    """An expression as some flows' rates, each times a weight that is free of the states, and a rest."""

    weights: dict[Flow, Expr]
    rest: Expr


class _AmbiguousError(Exception):
    pass


def counted_terms(system: System, flows: Sequence[Flow], terms: Iterable[Term]) -> dict[Term, Counted]:
    """Return the parts of each term that counts the jumps of some of these flows."""
    if not (summed := {term: term.written for term in terms if term.written is not None}):
        return {}
    counter = _FlowCounter(system, flows)
    return {term: x for term, written in summed.items() if (x := counter.counted(written, term.source))}


class _FlowCounter:
    def __init__(self, system: System, flows: Sequence[Flow]) -> None:
        self._system, self._states = system, bits_of(system.states)
        spec = system.specification
        formulas = dict(spec.definitions)
        for name, parameter in spec.parameters.items():
            is_input = name in system.varied or system.meanings[name].value in system.variables
            if parameter.formula.expr.symbols and not (is_input or parameter.series):
                formulas[name] = parameter.formula
        self._definitions = in_order({name: each.expr for name, each in formulas.items()}, formulas, {})
        self._random, self._atoms = random.Random(0), dict[Hashable, int]()
        self._prints: dict[Expr, tuple[int, int]] = {}  # with two sets of values for the states
        self._matches: dict[Expr, Weights | None] = {}
        self._alike: dict[int, list[tuple[Flow, int]]] = {}  # by the way in which they depend on the states
        rates = written_out([flow.rate.expr for flow in flows], self._definitions)
        for flow, rate in zip(flows, rates, strict=True):
            if value := self._print(rate)[0]:
                self._alike.setdefault(self._dependence(rate), []).append((flow, value))

    def counted(self, written: Expr, source: Mention) -> Counted | None:
        """Return the resolved parts of an expression, or None if it has no flow's rate in it."""
        if "Rt" in written.symbols and not self._system.knows("Rt"):
            return None
        try:
            found, rest = self._split(written_out([written], self._definitions)[0])
        except _AmbiguousError as error:
            first, second = (flow.key for flow in error.args)
            raise source.error(
                f'could count the jumps of "{first}" or of "{second}", as both have this rate. Give the one '
                'that you mean a counter, as in "I -> R + C", and use final(C) or series(C).'
            ) from None
        weights: dict[Flow, Expr] = {}
        for flow, weight in found:
            weights[flow] = weights.get(flow, ZERO) + self._resolved(weight, source)
        return Counted(weights, self._resolved(rest, source)) if weights else None

    def _resolved(self, expr: Expr, source: Mention) -> Expr:
        return self._system.resolve(Formula(expr, source))

    def _split(self, node: Expr) -> tuple[Weights, Expr]:
        if (found := self._whole(node)) is not None:
            return found, ZERO
        if node.op in ("add", "sub"):
            (first, a), (second, b) = map(self._split, node.args)
            sign = 1 if node.op == "add" else -1
            return first + _scaled(second, number(sign)), a + sign * b
        factors = list(_factors(node))
        moving = [factor for factor in factors if self._dependence(factor) != 1]
        if len(moving) == 1 and moving[0].op in ("add", "sub"):
            scale = math.prod((factor for factor in factors if factor is not moving[0]), start=ONE)
            found, rest = self._split(moving[0])
            if found:
                return _scaled(found, scale), scale * rest
        return [], node

    def _whole(self, node: Expr) -> Weights | None:
        """Return the flows that make up all of the expression, with sums multiplied out where that helps."""
        if node not in self._matches:
            factors = list(_factors(node))
            found = self._product(factors)
            for i, factor in enumerate(factors):
                if found is None and factor.op == "add":
                    others = math.prod(factors[:i] + factors[i + 1 :], start=ONE)
                    first = self._whole(others * factor.args[0])
                    second = first and self._whole(others * factor.args[1])
                    found = first + second if first and second else None
            self._matches[node] = found
        return self._matches[node]

    def _product(self, factors: list[Expr]) -> Weights | None:
        """The flow that takes up the most factors wins: p * gamma * I, say, over p times gamma * I."""
        core = math.prod((factor for factor in factors if self._dependence(factor) != 1), start=ONE)
        free = [factor for factor in factors if self._dependence(factor) == 1]
        if not (alike := self._alike.get(self._dependence(core))):
            return None
        sums: dict[int, list[tuple[Flow, ...]]] = {}
        for group in _subsets(alike):
            sums.setdefault(sum(value for _, value in group) % _PRIME, []).append(tuple(x for x, _ in group))
        readings: dict[tuple[Flow, ...], tuple[int, ...]] = {}
        for taken in sorted([*_subsets(range(len(free))), *([()] if core is not ONE else [])], key=len)[::-1]:
            if readings and len(taken) < len(next(iter(readings.values()))):
                break
            value = math.prod(self._print(factor)[0] for factor in (core, *(free[i] for i in taken)))
            readings |= dict.fromkeys(sums.get(value % _PRIME, ()), taken)
        if len(readings) > 1:
            raise _AmbiguousError(*(flows[-1] for flows in list(readings)[:2]))
        for flows, taken in readings.items():
            weight = math.prod((factor for i, factor in enumerate(free) if i not in taken), start=ONE)
            return [(flow, weight) for flow in flows]
        return None

    def _dependence(self, expr: Expr) -> int:
        """Return a number that expressions share if their ratio is free of the states, and 1 if they are."""
        first, second = self._print(expr)
        return second * pow(first, -1, _PRIME) % _PRIME if first else 1

    def _print(self, expr: Expr) -> tuple[int, int]:
        for node in walk([expr], skip=self._prints):
            first, second = (self._value(node, [self._prints[x][k] for x in node.args], k) for k in (0, 1))
            self._prints[node] = first % _PRIME, second % _PRIME
        return self._prints[expr]

    def _value(self, node: Expr, args: list[int], draw: int) -> int:
        match node.op:
            case "add":
                return args[0] + args[1]
            case "sub":
                return args[0] - args[1]
            case "neg":
                return -args[0]
            case "mul":
                return args[0] * args[1]
            case "div" if args[1]:
                return args[0] * pow(args[1], -1, _PRIME)
            case "number" if math.isfinite(node.value):
                exact = Fraction(repr(node.value))
                return exact.numerator * pow(exact.denominator, -1, _PRIME)
        key: Hashable = (node.op, *args) if args else node
        if node.op == "symbol":
            meaning = self._system.meanings.get(node.value, symbol(node.value))
            key = (node, draw if meaning.bits & self._states else 0)
        return self._atoms.setdefault(key, self._random.randrange(1, _PRIME))


def _factors(node: Expr) -> Iterator[Expr]:
    """Yield what the node is the product of, with a divisor as its inverse."""
    if node.op == "mul":
        for arg in node.args:
            yield from _factors(arg)
    elif node.op == "div":
        yield from _factors(node.args[0])
        yield from (1 / factor for factor in _factors(node.args[1]))
    elif node.op == "neg":
        yield from (number(-1), *_factors(node.args[0]))
    else:
        yield node


def _subsets(items: Sequence) -> list[tuple]:
    """Return all that are not empty. Of many items: each alone, all but one, and all."""
    count = len(items)
    sizes = range(1, count + 1) if count <= _MOST_COMBINED else (1, count - 1, count)
    return [subset for size in sizes for subset in combinations(items, size)]


def _scaled(weights: Weights, scale: Expr) -> Weights:
    return [(flow, scale * weight) for flow, weight in weights]
