"""The variables of a fit's result."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.fitting._prediction import Prediction
from sweep.fitting._sampler import LEAST_SHARE, Posterior
from sweep.study._observing.observed import Observed
from sweep.study._plan import StudyPlan

_STATISTICS = {
    "mean": "posterior mean of {}",
    "sd": "posterior standard deviation of {}",
    "quantile": "posterior quantile of {}",
    "ess": "effective number of draws of {}",
    "best": "{} where the likelihood is greatest",
}
_OF_A_SERIES = (
    *("time", "date", "observed", "held_out", "expected", "predicted"),
    *("forecast", "forecast_time", "forecast_date"),
)
_OWN_NAMES = ("log_likelihood", "log_evidence", "log_evidence_error", "fit_status", "replicate")


@dataclass(frozen=True, eq=False)
class Quantity:
    """A parameter or an output."""

    draws: np.ndarray
    best: np.ndarray | float
    attributes: Mapping[str, Any]
    dimensions: tuple[str, ...] = ()  # after `sample`


def check_names(study: StudyPlan) -> None:
    """Before any work is done."""
    owners = dict.fromkeys(_OWN_NAMES, "the fit itself")
    owners |= {f"log_likelihood_{suffix}": "the fit itself" for suffix in _STATISTICS}
    claims = [(each.place, [f"{each.name}_{suffix}" for suffix in _OF_A_SERIES]) for each in study.observed]
    for table, names in (("uncertain", study.design.names), ("outputs", study.stored_outputs)):
        for name in names:
            claims.append((Place(study.label, table, name), [name, *(f"{name}_{s}" for s in _STATISTICS)]))
    for place, needed in claims:
        for name in needed:
            if name in owners:
                raise place.error(f'the result needs the name "{name}" for {owners[name]}. Rename this one.')
            owners[name] = f"[{place.table}] {place.key}"


def posterior_variables(
    posterior: Posterior, quantities: Mapping[str, Quantity], shares: np.ndarray
) -> xr.Dataset:
    variables = {}
    for name, each in quantities.items():
        variables[name] = xr.Variable(("sample", *each.dimensions), each.draws, dict(each.attributes))
        with np.errstate(invalid="ignore"):
            found = {
                "mean": each.draws.mean(axis=0),
                "sd": each.draws.std(axis=0, ddof=1),
                "quantile": _quantiles(each.draws, shares),
                "ess": posterior.effective_size(each.draws),
                "best": each.best,
            }
        for suffix, values in found.items():
            attributes = {"long_name": _STATISTICS[suffix].format(name)}
            if suffix != "ess" and each.attributes.get("units"):
                attributes["units"] = each.attributes["units"]
            dimensions = ("quantile",) * (suffix == "quantile") + each.dimensions
            variables[f"{name}_{suffix}"] = xr.Variable(dimensions, values, attributes)
    flags = {"flag_values": np.arange(2, dtype=np.int8), "flag_meanings": "converged not_converged"}
    status = np.int8(not posterior.reaches(LEAST_SHARE))
    variables |= {
        "log_evidence": _number(posterior.log_evidence, "logarithm of the marginal likelihood"),
        "log_evidence_error": _number(posterior.evidence_error, "standard error of the log evidence"),
        "fit_status": xr.Variable((), status, {"long_name": "whether the replicates agree", **flags}),
    }
    replicate = {"long_name": "independent replicate that gave the draw"}
    return xr.Dataset(
        variables,
        {
            "quantile": ("quantile", shares, {"long_name": "cumulative probability"}),
            "replicate": ("sample", posterior.replicate.astype(np.int8), replicate),
        },
    )


def series_variables(
    study: StudyPlan, observed: Observed, past: Prediction, future: Prediction | None, shares: np.ndarray
) -> xr.Dataset:
    name, sets = observed.name, {dimension: list(labels) for dimension, labels in observed.sets}
    time, later = f"{name}_time", f"{name}_forecast_time"

    def along(dimension: str, values: np.ndarray, title: str) -> xr.Variable:
        shape = (*values.shape[:-2], *map(len, sets.values()), -1)
        dimensions = (*["quantile"] * (values.ndim - 2), *sets, dimension)
        return xr.Variable(dimensions, values.reshape(shape), {"long_name": title.format(name)})

    held_out = {"long_name": "whether the row was kept out of the fit"}
    variables = {
        f"{name}_observed": along(time, past.rows.values, "observed {}"),
        f"{name}_held_out": xr.Variable(time, past.rows.held_out.astype(np.int8), held_out),
        f"{name}_expected": along(time, past.quantiles(shares, with_noise=False), "expected {}"),
        f"{name}_predicted": along(time, past.quantiles(shares), "predicted {}, with observation noise"),
    }
    coordinates = sets | _times(study, time, past.rows.times)
    if future:
        title = "forecast of {}, with observation noise"
        variables[f"{name}_forecast"] = along(later, future.quantiles(shares), title)
        coordinates |= _times(study, later, future.rows.times)
    return xr.Dataset(variables, coordinates)


def _times(study: StudyPlan, dimension: str, times: np.ndarray) -> dict[str, Any]:
    spec = study.specification
    found = {dimension: (dimension, times, {"long_name": "time", "units": spec.time_unit})}
    if calendar := spec.clock.calendar:
        found[f"{dimension.removesuffix('time')}date"] = (
            dimension,
            calendar.dates(times),
            {"long_name": "date"},
        )
    return found


def _number(value: float, title: str) -> xr.Variable:
    return xr.Variable((), value, {"long_name": title})


def _quantiles(draws: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Between two infinite draws there is nothing to interpolate."""
    return np.quantile(draws, shares, axis=0, method="linear" if np.isfinite(draws).all() else "nearest")
