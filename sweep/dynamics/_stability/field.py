"""Rates and their exact derivatives of any order, for work on one parameter set."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from kernels.calculus import directional
from kernels.equilibria.derivatives import Derivatives
from kernels.equilibria.problem import TRACE, is_guarded
from kernels.evaluate import evaluate_all
from kernels.expr import Expr, symbol

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Linearisation:
    rates: Vector
    jacobian: Vector  # a row for each rate and a column for each coordinate

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.rates).all() and np.isfinite(self.jacobian).all())


class Field:
    """Expressions as a function of named coordinates, which lie along the last axis of an array."""

    def __init__(
        self, rates: Sequence[Expr], coordinates: Sequence[str], infected: Sequence[str] = ()
    ) -> None:
        self.rates, self.coordinates = list(rates), tuple(coordinates)
        self._inside = np.isin(self.coordinates, infected if is_guarded(self.rates, infected) else [])
        self._derivatives, self._first = [self.rates], Derivatives(self.rates, self.coordinates, (), infected)

    def linearise(self, x: Vector) -> Linearisation:
        return Linearisation(*self._first(x))

    def derivative(self, x: Vector, *directions: NDArray[Any]) -> NDArray[Any]:
        """The mixed derivative along the directions, which may be complex."""
        values = self._named(np.where(self._inside & (x == 0), TRACE, x), "")
        for order, direction in enumerate(directions, 1):
            values |= self._named(direction, f" {order}")
        return _stacked(evaluate_all(self._derivative(len(directions)), values), x.shape[:-1])

    def _derivative(self, order: int) -> list[Expr]:
        while len(self._derivatives) <= order:
            direction = {name: symbol(f"{name} {len(self._derivatives)}") for name in self.coordinates}
            self._derivatives.append(directional(self._derivatives[-1], direction))
        return self._derivatives[order]

    def _named(self, array: NDArray[Any], suffix: str) -> dict[str, Any]:
        return {name + suffix: array[..., i] for i, name in enumerate(self.coordinates)}


def _stacked(columns: list[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    table = np.empty((*shape, len(columns)), complex if any(map(np.iscomplexobj, columns)) else float)
    for i, column in enumerate(columns):
        table[..., i] = column
    return table
