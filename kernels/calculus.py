"""Derivatives of expression graphs. They keep the graph's sharing, so they stay small."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence

from kernels.expr import ONE, ZERO, Expr, Without, apply, bits_of, equal, symbol, walk, where

_MOST_COPIES = 24  # of the slopes of a shared value, in the rows that use it


def directional(roots: Iterable[Expr], direction: Mapping[str, Expr]) -> list[Expr]:
    """The rate of change of each root when each named symbol changes at the given rate."""
    roots = list(roots)
    rates: dict[Expr, Expr] = {}
    for node in walk(roots, skip=Without(bits_of(direction))):
        if node.args:
            rates[node] = _chain_rule(node, [rates.get(arg, ZERO) for arg in node.args])
        else:
            rates[node] = direction[node.value]
    return [rates.get(root, ZERO) for root in roots]


def pulled_back(weights: Iterable[tuple[Expr, Expr]], names: Sequence[str]) -> list[Expr]:
    """The gradient of a weighted sum of expressions, in one pass from the results back to the names."""
    pairs, bits = list(weights), bits_of(names)
    sums: dict[Expr, Expr] = defaultdict(lambda: ZERO)
    for root, weight in pairs:
        sums[root] += weight
    for node in reversed(list(walk((root for root, _ in pairs), skip=Without(bits)))):
        for position, arg in enumerate(node.args):
            if arg.bits & bits and sums[node] is not ZERO:
                rates = [sums[node] if each == position else ZERO for each in range(len(node.args))]
                part = _chain_rule(node, rates)
                sums[arg] = sums[arg] - part.args[0] if part.op == "neg" else sums[arg] + part
    return [sums[symbol(name)] for name in names]


def derivative(expr: Expr, name: str) -> Expr:
    return directional([expr], {name: ONE})[0]


def jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[list[Expr]]:
    """One row per root and one column per name. Structural zeros are `ZERO`."""
    return [[row.get(j, ZERO) for j in range(len(names))] for row in sparse_jacobian(roots, names)]


def sparse_jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[dict[int, Expr]]:
    """Find each root's derivatives that are not structural zeros, by column, in one pass."""
    return _jacobian(roots, names, math.inf)


def lifted_jacobian(roots: Sequence[Expr], names: Sequence[str]) -> list[dict[int, Expr]]:
    """Do as `sparse_jacobian`, but give a shared value that would add many entries its own column.

    A total population or a force of infection then does not make the matrix dense. After the roots' rows
    comes one for each such value z = g(...), in the order of their columns. It holds the slopes of g,
    which uses only the names and earlier such values.
    """
    return _jacobian(roots, names, _MOST_COPIES)


def _jacobian(roots: Sequence[Expr], names: Sequence[str], most_copies: float) -> list[dict[int, Expr]]:
    nodes = list(walk(roots, skip=Without(bits_of(names))))
    lifted = []
    columns = {name: j for j, name in enumerate(names)}
    waiting = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    slopes: dict[Expr, dict[int, Expr]] = {}
    for node in nodes:
        parts = [slopes.get(arg, {}) for arg in node.args]
        if not node.args:
            entries, changed = {columns[node.value]: ONE}, set()
        elif node.op in ("add", "sub") and waiting[node.args[0]] == 1:
            entries, changed = parts[0], set(parts[1])  # in place, or a long sum would take quadratic time
        else:
            entries, changed = {}, set().union(*parts)
        for j in changed:
            entries[j] = _chain_rule(node, [part.get(j, ZERO) for part in parts])
            if entries[j] is ZERO:
                del entries[j]
        if len(entries) > 2 and len(entries) * (waiting[node] - 1) > most_copies:
            lifted.append(entries)
            entries = {len(names) + len(lifted) - 1: ONE}
        slopes[node] = entries
        for arg in node.args:
            waiting[arg] -= 1
            if not waiting[arg]:
                slopes.pop(arg, None)
    return [dict(sorted(row.items())) for row in [*(slopes.get(root, {}) for root in roots), *lifted]]


def _chain_rule(node: Expr, rates: list[Expr]) -> Expr:
    a, b, da, db = node.args[0], node.args[-1], rates[0], rates[-1]
    match node.op:
        case "add" | "sub" | "neg":
            return apply(node.op, *rates)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            return b * a ** (b - 1) * da + where(equal(a, 0), 0, node * apply("log", a)) * db
        case "exp":
            return node * da
        case "log":
            return da / a
        case "sqrt":
            return da / (2 * node)
        case "sin":
            return apply("cos", a) * da
        case "cos":
            return -apply("sin", a) * da
        case "tanh":
            return (1 - node * node) * da
        case "atan":
            return da / (1 + a * a)
        case "log10":
            return da / (math.log(10) * a)
        case "lookup":
            return a.value.slope(b) * db
        case "call":
            return a.value.rate(node.args[1:], rates[1:])
        # At a tie these take the derivative from the right, the side on which populations live.
        case "abs":
            return where(equal(a, 0), abs(da), where(a < 0, -da, da))
        case "min":
            return where(equal(a, b), apply("min", da, db), where(a < b, da, db))
        case "max":
            return where(equal(a, b), apply("max", da, db), where(a > b, da, db))
        case "where":
            return where(a, rates[1], rates[2])
    return ZERO  # conditions, and what is constant between jumps
