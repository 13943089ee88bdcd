"""Keeps chance out of the methods that go by an input's size, since a stream's number has none."""

import numpy as np
import xarray as xr

from sweep.analysis._plan import Plan
from sweep.model._solver import CHANCE


def without_ranks_of_chance(dataset: xr.Dataset, plan: Plan) -> xr.Dataset:
    """PRCC and its kin would say that chance has no effect. Only Sobol indices measure it."""
    if not plan.design.has_chance:
        return dataset
    if "parameter" in dataset.dims:
        return dataset.drop_sel(parameter=CHANCE)
    if "factor" in dataset.dims and plan.own_method != "sobol" and "shapley" not in plan.options.methods:
        return dataset.drop_sel(factor=CHANCE)
    ranked = [
        variable.name(output.name)
        for output in plan.outputs
        for variable in plan.variables(output)
        if "parameter" in variable.axes and np.dtype(variable.dtype).kind == "f"
    ]
    return dataset.assign({name: dataset[name].where(dataset["factor"] != CHANCE) for name in ranked})
