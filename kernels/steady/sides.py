"""Rates on the side where infection is positive: each branch is the one that a slight infection takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from kernels.calculus import directional, sparse_jacobian
from kernels.expr import (
    COMPARISONS,
    FALSE,
    ONE,
    ZERO,
    Expr,
    Without,
    any_of,
    apply,
    bits_of,
    equal,
    number,
    replace,
    substitute,
    symbols_of,
    walk,
    where,
)
from kernels.steady.graph import reach

_KINKS = (*COMPARISONS, "min", "max", "abs", "floor")
_SLIGHT = 1e-40


@dataclass(frozen=True, eq=False)
class Tie:
    """A branch that depends on which of some infected states is the larger."""

    broken: Expr
    states: list[str]


class PositiveSide:
    """In `exprs`, no choice of branch depends on the infected, so their derivatives at 0 are the limits."""

    def __init__(self, roots: Sequence[Expr], infected: Sequence[str]) -> None:
        self.exprs, self._infected, self._free = list(roots), infected, Without(bits_of(infected))
        self.ties: list[Tie] = []
        while kinks := self._innermost():
            self.exprs = replace(self.exprs, dict(zip(kinks, self._settled(kinks), strict=True)))

    def _innermost(self) -> list[Expr]:
        kinks, rough = [], set()
        for node in walk(self.exprs, skip=self._free):
            if any(arg in rough for arg in node.args):
                rough.add(node)
            elif node.op in _KINKS:
                rough.add(node)
                kinks.append(node)
        return kinks

    def _settled(self, kinks: list[Expr]) -> list[Expr]:
        gaps = [kink.args[1] - kink.args[0] if len(kink.args) > 1 else kink.args[0] for kink in kinks]
        nothing = dict.fromkeys(self._infected, ZERO)
        values = substitute(gaps, nothing)
        slopes = substitute(directional(gaps, dict.fromkeys(self._infected, ONE)), nothing)
        nearby = substitute(gaps, dict.fromkeys(self._infected, _SLIGHT))
        results = []
        for kink, gap, value, slope, near in zip(kinks, gaps, values, slopes, nearby, strict=True):
            whole = apply("floor", value) if kink.op == "floor" else ZERO
            margin = value - whole
            side = where(abs(margin) > 0, margin, where(abs(slope) > 0, slope, near - whole))
            results.append(_branch(kink, side, whole))
            if (tied := equal(margin, 0)) is not FALSE:
                self._note_tie(gap, tied)
        return results

    def _note_tie(self, gap: Expr, tied: Expr) -> None:
        names = [name for name in self._infected if name in gap.symbols]
        while gap.op in ("neg", "sub") and (moving := [a for a in gap.args if a not in self._free])[1:] == []:
            gap = moving[0]
        if len(names) < 2 or not any(node.op in ("sub", "neg") for node in walk([gap], skip=self._free)):
            return
        slopes = substitute(sparse_jacobian([gap], names)[0].values(), dict.fromkeys(names, ZERO))
        rises, falls = (any_of(sign * slope > 0 for slope in slopes) for sign in (1, -1))
        self.ties.append(Tie(tied & rises & falls, names))


def after_first_cases(roots: Sequence[Expr], infected: Sequence[str], fed: Mapping[str, Expr]) -> list[Expr]:
    """Decide guards such as `cases > 0` on states that infection fills. `fed` has their rates in order."""
    empty, sick = dict.fromkeys(fed, ZERO), bits_of(infected)
    tests = [n for n in walk(roots, skip=Without(bits_of(fed))) if n.op in COMPARISONS and not n.bits & sick]
    gaps = [test.args[1] - test.args[0] for test in tests]
    guards = {
        test: gap for test, gap, x in zip(tests, gaps, substitute(gaps, empty), strict=True) if x is ZERO
    }
    if not guards:
        return list(roots)
    needed = reach({name: rate.symbols for name, rate in fed.items()}, symbols_of(guards))
    traces = {**dict.fromkeys(infected, number(_SLIGHT)), **empty}
    for name in filter(set(needed).__contains__, fed):
        [traces[name]] = substitute([fed[name]], traces)
    sides = zip(guards.items(), substitute(guards.values(), traces), strict=True)
    return replace(
        roots, {test: apply(test.op, 0, where(abs(gap) > 0, gap, near)) for (test, gap), near in sides}
    )


def _branch(kink: Expr, side: Expr, whole: Expr) -> Expr:
    """`side` has the sign of the last argument's excess over the first, or over `whole` if it is alone."""
    first, last = kink.args[0], kink.args[-1]
    match kink.op:
        case "min":
            return where(side > 0, first, last)
        case "max":
            return where(side > 0, last, first)
        case "abs":
            return where(side < 0, -first, first)
        case "floor":
            return where(side < 0, whole - 1, whole)
    return apply(kink.op, 0, side)
