"""The one place that turns expressions and control flow into source text.

Every value in a kernel is a vector with one run in each lane. Lanes share the control flow, so a
loop or a block runs while any lane needs it. To keep a run's bits independent of its neighbours,
change variables inside such blocks only through `update`, with the mask of the lanes concerned.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from itertools import count

import numpy as np
from numpy.typing import NDArray

from kernels.expr import FALSE, Expr, Operand, Table, as_expr, local, rewrite, walk, where

_INFIX = {"add": "+", "sub": "-", "mul": "*", "div": "/", "lt": "<", "le": "<=", "eq": "=="}
_INFIX |= {"and": "&", "or": "|"}
_PREFIX = {"neg": "-", "not": "~"}
_DEEPEST_LINE = 8


@dataclass(frozen=True)
class Index:
    """A whole number that all lanes share: a loop counter or an offset."""

    text: str

    def __add__(self, other: "Index | int") -> "Index":
        return self if other == 0 else Index(f"({self} + {other})")

    def __sub__(self, other: "Index | int") -> "Index":
        return Index(f"({self} - {other})")

    def __mul__(self, other: "Index | int") -> "Index":
        return self if other == 1 else Index(f"({self} * {other})")

    __radd__, __rmul__ = __add__, __mul__

    def __str__(self) -> str:
        return self.text

    @property
    def in_lanes(self) -> Expr:
        return local(f"in_lanes({self})")


RUN_COUNT = Index("count")


@dataclass(frozen=True)
class Array:
    """Slots of the work array. An element can be read and assigned like a variable."""

    start: Index | int

    def __getitem__(self, index: Index | int) -> Expr:
        return local(f"work[{self.start + index}]")


@dataclass(frozen=True)
class Numbers:
    """Read-only numbers that all lanes share."""

    start: int

    def __getitem__(self, index: Index | int) -> Expr:
        return local(f"number({index + self.start})")


@dataclass(frozen=True)
class Indices:
    """Read-only whole numbers that all lanes share."""

    start: int

    def __getitem__(self, index: Index | int) -> Index:
        return Index(f"index({index + self.start})")


class Writer:
    def __init__(self) -> None:
        self._lines: list[str] = []
        self._depth = 1
        self._serial = count()
        self.slots = 0
        self._numbers: list[float] = []
        self._indices: list[int] = []
        self._tables: dict[Table, int] = {}

    @property
    def source(self) -> str:
        return "\n".join(self._lines)

    def arguments(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """The kernel's numbers and indices. Tables come last, so that their sizes move nothing else."""
        indices, start = np.array(self._indices, np.int32), len(self._numbers)
        for table, entry in self._tables.items():
            indices[entry : entry + 2] = start, table.values.size
            start += table.values.size
        return np.concatenate([self._numbers, *(table.values for table in self._tables)]), indices

    def numbers(self, values: Iterable[float]) -> Numbers:
        """An array that is passed to the kernel, and does not enter its source."""
        start = len(self._numbers)
        self._numbers.extend(values)
        return Numbers(start)

    def indices(self, values: Iterable[int]) -> Indices:
        start = len(self._indices)
        self._indices.extend(values)
        return Indices(start)

    def comment(self, text: str) -> None:
        """Only for the generator's own words: users' text never enters the source."""
        self._line(f"# {text}")

    def let(self, expr: Operand) -> Expr:
        return self.let_all([expr])[0]

    def let_all(self, exprs: Iterable[Operand]) -> list[Expr]:
        """Compute now, sharing common parts. Later assignments do not change the results."""
        roots = [as_expr(expr) for expr in exprs]
        if any(node.op == "lookup" for node in walk(roots)):
            roots = rewrite(roots, lambda n: n.args[0].value.at(n.args[1]) if n.op == "lookup" else n)
        text = self._texts(roots)
        named = {root: root if _is_fixed(root) else self._name(text[root]) for root in dict.fromkeys(roots)}
        return [named[root] for root in roots]

    def variable(self, initial: Operand) -> Expr:
        """A number or a mask that `assign` and `update` can change."""
        variable = local(f"x{next(self._serial)}")
        self.assign({variable: initial})
        return variable

    def array(self, size: int) -> Array:
        self.slots += size
        return Array(self.slots - size)

    def assign(self, changes: Mapping[Expr, Operand]) -> None:
        """Set variables and array elements, all at once, in every lane."""
        for target, value in zip(changes, self.let_all(changes.values()), strict=True):
            self._line(f"{target.value} = {_leaf(value)}")

    def update(self, mask: Expr, changes: Mapping[Expr, Operand]) -> None:
        """Set variables and array elements, all at once, in the lanes of the mask."""
        self.assign({target: where(mask, value, target) for target, value in changes.items()})

    def counter(self, initial: Index | int) -> Index:
        index = Index(f"i{next(self._serial)}")
        self.set_counter(index, initial)
        return index

    def set_counter(self, index: Index, value: Index | int) -> None:
        self._line(f"{index} = {value}")

    def when_any(self, mask: Expr) -> AbstractContextManager[None]:
        return self._block(f"if any_lane({_leaf(self.let(mask))}):")

    def forever(self) -> AbstractContextManager[None]:
        return self._block("while True:")

    @contextmanager
    def repeat(self, stop: Index | int, start: Index | int = 0, step: int = 1) -> Iterator[Index]:
        index = Index(f"i{next(self._serial)}")
        with self._block(f"for {index} in range({start}, {stop}, {step}):"):
            yield index

    def break_unless_any(self, mask: Expr) -> None:
        with self._block(f"if not any_lane({_leaf(self.let(mask))}):"):
            self._line("break")

    @contextmanager
    def each_lane(self, mask: Expr) -> Iterator[Index]:
        """Visit the lanes of the mask one at a time, to move single runs in and out."""
        lane = Index(f"i{next(self._serial)}")
        with self._block(f"for {lane} in each_lane({_leaf(self.let(mask))}):"):
            yield lane

    def only(self, lane: Index) -> Expr:
        return self.let(local(f"only({lane})"))

    def index_in(self, lane: Index, value: Expr) -> Index:
        return self.counter(Index(f"index_in({_leaf(self.let(value))}, {lane})"))

    def spread(self, value: Expr, lane: Index) -> Expr:
        """One lane's value, in every lane."""
        return self.let(local(f"spread({_leaf(self.let(value))}, {lane})"))

    def setting(self, index: Index | int) -> Expr:
        """A number that the caller passes for all runs."""
        return local(f"setting({index})")

    def gather_setting(self, start: Index | int, size: Index | int, position: Expr) -> Expr:
        """Each lane's own one of `size` settings. A position past either end gives that end."""
        return self.let(local(f"gather_setting({start}, {size}, {_leaf(self.let(position))})"))

    def input_of_run(self, column: int, run: Index) -> Expr:
        """One run's input, in every lane."""
        return local(f"input_of_run({column}, {run})")

    def inputs_from(self, column: int, first_run: Index) -> Expr:
        """The inputs of consecutive runs; lanes past the last run repeat the first."""
        return self.let(local(f"inputs_from({column}, {first_run})"))

    def store_lane(self, position: Index, value: Expr, lane: Index) -> None:
        self._line(f"store_lane({position}, {_leaf(value)}, {lane})")

    def store_from(self, row: int, first_run: Index, value: Expr) -> None:
        self._line(f"store_from({row}, {first_run}, {_leaf(value)})")

    def _texts(self, roots: list[Expr]) -> dict[Expr, str]:
        """Emit the shared and the deeply nested nodes, and give the text of every node."""
        nodes = list(walk(roots))
        uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        text: dict[Expr, str] = {}
        depth: Counter[Expr] = Counter()
        for node in nodes:
            if not node.args:
                text[node] = self._table(node.value) if node.op == "attached" else _leaf(node)
                continue
            if node.op == "call":
                args = [arg if _is_fixed(arg) else self._name(text[arg]) for arg in node.args[1:]]
                text[node] = _leaf(self.let(node.args[0].value.write(self, args)))
                continue
            text[node] = _operation(node.op, [text[arg] for arg in node.args])
            depth[node] = 1 + max(depth[arg] for arg in node.args)
            # Products stay on their sum's line, where the compiler fuses the two.
            if uses[node] > 1 or (depth[node] >= _DEEPEST_LINE and (node.op != "mul" or depth[node] > 32)):
                text[node], depth[node] = self._name(text[node]).value, 0
        return text

    def _table(self, thing: object) -> str:
        if isinstance(thing, Table) and thing not in self._tables:
            self._tables[thing] = self.indices([0, 0]).start
        return str(self._tables[thing]) if isinstance(thing, Table) else ""

    def _name(self, text: str) -> Expr:
        if _is_fixed(local(text)):
            return local(text)
        name = f"v{next(self._serial)}"
        self._line(f"{name} = {text[1:-1] if text.startswith('(') else text}")
        return local(name)

    def _line(self, text: str) -> None:
        self._lines.append("    " * self._depth + text)

    @contextmanager
    def _block(self, header: str) -> Iterator[None]:
        self._line(header)
        self._depth += 1
        length = len(self._lines)
        yield
        if len(self._lines) == length:
            self._line("pass")
        self._depth -= 1


def _is_fixed(node: Expr) -> bool:
    is_temporary = node.op == "local" and node.value[0] == "v" and node.value[1:].isdigit()
    return is_temporary or node.op in ("number", "truth")


def _leaf(node: Expr) -> str:
    if node.op == "local":
        return node.value
    if node.op == "truth":
        return "False" if node is FALSE else "True"
    if node.op == "number":
        return repr(node.value) if math.isfinite(node.value) else f"float('{node.value}')"
    raise ValueError(f"{node!r} must be bound to a value before it is written")


def _operation(op: str, args: list[str]) -> str:
    if op in _INFIX:
        return f"({args[0]} {_INFIX[op]} {args[1]})"
    if op in _PREFIX:
        return f"({_PREFIX[op]}{args[0]})"
    return f"{op}({', '.join(args)})"
