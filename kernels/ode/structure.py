"""How expressions depend on what moves during a step. `moving` holds the bits of time and the states."""

from collections.abc import Iterable

from kernels.expr import ZERO, Expr, Without, walk, where


def moving_nodes(roots: Iterable[Expr], moving: int) -> list[Expr]:
    return list(walk(roots, skip=Without(moving)))


def affine_nodes(roots: Iterable[Expr], moving: int) -> set[Expr]:
    """Return the moving nodes that are a constant plus constant multiples of time and the states."""
    affine: set[Expr] = set()
    for node in moving_nodes(roots, moving):
        if not node.args or (
            _is_linear(node, moving) and all(arg in affine for arg in node.args if arg.bits & moving)
        ):
            affine.add(node)
    return affine


def term_sizes(roots: list[Expr], moving: int) -> list[tuple[Expr, Expr]]:
    """Sum the sizes of each root's affine terms and of its other terms, which set its rounding."""
    affine = affine_nodes(roots, moving)
    sizes: dict[Expr, tuple[Expr, Expr]] = {}

    def of(node: Expr) -> tuple[Expr, Expr]:
        return sizes.get(node) or (abs(node), ZERO)

    for node in moving_nodes(roots, moving):
        if not node.args or not _is_linear(node, moving):
            sizes[node] = (abs(node), ZERO) if node in affine else (ZERO, abs(node))
            continue
        a, b = node.args[-2:] if node.op != "neg" else (node.args[0], ZERO)
        if node.op == "where":
            flat, curved = (where(node.args[0], x, y) for x, y in zip(of(a), of(b), strict=True))
        elif node.op == "mul":
            a, b = (a, b) if a.bits & moving else (b, a)
            flat, curved = (x * abs(b) for x in of(a))
        elif node.op == "div":
            flat, curved = (x / abs(b) for x in of(a))
        else:
            flat, curved = (x + y for x, y in zip(of(a), of(b), strict=True))
        sizes[node] = flat, curved
    return [of(root) for root in roots]


def _is_linear(node: Expr, moving: int) -> bool:
    """Tell whether the operation is linear in its moving arguments."""
    match node.op:
        case "mul":
            return not all(arg.bits & moving for arg in node.args)
        case "div":
            return not node.args[1].bits & moving
        case "where":
            return not node.args[0].bits & moving
    return node.op in ("add", "sub", "neg")
