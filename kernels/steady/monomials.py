"""Expressions multiplied out into sums of products, which shows the terms that cancel."""

import heapq
from collections.abc import Container, Mapping, Sequence
from typing import TypeVar

from kernels.expr import ZERO, Expr, number, substitute, total, walk

Monomial = frozenset[tuple[Expr, int]]  # factors with their powers
Sum = dict[Monomial, float]
_Row = dict[int, tuple[float, float]]  # each entry with the size of the terms that made it
_Term = TypeVar("_Term", Monomial, Expr)

_MOST_TERMS = 4096
_MANY_ROOTS = 48
_LONG_SUM = 8


def expand(roots: Sequence[Expr]) -> list[Sum]:
    """In a large model a long weighted sum, such as a force of infection, stays one factor."""
    sums: dict[Expr, Sum] = {}
    whole = _long_factors(roots) if len(roots) > _MANY_ROOTS else set()
    for node in walk(roots, skip=whole):
        parts = [{frozenset([(arg, 1)]): 1.0} if arg in whole else sums[arg] for arg in node.args]
        sums[node] = _expanded(node, parts)
    return [sums.get(root, {frozenset([(root, 1)]): 1.0}) for root in roots]


def _long_factors(roots: Sequence[Expr]) -> set[Expr]:
    whole, seen, stack = set(), set(roots), list(roots)
    while stack:
        node = stack.pop()
        for arg in node.args:
            if arg not in seen:
                seen.add(arg)
                terms = _summands(arg) if node.op in ("mul", "div") else {}
                if len(terms) > _LONG_SUM and any(term.args for term in terms):
                    whole.add(arg)
                else:
                    stack.append(arg)
    return whole


def differences(left: Sequence[Expr], right: Sequence[Expr]) -> list[Expr]:
    """Return each a - b, without the terms that both have, which could swamp the rest."""
    results, unlike = [], []
    for i, (a, b) in enumerate(zip(left, right, strict=True)):
        terms = _added(first := _summands(a), _summands(b), -1)
        results.append(total(sign * term for term, sign in terms.items()))
        if b is not ZERO and first.keys() & terms.keys():
            unlike.append(i)
    sums = expand([side[i] for i in unlike for side in (left, right)])
    order = _order([side[i] for i in unlike for side in (left, right)])
    for i, a_terms, b_terms in zip(unlike, sums[::2], sums[1::2], strict=True):
        results[i] = _collected(_added(a_terms, b_terms, -1), order)
    return results


def _summands(expr: Expr) -> dict[Expr, float]:
    terms: dict[Expr, float] = {}
    stack = [(expr, 1.0)]
    for _ in range(_MOST_TERMS):  # sums that share sums can have any number
        if not stack:
            return terms
        node, sign = stack.pop()
        if node.op in ("add", "sub", "neg"):
            stack.append((node.args[-1], sign if node.op == "add" else -sign))
            stack += [(arg, sign) for arg in node.args[:-1]]
        elif node is not ZERO:
            terms[node] = terms.get(node, 0.0) + sign
    return {expr: 1.0}


def _order(sources: Sequence[Expr]) -> dict[Expr, int]:
    """DenseLU keep their order in the sources, so that the same model always gives the same kernel."""
    return {node: position for position, node in enumerate(walk(sources))}


def _collected(terms: Sum, order: Mapping[Expr, int]) -> Expr:
    products = []
    for monomial, coefficient in terms.items():
        product = number(coefficient)
        for factor, power in sorted(monomial, key=lambda pair: (pair[1] < 0, order[pair[0]])):
            product = product * factor**power if power > 0 else product / factor**-power
        products.append(product)
    return total(products)


def conserved_totals(
    rhs: Mapping[str, Expr], first: Container[str] = (), values: Mapping[str, float] | None = None
) -> dict[str, dict[str, float]]:
    """Return the weighted sums of states whose rates cancel when some inputs have these `values`.

    Each is listed under its last state, which has weight 1 and, if possible, is not among the `first`.
    """
    names = sorted(rhs, key=lambda name: name not in first)
    sums = expand(
        substitute([rhs[name] for name in names], values) if values else [rhs[name] for name in names]
    )
    largest: dict[Monomial, float] = {}
    for terms in sums:
        for monomial, c in terms.items():
            largest[monomial] = max(abs(c), largest.get(monomial, 0.0))
    columns = {monomial: j for j, monomial in enumerate(largest, len(names))}  # the weights come first
    pivots: dict[int, tuple[int, _Row]] = {}
    totals = {}
    for i, (name, terms) in enumerate(zip(names, sums, strict=True)):
        entries = {i: 1.0} | {columns[monomial]: c / largest[monomial] for monomial, c in terms.items()}
        row = _reduced({j: (value, abs(value)) for j, value in entries.items()}, pivots)
        if rates := [j for j in sorted(row) if j >= len(names)]:
            pivots[max(rates, key=lambda j: abs(row[j][0]))] = i, row
        else:
            totals[name] = {names[j]: float(f"{row[j][0]:.14g}") for j in sorted(row)}
    return totals


def _reduced(row: _Row, pivots: Mapping[int, tuple[int, _Row]]) -> _Row:
    """Subtract the multiples of earlier rows that clear their pivots' columns."""
    waiting = sorted((pivots[j][0], j) for j in row if j in pivots)
    while waiting:
        column = heapq.heappop(waiting)[1]
        other = pivots[column][1]
        multiple = row[column][0] / other[column][0]
        for j, (value, size) in other.items():
            if j not in row and j in pivots:
                heapq.heappush(waiting, (pivots[j][0], j))
            old, old_size = row.get(j, (0.0, 0.0))
            row[j] = old - multiple * value, old_size + abs(multiple) * size
        del row[column]
    return {j: entry for j, entry in row.items() if abs(entry[0]) > 1e-13 * entry[1]}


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


def _added(a: dict[_Term, float], b: dict[_Term, float], sign: int) -> dict[_Term, float]:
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
