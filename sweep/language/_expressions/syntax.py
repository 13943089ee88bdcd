"""Text to a syntax tree. It never reaches eval or generated source."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from sweep._errors import InputError, Place
from sweep._files import PLAIN_CHARACTERS
from sweep.language._expressions.formula import Mention
from sweep.language._expressions.functions import FUNCTIONS, REDUCTIONS, unknown_function
from sweep.tables._dates import looks_like_date

MAX_DEPTH = 100
MAX_LENGTH = 100_000
READS_DATES = ContextVar("reads_dates", default=True)

_PLAIN = PLAIN_CHARACTERS | str.maketrans("\u201c\u201d\u2018\u2019", "\"\"''")
_DATE = re.compile(r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}(?:[T ][0-9]{1,2}:[0-9:.]+)?(?![\w.])")
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>\w+)"
    r"""|(?P<label>'[^']*'|"[^"]*")|\*\*|->|[<>=!]=|\S"""
)
_LEVELS = {
    "or": ("or",),
    "and": ("and",),
    "not": (),
    "compare": ("<", "<=", ">", ">=", "==", "!="),
    "add": ("+", "-"),
    "multiply": ("*", "/", "%"),
    "sign": (),
    "power": ("^", "**"),
}
_STRENGTH = {kind: strength for strength, kind in enumerate(_LEVELS, 1)}
_KINDS = {operator: kind for kind, operators in _LEVELS.items() for operator in operators}
_MISTAKEN = {"=": "==", "&": "and", "|": "or", "!": "not"}


@dataclass(frozen=True, eq=False)
class Node:
    """By kind, `value` is: the number, name, label or date as written; the array of an element; the
    function of a call; the operators of a chain; the (index, set) of an index; or the function of a loop,
    whose args are its body, then its indices and conditions.
    """

    kind: str
    source: Mention
    value: Any = None
    args: tuple["Node", ...] = ()

    @property
    def is_condition(self) -> bool:
        return self.kind in ("compare", "and", "or", "not") or (self.kind, self.value) == ("call", "xor")


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    start: int


def plain_text(text: str) -> str:
    return " ".join(text.translate(_PLAIN).split())


def _tokens(text: str) -> Iterator[_Token]:
    reads_dates = READS_DATES.get()
    if reads_dates and looks_like_date(text):
        yield _Token("date", text, 0)
        return
    position = 0
    while found := _TOKEN.search(text, position):
        kind = found.lastgroup or ""
        date = _DATE.match(text, found.start()) if reads_dates and kind == "number" else None
        if date and looks_like_date(date[0]):
            kind, found = "date", date
        yield _Token("" if kind == "name" and not found[0].isidentifier() else kind, found[0], found.start())
        position = found.end()


