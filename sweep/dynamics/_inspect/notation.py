"""Expression graphs written for people: in the grammar of model files, and in LaTeX.

SymPy gets the graph, never text. It only cancels and collects, and never expands, so its effort is
bounded by the size of the expression.
"""

import operator
from collections.abc import Callable, Collection
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

from kernels.expr import Expr, walk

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
    **{name: getattr(sympy, name) for name in ("exp", "log", "sin", "cos", "tanh")},
}
# The other operations stay opaque, since SymPy's reasoning about inequalities has no bound.
_PLAIN = {
    "lt": "{} < {}",
    "le": "{} <= {}",
    "eq": "({0} <= {1} and {0} >= {1})",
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
    "and": r"\left({} \land {}\right)",
    "or": r"\left({} \lor {}\right)",
    "abs": r"\left|{}\right|",
    "min": r"\min\left({}, {}\right)",
    "max": r"\max\left({}, {}\right)",
    "where": r"\begin{{cases}} {1} & {0} \\ {2} & \text{{otherwise}} \end{{cases}}",
}
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega"
_GREEK = greek_letters_set - {"omicron"} | set(_CAPITALS.split())


@dataclass(frozen=True)
class Notation:
    plain: str
    latex: str


def notation(expr: Expr, states: Collection[str]) -> Notation | None:
    """None if it is too long to read. A state stands for its value at the disease-free state."""
    if _tree_size(expr) > _LARGEST_TREE:
        return None
    formula = _to_sympy(expr)
    if formula.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.I):
        return None
    formula = _tidy(formula)
    return Notation(_PlainPrinter(states).doprint(formula), _LatexPrinter(states).doprint(formula))


def _tree_size(expr: Expr) -> int:
    sizes: dict[Expr, int] = {}
    for node in walk([expr]):
        sizes[node] = 1 + sum(sizes[arg] for arg in node.args)
    return sizes[expr]


def _to_sympy(expr: Expr) -> Any:
    known: dict[Expr, Any] = {}
    for node in walk([expr]):
        if node.args:
            operation = _OPERATIONS.get(node.op) or sympy.Function(node.op)
            known[node] = operation(*(known[arg] for arg in node.args))
        else:
            known[node] = sympy.Symbol(node.value) if node.op == "symbol" else _number(float(node.value))
    return known[expr]


def _number(value: float) -> Any:
    """A fraction where that is the shorter spelling: 1/14, but 0.3."""
    if abs(value) < _LARGEST_DENOMINATOR:
        fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
        if float(fraction) == value and len(str(fraction)) <= len(repr(value)):
            return sympy.Rational(fraction.numerator, fraction.denominator)
    return sympy.Float(value)


def _power(base: Any, exponent: Any) -> Any:
    """Numbers stay under their root."""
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
        return super().doprint(expr).replace("**", "^")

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
        head, _, tail = expr.name.partition("_")
        if not (head and tail):
            head, tail = expr.name, ""
        if not tail and head.rstrip("0123456789") in _GREEK | {head[0]}:
            head, tail = (stem := head.rstrip("0123456789")), head[len(stem) :]
        text = _latex_word(head) + (f"_{{{_latex_word(tail)}}}" if tail else "")
        return f"{{{text}^{{*}}}}" if expr.name in self._states else text

    def _print_Function(self, expr: Any, exp: str | None = None) -> str:
        if pattern := _LATEX.get(expr.func.__name__):
            text = pattern.format(*map(self._print, expr.args))
            return text if exp is None else f"{{{text}}}^{{{exp}}}"
        return super()._print_Function(expr, exp)


def _latex_word(word: str) -> str:
    if word in _GREEK:
        return f"\\{word}"
    return (
        word
        if word.isdigit() or (len(word) == 1 and word != "_")
        else "\\mathrm{" + word.replace("_", r"\_") + "}"
    )
