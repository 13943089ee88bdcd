"""Which indices can be told from those of the dummy, the factor that the model does not use."""

import numpy as np
import xarray as xr

from sweep.analysis._method import IndexMethod, index_methods
from sweep.analysis._plan import Plan
from sweep.store._variables import confidence_limits, find
from sweep.study._sampling.dummy import DUMMY

_MARGIN = 2  # An index without an interval has to be this many times the dummy's.


def with_dummy_tests(dataset: xr.Dataset, plan: Plan) -> xr.Dataset:
    """Add a flag for the leading index of each method, if the design has a dummy."""
    flags = {}
    for output in plan.outputs if plan.design.has_dummy else ():
        for method in (index_methods()[name] for name in plan.methods(output)):
            for index in method.leading_indices:
                if (found := _is_above(dataset, output.name, index, method)) is not None:
                    declared = method.dummy_test(index)
                    flags[declared.name(output.name)] = xr.Variable(
                        found.dims, found.values.astype(declared.dtype), declared.attributes(output.name)
                    )
    return dataset.assign(flags) if flags else dataset


def _is_above(dataset: xr.Dataset, output: str, index: str, method: IndexMethod) -> xr.DataArray | None:
    """Whether each factor's interval lies wholly above the dummy's. A signed index counts by its size."""
    if (value := find(dataset, output, index)) is None:
        return None
    low, high = confidence_limits(dataset, output, index) or (value / _MARGIN, value)
    if method.is_signed:
        low, high = np.maximum(low, -high), np.maximum(high, -low)  # type: ignore[assignment]
    axis = "parameter" if "parameter" in value.dims else "factor"
    return (low > high.sel({axis: DUMMY}, drop=True)).transpose(*value.dims)
