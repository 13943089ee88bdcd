"""Reading the runs of a stored sweep, a few grid cells at a time."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np
import xarray as xr

from sweep.store._stored import result_place, stored_study
from sweep.study._plan import Grid, StudyPlan

_VALUES_AT_ONCE = 2**21


def swept_study(result: xr.Dataset) -> StudyPlan:
    place = result_place(result)
    if result.attrs.get("kind") != "run":
        raise place.error(f"this is a result of `sweep {result.attrs.get('kind')}`. Give one of `sweep run`.")
    study = stored_study(result)
    if result.sizes.get("sample", study.design.size) != study.design.size:
        raise place.error(
            "samples have been dropped from this result, which would bias it. Use the whole result."
        )
    return study


def grid_of(result: xr.Dataset, grid: Grid) -> dict[str, np.ndarray]:
    """The grid keys that are still dimensions, as the user may have selected some cells."""
    return {name: result[name].values for name in grid if name in result.dims}


def runs_of(result: xr.Dataset, grid: Grid, output: str) -> xr.Variable:
    if output not in result or "sample" not in result[output].dims:
        raise result_place(result).error(
            f'the runs of "{output}" are not in this result. Use the whole result.'
        )
    return result[output].variable.transpose(*grid_of(result, grid), "sample")


def slabs(runs: xr.Variable) -> Iterator[tuple[slice, ...]]:
    """Boxes of whole cells that cover the grid, each small enough to hold in memory."""
    cuts = []
    for axis, length in enumerate(runs.shape[:-1]):
        step = max(1, _VALUES_AT_ONCE // math.prod(runs.shape[axis + 1 :]))
        cuts.append([slice(start, start + step) for start in range(0, length, step)])
    return product(*cuts)
