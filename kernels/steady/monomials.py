"""Expressions multiplied out into sums of products, which shows the terms that cancel."""

from collections.abc import Mapping, Sequence

import numpy as np

from kernels.expr import ZERO, Expr, number, total, walk

Monomial = frozenset[tuple[Expr, int]]  # factors with their powers
Sum = dict[Monomial, float]

_MOST_TERMS = 4096


def expand(roots: Sequence[Expr]) -> list[Sum]:
    sums: dict[Expr, Sum] = {}
    for node in walk(roots):
        sums[node] = _expanded(node, [sums[arg] for arg in node.args])
    return [sums[root] for root in roots]


def difference(a: Expr, b: Expr) -> Expr:
    """a - b, without the terms that both have, which could swamp the rest."""
    if a is ZERO or b is ZERO or a is b:
        return a - b
    left, right = expand([a, b])
    return _collected(_added(left, right, -1), [a, b])


def drains(rest: Mapping[str, Expr], inflows: Mapping[str, Expr]) -> dict[str, dict[str, Expr]]:
    """For each state and inflow, the terms of the state's rate by which it pays for that inflow."""
    sums = expand([*rest.values(), *inflows.values()])
    arriving = dict(zip(inflows, sums[len(rest) :], strict=True))
    result: dict[str, dict[str, Expr]] = {name: {} for name in rest}
    for name, terms in zip(rest, sums, strict=False):
        own = {monomial: c for monomial, c in terms.items() if any(name in f.symbols for f, _ in monomial)}
        for target, inflow in arriving.items():
            if paid := {monomial: own.pop(monomial) for monomial in inflow if monomial in own}:
                is_whole = not _added(paid, inflow, 1)
                result[name][target] = -inflows[target] if is_whole else _collected(paid, [inflows[target]])
    return result


def _collected(terms: Sum, sources: Sequence[Expr]) -> Expr:
    """Factors keep their order in the sources, so that the same model always gives the same kernel."""
    order = {node: position for position, node in enumerate(walk(sources))}
    products = []
    for monomial, coefficient in terms.items():
        product = number(coefficient)
        for factor, power in sorted(monomial, key=lambda pair: (pair[1] < 0, order[pair[0]])):
            product = product * factor**power if power > 0 else product / factor**-power
        products.append(product)
    return total(products)


def conserved_totals(rhs: Mapping[str, Expr]) -> dict[str, dict[str, float]]:
    """Weighted sums of states whose rates cancel, each under its last state, which has weight 1."""
    names, sums = list(rhs), expand(list(rhs.values()))
    monomials = dict.fromkeys(monomial for terms in sums for monomial in terms)
    rows = np.array([[terms.get(monomial, 0.0) for monomial in monomials] for terms in sums])
    rows = np.hstack([rows / abs(rows).max(axis=0, initial=0), np.eye(len(names))]) if names else rows
    sizes, totals = abs(rows), {}
    for i, name in enumerate(names):
        rows[i, abs(rows[i]) <= 1e-13 * sizes[i]] = 0
        rates, weights = np.split(rows[i], [len(monomials)])
        if not rates.any():
            totals[name] = {names[j]: float(f"{weights[j]:.14g}") for j in np.flatnonzero(weights)}
            continue
        pivot = abs(rates).argmax()
        later = i + 1 + np.flatnonzero(rows[i + 1 :, pivot])
        multiples = rows[later, pivot, None] / rates[pivot]
        rows[later] -= multiples * rows[i]
        sizes[later] += abs(multiples) * sizes[i]
    return totals


def _expanded(node: Expr, parts: list[Sum]) -> Sum:
    match node.op:
        case "number":
            return {frozenset(): node.value} if node.value else {}
        case "add" | "sub":
            return _added(parts[0], parts[1], 1 if node.op == "add" else -1)
        case "neg":
            return _added({}, parts[0], -1)
        case "mul" if len(parts[0]) * len(parts[1]) <= _MOST_TERMS:
            return _multiplied(*parts)
        case "div" if len(parts[1]) == 1:
            ((monomial, coefficient),) = parts[1].items()
            return _multiplied(parts[0], {frozenset((f, -power) for f, power in monomial): 1 / coefficient})
        case "div":
            return _multiplied(parts[0], {frozenset([(node.args[1], -1)]): 1.0})
    return {frozenset([(node, 1)]): 1.0}


def _added(a: Sum, b: Sum, sign: int) -> Sum:
    result = dict(a)
    for monomial, coefficient in b.items():
        result[monomial] = result.get(monomial, 0.0) + sign * coefficient
        if abs(result[monomial]) <= 1e-15 * abs(coefficient):
            del result[monomial]
    return result


def _multiplied(a: Sum, b: Sum) -> Sum:
    result: Sum = {}
    for left, x in a.items():
        for right, y in b.items():
            powers = dict(left)
            for factor, power in right:
                powers[factor] = powers.get(factor, 0) + power
            monomial = frozenset(pair for pair in powers.items() if pair[1])
            result[monomial] = result.get(monomial, 0.0) + x * y
    return {monomial: coefficient for monomial, coefficient in result.items() if coefficient}
