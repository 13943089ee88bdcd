"""Outputs as a result holds them. The evaluator gives each element of an array apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sweep.language._sets import Label, SetArray
from sweep.model._outputs import Output, Term


@dataclass(frozen=True, eq=False)
class StoredOutput:
    elements: Mapping[str, Output]
    """By their flat names, in C order. An output without sets is its own one element."""
    array: SetArray | None

    @property
    def sets(self) -> dict[str, tuple[Label, ...]]:
        """The labels along each of its dimensions, which stand between `sample` and `time`."""
        return {axis.name: axis.labels for axis in self.array.axes} if self.array else {}

    @property
    def text(self) -> str:
        return "; ".join(dict.fromkeys(each.text for each in self.elements.values()))

    @property
    def unit(self) -> str:
        units = {each.unit for each in self.elements.values()}
        return units.pop() if len(units) == 1 else ""

    @property
    def is_series(self) -> bool:
        return any(each.is_series for each in self.elements.values())

    @property
    def may_be_infinite(self) -> bool:
        return any(each.may_be_infinite for each in self.elements.values())

    @property
    def terms(self) -> dict[str, Term]:
        return {key: term for each in self.elements.values() for key, term in each.terms.items()}

    @property
    def symbols(self) -> frozenset[str]:
        return frozenset().union(*(each.symbols for each in self.elements.values()))

    def gathered(self, values: Mapping[str, np.ndarray]) -> np.ndarray:
        """Stack the elements of a batch, to the shape (runs, *sets) or (runs, *sets, times)."""
        parts = [values[name] for name in self.elements]
        if self.array is None:
            return parts[0]
        if self.is_series:  # an element that is a plain number holds at every time
            parts = list(np.broadcast_arrays(*(part.reshape(len(part), -1) for part in parts)))
        return np.stack(parts, axis=1).reshape(len(parts[0]), *self.array.shape, *parts[0].shape[1:])


def stored_outputs(outputs: Mapping[str, Output]) -> dict[str, StoredOutput]:
    arrays = {each.array.name if each.array else name: each.array for name, each in outputs.items()}
    return {
        name: StoredOutput({k: outputs[k] for k in (array.elements if array else [name])}, array)
        for name, array in arrays.items()
    }
