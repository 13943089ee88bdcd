"""The functions that an expression may call, built from the few operations that kernels have."""

import difflib
import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cache, partial, reduce

from kernels.curves import Curve, lookup
from kernels.expr import ONE, Expr, apply, equal, number, sqrt, total, where

_LARGEST_FACTORIAL = 170
_LONGEST_CHAIN = 64
_STAGES = (
    "Delay equations are not supported. Write the delay as a chain of stages, as the recipe "
    '"Give a stage a nearly fixed length" in docs/recipes.md does.'
)
_OTHER_NAMES = {
    "ceiling": "ceil(x)",
    "fabs": "abs(x)",
    **dict.fromkeys(("pow", "power"), "x^y"),
    **dict.fromkeys(("if", "ifelse", "piecewise", "heaviside", "step"), "where(condition, x, y)"),
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: f"1 / {other}(x)" for name, other in (("sec", "cos"), ("csc", "sin"), ("cot", "tan"))},
    **{name: f"1 / {other}(x)" for name, other in (("sech", "cosh"), ("csch", "sinh"), ("coth", "tanh"))},
    **{"expm1": "exp(x) - 1", "log1p": "log(1 + x)", "exp2": "2^x", "exp10": "10^x"},
}


@dataclass(frozen=True)
class BuiltInFunction:
    build: Callable[..., Expr]
    fewest: int = 1
    most: float = 1


def add_up(terms: Sequence[Expr]) -> Expr:
    """Add the terms in blocks, since each partial sum keeps the set of its symbols."""
    if len(terms) <= _LONGEST_CHAIN:
        return total(terms)
    return add_up([total(terms[i : i + _LONGEST_CHAIN]) for i in range(0, len(terms), _LONGEST_CHAIN)])


def floor(x: Expr) -> Expr:
    return apply("floor", x)


def mod(x: Expr, y: Expr) -> Expr:
    return x - y * floor(x / y)


def _log(x: Expr, base: Expr | None = None) -> Expr:
    if base is number(10):
        return apply("log10", x)
    if base is number(2) and x.op == "number" and x.value > 0:
        return number(math.log2(x.value))
    return apply("log", x) if base is None else apply("log", x) / apply("log", base)


def _cosh(x: Expr) -> Expr:
    return (apply("exp", x) + apply("exp", -x)) / 2


def _atanh(x: Expr) -> Expr:
    # The logarithm alone would lose a small argument to rounding.
    return where(abs(x) < 1e-3, x * (1 + x * x * (1 / 3 + x * x / 5)), _log((1 + x) / (1 - x)) / 2)


def _asinh(x: Expr) -> Expr:
    root = sqrt(1 + x * x)
    small = x * (1 - x * x * (1 / 6 - x * x * (3 / 40)))
    return where(abs(x) < 1e-3, small, where(x < 0, -_log(root - x), _log(root + x)))


@cache
def factorials() -> Curve:
    counts = range(_LARGEST_FACTORIAL + 1)
    return Curve.through(counts, [float(math.factorial(n)) for n in counts], "step")


def _factorial(x: Expr) -> Expr:
    defined = equal(x, floor(x)) & (x >= 0) & (x <= _LARGEST_FACTORIAL)
    value = number(factorials()(x.value)) if x.op == "number" else lookup(factorials(), x)
    return where(defined, value, math.nan)


def _folded(op: str) -> Callable[..., Expr]:
    return lambda *args: reduce(partial(apply, op), args)


FUNCTIONS = {
    **{
        name: BuiltInFunction(partial(apply, name))
        for name in ("exp", "sqrt", "sin", "cos", "tanh", "abs", "floor", "atan", "log10")
    },
    "log": BuiltInFunction(_log, 1, 2),
    "ln": BuiltInFunction(_log),
    "log2": BuiltInFunction(lambda x: _log(x, number(2))),
    "ceil": BuiltInFunction(lambda x: -floor(-x)),
    "round": BuiltInFunction(lambda x: floor(x + 0.5)),
    "trunc": BuiltInFunction(lambda x: where(x < 0, -floor(-x), floor(x))),
    "sign": BuiltInFunction(lambda x: where(x > 0, 1, where(x < 0, -1, x))),
    "mod": BuiltInFunction(mod, 2, 2),
    "tan": BuiltInFunction(lambda x: apply("sin", x) / apply("cos", x)),
    "asin": BuiltInFunction(lambda x: 2 * apply("atan", x / (1 + sqrt((1 - x) * (1 + x))))),
    "acos": BuiltInFunction(lambda x: 2 * apply("atan", sqrt((1 - x) / (1 + x)))),
    "sinh": BuiltInFunction(lambda x: apply("tanh", x) * _cosh(x)),
    "cosh": BuiltInFunction(_cosh),
    "asinh": BuiltInFunction(_asinh),
    "acosh": BuiltInFunction(lambda x: _log(x + sqrt(x - 1) * sqrt(x + 1))),
    "atanh": BuiltInFunction(_atanh),
    "factorial": BuiltInFunction(_factorial),
    "where": BuiltInFunction(where, 3, 3),
    "xor": BuiltInFunction(lambda *args: reduce(lambda a, b: (a | b) & ~(a & b), args), 2, math.inf),
    "min": BuiltInFunction(_folded("min"), 1, math.inf),
    "max": BuiltInFunction(_folded("max"), 1, math.inf),
    "sum": BuiltInFunction(lambda *args: add_up(args), 1, math.inf),
    "prod": BuiltInFunction(lambda *args: _folded("mul")(ONE, *args), 1, math.inf),
}
REDUCTIONS = ("sum", "prod", "min", "max")  # these also take a whole array, or a loop


def unknown_function(name: str, terms: Collection[str], role: str | None, inside: Sequence[str]) -> str:
    """Return the message for a call of something else than a function, given the tokens in its brackets.

    It offers only what means the same: a near spelling such as log for log3 would be another function.
    """
    if advice := _advice_on_time(name, role, inside):
        return advice
    known = [*terms, *FUNCTIONS]
    if name.lower() in _OTHER_NAMES:
        advice = f"Write {_OTHER_NAMES[name.lower()]}."
    elif name.startswith("log") and name[3:].isdigit():
        advice = f"Write log(x, {name[3:]})."
    elif close := difflib.get_close_matches(name.lower(), known, 1, 0.75 if name.isalpha() else 0.88):
        advice = f'Did you mean "{close[0]}"?'
    else:
        advice = f"Choose from: {', '.join(known)}."
    return f'unknown function "{name}". {advice} To multiply, write {name} * (...).'


def _advice_on_time(name: str, role: str | None, inside: Sequence[str]) -> str:
    """Explain I(t), I(0) and I(t - tau), which papers write for a state at some time. None is a product."""
    call = f"{name}({' '.join(inside)})"
    if role is None:
        return f'"{name}" would be a delay. {_STAGES}' if name.lower() in ("delay", "lag", "past") else ""
    if list(inside) == ["t"]:
        return f"{call} is written without its argument here. Write {name}."
    if role == "state" and list(inside) == ["0"]:
        return f"{call} is an initial value. Make it a parameter, and use that here and in [initial]."
    if "t" not in inside:
        return ""
    if role == "parameter":
        return (
            f"{call} can be read two ways. For its value at an earlier time, give a series a `lag`, or write "
            f"its formula in that time. For a product, write {name} * (...)."
        )
    return f"{call} is a delay: the value of {name} at another time. {_STAGES}"
