"""Gathers what stays constant during a run, so that it is computed once and not at every step."""

from collections import Counter
from collections.abc import Sequence, Set

from kernels.expr import ONE, ZERO, Expr, apply, walk

# A sum of terms: each varying core with its constant coefficient. The core ONE holds the constant term.
Terms = dict[Expr, Expr]


def regroup(roots: Sequence[Expr], varying: Set[str]) -> list[Expr]:
    """Bring the constants of each term together: b*S*I/N - g*I - m*I becomes (b/N)*(S*I) - (g+m)*I."""
    nodes = list(walk(roots))
    uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
    rank: dict[Expr, int] = {}
    forms: dict[Expr, Terms] = {}
    for node in nodes:
        args = [forms[arg] for arg in node.args]
        if node.symbols.isdisjoint(varying):
            terms = {ONE: node}
        elif node.op in ("add", "sub", "neg"):
            terms = _combined(node.op, args)
        elif node.op in ("mul", "div"):
            terms = _product(node.op, args, rank)
        else:
            terms = {apply(node.op, *map(_sum, args)) if args else node: ONE}
        forms[node] = {_sum(terms): ONE} if uses[node] > 1 and len(terms) > 2 else terms
    return [_sum(forms[root]) for root in roots]


def constants_in(roots: Sequence[Expr], varying: Set[str]) -> list[Expr]:
    """Return the largest parts that do not vary, other than plain numbers."""
    parts = [
        *roots,
        *(arg for node in walk(roots) if not node.symbols.isdisjoint(varying) for arg in node.args),
    ]
    return [part for part in dict.fromkeys(parts) if part.symbols and part.symbols.isdisjoint(varying)]


def _is_negated(coefficient: Expr) -> bool:
    return coefficient.op == "neg" or (coefficient.op == "number" and coefficient.value < 0)


def _signed(op: str, a: Expr, b: Expr) -> Expr:
    """Combine two coefficients with the sign outermost, so that a flow's source and target share one."""
    if op == "add":
        return -(-a + -b) if _is_negated(a) and _is_negated(b) else a - -b if _is_negated(b) else a + b
    magnitude = apply(op, *(-x if _is_negated(x) else x for x in (a, b)))
    return -magnitude if _is_negated(a) != _is_negated(b) else magnitude


def _combined(op: str, args: list[Terms]) -> Terms:
    terms = {} if op == "neg" else dict(args[0])
    for core, coefficient in args[-1].items():
        signed = coefficient if op == "add" else -coefficient
        terms[core] = _signed("add", terms[core], signed) if core in terms else signed
    return terms


def _product(op: str, args: list[Terms], rank: dict[Expr, int]) -> Terms:
    (a, of_a), (b, of_b) = (
        next(iter(terms.items())) if len(terms) == 1 else (_sum(terms), ONE) for terms in args
    )
    if op == "mul" and rank.setdefault(a, len(rank)) > rank.setdefault(b, len(rank)):
        a, b = b, a  # S*I and I*S are one product
    return {apply(op, a, b): _signed(op, of_a, of_b)}


def _sum(terms: Terms) -> Expr:
    result = ZERO
    # Nonlinear cores take longest to compute, so they are added last.
    for core, coefficient in sorted(
        terms.items(), key=lambda term: (bool(term[0].args), _is_negated(term[1]))
    ):
        if len(terms) == 1 and core is ONE:
            return coefficient
        result = result - -coefficient * core if _is_negated(coefficient) else result + coefficient * core
    return result
