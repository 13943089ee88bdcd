"""The expression grammar. Text becomes a graph here, and never reaches eval or generated source."""

import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from numbers import Real

from kernels.expr import COMPARISONS, FUNCTIONS, Expr, all_of, apply, number, substitute, symbol
from sweep._errors import InputError, Place, suggest
from sweep._files import PLAIN_CHARACTERS

MAX_DEPTH = 100
MAX_LENGTH = 100_000

_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>\w+)|\*\*|[<>]=?|\S"
)
_BINDING = {
    "or": 1,
    "and": 2,
    "<": 3,
    "<=": 3,
    ">": 3,
    ">=": 3,
    "+": 4,
    "-": 4,
    "*": 5,
    "/": 5,
    "^": 7,
    "**": 7,
}
_SIGN_BINDING = 6
_ARITHMETIC = {"+": "add", "-": "sub", "*": "mul", "/": "div", "^": "pow", "**": "pow"}
_CALLABLE = (*FUNCTIONS, "min", "max", "where")


@dataclass(frozen=True)
class Mention:
    """A stretch of the user's text, kept for error messages."""

    place: Place
    text: str
    span: tuple[int, int]

    def error(self, message: str) -> InputError:
        return self.place.error(message, self.text, self.span)


@dataclass(frozen=True)
class Formula:
    """A parsed expression whose names are not yet resolved."""

    expr: Expr
    source: Mention
    names: Mapping[str, Mention] = field(default_factory=dict)
    calls: Mapping[str, "Call"] = field(default_factory=dict)  # by the symbol that stands for each

    @property
    def text(self) -> str:
        return self.source.text[slice(*self.source.span)]

    def check_names(self, known: Collection[str]) -> None:
        for name, mention in self.names.items():
            if name not in known:
                raise mention.error(f'unknown name "{name}". {suggest(name, known)}')


@dataclass(frozen=True)
class Call:
    """An output term, such as peak(I), inside an expression."""

    name: str
    args: tuple[Formula, ...]
    source: Mention


