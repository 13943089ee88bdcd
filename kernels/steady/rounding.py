"""Telling zero from rounding error, and rewriting expressions that would lose digits."""

from collections.abc import Iterable, Sequence

from kernels.expr import FALSE, ONE, ZERO, Expr, apply, rewrite, walk, where
from kernels.linear import Pivot

# A sum counts as zero when it is this small beside its terms.
NEGLIGIBLE = 1e-10

_SERIES_RANGE = 1e-4


def magnitudes(roots: Iterable[Expr]) -> list[Expr]:
    """Return what each expression would come to if none of its terms cancelled."""
    roots = list(roots)
    sizes: dict[Expr, Expr] = {}
    for node in walk(roots):
        parts = [sizes[arg] for arg in node.args]
        match node.op:
            case "mul" | "div" | "neg" if all(
                part is abs(arg) for part, arg in zip(parts, node.args, strict=True)
            ):
                sizes[node] = abs(node)
            case "add" | "sub":
                sizes[node] = parts[0] + parts[1]
            case "mul":
                sizes[node] = parts[0] * parts[1]
            case "div":
                sizes[node] = abs(parts[0] / node.args[1])
            case "neg" | "abs":
                sizes[node] = parts[0]
            case "where":
                sizes[node] = where(node.args[0], parts[1], parts[2])
            case "min" | "max":
                sizes[node] = where(abs(node - node.args[0]) > 0, parts[1], parts[0])
            case _:
                sizes[node] = abs(node) if node.op != "truth" else node
    return [sizes[root] for root in roots]


def are_positive(exprs: Sequence[Expr]) -> list[Expr]:
    """Whether each is above zero by more than rounding error. NaN is not."""
    pairs = zip(exprs, magnitudes(exprs), strict=True)
    return [FALSE if expr is ZERO else expr > NEGLIGIBLE * size for expr, size in pairs]


def are_nonzero(exprs: Sequence[Expr]) -> list[Expr]:
    return are_positive([abs(expr) for expr in exprs])


def is_nonzero(expr: Expr) -> Expr:
    return are_nonzero([expr])[0]


def pivot_value(pivot: Pivot) -> Expr:
    """Return the pivot as it was computed, so that its magnitude is known."""
    return pivot.inverse.args[1] if pivot.inverse.args else 1 / pivot.inverse


def accurate_near_zero(roots: Iterable[Expr]) -> list[Expr]:
    """Rewrite 1 - exp(u), 1 - (1 - u)^k and log(1 + u) in forms that keep their digits for tiny u."""

    def change(node: Expr) -> Expr:
        if node.op == "sub" and ONE in node.args:
            sign, other = (-1, node.args[1]) if node.args[0] is ONE else (1, node.args[0])
            if other.op == "exp":
                return sign * _expm1(other.args[0])
            if other.op == "pow" and (u := _excess_over_one(other.args[0])) is not None:
                return where(abs(u) < _SERIES_RANGE, sign * _expm1(other.args[1] * _log1p(u)), node)
        if node.op == "log" and (u := _excess_over_one(node.args[0])) is not None:
            return _log1p(u)
        return node

    return rewrite(roots, change)


def _excess_over_one(node: Expr) -> Expr | None:
    if node.op == "add" and ONE in node.args:
        return node.args[node.args[0] is ONE]
    return -node.args[1] if node.op == "sub" and node.args[0] is ONE else None


def _expm1(u: Expr) -> Expr:
    return where(abs(u) < _SERIES_RANGE, u * (1 + u * (1 / 2 + u * (1 / 6 + u / 24))), apply("exp", u) - 1)


def _log1p(u: Expr) -> Expr:
    return where(abs(u) < _SERIES_RANGE, u * (1 - u * (1 / 2 - u * (1 / 3 - u / 4))), apply("log", 1 + u))
