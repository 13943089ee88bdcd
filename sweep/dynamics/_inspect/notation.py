"""Expression graphs written for people: in the grammar of model files, and in LaTeX.

SymPy gets the graph, never text. It only cancels and collects, and never expands, so its effort is
bounded by the size of the expression.
"""

import operator
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from kernels.expr import Expr, rewrite, walk
from sweep._element import Element, Label
from sweep.language._expressions.functions import factorials

_LARGEST_TREE = 600  # nodes, with shared parts counted each time that they would be written
_LARGEST_DENOMINATOR = 100_000
_OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": operator.add,
    "sub": operator.sub,
    "mul": operator.mul,
    "div": operator.truediv,
    "pow": lambda base, exponent: _power(base, exponent),
    "sqrt": lambda base: _power(base, sympy.S.Half),
    "neg": operator.neg,
    **{name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tanh", "atan")},
}
# The other operations stay opaque, since SymPy's reasoning about inequalities has no bound.
_PLAIN = {
    "lt": "{} < {}",
    "le": "{} <= {}",
    "eq": "{} == {}",
    "not": "(not ({}))",
    "round down": "floor({})",
    "log10": "log10({})",
    "factorial of": "factorial({})",
    "and": "({} and {})",
    "or": "({} or {})",
    "abs": "abs({})",
    "min": "min({}, {})",
    "max": "max({}, {})",
    "where": "where({}, {}, {})",
}
_LATEX = {
    "lt": "{} < {}",
    "le": r"{} \le {}",
    "eq": "{} = {}",
    "not": r"\lnot\left({}\right)",
    "round down": r"\left\lfloor {} \right\rfloor",
    "log10": r"\log_{{10}}\left({}\right)",
    "factorial of": r"\left({}\right)!",
    "and": r"\left({} \land {}\right)",
    "or": r"\left({} \lor {}\right)",
    "abs": r"\left|{}\right|",
    "min": r"\min\left({}, {}\right)",
    "max": r"\max\left({}, {}\right)",
    "where": r"\begin{{cases}} {1} & {0} \\ {2} & \text{{otherwise}} \end{{cases}}",
}
_OPAQUE_NAMES = {"floor": "round down"}  # SymPy's printers would take the name for their own
_LATEX_ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\^{}",
    "~": r"\~{}",
}
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_GREEK = greek_letters_set - {"omicron"} | set(_CAPITALS.split())


@dataclass(frozen=True)
class Notation:
    plain: str
    latex: str


def notation(expr: Expr, states: Collection[str]) -> Notation | None:
    """Return None if it is too long to read. A state stands for its value at the disease-free state."""
    # factorial() guards its own argument.
    [expr] = rewrite([expr], lambda n: n.args[1] if n.op == "where" and _is_factorial(n.args[1]) else n)
    if _tree_size(expr) > _LARGEST_TREE or not all(map(_has_notation, walk([expr]))):
        return None
    formula = _to_sympy(expr)
    if formula.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
        return None
    formula = _tidy(formula)
    return Notation(_PlainPrinter(states).doprint(formula), _LatexPrinter(states).doprint(formula))


def _is_factorial(node: Expr) -> bool:
    return node.op == "lookup" and node.args[0].value == factorials()


def _has_notation(node: Expr) -> bool:
    return not node.args or _is_factorial(node) or _OPAQUE_NAMES.get(node.op, node.op) in _OPERATIONS | _PLAIN


def _tree_size(expr: Expr) -> int:
    sizes: dict[Expr, int] = {}
    for node in walk([expr]):
        sizes[node] = min(1 + sum(sizes[arg] for arg in node.args), _LARGEST_TREE + 1)
    return sizes[expr]


def _to_sympy(expr: Expr) -> Any:
    known: dict[Expr, Any] = {}
    for node in walk([expr]):
        if _is_factorial(node):
            known[node] = sympy.Function("factorial of")(known[node.args[1]])
        elif node.args:
            operation = _OPERATIONS.get(node.op) or sympy.Function(_OPAQUE_NAMES.get(node.op, node.op))
            known[node] = operation(*(known[arg] for arg in node.args))
        elif node.op != "attached":
            known[node] = sympy.Symbol(node.value) if node.op == "symbol" else _number(float(node.value))
    return known[expr]


def _number(value: float) -> Any:
    """Use a fraction where that is the shorter spelling: 1/14, but 0.3."""
    if abs(value) < _LARGEST_DENOMINATOR:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == value and len(str(fraction)) <= len(repr(value)):
            return sympy.Rational(fraction.numerator, fraction.denominator)
    return sympy.Float(value)


def _power(base: Any, exponent: Any) -> Any:
    """InspectedNumbers stay under their root."""
    return sympy.Pow(base, exponent, evaluate=bool(exponent.is_Integer))


def _tidy(formula: Any) -> Any:
    if formula.is_Pow:
        return _power(_tidy(formula.base), formula.exp)
    collected = sympy.factor_terms(formula)
    return min([formula, collected, sympy.factor_terms(sympy.together(collected))], key=sympy.count_ops)


class _PlainPrinter(StrPrinter):
    def __init__(self, states: Collection[str]) -> None:
        super().__init__({"full_prec": False})
        self._states = states

    def doprint(self, expr: Any) -> str:
        return re.sub(r"""('[^']*'|"[^"]*")|\*\*""", lambda found: found[1] or "^", super().doprint(expr))

    def _print_Symbol(self, expr: Any) -> str:
        return f"disease_free({expr.name})" if expr.name in self._states else expr.name

    def _print_Function(self, expr: Any) -> str:
        if pattern := _PLAIN.get(expr.func.__name__):
            return pattern.format(*map(self._print, expr.args))
        return super()._print_Function(expr)


class _LatexPrinter(LatexPrinter):
    def __init__(self, states: Collection[str]) -> None:
        super().__init__({"ln_notation": True})
        self._states = states

    def _print_Symbol(self, expr: Any, style: str = "plain") -> str:
        name, labels = Element.parse(expr.name)
        head, _, tail = name.partition("_")
        if not (head and tail):
            head, tail = name, ""
        if not tail and head.rstrip("0123456789") in _GREEK | {head[0]}:
            head, tail = (stem := head.rstrip("0123456789")), head[len(stem) :]
        below = ([_latex_word(tail)] if tail else []) + list(map(_latex_label, labels))
        text = _latex_word(head) + (f"_{{{','.join(below)}}}" if below else "")
        return f"{{{text}^{{*}}}}" if expr.name in self._states else text

    def _print_Function(self, expr: Any, exp: str | None = None) -> str:
        if pattern := _LATEX.get(expr.func.__name__):
            text = pattern.format(*map(self._print, expr.args))
            return text if exp is None else f"{{{text}}}^{{{exp}}}"
        return super()._print_Function(expr, exp)


def _latex_label(label: Label) -> str:
    if isinstance(label, int):
        return str(label)
    return r"\text{" + "".join(_LATEX_ESCAPES.get(character, character) for character in label) + "}"


def _latex_word(word: str) -> str:
    if word in _GREEK:
        return f"\\{word}"
    return (
        word
        if word.isdigit() or (len(word) == 1 and word != "_")
        else "\\mathrm{" + word.replace("_", r"\_") + "}"
    )
