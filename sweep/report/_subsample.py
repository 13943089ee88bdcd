"""A bounded number of stored runs that stand for them all."""

import numpy as np
import xarray as xr

from sweep.report._selection import Selection


def some_runs(cell: Selection, names: list[str], most: int) -> xr.Dataset:
    design, size, runs = cell.study.design, cell.data.sizes["sample"], cell.data[names]
    if size <= most:
        return runs.load()
    if design.method == "sobol" and cell.kind == "run":
        # The rows of a block share most of their values, and the first blocks are evenly spread.
        rows = np.arange(min(size, most // 2 * design.block))
        return runs.isel(sample=slice(len(rows))).load().isel(sample=(rows + 1) % design.block < 2)
    if design.method in ("table", "fast", "morris"):
        # A regular step can fall in with the period of a sequence, and see a sliver of each range.
        rows = np.sort(np.random.default_rng(0).choice(size, most, replace=False))
        return runs.load().isel(sample=rows)
    return runs.isel(sample=slice(most)).load()
