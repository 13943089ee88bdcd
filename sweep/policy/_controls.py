"""The chosen controls as a result holds them: an array is one variable, with NaN for any other element."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
import xarray as xr

from sweep._errors import Place
from sweep.language._sets import Array, Axis, array_of
from sweep.policy._variables import described
from sweep.study._plan import StudyPlan
from sweep.tables._dates import iso


def control_variables(study: StudyPlan, settings: np.ndarray) -> dict[str, xr.Variable]:
    """`settings` has a value for each input of the policy. Attributes have one for each element."""
    assert study.policy
    policy, spec = study.policy, study.specification
    controls = {each.name: each for each in policy.controls}
    chosen = dict(zip(controls, np.split(settings, len(controls)), strict=True))
    length = len(settings) // len(controls)
    steps = {"interval": length} if policy.edges else {}
    variables = {}
    for name, array in _arrays(study):
        elements = array.elements if array else (name,)
        sizes = ({axis.name: len(axis) for axis in array.axes} if array else {}) | steps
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
        if any(is_dated) and not steps:
            dates = (
                _date(study, time) if dated else "" for (time,), dated in zip(values, is_dated, strict=True)
            )
            variable.attrs["date"] = ",".join(dates)
    return variables


def control_labels(study: StudyPlan) -> dict[str, xr.Variable]:
    axes = (axis for _, array in _arrays(study) if array for axis in array.axes)
    return {axis.name: xr.Variable(axis.name, np.array(axis.labels)) for axis in axes}


def controls_of(result: xr.Dataset) -> dict[str, xr.DataArray]:
    """By flat name, each with its own limits."""
    controls = {}
    for key, variable in result.items():
        if "low" not in variable.attrs:
            continue
        name, attrs = str(key).removesuffix("_optimal"), variable.attrs
        lows, highs, dates = np.ravel(attrs["low"]), np.ravel(attrs["high"]), attrs.get("date", "").split(",")
        for at, (element, values) in enumerate(elements_of(name, variable).items()):
            if not np.isnan(lows[at]):
                own = {"low": float(lows[at]), "high": float(highs[at]), "units": attrs.get("units")}
                own["long_name"] = element if attrs["long_name"] == name else attrs["long_name"]
                own["date"] = dates[at] if "date" in attrs else None
                control = controls[element] = values.drop_vars(
                    set(values.coords) & set(variable.dims) - {"interval"}
                )
                control.attrs = {key: value for key, value in own.items() if value not in (None, "")}
    return controls


def elements_of(name: str, variable: xr.DataArray) -> dict[str, xr.DataArray]:
    """Along each of its sets."""
    dims = [str(each) for each in variable.dims if each != "interval"]
    if not dims:
        return {name: variable}
    array = Array(name, tuple(Axis(k, k, tuple(variable[k].values.tolist())) for k in dims), "", Place(name))
    cells = (variable.isel(dict(zip(dims, at, strict=True))) for at in np.ndindex(array.shape))
    return dict(zip(array.elements, cells, strict=True))


def _arrays(study: StudyPlan) -> Iterator[tuple[str, Array | None]]:
    for name in dict.fromkeys(
        array_of(each.name) for each in (study.policy.controls if study.policy else ())
    ):
        yield name, study.specification.scope.arrays.get(name)


def _date(study: StudyPlan, time: float) -> str:
    date = study.clock.calendar and study.clock.calendar.dates([time])[0].item()
    return iso(date.replace(second=0, microsecond=0)) if isinstance(date, datetime) else ""
