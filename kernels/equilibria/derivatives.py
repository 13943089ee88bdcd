"""The values and the exact derivatives of some expressions, at a few points."""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from kernels import cache
from kernels.calculus import directional
from kernels.equilibria.problem import TRACE, Floats, is_guarded
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, equal, substitute, symbol, where
from kernels.kernel import Kernel
from kernels.steady.size import is_large
from kernels.writer import RUN_COUNT, Writer


class RatesAndJacobian(NamedTuple):
    rates: Floats
    jacobian: Floats  # a row for each rate and a column for each coordinate

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.rates).all() and np.isfinite(self.jacobian).all())


class VectorField:
    """Rates as a function of named coordinates, which lie along the last axis of an array.

    The slopes along all axes are taken at once, so the code grows with the expressions alone.
    """

    def __init__(
        self,
        rates: Sequence[Expr],
        coordinates: Sequence[str],
        inputs: Sequence[str] = (),
        infected: Collection[str] = (),
    ) -> None:
        """Where one of the `infected` is zero, the derivatives are those on its positive side."""
        self.rates, self.coordinates, self._inputs = list(rates), coordinates, inputs
        self._guarded = np.isin(coordinates, list(infected) if is_guarded(rates, infected) else [])
        self._orders, self._is_compiled = [self.rates], is_large(coordinates)

    def compile(self) -> None:
        if self._is_compiled:
            self._kernel.compile()

    def linearise(self, points: Floats, inputs: Floats | Sequence[float] = ()) -> RatesAndJacobian:
        tabulate = self._compiled if self._is_compiled else self._interpreted
        table = tabulate(points, inputs)
        values, slopes = table[..., -1], table[..., :-1]
        if (empty := self._guarded & (points == 0)).any():
            inside = tabulate(np.where(empty, TRACE, points), inputs)[..., :-1]
            slopes = np.where(abs(inside) < TRACE**0.75, 0, inside)
        return RatesAndJacobian(values, slopes)

    def along(self, x: Floats, *directions: NDArray[Any]) -> NDArray[Any]:
        """Return the mixed derivative along the directions, which may be complex. With none, the rates."""
        arrays = np.where(self._guarded & (x == 0), TRACE, x), *directions
        values = {name: a[..., i] for k, a in enumerate(arrays) for i, name in enumerate(self._names(k))}
        table = np.empty((*x.shape[:-1], len(self.rates)), np.result_type(*arrays))
        for i, column in enumerate(evaluate_all(self._derivative(len(directions)), values)):
            table[..., i] = column
        return table

    def _names(self, order: int) -> list[str]:
        """Return the symbols of a direction of differentiation, or for order 0 those of the point."""
        return [f"{name} along {order}" if order else name for name in self.coordinates]

    def _derivative(self, order: int) -> list[Expr]:
        orders = list(self._orders)  # other threads may be reading it
        while len(orders) <= order:
            direction = zip(self.coordinates, map(symbol, self._names(len(orders))), strict=True)
            orders.append(directional(orders[-1], dict(direction)))
            self._orders = list(orders)
        return orders[order]

    def _interpreted(self, points: Floats, inputs: Floats | Sequence[float]) -> Floats:
        size, count = len(self.coordinates), len(self.rates)
        names = [*self.coordinates, *self._names(1), *self._inputs]
        columns = [*np.moveaxis(points, -1, 0)[..., None], *np.identity(size), *inputs]
        results = evaluate_all([*self.rates, *self._derivative(1)], dict(zip(names, columns, strict=True)))
        table = np.empty((*points.shape[:-1], count, size + 1))
        for i in range(count):
            table[..., i, size:], table[..., i, :size] = results[i], results[count + i]
        return table

    def _compiled(self, points: Floats, inputs: Floats | Sequence[float]) -> Floats:
        columns, rows = np.arange(points.shape[-1] + 1.0), len(self.rates)
        tables = [
            self._kernel.run({"column": columns}, len(columns), np.append(x, inputs), rows)
            for x in points.reshape(-1, points.shape[-1])
        ]
        return np.reshape(tables[0] if len(tables) == 1 else tables, (*points.shape[:-1], rows, len(columns)))

    @cached_property
    def _kernel(self) -> Kernel:
        """Each lane has a column of the Jacobian. The column after the last holds the values."""
        writer, width, size = Writer(), cache.native_width(), len(self.coordinates)
        names = [*self._names(1), *self.coordinates, *self._inputs]
        slots = writer.array(len(names))
        with writer.repeat(len(names) - size) as j:
            writer.assign({slots[j + size]: writer.setting(j)})
        with writer.repeat(RUN_COUNT, step=width) as first:
            column = writer.inputs_from(0, first)
            with writer.repeat(size) as j:
                writer.assign({slots[j]: where(equal(column, j.in_lanes), 1, 0)})
            is_value = writer.let(equal(column, size))
            results = [where(is_value, *pair) for pair in zip(self.rates, self._derivative(1), strict=True)]
            for row, value in writer.each(
                substitute(results, {name: slots[j] for j, name in enumerate(names)})
            ):
                writer.store_from(row, first, value)
        return Kernel(writer, ["column"], width)
