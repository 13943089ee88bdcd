"""A batch of expressions as a graph that can be edited, with sums and other reductions as single nodes."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence

from kernels.addresses import WORK, Address
from kernels.expr import CONDITIONS, Expr

LONG = 8  # terms in each part of a long sum
REDUCTIONS = ("smaller", "larger", "min", "max", "and", "or")
_LONG_REDUCTION = 16

NUMBER, LOOSE, LOOSE_MASK = "number", "loose", "loose mask"


class LoopNode:
    """One operation: that of an expression, or a leaf, copy, sum, smaller, larger, block or row."""

    __slots__ = ("args", "cut", "depth", "family", "is_mask", "kept", "op", "place", "position", "weights")

    def __init__(self, op: str, args: Iterable["LoopNode"] = (), weights: Iterable[float] = ()) -> None:
        self.op, self.args, self.weights = op, list(args), list(weights)
        self.is_mask = op in CONDITIONS
        self.cut = False  # whether it is finished in an earlier loop than those that use it
        self.kept = False  # whether it is written to memory
        self.depth = 0  # how many stages before the last it is computed
        # Where its value is: a leaf's own expression, or a position in a family of elements.
        self.place: Expr | None = None
        self.family: str = WORK
        self.position: int | None = None

    def settle(self, place: Expr) -> None:
        self.place, self.family, self.position = place, place.value.family, place.value.position


def in_order(outputs: Sequence[LoopNode]) -> list[LoopNode]:
    """Return every operation once, after its arguments."""
    order: list[LoopNode] = []
    seen: set[LoopNode] = set()
    stack = [(LoopNode("outputs"), iter(outputs))]
    while stack:
        for arg in stack[-1][1]:
            if arg.args and arg not in seen:
                seen.add(arg)
                stack.append((arg, iter(arg.args)))
                break
        else:
            order.append(stack.pop()[0])
    return order[:-1]


class Converter:
    def __init__(self, uses: Counter[Expr], is_mask: Callable[[Expr], bool]) -> None:
        self._uses, self._is_mask = uses, is_mask
        self._nodes: dict[Expr, LoopNode] = {}
        self._pending: list[Expr] = []

    def __call__(self, roots: Sequence[Expr]) -> list[LoopNode]:
        nodes = [self._node(root) for root in roots]
        while self._pending:
            self._fill(self._pending.pop())
        return nodes

    def _node(self, expr: Expr) -> LoopNode:
        node = self._nodes.get(expr)
        if node is None:
            node = self._nodes[expr] = LoopNode(self._op(expr)) if expr.args else self._leaf(expr)
            if expr.args:
                self._pending.append(expr)
        return node

    def _leaf(self, expr: Expr) -> LoopNode:
        node = LoopNode("leaf")
        node.place, node.is_mask = expr, self._is_mask(expr)
        if isinstance(expr.value, Address):
            node.settle(expr)
        elif expr.op == "number":
            node.family = NUMBER
        elif expr.op == "local" and self._uses[expr] < LONG:
            node.family = LOOSE_MASK if node.is_mask else LOOSE
        else:
            node.family = f"only {id(expr)}"  # its users get a loop of their own, and it stays in a register
        return node

    def _op(self, expr: Expr) -> str:
        if expr.op == "where" and expr.args[0].op == "lt":
            compared, choices = expr.args[0].args, expr.args[1:]
            return "smaller" if compared == choices else "larger" if compared == choices[::-1] else "where"
        return "sum" if expr.op in ("add", "sub") else expr.op

    def _fill(self, expr: Expr) -> None:
        node, args = self._nodes[expr], list(expr.args)
        if node.op == "sum":
            args, node.weights = self._terms(expr)
        elif node.op in REDUCTIONS:
            args = self._operands(expr, node.op)
        elif node.op == "where":
            node.is_mask = self._is_mask(expr)
        node.args = [self._node(arg) for arg in args]

    def _terms(self, total: Expr) -> tuple[list[Expr], list[float]]:
        """List a sum's terms from the left.

        A short sum in brackets stays one term, as its order may be meant.
        """
        terms, weights, uses = [], [], self._uses
        stack = [(total, 1.0, True)]
        while stack:
            expr, weight, is_first = stack.pop()
            op = expr.op
            if op in ("add", "sub") and (expr is total or (uses[expr] == 1 and (is_first or _is_long(expr)))):
                stack.append((expr.args[1], weight if op == "add" else -weight, False))
                stack.append((expr.args[0], weight, True))
                continue
            if op == "neg":
                expr, weight = expr.args[0], -weight
            if expr.op == "mul":
                a, b = expr.args
                if a.op == "number":
                    expr, weight = b, weight * a.value
                elif b.op == "number":
                    expr, weight = a, weight * b.value
            terms.append(expr)
            weights.append(weight)
        return terms, weights

    def _operands(self, top: Expr, op: str) -> list[Expr]:
        private = len(top.args) - 1  # smaller and larger name each operand twice
        operands, stack = [], [top]
        while stack:
            expr = stack.pop()
            if expr is top or (expr.args and self._uses[expr] == private and self._op(expr) == op):
                stack += expr.args[:-3:-1]
            else:
                operands.append(expr)
        return operands if len(operands) >= _LONG_REDUCTION else list(top.args[-2:])


def _is_long(total: Expr) -> bool:
    stack = [total]
    for _ in range(LONG - 1):
        if not stack:
            return False
        stack += [arg for arg in stack.pop().args if arg.op in ("add", "sub")]
    return True


def divide_reductions(nodes: Iterable[LoopNode]) -> None:
    """Take long reductions in parts, which are alike and do not wait for one another."""
    for node in nodes:
        while len(node.args) > LONG + LONG // 2 and node.op in ("sum", *REDUCTIONS):
            whole = len(node.args) // LONG * LONG
            spans = [slice(start, start + LONG) for start in range(0, whole, LONG)]
            parts = [LoopNode(node.op, node.args[span], node.weights[span]) for span in spans]
            for part in parts:
                part.cut = True
            node.args[:whole] = parts
            if node.weights:
                node.weights[:whole] = [1.0] * len(parts)
            for arg in (arg for part in (node, *parts) for arg in part.args):
                arg.cut |= len(arg.args) >= LONG