def parse(value: object, place: Place, terms: Collection[str] = ()) -> Formula:
    """Parse a number or an expression. `terms` names further functions that it may call."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise place.error(f'should be a number or an expression such as "1/14", but is {value!r}.')
    text = " ".join(str(value).translate(PLAIN_CHARACTERS).split())
    if not isinstance(value, str) and text in ("nan", "inf", "-inf"):
        raise place.error(f"is {text}. Give a finite number.")
    if len(text) > MAX_LENGTH:
        raise place.error(f"is over the limit of {MAX_LENGTH:,} characters. Name its parts in [define].")
    return _Parser(text, place, terms).whole()


def constant(value: object, place: Place) -> float:
    """The value of a number, or of an expression in numbers alone such as "1/30"."""
    formula = parse(value, place)
    for name, mention in formula.names.items():
        if name != "pi":
            raise mention.error(f'"{name}" is a name, but only numbers are allowed here, as in "1/30".')
    result = substitute([formula.expr], {"pi": math.pi})[0].value
    if not math.isfinite(result):
        raise formula.source.error("is not a finite number. Correct the expression.")
    return float(result)


def _is_condition(expr: Expr) -> bool:
    return expr.op in (*COMPARISONS, "and", "or", "truth")


class _Parser:
    """Precedence climbing, with Python's precedences."""

    def __init__(self, text: str, place: Place, terms: Collection[str]) -> None:
        self.text, self.place, self.terms = text, place, terms
        self.tokens = list(_TOKEN.finditer(text))
        self.position = self.depth = 0
        self.names: dict[str, Mention] = {}
        self.calls: dict[str, Call] = {}

    @property
    def next(self) -> str:
        return self.tokens[self.position][0] if self.position < len(self.tokens) else ""

    def since(self, first: int) -> Mention:
        """The text from token `first` to the last one taken, or else the next token."""
        taken = self.tokens[first : max(self.position, first + 1)]
        span = (taken[0].start(), taken[-1].end()) if taken else (len(self.text), len(self.text) + 1)
        return Mention(self.place, self.text, span)

    def take(self, token: str) -> bool:
        found = self.next == token
        self.position += found
        return found

    def unexpected(self, wanted: str) -> InputError:
        found = f'"{self.next}"' if self.next else "the end"
        return self.since(self.position).error(f"expected {wanted}, but found {found}.")

    def whole(self) -> Formula:
        formula = self.formula()
        if self.next:
            raise self.unexpected("an operator such as * or +")
        return formula

    def formula(self) -> Formula:
        outer = self.names, self.calls
        self.names, self.calls, first = {}, {}, self.position
        formula = Formula(self.quantity(), self.since(first), self.names, self.calls)
        self.names, self.calls = outer
        return formula

    def quantity(self, binding: int = 0) -> Expr:
        first = self.position
        return self.checked(self.expression(binding), first, condition=False)

    def condition(self, binding: int = 0) -> Expr:
        first = self.position
        return self.checked(self.expression(binding), first, condition=True)

    def checked(self, expr: Expr, first: int, condition: bool) -> Expr:
        if condition and not _is_condition(expr):
            raise self.since(first).error("expected a comparison with <, <=, > or >=.")
        if not condition and _is_condition(expr):
            raise self.since(first).error("a comparison is not a number. Write where(a < b, 1, 0).")
        if expr.op == "number" and not math.isfinite(expr.value):
            raise self.since(first).error("this is not a finite number. Correct the expression.")
        return expr

    def expression(self, binding: int) -> Expr:
        self.depth += 1
        first = self.position
        if self.depth > MAX_DEPTH:
            raise self.since(first).error(f"nested over {MAX_DEPTH} deep. Name its parts in [define].")
        left = self.operand()
        while (strength := _BINDING.get(self.next, 0)) > binding:
            operator = self.next
            self.checked(left, first, condition=operator in ("and", "or"))
            if strength == _BINDING["<"]:
                left = self.comparisons(left)
                continue
            self.position += 1
            if operator in _ARITHMETIC:
                right = self.quantity(_SIGN_BINDING if strength > _SIGN_BINDING else strength)
                left = apply(_ARITHMETIC[operator], left, right)
            else:
                left = apply(operator, left, self.condition(strength))
        self.depth -= 1
        return left

    def comparisons(self, left: Expr) -> Expr:
        links = []
        while _BINDING.get(operator := self.next) == _BINDING["<"]:
            self.position += 1
            right = self.quantity(_BINDING["<"])
            sides = (left, right) if "<" in operator else (right, left)
            links.append(apply("le" if "=" in operator else "lt", *sides))
            left = right
        return all_of(links)

    def operand(self) -> Expr:
        first, token = self.position, self.next
        if self.take("-"):
            return -self.quantity(_SIGN_BINDING)
        if self.take("+"):
            return self.quantity(_SIGN_BINDING)
        if self.take("("):
            inner = self.expression(0)
            self.expect(")")
            return inner
        if not token or not (self.tokens[first]["number"] or token.isidentifier()):
            raise self.unexpected("a number, a name or (")
        self.position += 1
        if not token.isidentifier():
            return number(float(token))
        mention = self.since(first)
        if not self.take("("):
            self.names.setdefault(token, mention)
            return symbol(token)
        if token in self.terms:
            return self.term(token, first)
        if token not in _CALLABLE:
            advice = suggest(token, [*self.terms, *_CALLABLE])
            raise mention.error(f'unknown function "{token}". {advice} To multiply, write {token} * (...).')
        return self.function(token)

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected(f'"{token}"')

    def function(self, name: str) -> Expr:
        args = [self.condition() if name == "where" else self.quantity()]
        for _ in range({"where": 2, "min": 1, "max": 1}.get(name, 0)):
            self.expect(",")
            args.append(self.quantity())
        result = apply(name, *args)
        while name in ("min", "max") and self.take(","):
            result = apply(name, result, self.quantity())
        self.expect(")")
        return result

    def term(self, name: str, first: int) -> Expr:
        args = [self.formula()]
        while self.take(","):
            args.append(self.formula())
        self.expect(")")
        source = self.since(first)
        key = self.text[slice(*source.span)]  # not an identifier, so it cannot clash with a name
        self.calls[key] = Call(name, tuple(args), source)
        return symbol(key)
