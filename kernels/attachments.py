"""Objects that a node of a graph can carry: tables of numbers, and functions that need statements."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Graph: TypeAlias = Any  # a `kernels.expr.Expr`, whose module imports this one


class Lookup:
    """Numbers that reach a kernel as an argument. Neither they nor their count enter its source."""

    def __init__(self, values: ArrayLike) -> None:
        self._bytes = np.asarray(values, np.float64).tobytes()
        self.values = np.frombuffer(self._bytes)
        if not self.values.size:
            raise ValueError("a table needs at least one number")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Lookup) and self._bytes == other._bytes

    def __hash__(self) -> int:
        return hash(self._bytes)

    def at(self, index: ArrayLike) -> Any:
        """An index past either end gives that end, and NaN gives the first entry."""
        return self.values[np.fmin(np.fmax(index, 0), self.values.size - 1).astype(np.intp)]

    def search(self, x: Any) -> Any:
        """Find the interval between increasing numbers that holds x, or else the nearest one."""
        return np.where(np.isnan(x), 0.0, np.searchsorted(self.values[1:-1], x, side="right"))


class Routine(ABC):
    """A function that needs statements, such as an iteration. `call` makes it a node.

    Equal routines give one node, so a subclass that is made more than once should compare by content.
    """

    @abstractmethod
    def evaluate(self, *args: Any) -> Any:
        """Compute the function with NumPy. The arguments broadcast."""

    @abstractmethod
    def write(self, writer: Any, args: Sequence[Graph]) -> Graph:
        """Write the statements, and give the result. No lane's result may depend on another lane."""

    def rate(self, args: Sequence[Graph], rates: Sequence[Graph]) -> Graph:
        """How fast the result changes when the arguments change at these rates."""
        raise NotImplementedError(f"{type(self).__name__} has no derivative")