class Parser:
    """Precedence climbing, with Python's precedences. No word is reserved: its position says what it is."""

    def __init__(
        self, text: str, place: Place, terms: Collection[str] = (), roles: Mapping[str, str] | None = None
    ) -> None:
        self.text, self.place, self.terms = plain_text(text), place, terms
        self.roles = roles or {}  # of the model's names, for messages
        if len(self.text) > MAX_LENGTH:
            raise place.error(f"is over the limit of {MAX_LENGTH:,} characters. Name its parts in [define].")
        self.tokens = [*_tokens(self.text), _Token("", "", len(self.text))]
        self.position = self.depth = 0

    @property
    def next(self) -> str:
        return self.tokens[self.position].text

    def since(self, first: int) -> Mention:
        """The text from token `first` to the last one taken, or else the next token."""
        last = self.tokens[max(self.position - 1, first)]
        return Mention(self.place, self.text, (self.tokens[first].start, last.start + max(len(last.text), 1)))

    def take(self, token: str) -> bool:
        found = self.next == token
        self.position += found
        return found

    def expect(self, token: str) -> None:
        if not self.take(token):
            raise self.unexpected(f'"{token}"')

    def unexpected(self, wanted: str) -> InputError:
        found = f'"{self.next}"' if self.next else "the end"
        advice = f' Write "{_MISTAKEN[self.next]}".' if self.next in _MISTAKEN else ""
        return self.since(self.position).error(f"expected {wanted}, but found {found}.{advice}")

    def finish(self, wanted: str) -> None:
        if self.next:
            raise self.unexpected(wanted)

    def whole(self, condition: bool = False) -> Node:
        node = self.expression()
        self.finish("an operator such as * or +")
        return _typed(node, condition)

    def name(self) -> str:
        if self.tokens[self.position].kind != "name":
            raise self.unexpected("a name")
        self.position += 1
        return self.tokens[self.position - 1].text

    def reference(self) -> Node:
        """A name, with or without indices."""
        first, name = self.position, self.name()
        if not self.take("["):
            return Node("name", self.since(first), name)
        slots = [self.slot()]
        while self.take(","):
            slots.append(self.slot())
        self.expect("]")
        return Node("element", self.since(first), name, tuple(slots))

    def slot(self) -> Node:
        if self.next and self.tokens[self.position + 1].text == "in":
            return self.index()
        return self.quantity()

    def index(self) -> Node:
        first, name = self.position, self.name()
        self.expect("in")
        over = self.name()
        return Node("index", self.since(first), (name, over))

    def quantity(self, strength: int = 0) -> Node:
        return _typed(self.expression(strength), condition=False)

    def expression(self, strength: int = 0) -> Node:
        self.depth += 1
        first = self.position
        if self.depth > MAX_DEPTH:
            raise self.since(first).error(f"nested over {MAX_DEPTH} deep. Name its parts in [define].")
        left = self.operand()
        while (kind := _KINDS.get(self.next)) and _STRENGTH[kind] > strength:
            logical = kind in ("and", "or")
            operators, args = [], [_typed(left, logical)]
            while _KINDS.get(self.next) == kind:
                operators.append(self.next)
                self.position += 1
                args.append(_typed(self.expression(_STRENGTH["sign" if kind == "power" else kind]), logical))
            left = Node(kind, self.since(first), tuple(operators), tuple(args))
        self.depth -= 1
        return left

    def operand(self) -> Node:
        first, token = self.position, self.tokens[self.position]
        if self.take("-"):
            inner = self.quantity(_STRENGTH["sign"])
            return Node("negative", self.since(first), args=(inner,))
        if self.take("+"):
            return self.quantity(_STRENGTH["sign"])
        if self.take("("):
            inner = self.expression()
            self.expect(")")
            return Node(inner.kind, self.since(first), inner.value, inner.args)
        if not token.kind:
            raise self.unexpected("a number, a name or (")
        if token.kind != "name":
            self.position += 1
            return Node(
                token.kind, self.since(first), token.text[1:-1] if token.kind == "label" else token.text
            )
        after = self.tokens[first + 1]
        if token.text == "not" and (after.text == "(" or (after.kind and after.text not in ("and", "or"))):
            self.position += 1
            inner = _typed(self.expression(_STRENGTH["not"]), condition=True)
            return Node("not", self.since(first), args=(inner,))
        return self.call() if after.text == "(" else self.reference()

    def call(self) -> Node:
        first, name = self.position, self.name()
        if name not in self.terms and name not in FUNCTIONS:
            raise self.since(first).error(
                unknown_function(name, self.terms, self.roles.get(name), self.bracketed())
            )
        self.expect("(")
        args = [self.expression()]
        if name in REDUCTIONS and self.next == "for":
            return self.loop(name, first, _typed(args[0], condition=False))
        function = None if name in self.terms else FUNCTIONS[name]
        while function is None or len(args) < function.most:
            if self.next != "," and (function is None or len(args) >= function.fewest):
                break
            self.expect(",")
            args.append(self.expression())
        self.expect(")")
        for position, arg in enumerate(args):
            _typed(arg, name == "xor" or (position == 0 and name in ("where", "first_time")))
        return Node("call" if function else "term", self.since(first), name, tuple(args))

    def bracketed(self) -> list[str]:
        """Return the tokens within the brackets that open next."""
        texts, depth = [], 0
        for token in self.tokens[self.position :]:
            depth += (token.text == "(") - (token.text == ")")
            if not depth:
                break
            texts.append(token.text)
        return texts[1:]

    def loop(self, name: str, first: int, body: Node) -> Node:
        clauses = []
        while self.take("for"):
            clauses.append(self.index())
            while self.take("if"):
                clauses.append(_typed(self.expression(), condition=True))
        self.expect(")")
        return Node("loop", self.since(first), name, (body, *clauses))


def _typed(node: Node, condition: bool) -> Node:
    if condition and not node.is_condition:
        raise node.source.error("expected a comparison with <, <=, >, >=, == or !=.")
    if node.is_condition and not condition:
        raise node.source.error("a comparison is not a number. Write where(a < b, 1, 0).")
    return node
