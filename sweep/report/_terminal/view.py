"""The part of a result that fits in a terminal: some cells, one of which gets its indices shown."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.language._clock import Clock
from sweep.report._positions import positions_at, setting_of, value_text

Position = dict[str, int]


@dataclass(frozen=True)
class View:
    result: xr.Dataset
    grid: tuple[str, ...]
    fixed: Position
    """The positions that the user chose, along the grid or in time."""

    def of(self, output: str) -> "View":
        """With the output's own sets as further keys."""
        return replace(
            self, grid=(*self.grid, *(k for k in _sets(self.result, output) if k not in self.grid))
        )

    @property
    def free(self) -> dict[str, int]:
        """The lengths of the grid's other dimensions."""
        return {name: self.result.sizes[name] for name in self.grid if name not in self.fixed}

    @property
    def cell_count(self) -> int:
        return math.prod(self.free.values())

    @property
    def focus(self) -> Position:
        return {name: self.fixed.get(name, 0) for name in self.grid}

    def cells(self, most: int) -> list[Position]:
        """All the free cells, or else a coarser grid that keeps the ends of as many dimensions as fit."""
        counts = dict(self.free)
        while math.prod(counts.values()) > most:
            longest = max(reversed(counts), key=counts.__getitem__)
            counts[longest] = min(counts[longest] - 1, most)
        axes = {name: spread(length, counts[name]) for name, length in self.free.items()}
        return [
            self.focus | {name: axes[name][index] for name, index in zip(axes, indices, strict=True)}
            for indices in np.ndindex(*counts.values())
        ]

    def values(self, name: str, position: Position) -> np.ndarray:
        return self.result.variables[name].isel(position, missing_dims="ignore").values

    def value(self, name: str, position: Position) -> float:
        return self.values(name, position).item()

    def labels(self, position: Position) -> list[str]:
        return [value_text(self.result, name, index) for name, index in position.items()]

    def describe(self, position: Position) -> str:
        return ", ".join(setting_of(self.result, name, index) for name, index in position.items())


def spread(length: int, count: int) -> list[int]:
    return np.linspace(0, length - 1, min(count, length)).round().astype(int).tolist()


def view_of(result: xr.Dataset, at: Mapping[str, object], outputs: Iterable[str], clock: Clock) -> View:
    """Each value of `at` picks the nearest one that the result has."""
    grid = tuple(str(name) for name in result["status_count"].dims[:-1])
    known = dict.fromkeys([*grid, *(name for output in outputs for name in _sets(result, output))])
    axes = [*known, *(["time"] if "time" in result.dims else [])]
    return View(result, grid, positions_at(result, axes, at, Place("--at"), clock))


def _sets(result: xr.Dataset, output: str) -> list[str]:
    return [str(name) for name in result[f"{output}_mean"].dims if name != "time"]
