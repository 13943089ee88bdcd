"""A fit as ArviZ wants it."""

import os
from typing import Any

import numpy as np
import xarray as xr

from sweep.fitting._coverage import series_names
from sweep.store._stored import open_result, result_place


def to_arviz(result: str | os.PathLike[str] | xr.Dataset) -> xr.DataTree | Any:
    """The draws of a fit for ArviZ, with each independent replicate as a chain, and the observed data."""
    dataset = open_result(result)
    if dataset.attrs.get("kind") != "fit":
        raise result_place(dataset).error("this is not a fit. Give a result of `sweep fit`.")
    with dataset.copy() as fit:
        fit.load()
    if not isinstance(result, xr.Dataset):
        dataset.close()
    chains = [np.flatnonzero(fit["replicate"].values == each) for each in np.unique(fit["replicate"])]
    length = min(map(len, chains))
    picked = xr.DataArray([chain[:length] for chain in chains], dims=("chain", "draw"))
    draws = fit[[name for name in fit.data_vars if "sample" in fit[name].dims]].drop_vars("replicate")
    draws = draws.isel(sample=picked).assign_coords(chain=np.arange(len(chains)), draw=np.arange(length))
    groups = {
        "posterior": draws.drop_vars("log_likelihood").drop_attrs(deep=False),
        "sample_stats": xr.Dataset({"total_log_likelihood": draws["log_likelihood"]}),
        "observed_data": xr.Dataset({n: fit[f"{n}_observed"] for n in series_names(fit)}),
    }
    return _for_installed_arviz(groups)


def _for_installed_arviz(groups: dict[str, Any]) -> Any:
    """Before version 1, ArviZ has a container of its own."""
    try:
        import arviz
    except ImportError:
        return xr.DataTree.from_dict(groups)
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )
