"""Taylor coefficients of an ODE's solution, by recurrences on its expression graph."""

import math

from kernels.expr import ONE, ZERO, Expr, apply, dot, walk, where
from kernels.ode.methods.base import Position

_LINEAR = ("add", "sub", "neg")


def solution_series(at: Position, order: int) -> list[list[Expr]]:
    """For each state, its coefficients from degree 0 to `order`."""
    varying = {"t", *at.dynamics.rates}
    rates = list(at.dynamics.rates.values())
    nodes = _with_partials(rates, varying)
    states = {name: [y] for name, y in zip(at.dynamics.rates, at.y, strict=True)}
    leaves = {**states, "t": [at.t, ONE, *[ZERO] * order]}
    series = {node: leaves[node.value] for node in nodes if node.op == "symbol" and node.value in varying}
    constants = [node for node in nodes if node.symbols.isdisjoint(varying)]
    for node, value in zip(constants, at.bound(constants, at.t, at.y), strict=True):
        series[node] = [value, *[ZERO] * order]

    moving = [node for node in nodes if node not in series]
    remembered = _remembered(moving, varying)
    series |= {node: [] for node in moving}
    for k in range(order):
        for node in moving:
            series[node].append(_coefficient(node, k, series, varying))
        # Only what later degrees need gets a name, so the rest can fuse into the sums that use it.
        wanted = [series[node][k] for node in remembered] + [
            series[rate][k] * (1 / (k + 1)) for rate in rates
        ]
        named = iter(at.writer.let_all(wanted))
        for node in remembered:
            series[node][k] = next(named)
        for coefficients in states.values():
            coefficients.append(next(named))
    return list(states.values())


def _partials(node: Expr, varying: set[str]) -> list[tuple[Expr, Expr]]:
    """Each varying argument of a function, with the function's derivative by it."""
    a = node.args[0] if node.args else node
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
        case _:
            return []
    return [pair for pair in zip(node.args, slopes, strict=True) if not pair[0].symbols.isdisjoint(varying)]


def _with_partials(rates: list[Expr], varying: set[str]) -> list[Expr]:
    nodes: dict[Expr, None] = {}
    pending = rates
    while fresh := list(walk(pending, skip=nodes)):
        nodes |= dict.fromkeys(fresh)
        pending = [slope for node in fresh for _, slope in _partials(node, varying)]
    return list(nodes)


def _remembered(moving: list[Expr], varying: set[str]) -> list[Expr]:
    needed: set[Expr] = set()
    for node in moving:
        if node.op == "mul" and not any(arg.symbols.isdisjoint(varying) for arg in node.args):
            needed.update(node.args)
        elif node.op == "div":
            needed.update([node, node.args[1]])
        needed.update(part for pair in _partials(node, varying) for part in pair)
    return [node for node in moving if node in needed]


def _coefficient(node: Expr, k: int, series: dict[Expr, list[Expr]], varying: set[str]) -> Expr:
    args = [series[arg] for arg in node.args]
    a, b = args[0], args[-1]
    if node.op == "where":
        return where(a[0], args[1][k], args[2][k])
    if node.op == "div":
        return (a[k] - dot(series[node][:k], b[k:0:-1])) * (1 / b[0])
    if k == 0 or node.op in _LINEAR:
        return apply(node.op, *(arg[k] for arg in args))
    if node.op == "mul":
        return _square(a, k) if a is b else _product(a, b, k)
    if node.op == "call":
        raise NotImplementedError("a routine has no Taylor series")
    chain = [
        (series[arg][j] * j, series[slope][k - j])
        for arg, slope in _partials(node, varying)
        for j in range(1, k + 1)
    ]
    return dot(*zip(*chain, strict=True)) * (1 / k) if chain else ZERO  # constant between jumps


def _product(a: list[Expr], b: list[Expr], k: int) -> Expr:
    degrees = sorted(range(k + 1), key=lambda j: max(j, k - j))  # the newest coefficients are ready last
    return dot([a[j] for j in degrees], [b[k - j] for j in degrees])


def _square(a: list[Expr], k: int) -> Expr:
    degrees = range((k - 1) // 2, -1, -1)
    doubled = 2 * dot([a[j] for j in degrees], [a[k - j] for j in degrees])
    return doubled if k % 2 else doubled + a[k // 2] * a[k // 2]
