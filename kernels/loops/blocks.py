"""Long sums that are rows of one matrix of numbers, computed in tiles that stay in registers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from kernels.addresses import WORK, Index, element
from kernels.loops.graph import LONG, LoopNode
from kernels.loops.positions import Positions
from kernels.loops.statements import StatementWriter

_FEWEST_ROWS = _FEWEST_COLUMNS = 4
_LEAST_OVERLAP = 0.6  # the zeros of a denser matrix cost less to multiply than to skip
_SUMS_IN_TILE = 8  # enough to hide the latency of two multipliers, and few enough for AVX2's registers
_TERMS_IN_TURN = 4


class Block(LoopNode):
    """A matrix times a vector, which is its arguments.

    Its rows are nodes whose only argument is the block.
    """

    __slots__ = ("matrix", "rows")
    matrix: NDArray[np.float64]
    rows: list[LoopNode]


def find_blocks(nodes: Sequence[LoopNode]) -> None:
    """Turn the shared terms of long sums into rows of blocks."""
    levels: dict[LoopNode, int] = {}  # sums of one level cannot depend on one another
    sums: dict[int, list[LoopNode]] = defaultdict(list)
    for node in nodes:
        level = max([levels.get(arg, 0) for arg in node.args])
        if node.op == "sum" and len(node.args) >= _FEWEST_COLUMNS:
            level += 1
            sums[level].append(node)
        levels[node] = level
    for rows in sums.values():
        for cluster, sources in _clusters(rows):
            if len(cluster) >= _FEWEST_ROWS:
                _make_block(cluster, sources)


def _clusters(rows: list[LoopNode]) -> list[tuple[list[LoopNode], dict[LoopNode, None]]]:
    uses = Counter(arg for row in rows for arg in row.args)
    clusters: list[tuple[list[LoopNode], dict[LoopNode, None]]] = []
    holding: dict[LoopNode, list[int]] = defaultdict(list)
    for row in rows:
        shared = dict.fromkeys(arg for arg in row.args if uses[arg] >= _FEWEST_ROWS)
        if len(shared) < _FEWEST_COLUMNS:
            continue
        middle = list(shared)[len(shared) // 2]
        for chosen in holding[middle][-LONG:]:
            sources = clusters[chosen][1]
            common = len(shared.keys() & sources.keys())
            if common >= _LEAST_OVERLAP * (len(shared) + len(sources) - common):
                break
        else:
            chosen, sources = len(clusters), {}
            clusters.append(([], sources))
        clusters[chosen][0].append(row)
        for source in shared:
            if source not in sources:
                sources[source] = None
                holding[source].append(chosen)
    return clusters


def _make_block(sums: list[LoopNode], sources: dict[LoopNode, None]) -> None:
    families = {source.family for source in sources}
    is_array = len(families) == 1 and all(s.args or s.position is not None for s in sources)
    block = Block("block", (s if is_array or s.family == WORK else LoopNode("copy", [s]) for s in sources))
    for source in block.args:
        source.cut = True
    columns = {source: j for j, source in enumerate(sources)}
    matrix = [[0.0] * len(sources) for _ in sums]
    others: list[list[tuple[LoopNode, float]]] = []
    for entries, node in zip(matrix, sums, strict=True):
        others.append([])
        for arg, weight in zip(node.args, node.weights, strict=True):
            if arg in columns:
                entries[columns[arg]] += weight
            else:
                others[-1].append((arg, weight))
    block.matrix = np.array(matrix)
    are_rows = not any(others) and len({node.family for node in sums}) == 1
    block.rows = sums if are_rows else [LoopNode("row") for _ in sums]
    for node, row, rest in zip(sums, block.rows, others, strict=True):
        node.args, node.weights = [row, *(arg for arg, _ in rest)], [1.0, *(weight for _, weight in rest)]
        row.op, row.args, row.weights, row.cut = "row", [block], [], True


@dataclass(frozen=True)
class _Tile:
    """Some rows of a matrix, times one or two vectors."""

    entries: int  # where they start in the kernel's numbers, column by column
    sources: NDArray[np.int64]  # (vectors, columns)
    targets: NDArray[np.int64]  # (vectors, rows)


def write_blocks(writer: StatementWriter, blocks: Sequence[Block]) -> None:
    """Write blocks that do not depend on one another. Vectors that meet one matrix share its loads."""
    alike: dict[
        tuple[object, ...], list[tuple[NDArray[np.float64], NDArray[np.int64], list[int | None]]]
    ] = {}
    for block in blocks:
        sources = np.array([source.position for source in block.args])
        order = np.argsort(sources, kind="stable")
        matrix = block.matrix[:, order]
        key = (block.args[0].family, block.rows[0].family, matrix.shape, matrix.tobytes())
        alike.setdefault(key, []).append((matrix, sources[order], [row.position for row in block.rows]))
    loops: dict[tuple[object, ...], list[_Tile]] = defaultdict(list)
    for kind, products in alike.items():
        for first in range(0, len(products), 2):
            matrices, sources, targets = map(np.array, zip(*products[first : first + 2], strict=True))
            height = _SUMS_IN_TILE // len(sources)
            for top in range(0, targets.shape[1], height):
                entries = writer.numbers(matrices[0, top : top + height].T.ravel().tolist())
                tile = _Tile(entries.start, sources, targets[:, top : top + height])
                loops[*kind[:2], sources.shape, tile.targets.shape].append(tile)
    for (source_family, target_family, *_), tiles in loops.items():
        _write_tiles(writer, tiles, str(source_family), str(target_family))


def _write_tiles(writer: StatementWriter, tiles: list[_Tile], source_family: str, target_family: str) -> None:
    sources, targets = np.array([t.sources for t in tiles]), np.array([t.targets for t in tiles])
    (vectors, height), columns = targets.shape[1:], sources.shape[2]
    strides = np.unique(np.diff(sources))
    with writer.repeat(len(tiles)) as tile:
        positions = Positions(writer, tile)
        entries = positions.of([t.entries for t in tiles])
        sums = {(v, r): writer.variable(0) for v in range(vectors) for r in range(height)}

        def source(vector: int, column: Index | int) -> Index | int:
            if len(strides) == 1:
                return positions.of(sources[:, vector, 0].tolist()) + column * int(strides[0])
            return writer.indices(sources[:, vector].ravel().tolist())[tile * columns + column]

        def add(column: Index | int) -> None:
            x = [element(source_family, source(v, column)) for v in range(vectors)]
            a = [element("number({})", entries + column * height + r) for r in range(height)]
            writer.spell_out({total: total + a[r] * x[v] for (v, r), total in sums.items()})

        whole = columns - columns % _TERMS_IN_TURN
        with writer.repeat(whole, step=_TERMS_IN_TURN) as first:
            for offset in range(_TERMS_IN_TURN):
                add(first + offset)
        for column in range(whole, columns):
            add(column)
        places = {key: element(target_family, positions.of(targets[:, *key].tolist())) for key in sums}
        writer.spell_out({places[key]: total for key, total in sums.items()})
