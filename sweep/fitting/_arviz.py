"""A fit as ArviZ wants it."""

import os
from typing import Any

import numpy as np
import xarray as xr

from sweep.fitting._coverage import stored
from sweep.fitting._likelihood import Expectation, Expectations, log_densities
from sweep.fitting._prediction import with_noise
from sweep.store._stored import open_result, require_kind, result_place, stored_study
from sweep.study._observing.observed import Observed, Rows
from sweep.study._plan import StudyPlan

_DRAW = ("chain", "draw")


def to_arviz(result: str | os.PathLike[str] | xr.Dataset) -> xr.DataTree | Any:
    """Give the draws of a fit to ArviZ, with each independent replicate as a chain.

    Beside the observed data, it has the groups `log_likelihood`, of each value that was fitted, and
    `posterior_predictive`. The model is run again at each draw for these.
    """
    dataset = open_result(result)
    require_kind(dataset, "fit")
    if "sample" not in dataset.dims:
        raise result_place(dataset).error('this fit has no draws. Fit again without [fit] method = "best".')
    with dataset.copy() as fit:
        fit.load()
    if not isinstance(result, xr.Dataset):
        dataset.close()
    chains = [np.flatnonzero(fit["replicate"].values == each) for each in np.unique(fit["replicate"])]
    length = min(map(len, chains))
    picked = xr.DataArray([chain[:length] for chain in chains], dims=_DRAW)
    draws = fit[[name for name in fit.data_vars if "sample" in fit[name].dims]].drop_vars("replicate")
    draws = draws.isel(sample=picked).assign_coords(chain=np.arange(len(chains)), draw=np.arange(length))
    study = stored_study(fit)
    seen = xr.Dataset({each.name: stored(fit, each.name, "observed") for each in study.observed})
    pointwise, predictive = {}, {}
    for observed in study.observed:
        found = _at_each_draw(study, observed, seen[observed.name], draws)
        pointwise[observed.name], predictive[observed.name] = found
    groups = {
        "posterior": draws.drop_vars("log_likelihood").drop_attrs(deep=False),
        "sample_stats": xr.Dataset({"total_log_likelihood": draws["log_likelihood"]}),
        "log_likelihood": xr.Dataset(pointwise),
        "posterior_predictive": xr.Dataset(predictive),
        "observed_data": seen,
    }
    return _for_installed_arviz(groups)


def _at_each_draw(
    study: StudyPlan, observed: Observed, seen: xr.DataArray, draws: xr.Dataset
) -> tuple[xr.DataArray, xr.DataArray]:
    """The log-likelihood of each fitted value, and simulated observations for all rows."""
    rows, shape = observed.rows, draws["log_likelihood"].shape
    if seen.size != rows.values.size:
        raise result_place(draws).error(
            f"its rows of {observed.name} are not those of its study. Give the whole result, or fit it again."
        )
    values, count = {name: draws[name].values.ravel() for name in study.design.names}, shape[0] * shape[1]

    def expected(which: Rows) -> Expectation:
        return Expectations(study, [(observed, which)])(values, count)[0][0]

    def labelled(array: np.ndarray, like: xr.DataArray) -> xr.DataArray:
        coordinates = dict(like.coords) | {name: draws[name] for name in _DRAW}
        return xr.DataArray(array.reshape(*shape, *like.shape), coordinates, (*_DRAW, *like.dims))

    simulated = with_noise(observed, expected(rows), np.random.default_rng([study.seed, 1 << 21]))
    fitted = seen[..., ~rows.held_out & ~np.isnan(rows.values).all(axis=0)]
    terms = np.moveaxis(log_densities(observed, observed.fitted.values, expected(observed.fitted)), -1, 0)
    if (is_gap := np.isnan(observed.fitted.values)).any():  # ArviZ would count a gap as a value
        terms = terms[:, ~is_gap]
        fitted = xr.DataArray(observed.fitted.values[~is_gap], dims=f"{observed.name}_value")
    return labelled(terms, fitted), labelled(simulated, seen)


def _for_installed_arviz(groups: dict[str, Any]) -> Any:
    """Before version 1, ArviZ has a container of its own."""
    try:
        import arviz
    except ImportError:
        return xr.DataTree.from_dict(groups)
    return (
        arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xr.DataTree.from_dict(groups)
    )
