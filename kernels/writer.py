"""The one place that turns expressions and control flow into source text.

Every value in a kernel is a vector with one run in each lane. Lanes share the control flow, so a
loop or a block runs while any lane needs it. To keep a run's bits independent of its neighbours,
change variables inside such blocks only through `update`, with the mask of the lanes concerned.

A large batch of expressions is written as loops (kernels/loops), so pass like things in one call.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.addresses import RUN_COUNT, Address, Array, Index, Indices, Numbers, array_of, element
from kernels.expr import CONDITIONS, Expr, Lookup, Operand, as_expr, local, rewrite, walk, where
from kernels.loops.rolling import MANY, RolledBatch, is_large, reads_only_own_target
from kernels.spelling import leaf_text, operation_text

_DEEPEST_LINE = 8


__all__ = ["RUN_COUNT", "Array", "Index", "Writer"]


class Writer:
    def __init__(self, rolls: bool = True) -> None:
        self._rolls = rolls
        self._fixed: set[Expr] = set()  # names and slots that are assigned in one place only
        self._masks: set[Expr] = set()
        self._scratch = range(0)
        self._copies: dict[Expr, int] = {}
        self._starts: dict[tuple[bool, tuple[Any, ...]], int] = {}
        self._lines: list[str] = []
        self._definitions: list[str] = []
        self._depth = 1
        self.subroutines: dict[Hashable, Any] = {}  # for generators to find those that they have written
        self._serial = count()
        self.slots = 0
        self._numbers: list[float] = []
        self._indices: list[int] = []
        self._tables: dict[Lookup, int] = {}

    @property
    def source(self) -> str:
        return "\n".join([*self._definitions, *self._lines])

    def arguments(self) -> tuple[NDArray[np.float64], NDArray[np.int32]]:
        """The kernel's numbers and indices. Tables come last, so that their sizes move nothing else."""
        indices, start = np.array(self._indices, np.int32), len(self._numbers)
        for table, entry in self._tables.items():
            indices[entry : entry + 2] = start, table.values.size
            start += table.values.size
        return np.concatenate([self._numbers, *(table.values for table in self._tables)]), indices

    def numbers(self, values: Iterable[float]) -> Numbers:
        """An array that is passed to the kernel, and does not enter its source."""
        return Numbers(self._shared(self._numbers, tuple(map(float, values))))

    def indices(self, values: Iterable[int]) -> Indices:
        return Indices(self._shared(self._indices, tuple(values)))

    def comment(self, text: str) -> None:
        """Write a comment in the generator's own words. Users' text never enters the source."""
        self._line(f"# {text}")

    def let(self, expr: Operand) -> Expr:
        return self.let_all([expr])[0]

    def let_all(self, exprs: Iterable[Operand]) -> list[Expr]:
        """Compute now, sharing common parts. Later assignments do not change the results."""
        roots, nodes = self._expanded(exprs)
        wanted = [root for root in dict.fromkeys(roots) if not self._is_fixed(root)]
        if self._rolls and wanted and is_large(nodes, 0):
            places = [Array(self.slots)[i] for i in range(len(wanted))]
            batch = RolledBatch(nodes, dict(zip(places, wanted, strict=True)), self._is_mask)
            if batch.is_worth_rolling:
                self.array(len(places) | 1)
                self._write(batch)
                self._fixed.update(places)
                held = {x: at > 0 if self._is_mask(x) else at for x, at in zip(wanted, places, strict=True)}
                return [held.get(root, root) for root in roots]
        return self._named(roots, nodes)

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
        values, nodes = self._expanded(changes.values())
        pairs = dict(zip(changes, values, strict=True))
        if not (self._rolls and is_large(nodes, len(pairs))):
            self._set(pairs, self._named(values, nodes))
        elif _are_elements(pairs) and reads_only_own_target(nodes, pairs, self._fixed):
            self._store(pairs, nodes)
        else:
            pairs = dict(zip(changes, self.let_all(values), strict=True))
            self.store({target: value for target, value in pairs.items() if _are_elements([target])})
            self.spell_out({target: value for target, value in pairs.items() if not _are_elements([target])})

    def store(self, changes: Mapping[Expr, Operand]) -> None:
        """Set distinct array elements that none of the values reads, which saves `assign` a copy."""
        values, nodes = self._expanded(changes.values())
        self._store(dict(zip(changes, values, strict=True)), nodes)

    def stored(self, values: Sequence[Operand]) -> Array:
        """A new array with these values."""
        array = self.array(len(values) | 1)
        self.store({array[i]: value for i, value in enumerate(values)})
        return array

    def mapped(self, function: Callable[[list[Expr]], Expr], columns: Sequence[Sequence[Expr]]) -> list[Expr]:
        """The function of each row. For long columns in arrays, this is quicker to write than `let_all`."""
        arrays, count = [array_of(column) or self.stored(column) for column in columns], len(columns[0])
        results = self.array(count | 1)
        with self.repeat(count) as i:
            self.spell_out({results[i]: function([array[i] for array in arrays])})
        return self.settled(results, count)

    def settled(self, array: Array, count: int) -> list[Expr]:
        """The first elements of an array that will not change while they are in use, so need no copies."""
        values = [array[i] for i in range(count)]
        self._fixed.update(values)
        return values

    def spell_out(self, changes: Mapping[Expr, Operand]) -> None:
        """`assign`, never as a loop."""
        self._set(changes, self._named(*self._expanded(changes.values())))

    def store_jointly(
        self,
        targets: Sequence[Sequence[Expr]],
        function: Callable[..., Sequence[Expr]],
        *arguments: Sequence[Expr],
    ) -> None:
        """Set each row of array elements to one of the function's results, column by column.

        The columns, whose number is a power of two, are computed as one wide vector, so that their chains of
        operations overlap in the processor. The function may not hold numbers, which have the usual width.
        """

        def joined(row: Sequence[Expr]) -> str:
            return f"({', '.join(map(leaf_text, row))},)"

        wide = [self._name(f"({joined(row)})") for row in arguments]
        for row, result in zip(targets, self._named(*self._expanded(function(*wide))), strict=True):
            self._line(f"{joined(row)} = {leaf_text(result)}")

    def scratch(self, size: int) -> int:
        """The start of slots that the next batch may overwrite."""
        if size > len(self._scratch):
            self._scratch = range(self.slots, self.slots + size)
            self.array(size)
        return self._scratch.start

    def copies(self, values: Sequence[Expr]) -> list[int]:
        """Slots that hold these values during the batch that is being written."""
        for value in values:
            if value not in self._copies:
                self._copies[value] = self.slots
                self.spell_out({self.array(1)[0]: where(value, 1, 0) if self._is_mask(value) else value})
        return [self._copies[value] for value in values]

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
        return self._block(f"if any_lane({leaf_text(self.let(mask))}):")

    def forever(self) -> AbstractContextManager[None]:
        return self._block("while True:")

    @contextmanager
    def repeat(self, stop: Index | int, start: Index | int = 0, step: int = 1) -> Iterator[Index]:
        index = Index(f"i{next(self._serial)}")
        with self._block(f"for {index} in range({start}, {stop}, {step}):"):
            yield index

    def subroutine(self, write: Callable[[], object]) -> Callable[[], None]:
        """Write statements once, and give the way to run them from any number of places.

        They can read the variables and counters of those places, but change only array elements.
        """
        name, outer = f"part{next(self._serial)}", (self._lines, self._depth)
        self._lines, self._depth = [], 1
        with self._block(f"def {name}():"):
            write()
        self._definitions += self._lines
        self._lines, self._depth = outer
        return lambda: self._line(f"{name}()")

    def break_unless_any(self, mask: Expr) -> None:
        with self._block(f"if not any_lane({leaf_text(self.let(mask))}):"):
            self._line("break")

    @contextmanager
    def each_lane(self, mask: Expr) -> Iterator[Index]:
        """Visit the lanes of the mask one at a time, to move single runs in and out."""
        lane = Index(f"i{next(self._serial)}")
        with self._block(f"for {lane} in each_lane({leaf_text(self.let(mask))}):"):
            yield lane

    def only(self, lane: Index) -> Expr:
        mask = self._name(f"only({lane})")
        self._masks.add(mask)
        return mask

    def index_in(self, lane: Index, value: Expr) -> Index:
        return self.counter(Index(f"index_in({leaf_text(self.let(value))}, {lane})"))

    def spread(self, value: Expr, lane: Index) -> Expr:
        """One lane's value, in every lane."""
        return self.let(local(f"spread({leaf_text(self.let(value))}, {lane})"))

    def setting(self, index: Index | int) -> Expr:
        """A number that the caller passes for all runs."""
        return element("setting({})", index)

    def gather_setting(self, start: Index | int, size: Index | int, position: Expr) -> Expr:
        """Read each lane's own one of `size` settings. A position past either end gives that end."""
        return self.let(local(f"gather_setting({start}, {size}, {leaf_text(self.let(position))})"))

    def input_of_run(self, column: Index | int, run: Index) -> Expr:
        """One run's input, in every lane."""
        return element(f"input_of_run({{}}, {run})", column)

    def inputs_from(self, column: Index | int, first_run: Index) -> Expr:
        """The inputs of consecutive runs; lanes past the last run repeat the first."""
        return self.let(local(f"inputs_from({column}, {first_run})"))

    def store_lane(self, position: Index, value: Expr, lane: Index) -> None:
        self._line(f"store_lane({position}, {leaf_text(value)}, {lane})")

    def store_lanes(self, first: Index, stride: Index | int, values: Sequence[Operand], lane: Index) -> None:
        """One lane's values, `stride` apart in the results."""
        for row, value in self.each(values):
            self.store_lane(first + stride * row, value, lane)

    def each(self, values: Sequence[Operand]) -> Iterator[tuple[Index | int, Expr]]:
        """Compute the values, then visit each with its position; many are visited by a loop."""
        if len(values) < MANY:
            yield from enumerate(self.let_all(values))
            return
        array = array_of(values) or self.stored(values)
        with self.repeat(len(values)) as i:
            yield i, array[i]

    def inputs(self, count: int, first_run: Index) -> list[Expr]:
        """`inputs_from` for every column."""
        if count < MANY:
            return [self.inputs_from(column, first_run) for column in range(count)]
        array = self.array(count)
        with self.repeat(count) as column:
            self.assign({array[column]: self.inputs_from(column, first_run)})
        return self.settled(array, count)

    def store_from(self, row: Index | int, first_run: Index, value: Expr) -> None:
        self._line(f"store_from({row}, {first_run}, {leaf_text(value)})")

    def _expanded(self, exprs: Iterable[Operand]) -> tuple[list[Expr], list[Expr]]:
        """The roots and all the nodes, with lookups spelled out and routines written."""
        roots = [as_expr(expr) for expr in exprs]
        nodes = list(walk(roots))
        if any(node.op in ("lookup", "call") for node in nodes):
            roots = rewrite(roots, self._expansion)
            nodes = list(walk(roots))
        return roots, nodes

    def _expansion(self, node: Expr) -> Expr:
        if node.op == "call":
            return self.let(node.args[0].value.write(self, self.let_all(node.args[1:])))
        return node.args[0].value.at(node.args[1]) if node.op == "lookup" else node

    def _store(self, changes: dict[Expr, Expr], nodes: list[Expr]) -> None:
        if self._rolls and changes and is_large(nodes, len(changes)):
            batch = RolledBatch(nodes, changes, self._is_mask)
            if batch.is_worth_rolling:
                self._write(batch)
                return
        self._set(changes, self._named(list(changes.values()), nodes))

    def _write(self, batch: RolledBatch) -> None:
        self._copies.clear()
        batch.write(self)

    def _set(self, targets: Iterable[Expr], values: list[Expr]) -> None:
        for target, value in zip(targets, values, strict=True):
            self._line(f"{target.value} = {leaf_text(value)}")
            if self._is_mask(value):
                self._masks.add(target)

    def _named(self, roots: list[Expr], nodes: list[Expr]) -> list[Expr]:
        text = self._texts(roots, nodes)
        named = {
            root: root if self._is_fixed(root) else self._name(text[root]) for root in dict.fromkeys(roots)
        }
        self._masks.update(name for root, name in named.items() if self._is_mask(root))
        return [named[root] for root in roots]

    def _is_fixed(self, node: Expr) -> bool:
        return node.op in ("number", "truth") or node in self._fixed

    def _is_mask(self, node: Expr) -> bool:
        while node.op == "where":
            node = node.args[1]
        return node.op in CONDITIONS or node.op == "truth" or node in self._masks

    def _shared(self, array: list[Any], values: tuple[Any, ...]) -> int:
        """Equal arrays are passed once, and so share their place in the processor's cache."""
        key = (array is self._numbers, values)
        if key not in self._starts:
            self._starts[key] = len(array)
            array += values
        return self._starts[key]

    def _texts(self, roots: list[Expr], nodes: list[Expr]) -> dict[Expr, str]:
        """Emit the shared and the deeply nested nodes, and give the text of every node."""
        uses = Counter([*roots, *(arg for node in nodes for arg in node.args)])
        text: dict[Expr, str] = {}
        depth: Counter[Expr] = Counter()
        for node in nodes:
            if not node.args:
                text[node] = self._table(node.value) if node.op == "attached" else leaf_text(node)
                continue
            text[node] = operation_text(node.op, [text[arg] for arg in node.args])
            depth[node] = 1 + max(depth[arg] for arg in node.args)
            # Products stay on their sum's line, where the compiler fuses the two.
            if uses[node] > 1 or (depth[node] >= _DEEPEST_LINE and (node.op != "mul" or depth[node] > 32)):
                text[node], depth[node] = self._name(text[node]).value, 0
        return text

    def _table(self, thing: object) -> str:
        if isinstance(thing, Lookup) and thing not in self._tables:
            self._tables[thing] = len(self._indices)
            self._indices += [0, 0]
        return str(self._tables[thing]) if isinstance(thing, Lookup) else ""

    def _name(self, text: str) -> Expr:
        if local(text) in self._fixed:
            return local(text)
        name = f"v{next(self._serial)}"
        self._line(f"{name} = {text[1:-1] if text.startswith('(') else text}")
        self._fixed.add(local(name))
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


def _are_elements(targets: Iterable[Expr]) -> bool:
    return all(isinstance(target.value, Address) for target in targets)
