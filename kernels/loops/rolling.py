"""Decides whether a batch is worth rolling, and writes its loops."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import reduce
from typing import Any

from kernels.addresses import WORK, Address, Index, element
from kernels.expr import Expr, apply, larger, number, pairwise, smaller, where
from kernels.loops.blocks import find_blocks, write_blocks
from kernels.loops.graph import NUMBER, REDUCTIONS, Converter, LoopNode, divide_reductions, in_order
from kernels.loops.partition import Loop, LoopPiece, LoopStage, code_of, partition, signs
from kernels.loops.positions import Positions
from kernels.loops.statements import StatementWriter

MANY = 40  # fewer values do better in registers
_MOST_LOOPS_IN_LINE = 4  # the time to compile a function grows faster than its loops
_LARGEST_WRITTEN_OUT = 2000  # operations


def is_large(nodes: Sequence[Expr], targets: int) -> bool:
    if len(nodes) + targets < MANY:
        return False
    elements = sum(isinstance(node.value, Address) for node in nodes)
    return max(elements, targets) >= MANY or len(nodes) > _LARGEST_WRITTEN_OUT


def reads_only_own_target(nodes: Sequence[Expr], changes: dict[Expr, Expr], fixed: set[Expr]) -> bool:
    """Tell whether the values can be written straight to their targets, in any order."""
    families = {target.value.family for target in changes}
    if len(families) > 1:
        return False
    readers: dict[Expr, Expr | None] = {}  # the one target that needs each node, or None for several
    for target, value in changes.items():
        readers[value] = None if value in readers else target
    for node in reversed(nodes):
        reader = readers[node]
        for arg in node.args:
            readers[arg] = reader if readers.get(arg, reader) is reader else None
        may_change = isinstance(node.value, Address) and node.value.startswith("work") and node not in fixed
        if may_change and (node.value.family not in families or (node in changes and reader is not node)):
            return False
    return True


class RolledBatch:
    """Values to be written to elements of the work array, which none of the other values reads."""

    def __init__(
        self, nodes: Sequence[Expr], changes: dict[Expr, Expr], is_mask: Callable[[Expr], bool]
    ) -> None:
        uses = Counter([arg for node in nodes for arg in node.args])
        self._operations = max(len(changes), sum(bool(node.args) for node in nodes))
        uses.update(changes.values())
        outputs = []
        for target, node in zip(changes, Converter(uses, is_mask)(list(changes.values())), strict=True):
            outputs.append(node if node.place is None else LoopNode("copy", [node]))
            outputs[-1].is_mask = node.is_mask
            outputs[-1].settle(target)
        find_blocks(in_order(outputs))
        divide_reductions(in_order(outputs))
        self._stages = partition(outputs)

    @property
    def is_worth_rolling(self) -> bool:
        if self._operations > _LARGEST_WRITTEN_OUT:
            return True
        return code_of(self._stages) < 0.5 * self._operations

    def write(self, writer: StatementWriter) -> None:
        if sum(loop.is_rolled for stage in self._stages for loop in stage.loops) > _MOST_LOOPS_IN_LINE:
            writer.subroutine(lambda: self._write(writer))()
        else:
            self._write(writer)

    def _write(self, writer: StatementWriter) -> None:
        _place_temporaries(writer, self._stages)
        for stage in self._stages:
            write_blocks(writer, stage.blocks)
            for loop in stage.loops:
                if loop.is_rolled:
                    _write_loop(writer, loop)
                else:
                    for piece in loop.pieces:
                        _write_piece(writer, piece)


def _place_temporaries(writer: StatementWriter, stages: list[LoopStage]) -> None:
    """Give each temporary a slot, so that each loop's results lie side by side."""
    runs: list[Sequence[LoopNode]] = []
    for stage in stages:
        runs += [block.rows for block in stage.blocks]
        for loop in stage.loops:
            runs += [run for run in zip(*(piece.nodes for piece in loop.pieces), strict=True) if run[0].kept]
    runs = [run for run in ([node for node in run if node.position is None] for run in runs) if run]
    # Runs that are a power of two apart would compete for a few sets of the cache.
    position = writer.scratch(sum(len(run) | 1 for run in runs))
    for run in runs:
        for offset, node in enumerate(run):
            node.position = position + offset
        position += len(run) | 1


def _at(node: LoopNode, position: Any) -> Expr:
    return element(node.family, position)


def _read(node: LoopNode, place: Expr) -> Expr:
    return place > 0 if node.is_mask else place


def _value(operand: LoopNode | float) -> Expr:
    if not isinstance(operand, LoopNode):
        return number(operand)
    if operand.op == "leaf":
        assert operand.place is not None
        return operand.place
    return _read(operand, _at(operand, operand.position))


def _write_piece(writer: StatementWriter, piece: LoopPiece) -> None:
    values = _computed(piece, map(_value, piece.operands))
    writer.spell_out({_at(node, node.position): value for node, value in values.items()})


def _write_loop(writer: StatementWriter, loop: Loop) -> None:
    columns = list(zip(*(piece.operands for piece in loop.pieces), strict=True))
    prepared = [_prepared(writer, column) for column in columns]
    with writer.repeat(len(loop.pieces)) as turn:
        positions = Positions(writer, turn)
        values = _computed(loop.pieces[0], (operand(turn, positions) for operand in prepared))
        runs = {run[0]: run for run in zip(*(piece.nodes for piece in loop.pieces), strict=True)}
        writer.spell_out(
            {_at(node, positions.of([n.position for n in runs[node]])): x for node, x in values.items()}
        )


def _prepared(writer: StatementWriter, column: Sequence[Any]) -> Callable[[Index, Positions], Expr]:
    """Write what comes before the loop, and give the operand in its turns."""
    first = column[0]
    if column.count(first) == len(column):
        same = _value(first)
        same = same if same.op == "attached" else writer.let(same)
        return lambda turn, positions: same
    if not isinstance(first, LoopNode) or first.family == NUMBER:
        numbers = writer.numbers([x.place.value for x in column] if isinstance(first, LoopNode) else column)
        return lambda turn, positions: numbers[turn]
    if first.position is not None:
        places = [node.position for node in column]
        return lambda turn, positions: _read(first, _at(first, positions.of(places)))
    copies = writer.copies([node.place for node in column])
    return lambda turn, positions: _read(first, element(WORK, positions.of(copies)))


def _computed(piece: LoopPiece, operands: Iterator[Expr]) -> dict[LoopNode, Expr]:
    """Return the values that the piece keeps, as numbers."""
    values: dict[LoopNode, Expr] = {}
    for node in piece.nodes:
        weights = signs(node) or [next(operands) for _ in node.weights]
        args = [values[arg] if arg in values else next(operands) for arg in node.args]
        values[node] = _operation(node.op, args, weights)
    return {node: where(x, 1, 0) if node.is_mask else x for node, x in values.items() if node.kept}


def _operation(op: str, args: list[Expr], weights: Sequence[Any]) -> Expr:
    if weights:
        terms = (weight * arg for weight, arg in zip(weights, args, strict=True))
        return reduce(lambda total, term: total - term.args[0] if term.op == "neg" else total + term, terms)
    if op in REDUCTIONS:
        return pairwise(
            {"smaller": smaller, "larger": larger}.get(op) or (lambda a, b: apply(op, a, b)), args
        )
    return args[0] if op == "copy" else apply(op, *args)
