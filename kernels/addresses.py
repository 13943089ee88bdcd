"""Whole numbers that all lanes share, and the arrays that they index."""

from collections.abc import Sequence
from dataclasses import dataclass

from kernels.expr import Expr, Operand, local


@dataclass(frozen=True)
class Index:
    """A whole number that all lanes share: a loop counter or an offset."""

    base: str
    offset: int = 0  # kept apart, so that neighbours in an array are known as such

    def __add__(self, other: "Index | int") -> "Index":
        if isinstance(other, Index):
            return Index(f"({self.base} + {other.base})", self.offset + other.offset)
        return Index(self.base, self.offset + other)

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(f"({self} - {other})") if isinstance(other, Index) else self + -other

    def __mul__(self, other: "Index | int") -> "Index":
        return self if other == 1 else Index(f"({self} * {other})")

    __radd__, __rmul__ = __add__, __mul__

    def __str__(self) -> str:
        return f"({self.base} + {self.offset})" if self.offset else self.base

    @property
    def in_lanes(self) -> Expr:
        return element("in_lanes({})", self)


RUN_COUNT = Index("count")


class Address(str):
    """The text of one of a family of locals, which differ only in a position. A loop can run over them."""

    family: str
    position: int


def element(family: str, index: Index | int) -> Expr:
    """`family` is text with {} for the index."""
    if isinstance(index, Index):
        family, index = family.format(f"({index.base} + {{}})"), index.offset
    text = Address(family.format(index))
    text.family, text.position = family, index
    return local(text)


WORK = "work[{}]"


@dataclass(frozen=True)
class Array:
    """Slots of the work array. An element can be read and assigned like a variable."""

    start: Index | int

    def __getitem__(self, index: Index | int) -> Expr:
        return element(WORK, self.start + index)


@dataclass(frozen=True)
class Numbers:
    """Read-only numbers that all lanes share."""

    start: int

    def __getitem__(self, index: Index | int) -> Expr:
        return element("number({})", index + self.start)


@dataclass(frozen=True)
class Indices:
    """Read-only whole numbers that all lanes share."""

    start: int

    def __getitem__(self, index: Index | int) -> Index:
        return Index(f"index({index + self.start})")


def array_of(values: Sequence[Operand]) -> Array | None:
    """The array that the values are, if they are consecutive slots."""
    first = getattr(values[0], "value", None)
    if not isinstance(first, Address) or first.family != WORK:
        return None
    array = Array(first.position)
    return array if all(value is array[i] for i, value in enumerate(values)) else None
