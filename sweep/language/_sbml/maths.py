"""Formulas as trees that can be rewritten, and their text in a model file."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field

_LARGEST = 200_000  # nodes, after functions have been written out
_DEEPEST = 90
_STRENGTHS = {"or": 1, "and": 2, "not": 3, "+": 5, "neg": 5, "*": 6, "/": 6, "^": 8}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_CONDITIONS = (*COMPARISONS, "and", "or", "not", "xor")


class TooLargeError(Exception):
    pass


@dataclass(frozen=True)
class Maths:
    """A formula. `op` is "number", "name", "time", an operator, or a function of model files."""

    op: str
    args: tuple["Maths", ...] = ()
    value: float | str = ""
    size: int = field(default=1, compare=False)
    depth: int = field(default=1, compare=False)

    def __str__(self) -> str:
        return _text(self)[0]

    def nodes(self) -> Iterator["Maths"]:
        stack = [self]
        while stack:
            yield (node := stack.pop())
            stack += node.args

    @property
    def names(self) -> set[str]:
        return {str(node.value) for node in self.nodes() if node.op == "name"}

    def rewritten(self, change: Callable[["Maths"], "Maths"]) -> "Maths":
        """Rebuild the formula from the leaves up, passing each node through `change`."""
        return change(call(self.op, *(arg.rewritten(change) for arg in self.args)) if self.args else self)


def number(value: float) -> Maths:
    return Maths("number", value=float(value))


def name(text: str) -> Maths:
    return Maths("name", value=text)


ZERO, ONE, TIME = number(0), number(1), Maths("time")


def call(op: str, *args: Maths) -> Maths:
    """Make a node. As in SBML, a condition may stand for 0 or 1, and a number for a condition."""
    if op in ("and", "or", "not", "xor"):
        args = tuple(map(condition, args))
    elif op == "where":
        args = (condition(args[0]), *map(quantity, args[1:]))
    else:
        args = tuple(map(quantity, args))
    if op in ("+", "*"):
        args = tuple(inner for arg in args for inner in (arg.args if arg.op == op else (arg,)))
        args = tuple(arg for arg in args if arg != (ZERO if op == "+" else ONE))
        if len(args) < 2:
            return args[0] if args else ZERO if op == "+" else ONE
    size, depth = 1 + sum(arg.size for arg in args), 1 + max(arg.depth for arg in args)
    if size > _LARGEST or depth > _DEEPEST:
        raise TooLargeError
    return Maths(op, args, "", size, depth)


def condition(x: Maths) -> Maths:
    return x if x.op in _CONDITIONS else call("!=", x, ZERO)


def quantity(x: Maths) -> Maths:
    return call("where", x, ONE, ZERO) if x.op in _CONDITIONS else x


def total(terms: Iterable[Maths]) -> Maths:
    return call("+", *terms)


def quotient(top: Maths, bottom: Maths) -> Maths:
    """Divide, cancelling a common factor: rates are often multiplied by the volume that then divides them."""
    if bottom == ONE or top == ZERO:
        return top
    if top == bottom:
        return ONE
    if top.op == "*" and bottom in top.args:
        at = top.args.index(bottom)
        return call("*", *top.args[:at], *top.args[at + 1 :])
    if top.op == "/" and (inner := quotient(top.args[0], bottom)).size < top.args[0].size:
        return call("/", inner, top.args[1])
    return call("/", top, bottom)


def _text(x: Maths) -> tuple[str, int]:
    """Return the formula's text, and how strongly it binds."""
    if x.op == "number":
        return repr(float(x.value) + 0.0).removesuffix(".0"), 5 if float(x.value) < 0 else 9
    if not x.args:
        return "t" if x.op == "time" else str(x.value), 9
    if x.op in COMPARISONS:
        return f" {x.op} ".join(_operands(x.args, 5)), 4
    if (strength := _STRENGTHS.get(x.op)) is None:
        return f"{x.op}({', '.join(map(str, x.args))})", 9
    if x.op == "+":
        rest = (f" - {_within(a.args[0], 6)}" if a.op == "neg" else f" + {_within(a, 6)}" for a in x.args[1:])
        return _within(x.args[0], 5) + "".join(rest), strength
    if x.op in ("neg", "not"):
        return f"-{_within(x.args[0], 6)}" if x.op == "neg" else f"not {_within(x.args[0], 9)}", strength
    if x.op == "^":
        return "^".join(_operands(x.args, 9)), strength
    return f" {x.op} ".join([_within(x.args[0], strength), *_operands(x.args[1:], strength + 1)]), strength


def _within(x: Maths, least: int) -> str:
    text, strength = _text(x)
    return text if strength >= least else f"({text})"


def _operands(args: Sequence[Maths], least: int) -> list[str]:
    return [_within(arg, least) for arg in args]
