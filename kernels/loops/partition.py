"""Divides a graph into connected pieces, and gathers the pieces of one shape into a loop.

Everything is computed as late as it can be, so that what one element of a model needs ends up in one
piece. Where pieces are too varied, they are cut into statements, and at last into single operations.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from kernels.addresses import WORK
from kernels.loops.blocks import Block
from kernels.loops.graph import LOOSE, LOOSE_MASK, LoopNode, in_order

_FEWEST_TURNS, _ENOUGH_TURNS = 3, 12
_LOOP = 16  # operations that take as long to compile as a loop does
_MOST_USES = 4  # a value with more users would tie their pieces together
_AFFORDABLE = 1200  # operations written out for one batch
_LARGEST_STATEMENT = 24
_LARGEST_PIECE = 300


@dataclass(frozen=True, eq=False)
class LoopPiece:
    nodes: list[LoopNode]
    operands: list[LoopNode | float]  # what it reads from outside, and its weights, in the order of the nodes


@dataclass(frozen=True, eq=False)
class Loop:
    shape: tuple[Any, ...]
    pieces: list[LoopPiece]

    @property
    def body(self) -> int:
        return sum(max(1, len(node.args) - 1) for node in self.pieces[0].nodes)

    @property
    def is_rolled(self) -> bool:
        return len(self.pieces) >= _FEWEST_TURNS and self.body * len(self.pieces) > _LOOP

    @property
    def code(self) -> int:
        """Roughly the operations that it takes to write."""
        return self.body + _LOOP if self.is_rolled else self.body * len(self.pieces)


@dataclass(eq=False)
class LoopStage:
    blocks: list[Block] = field(default_factory=list)
    loops: list[Loop] = field(default_factory=list)


def code_of(stages: Sequence[LoopStage]) -> int:
    """Estimate the size of the code, with the copies that put values where a loop can index them."""
    loops = [loop for stage in stages for loop in stage.loops]
    loose = {
        operand
        for loop in loops
        if loop.is_rolled
        for piece in loop.pieces
        for operand in piece.operands
        if isinstance(operand, LoopNode) and operand.family in (LOOSE, LOOSE_MASK)
    }
    return sum(loop.code for loop in loops) + len(loose)


def partition(outputs: Sequence[LoopNode]) -> list[LoopStage]:
    nodes = in_order(outputs)
    uses = Counter(arg for node in nodes for arg in node.args)
    for node in nodes:
        node.cut = node.op != "block" and (node.cut or uses[node] > _MOST_USES)
    stages = _stages(nodes, outputs)
    for refine in (_into_statements, _into_operations):
        loops = [loop for stage in stages for loop in stage.loops]
        if sum(loop.code for loop in loops) <= _AFFORDABLE:
            break
        for loop in loops:
            if len(loop.pieces) < _ENOUGH_TURNS or loop.body > _LARGEST_PIECE:
                for piece in loop.pieces:
                    refine(piece.nodes, uses)
        stages = _stages(in_order(outputs), outputs)
    return stages


def _into_statements(nodes: list[LoopNode], uses: Counter[LoopNode]) -> None:
    """Cut at shared values, and make each longer sum plain numbers times slots."""
    sizes: dict[LoopNode, int] = {}
    for node in nodes:
        if node.op == "sum" and len(node.args) > 2:
            _plain_arguments(node)
        size = 1 + sum(sizes.get(arg, 0) for arg in node.args if not arg.cut)
        node.cut |= uses[node] > 1 or size > _LARGEST_STATEMENT
        sizes[node] = size


def _into_operations(nodes: list[LoopNode], uses: Counter[LoopNode]) -> None:
    for node in nodes:
        node.cut |= uses[node] > 0
        if node.op == "sum":
            _plain_arguments(node)


def _plain_arguments(node: LoopNode) -> None:
    node.op = "weighted"
    node.args = [arg if arg.family == WORK else LoopNode("copy", [arg]) for arg in node.args]
    for arg in node.args:
        arg.cut = True


def _stages(nodes: list[LoopNode], outputs: Sequence[LoopNode]) -> list[LoopStage]:
    for node in nodes:
        node.depth, node.kept = 0, False
    for node in reversed(nodes):
        for arg in node.args:
            arg.depth = max(arg.depth, node.depth + arg.cut)
    for node in outputs:
        node.kept = True
    stages = [LoopStage() for _ in range(1 + max(node.depth for node in nodes))]
    shapes: list[dict[tuple[Any, ...], list[LoopPiece]]] = [defaultdict(list) for _ in stages]
    for members in _connected(nodes):
        if isinstance(members[0], Block):
            stages[members[0].depth].blocks.append(members[0])
        else:
            shape, piece = _described(members)
            shapes[members[0].depth][shape].append(piece)
    previous = None
    for stage, alike in zip(reversed(stages), reversed(shapes), strict=True):
        previous = None if stage.blocks else previous
        for shape, pieces in alike.items():
            pieces.sort(key=_first_target)
            if previous and previous.shape == shape:
                previous.pieces.extend(pieces)  # a loop's turns run in order, so they can form a chain
            else:
                stage.loops.append(previous := Loop(shape, pieces))
    return stages[::-1]


def _first_target(piece: LoopPiece) -> int:
    return next((node.position for node in piece.nodes if node.position is not None), 0)


def _connected(nodes: list[LoopNode]) -> list[list[LoopNode]]:
    """Group the nodes into connected pieces, and mark what is used outside its piece."""
    leaders = {node: node for node in nodes if node.op != "row"}

    def leader(node: LoopNode) -> LoopNode:
        while (above := leaders[node]) is not node:
            leaders[node] = node = leaders[above]
        return node

    for node in leaders:
        for arg in node.args:
            if arg.depth != node.depth:
                arg.kept = True
            elif arg in leaders:
                leaders[leader(arg)] = node
    pieces: dict[LoopNode, list[LoopNode]] = defaultdict(list)
    for node in leaders:
        pieces[leader(node)].append(node)
    return list(pieces.values())


def _described(nodes: list[LoopNode]) -> tuple[tuple[Any, ...], LoopPiece]:
    inside = {node: i for i, node in enumerate(nodes)}
    shape: list[Any] = []
    operands: list[LoopNode | float] = []
    for node in nodes:
        shape.append((node.op, node.kept and node.family, node.is_mask, signs(node)))
        if node.weights and not signs(node):
            operands += node.weights
        for arg in node.args:
            if arg in inside:
                shape.append(inside[arg])
            else:
                shape.append((arg.family, arg.is_mask))
                operands.append(arg)
    return tuple(shape), LoopPiece(nodes, operands)


def signs(node: LoopNode) -> tuple[float, ...]:
    """Return the weights of a sum that needs no multiplication."""
    is_plain = node.op == "sum" and all(abs(weight) == 1 for weight in node.weights)
    return tuple(node.weights) if is_plain else ()
