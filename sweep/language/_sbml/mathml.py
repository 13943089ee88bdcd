"""libSBML's syntax trees as formulas, with the file's own functions written out."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations, pairwise
from typing import Any

import libsbml

from sweep._errors import Place
from sweep.language._sbml.maths import ONE, TIME, ZERO, Maths, call, condition, name, number

_TRUE, _FALSE = call(">", ONE, ZERO), call("<", ONE, ZERO)
_LEAVES = {
    "NAME_TIME": TIME,
    "NAME_AVOGADRO": number(6.02214179e23),  # as SBML fixes it
    "CONSTANT_E": call("exp", ONE),
    "CONSTANT_PI": number(math.pi),
    "CONSTANT_TRUE": _TRUE,
    "CONSTANT_FALSE": _FALSE,
}
_SAME = {
    "ABS": "abs",
    "CEILING": "ceil",
    "EXP": "exp",
    "FACTORIAL": "factorial",
    "FLOOR": "floor",
    "LN": "log",
}
_SAME |= {"RATE_OF": "rateOf"}
_RECIPROCALS = {"SEC": "cos", "CSC": "sin", "COT": "tan", "SECH": "cosh", "CSCH": "sinh", "COTH": "tanh"}
_RELATIONS = {"LT": "<", "LEQ": "<=", "GT": ">", "GEQ": ">=", "EQ": "==", "NEQ": "!="}


def _joined(op: str, args: Sequence[Maths], empty: Maths) -> Maths:
    return call(op, *args) if len(args) > 1 else condition(args[0]) if args else empty


def _relation(op: str) -> Callable[..., Maths]:
    def build(*args: Maths) -> Maths:
        pairs = combinations(args, 2) if op == "!=" else pairwise(args)
        return _joined("and", [call(op, *pair) for pair in pairs], _TRUE)

    return build


def _piecewise(*args: Maths) -> Maths:
    result = args[-1] if len(args) % 2 else number(math.nan)
    for at in reversed(range(0, len(args) - 1, 2)):
        result = call("where", args[at + 1], args[at], result)
    return result


def _minus(first: Maths, second: Maths | None = None) -> Maths:
    return call("neg", first) if second is None else call("+", first, call("neg", second))


def _root(degree: Maths, x: Maths) -> Maths:
    return call("sqrt", x) if degree == number(2) else call("^", x, call("/", ONE, degree))


def _quotient(x: Maths, y: Maths) -> Maths:
    return call("trunc", call("/", x, y))


def _of_one(function: str, inverts: str = "") -> Callable[[Maths], Maths]:
    if inverts == "argument":
        return lambda x: call(function, call("/", ONE, x))
    return lambda x: call("/", ONE, call(function, x)) if inverts else call(function, x)


_OPERATIONS: dict[str, Callable[..., Maths]] = {
    "PLUS": lambda *args: call("+", ZERO, *args),
    "TIMES": lambda *args: call("*", ONE, *args),
    "MINUS": _minus,
    "DIVIDE": lambda x, y: call("/", x, y),
    **dict.fromkeys(("POWER", "FUNCTION_POWER"), lambda x, y: call("^", x, y)),
    "LOGICAL_AND": lambda *args: _joined("and", args, _TRUE),
    "LOGICAL_OR": lambda *args: _joined("or", args, _FALSE),
    "LOGICAL_XOR": lambda *args: _joined("xor", args, _FALSE),
    "LOGICAL_NOT": _of_one("not"),
    "LOGICAL_IMPLIES": lambda x, y: call("or", call("not", x), y),
    "FUNCTION_PIECEWISE": _piecewise,
    "FUNCTION_ROOT": _root,
    "FUNCTION_LOG": lambda base, x: call("log10", x) if base == number(10) else call("log", x, base),
    "FUNCTION_MAX": lambda x, *rest: call("max", x, *rest) if rest else x,
    "FUNCTION_MIN": lambda x, *rest: call("min", x, *rest) if rest else x,
    "FUNCTION_QUOTIENT": _quotient,
    "FUNCTION_REM": lambda x, y: _minus(x, call("*", y, _quotient(x, y))),
    **{f"RELATIONAL_{key}": _relation(op) for key, op in _RELATIONS.items()},
    **{f"FUNCTION_{key}": _of_one(function) for key, function in _SAME.items()},
    **{f"FUNCTION_{function.upper()}": _of_one(function) for function in _RECIPROCALS.values()},
    **{f"FUNCTION_ARC{function.upper()}": _of_one(f"a{function}") for function in _RECIPROCALS.values()},
    **{f"FUNCTION_{key}": _of_one(function, "result") for key, function in _RECIPROCALS.items()},
    **{f"FUNCTION_ARC{key}": _of_one(f"a{function}", "argument") for key, function in _RECIPROCALS.items()},
}
_KINDS = {getattr(libsbml, f"AST_{key}"): key for key in (*_LEAVES, *_OPERATIONS, "NAME", "FUNCTION")}


class MathReader:
    def __init__(self, functions: Mapping[str, Any]) -> None:
        self._functions = functions
        self._bodies: dict[str, Maths | None] = {}

    def __call__(self, node: Any, meanings: Mapping[str, Maths], place: Place) -> Maths:
        """Convert a syntax tree. `meanings` has every id that it may use."""
        if node.isNumber():
            return number(_value(node))
        kind = _KINDS.get(node.getType(), "")
        if kind in _LEAVES:
            return _LEAVES[kind]
        if kind == "NAME":
            if node.getName() not in meanings:
                raise place.error(f'uses "{node.getName()}", which has no value in SBML. Correct the file.')
            return meanings[node.getName()]
        if not kind:
            what = "delay" if node.getType() == libsbml.AST_FUNCTION_DELAY else node.getName() or "lambda"
            raise place.error(f'uses the function "{what}", which episweep does not support. Rewrite it.')
        args = [self(child, meanings, place) for child in _children(node, kind)]
        if kind == "FUNCTION":
            return self._called(node.getName(), args, place)
        try:
            return _OPERATIONS[kind](*args)
        except TypeError:
            what = kind.rpartition("_")[2].lower()
            raise place.error(f"gives {what} {len(args)} arguments. Correct the file.") from None

    def _called(self, function: str, args: Sequence[Maths], place: Place) -> Maths:
        definition = self._functions.get(function)
        if definition is None or definition.getBody() is None:
            raise place.error(f'calls "{function}", which is not defined. Correct the file.')
        names = [definition.getArgument(at).getName() for at in range(definition.getNumArguments())]
        if len(names) != len(args):
            raise place.error(
                f'gives "{function}" {len(args)} arguments, not {len(names)}. Correct the file.'
            )
        if function not in self._bodies:
            self._bodies[function] = None
            own = Place(place.file, key=f"function {function}")
            self._bodies[function] = self(definition.getBody(), {each: name(each) for each in names}, own)
        if (body := self._bodies[function]) is None:
            raise place.error(f'"{function}" calls itself, which SBML forbids. Correct the file.')
        given = dict(zip(names, args, strict=True))
        return body.rewritten(lambda x: given[str(x.value)] if x.op == "name" else x)


def _children(node: Any, kind: str) -> list[Any]:
    """List the arguments without recursion, as libSBML can hold a long sum as a deep chain of pairs."""
    found, stack = [], [node]
    while stack:
        each = stack.pop()
        if each is node or (kind in ("PLUS", "TIMES") and each.getType() == node.getType()):
            stack += [each.getChild(at) for at in reversed(range(each.getNumChildren()))]
        else:
            found.append(each)
    return found


def _value(node: Any) -> float:
    """Read a number exactly. libSBML multiplies a mantissa by its power of ten, which rounds twice."""
    if node.getType() == libsbml.AST_REAL_E and "e" not in repr(node.getMantissa()):
        return float(f"{node.getMantissa()!r}e{node.getExponent()}")
    return float(node.getValue())
