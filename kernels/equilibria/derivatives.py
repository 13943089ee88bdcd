"""The values and the dense Jacobian of some expressions, at a few points."""

from collections.abc import Collection, Sequence
from functools import cached_property

import numpy as np

from kernels import cache
from kernels.calculus import directional
from kernels.equilibria.problem import TRACE, Floats, is_guarded
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, equal, substitute, symbol, where
from kernels.kernel import Kernel
from kernels.writer import RUN_COUNT, Writer

_MOST_INTERPRETED = 40  # coordinates


class Derivatives:
    """The slopes along all axes are taken at once, so the code grows with the expressions alone."""

    def __init__(
        self,
        exprs: Sequence[Expr],
        coordinates: Sequence[str],
        inputs: Sequence[str] = (),
        infected: Collection[str] = (),
    ) -> None:
        """Where one of the `infected` is zero, the slopes are those on its positive side."""
        self._exprs, self._coordinates, self._inputs = exprs, coordinates, inputs
        self._guarded = np.isin(coordinates, list(infected) if is_guarded(exprs, infected) else [])
        self._directions = [f"along {name}" for name in coordinates]
        self._is_compiled = len(coordinates) > _MOST_INTERPRETED

    def compile(self) -> None:
        if self._is_compiled:
            self._kernel.compile()

    def __call__(self, points: Floats, inputs: Floats | Sequence[float] = ()) -> tuple[Floats, Floats]:
        """The coordinates lie along the last axis, of the points and of the Jacobian."""
        tabulate = self._compiled if self._is_compiled else self._interpreted
        table = tabulate(points, inputs)
        values, slopes = table[..., -1], table[..., :-1]
        if (empty := self._guarded & (points == 0)).any():
            inside = tabulate(np.where(empty, TRACE, points), inputs)[..., :-1]
            slopes = np.where(abs(inside) < TRACE**0.75, 0, inside)
        return values, slopes

    @cached_property
    def _slopes(self) -> list[Expr]:
        return directional(
            self._exprs, dict(zip(self._coordinates, map(symbol, self._directions), strict=True))
        )

    def _interpreted(self, points: Floats, inputs: Floats | Sequence[float]) -> Floats:
        size, count = len(self._coordinates), len(self._exprs)
        names = [*self._coordinates, *self._directions, *self._inputs]
        columns = [*np.moveaxis(points, -1, 0)[..., None], *np.identity(size), *inputs]
        results = evaluate_all([*self._exprs, *self._slopes], dict(zip(names, columns, strict=True)))
        table = np.empty((*points.shape[:-1], count, size + 1))
        for i in range(count):
            table[..., i, size:], table[..., i, :size] = results[i], results[count + i]
        return table

    def _compiled(self, points: Floats, inputs: Floats | Sequence[float]) -> Floats:
        columns, rows = np.arange(points.shape[-1] + 1.0), len(self._exprs)
        tables = [
            self._kernel.run({"column": columns}, len(columns), np.append(x, inputs), rows)
            for x in points.reshape(-1, points.shape[-1])
        ]
        return np.reshape(tables[0] if len(tables) == 1 else tables, (*points.shape[:-1], rows, len(columns)))

    @cached_property
    def _kernel(self) -> Kernel:
        """Each lane has a column of the Jacobian. The column after the last holds the values."""
        writer, width, size = Writer(), cache.native_width(), len(self._coordinates)
        names = [*self._directions, *self._coordinates, *self._inputs]
        slots = writer.array(len(names))
        with writer.repeat(len(names) - size) as j:
            writer.assign({slots[j + size]: writer.setting(j)})
        with writer.repeat(RUN_COUNT, step=width) as first:
            column = writer.inputs_from(0, first)
            with writer.repeat(size) as j:
                writer.assign({slots[j]: where(equal(column, j.in_lanes), 1, 0)})
            is_value = writer.let(equal(column, size))
            results = [where(is_value, *pair) for pair in zip(self._exprs, self._slopes, strict=True)]
            for row, value in writer.each(
                substitute(results, {name: slots[j] for j, name in enumerate(names)})
            ):
                writer.store_from(row, first, value)
        return Kernel(writer, ["column"], width)
