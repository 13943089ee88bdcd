"""The variables of a fit's result."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from sweep._element import array_of
from sweep._errors import Place, suggest
from sweep.fitting._prediction import Prediction
from sweep.store._chunks import Arrays
from sweep.store._schema import date_attributes, input_attributes, output_attributes, run_variables
from sweep.store._variables import Role, Statistic, declared, variable_name, with_limits, with_role
from sweep.study._names import ResultNames
from sweep.study._observing.observed import Observed
from sweep.study._plan import StudyPlan

LOG_LIKELIHOOD = "log_likelihood"
_ALONG_A_PROFILE = ("profile_point",)


def _by_suffix(role: Role, *statistics: Statistic) -> dict[str, Statistic]:
    return {each.suffix: each for each in with_role(role, *statistics)}


_OF_THE_DRAWS = _by_suffix(
    Role.POSTERIOR,
    Statistic("mean", "posterior mean of {}", in_output_units=True),
    Statistic("sd", "posterior standard deviation of {}", in_output_units=True),
    Statistic("quantile", "posterior quantile of {}", ("quantile",), in_output_units=True),
    Statistic("ess", "effective number of draws of {}"),
    Statistic("mode", "{} where the posterior density is greatest", in_output_units=True),
)
_OF_THE_BEST = _by_suffix(
    Role.POSTERIOR,
    *with_limits(Statistic("best", "value of {} where the likelihood is greatest", in_output_units=True)),
    Statistic("profile", "greatest log-likelihood with {} held", _ALONG_A_PROFILE),
    Statistic("profile_at", "value at which {} is held", _ALONG_A_PROFILE, in_output_units=True),
)
_OF_A_SERIES = _by_suffix(
    Role.PREDICTION,
    Statistic("observed", "observed {}", in_output_units=True),
    Statistic("held_out", "whether the row of {} was kept out of the fit", in_output_units=True),
    Statistic("expected", "expected {}", ("quantile",), in_output_units=True),
    Statistic("predicted", "predicted {}, with observation noise", ("quantile",), in_output_units=True),
    Statistic("forecast", "forecast of {}, with observation noise", ("quantile",), in_output_units=True),
    Statistic("score", "mean CRPS of the model for the held-out rows of {}", in_output_units=True),
    Statistic("naive_score", "mean CRPS of repeating the last fitted row of {}", in_output_units=True),
)
_COORDINATES_OF_A_SERIES = ("time", "date", "forecast_time", "forecast_date")
_NUMBERS = {
    "log_evidence": "logarithm of the marginal likelihood",
    "log_evidence_error": "standard error of the log evidence",
    "aic": "Akaike's information criterion",
}


@dataclass(eq=False)
class FitEstimates:
    """What a fit has found.

    Attributes:
        statistics: For each parameter, output and the log-likelihood, its statistics by their suffix. The
            draws have the suffix "".
        draws: The parameter sets from which predictions are made.
        replicate: The group of chains that gave each draw, if there is a posterior.
        failed: The number of parameter sets whose outputs failed.
    """

    statistics: dict[str, dict[str, Any]]
    numbers: dict[str, float] = field(default_factory=dict)
    draws: Arrays = field(default_factory=dict)
    replicate: np.ndarray | None = None
    has_converged: bool = False
    ran_out_of_time: bool = False
    failed: int = 0
    cautions: list[str] = field(default_factory=list)


def profiled_names(study: StudyPlan) -> list[str]:
    """The parameters whose profile is asked for. The name of an array stands for all its elements."""
    wanted, names = study.file.fit.profile, study.design.names
    if isinstance(wanted, bool):
        return [name for name, each in study.design.distributions.items() if wanted and not each.is_discrete]
    place = Place(study.label, "fit", "profile")
    for key in wanted:
        if not (own := [name for name in names if key in (name, array_of(name))]):
            raise place.error(f'"{key}" is not in [uncertain]. {suggest(key, names)}')
        if any(study.design.distributions[name].is_discrete for name in own):
            raise place.error(f'"{key}" is discrete, and has no profile. Its draws give its probabilities.')
    return [name for name in names if name in wanted or array_of(name) in wanted]


def check_names(study: StudyPlan) -> None:
    """Refuse a study whose result would need one name for two things."""
    is_best, profiled = study.file.fit.method == "best", profiled_names(study)
    suffixes = ["best", "best_low", "best_high"] if is_best else ["best", *_OF_THE_DRAWS]
    own = ["aic"] if is_best else ["log_evidence", "log_evidence_error", "replicate"]
    own += ["fit_status", *(variable_name(LOG_LIKELIHOOD, each) for each in ("", *suffixes))]
    names = ResultNames()
    names.claim([*own, *_ALONG_A_PROFILE * bool(profiled)], "the fit itself")
    for each in study.observed:
        needed = [k for k in _OF_A_SERIES if each.rows.held_out.any() or not k.endswith("score")]
        needed = [variable_name(each.name, suffix) for suffix in (*needed, *_COORDINATES_OF_A_SERIES)]
        names.claim(needed, f"[observations] {each.name}", each.place)
    for table, keys in (("uncertain", study.design.names), ("outputs", study.stored_outputs)):
        for key in keys:
            needed = [
                variable_name(key, k)
                for k in {"": None, **dict.fromkeys(suffixes), **(_OF_THE_BEST if key in profiled else {})}
            ]
            names.claim(needed, f"[{table}] {key}", Place(study.label, table, key))


def estimate_variables(study: StudyPlan, found: FitEstimates) -> xr.Dataset:
    variables = {}
    for name, attributes, dimensions in _quantities(study):
        statistics = found.statistics[name]
        if "" in statistics:
            variables[name] = xr.Variable(("sample", *dimensions), statistics[""], attributes)
        for each in (_OF_THE_DRAWS | _OF_THE_BEST).values():
            if each.suffix in statistics:
                own = each.attributes(name, attributes.get("units"))
                variables[each.name(name)] = xr.Variable(
                    (*each.axes, *dimensions), statistics[each.suffix], own
                )
    for name, value in found.numbers.items():
        variables[name] = xr.Variable((), value, declared(Role.DIAGNOSTIC, name, _NUMBERS[name]))
    status = declared(Role.DIAGNOSTIC, "fit_status", "whether the fit has converged")
    status |= {"flag_values": np.arange(2, dtype=np.int8), "flag_meanings": "converged not_converged"}
    variables["fit_status"] = xr.Variable((), np.int8(not found.has_converged), status)
    coordinates = {"quantile": ("quantile", _shares(study), {"long_name": "cumulative probability"})}
    if found.replicate is not None:
        title = {"long_name": "independent group of chains that gave the draw"}
        coordinates["replicate"] = ("sample", found.replicate.astype(np.int8), title)
    return xr.Dataset(variables, coordinates)


def _quantities(study: StudyPlan) -> Iterator[tuple[str, dict[str, Any], tuple[str, ...]]]:
    """The name, attributes and own dimensions of each parameter and output, and of the log-likelihood."""
    yield from ((name, input_attributes(study, name), ()) for name in study.design.names)
    runs = run_variables(study)
    for name in study.stored_outputs:
        yield name, output_attributes(study, name), (*runs[name].sizes,)[1:]
    yield LOG_LIKELIHOOD, declared(Role.DIAGNOSTIC, LOG_LIKELIHOOD, "logarithm of the likelihood"), ()


def series_variables(
    study: StudyPlan, observed: Observed, past: Prediction, future: Prediction | None
) -> xr.Dataset:
    name, sets = observed.name, {dimension: list(labels) for dimension, labels in observed.sets}
    time, later, shares = variable_name(name, "time"), variable_name(name, "forecast_time"), _shares(study)
    found: dict[str, tuple[tuple[str, ...], Any]] = {
        "observed": ((*sets, time), past.rows.values),
        "held_out": ((time,), past.rows.held_out.astype(np.int8)),
        "expected": ((*sets, time), past.quantiles(shares, with_noise=False)),
        "predicted": ((*sets, time), past.quantiles(shares)),
    }
    coordinates = sets | _times(study, time, past.rows.times)
    if future:
        found["forecast"] = (*sets, later), future.quantiles(shares)
        coordinates |= _times(study, later, future.rows.times)
    if past.has_scores:
        found |= {"score": ((), past.score()), "naive_score": ((), past.naive_score())}
    variables = {}
    for suffix, (dimensions, values) in found.items():
        each = _OF_A_SERIES[suffix]
        shape = [*[len(shares)] * len(each.axes), *(len(sets[k]) if k in sets else -1 for k in dimensions)]
        variables[each.name(name)] = xr.Variable(
            (*each.axes, *dimensions), np.reshape(values, shape), each.attributes(name)
        )
    return xr.Dataset(variables, coordinates)


def _shares(study: StudyPlan) -> np.ndarray:
    return np.array(sorted({*study.analysis.quantiles}))


def _times(study: StudyPlan, dimension: str, times: np.ndarray) -> dict[str, Any]:
    spec = study.specification
    found = {dimension: (dimension, times, {"long_name": "time", "units": spec.time_unit})}
    if calendar := spec.clock.calendar:
        name = f"{dimension.removesuffix('time')}date"
        found[name] = (dimension, calendar.dates(times), date_attributes("date"))
    return found
