"""The chosen controls as a result holds them: an array is one variable, with NaN for any other element."""

from collections.abc import Collection, Iterator
from datetime import datetime

import numpy as np
import xarray as xr

from sweep import _element
from sweep._element import array_of
from sweep.language._sets import SetArray
from sweep.policy._variables import described
from sweep.study._plan import StudyPlan
from sweep.tables._dates import iso

CONTROL_STATISTICS = {
    "local": "{} at each local optimum",
    "nodes": "{} at each node, between which it is linear",
    "reference": "{} under each simpler policy",
}
_COURSES = ("interval", "time", "node")


def control_variables(study: StudyPlan, settings: np.ndarray, along: str = "") -> dict[str, xr.Variable]:
    """`settings` has a row for each control, which by default runs along the intervals or the times."""
    assert study.policy
    policy, spec = study.policy, study.specification
    controls = {each.name: each for each in policy.controls}
    chosen, length = dict(zip(controls, settings, strict=True)), settings.shape[1]
    along = along or ("time" if policy.is_continuous else "interval" if policy.edges else "")
    variables = {}
    for name, array in _arrays(study):
        elements = array.elements if array else (name,)
        sizes = {axis.name: len(axis) for axis in (array.axes if array else ())} | (
            {along: length} if along else {}
        )
        values = np.array([chosen.get(each, np.full(length, np.nan)) for each in elements])
        parameter = spec.parameters[next(each for each in elements if each in controls)]
        shaped = values.reshape(tuple(sizes.values()))
        variable = variables[name] = described(
            tuple(sizes), shaped, parameter.description or name, parameter.unit
        )
        for end in ("low", "high"):
            limits = [getattr(controls.get(each), end, np.nan) for each in elements]
            variable.attrs[end] = np.array(limits) if len(limits) > 1 else limits[0]
        is_dated = [each in controls and controls[each].is_dated for each in elements]
        if any(is_dated) and not along:
            dates = (
                _date(study, time) if dated else "" for (time,), dated in zip(values, is_dated, strict=True)
            )
            variable.attrs["date"] = ",".join(dates)
    return variables


def control_labels(study: StudyPlan) -> dict[str, xr.Variable]:
    axes = (axis for _, array in _arrays(study) if array for axis in array.axes)
    return {axis.name: xr.Variable(axis.name, np.array(axis.labels)) for axis in axes}


def controls_of(result: xr.Dataset, statistic: str = "optimal") -> dict[str, xr.DataArray]:
    """Return each control by its flat name, with its limits. It keeps the grid's dimensions, and time."""
    controls, kept = {}, [*result["search_status"].dims, "reference", *_COURSES]
    for key, optimal in result.items():
        if "low" not in optimal.attrs:
            continue
        name, attrs = str(key).removesuffix("_optimal"), optimal.attrs
        lows, highs, dates = np.ravel(attrs["low"]), np.ravel(attrs["high"]), attrs.get("date", "").split(",")
        variable = result[f"{name}_{statistic}"]
        for at, (element, values) in enumerate(elements_of(name, variable, kept).items()):
            if not np.isnan(lows[at]):
                own = {"low": float(lows[at]), "high": float(highs[at]), "units": attrs.get("units")}
                own["long_name"] = element if attrs["long_name"] == name else attrs["long_name"]
                own["date"] = dates[at] if "date" in attrs else None
                of_sets = set(values.coords) & set(variable.dims) - set(kept)
                control = controls[element] = values.drop_vars(of_sets).copy(deep=False)
                control.attrs = {key: value for key, value in own.items() if value not in (None, "")}
    return controls


def elements_of(name: str, variable: xr.DataArray, kept: Collection[object] = ()) -> dict[str, xr.DataArray]:
    """Take a variable apart along every dimension but those that are `kept`."""
    if not (dims := [each for each in variable.dims if each not in kept]):
        return {name: variable}
    elements = _element.elements_of(name, [variable[each].values.tolist() for each in dims])
    positions = np.ndindex(*(variable.sizes[each] for each in dims))
    return {
        str(element): variable.isel(dict(zip(dims, at, strict=True)))
        for element, at in zip(elements, positions, strict=True)
    }


def _arrays(study: StudyPlan) -> Iterator[tuple[str, SetArray | None]]:
    for name in dict.fromkeys(
        array_of(each.name) for each in (study.policy.controls if study.policy else ())
    ):
        yield name, study.specification.scope.arrays.get(name)


def _date(study: StudyPlan, time: float) -> str:
    date = study.clock.calendar and study.clock.calendar.dates([time])[0].item()
    return iso(date.replace(second=0, microsecond=0)) if isinstance(date, datetime) else ""
