"""A bounded number of stored runs that stand for them all."""

import numpy as np
import xarray as xr

from sweep.report._selection import Selection
from sweep.study._sampling.designs import scattered_rows


def some_runs(cell: Selection, names: list[str], most: int) -> xr.Dataset:
    design, size, runs = cell.study.design, cell.data.sizes["sample"], cell.data[names]
    if size <= most:
        return runs.load()
    if design.is_random and design.block > 1 and not cell.study.policy:
        # The rows of a block share most of their values, and the first blocks are evenly spread.
        rows = np.arange(min(size, most // 2 * design.block))
        return runs.isel(sample=slice(len(rows))).load().isel(sample=(rows + 1) % design.block < 2)
    if design.method == "table" or not design.is_random:
        return runs.load().isel(sample=scattered_rows(size, most))
    return runs.isel(sample=slice(most)).load()
