"""Reading the runs of a stored sweep, a few grid cells at a time."""

import math
from collections.abc import Iterable, Iterator, Mapping
from itertools import product

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.store._stored import require_kind, result_place, stored_study
from sweep.store._variables import Role, variable_name, variables_with
from sweep.study._plan import Grid, StudyPlan
from sweep.study._policy import check_scalar_output

Box = tuple[slice, ...]

_VALUES_AT_ONCE = 2**21


def swept_study(result: xr.Dataset) -> StudyPlan:
    require_kind(result, "run")
    place, study = result_place(result), stored_study(result)
    if result.sizes.get("sample", study.design.size) != study.design.size:
        raise place.error(
            "samples have been dropped from this result, which would bias it. Use the whole result."
        )
    return study


def grid_of(result: xr.Dataset, grid: Grid) -> dict[str, np.ndarray]:
    """The grid keys that are still dimensions, as the user may have selected some cells."""
    return {name: result[name].values for name in grid if name in result.dims}


def with_elements(result: xr.Dataset, study: StudyPlan, keys: Mapping[str, str], place: Place) -> xr.Dataset:
    """Add each key, such as "cases['65+']", to the result as an output with summaries of its own."""
    added = {}
    for role, key in keys.items():
        names = check_scalar_output(key, study.outputs, place.at(role))
        if (array := study.outputs[names[0]].array) is None or key == array.name:
            continue
        positions = np.unravel_index([array.elements.index(name) for name in names], array.shape)
        cuts = {}
        for axis, at in zip(array.axes, positions, strict=True):
            if len(axis) > 1 and not np.ptp(at) and axis.name in result.coords:
                if not (found := np.flatnonzero(result[axis.name].values == axis.labels[at[0]])).size:
                    raise place.at(role).error(f'"{key}" is not in this selection. Use the whole result.')
                cuts[axis.name] = found[0]
        for whole in variables_with(result, Role.OUTPUT, Role.SUMMARY, output=array.name):
            part = whole.variable.isel(cuts, missing_dims="ignore").copy(deep=False)
            part.attrs["output"] = key
            added[variable_name(key, whole.attrs.get("statistic", ""))] = part
    return result.assign(added) if added else result


class StoredRuns:
    """Some outputs, over the cells that the grid and their own sets make, with `sample` last."""

    def __init__(self, result: xr.Dataset, grid: Grid, outputs: Mapping[str, str]) -> None:
        for output in outputs.values():
            if output not in result or "sample" not in result[output].dims:
                raise result_place(result).error(
                    f'the runs of "{output}" are not in this result. Use the whole result.'
                )
        self._variables = {role: result[output].variable for role, output in outputs.items()}
        self.dims = cell_dims(result, grid, outputs.values())
        self.shape = tuple(result.sizes[name] for name in self.dims)
        self.size = result.sizes["sample"]
        self._last: tuple[Box, dict[str, np.ndarray]] | None = None

    def read(self, box: Box) -> dict[str, np.ndarray]:
        """Do not write to the arrays. An output that lacks a set is the same for each of its members."""
        if self._last is None or self._last[0] != box:
            self._last = box, self._read(box)
        return self._last[1]

    def _read(self, box: Box) -> dict[str, np.ndarray]:
        cuts = dict(zip(self.dims, box, strict=True))
        sizes = {name: len(range(n)[cuts[name]]) for name, n in zip(self.dims, self.shape, strict=True)}
        return {
            role: each.isel(cuts, missing_dims="ignore").load().set_dims(sizes | {"sample": self.size}).values
            for role, each in self._variables.items()
        }

    def slabs(self, fixed: Mapping[int, int] | None = None) -> Iterator[Box]:
        """Boxes of whole cells, each small enough to hold in memory, at `fixed` positions of some axes."""
        fixed = fixed or {}
        ranges = [range(fixed[k], fixed[k] + 1) if k in fixed else range(n) for k, n in enumerate(self.shape)]
        cuts = []
        for axis, along in enumerate(ranges):
            step = max(1, _VALUES_AT_ONCE // (self.size * math.prod(map(len, ranges[axis + 1 :]))))
            cuts.append([slice(start, min(start + step, along.stop)) for start in along[::step]])
        return product(*cuts)


def cell_dims(result: xr.Dataset, grid: Grid, outputs: Iterable[str]) -> tuple[str, ...]:
    own = (str(name) for output in outputs for name in result[output].dims if name != "sample")
    return tuple(dict.fromkeys([*grid_of(result, grid), *own]))


def cell_coordinates(result: xr.Dataset, grid: Grid, dims: Iterable[str]) -> dict[str, xr.Variable]:
    """The coordinates of the cells, including the single values that the user has selected."""
    selected = (str(name) for name, each in result.coords.items() if not each.dims)
    dates = (name for key in grid if (name := f"{key}_date") in result.coords)
    return {name: result[name].variable.load() for name in (*grid, *dims, *selected, *dates)}
